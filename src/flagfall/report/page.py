"""The report as one HTML file, which fetches nothing."""

import base64
import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
from markupsafe import Markup

from flagfall import __version__
from flagfall.report import maps, plots, tables, words
from flagfall.report.blocks import Plot
from flagfall.report.files import replacing
from flagfall.report.results import Results
from flagfall.report.sections import Chapter, compose
from flagfall.report.shapes import flatten, zone_shapes


def write_report(results: Results, path: Path) -> None:
    """Replace ``path`` in one step, so that a failure leaves the earlier report whole."""
    text = render(results, compose(results))
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def render(results: Results, chapters: Sequence[Chapter]) -> str:
    outlines = flatten(zone_shapes(results))
    numbers: Counter[str] = Counter()

    def next_number(series: str) -> int:
        numbers[series] += 1
        return numbers[series]

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = _resource("report.js")
    return environment.get_template("report.html").render(
        title=f"{results.settings.city.name}: what a change of taxi policy would do",
        scope=_scope(results),
        synthetic=results.synthetic,
        version=__version__,
        chapters=chapters,
        outlines=outlines,
        zones=list(outlines.rings),
        style=Markup(_resource("report.css")),
        script=Markup(script),
        script_hash="sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        kind=lambda block: type(block).__name__,
        next_number=next_number,
        cells=tables.cells,
        legend=plots.legend,
        svg=_svg,
        payload=maps.payload,
        stills=maps.stills,
        no_result=maps.NO_RESULT,
    )


def _resource(name: str) -> str:
    return files(__package__).joinpath("templates", name).read_text(encoding="utf-8")


def _svg(plot: Plot, keys: Sequence[plots.Key], salt: str) -> Markup:
    """A plot as inline SVG, without Matplotlib's group ids and style sheet, which would clash with the page's."""
    svg = re.sub(r'<g id="[^"]*"', "<g", plots.inline_svg(plot, keys, salt))
    svg = re.sub(r"<style[^>]*>[^<]*</style>| xmlns(:xlink)?=\"http[^\"]*\"", "", svg)
    return Markup(re.sub(r">\s+<", "><", svg))


def _scope(results: Results) -> str:
    calendar, days = results.calendar, results.sample_days()
    opens = calendar.start_minute / 60
    closes = opens + calendar.periods * calendar.period_minutes / 60
    parts = []
    if days:
        span = f" from {words.day(days[0])} to {words.day(days[-1])}" if len(days) > 1 else f", {words.day(days[0])}"
        parts += [words.count(len(days), "working day") + span, f"{words.clock(opens)} to {words.clock(closes)}"]
    if results.has("market_zones"):
        parts.append(words.count(len(results.table("market_zones")), "zone"))
    return " · ".join(parts)
