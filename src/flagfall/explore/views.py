"""The JSON that the page renders. Figures are formatted here, by the same code as for `what-if` and the memo."""

from typing import Any

import polars as pl

from flagfall.explore.loaded import Loaded
from flagfall.inference.what_if import hours_of
from flagfall.policy.frames import breakdown, read_levers
from flagfall.policy.places import local_of
from flagfall.policy.what_if import Answer
from flagfall.report import words
from flagfall.report.cautions import cautions
from flagfall.report.change import Change
from flagfall.report.outcomes import OUTCOMES, WITHOUT_BOOKINGS, describe, outcome
from flagfall.report.zones import change_map
from flagfall.study.scopes import Modelled
from flagfall.study.sections.city import WEEK
from flagfall.study.sections.scenarios import Scenario
from flagfall.study.sections.spans import ASSUMABLE

PARTIES = {
    "rider_surplus": "Riders",
    "net_earnings_per_hour": "Drivers",
    "platform_revenue": "Operator",
    "tax_revenue": "Treasury",
}
MAPPED = ("rider_surplus", "profit", "trips", "wait_min")
View = dict[str, Any]


def study(loaded: Loaded) -> View:
    results, outlines = loaded.results, loaded.outlines
    spans = results.table("assumptions").filter(pl.col("assumption").is_in(list(ASSUMABLE)))
    stored = {row["scenario"]: levers_of(read_levers(row)) for row in results.table("scenarios").to_dicts()}
    return {
        "version": loaded.version,
        "city": results.settings.city.name,
        "synthetic": results.synthetic,
        "window": Modelled.of(results.calendar).window,
        "has_year": bool(loaded.model.kinds),
        "controls": loaded.controls,
        "weekdays": WEEK,
        "assumptions": [row | {"label": ASSUMABLE[row["assumption"]].label} for row in spans.to_dicts()],
        "scenarios": {name: levers for name, levers in stored.items() if levers},
        "outcomes": {name: outcome(name).label for name in _shown(results.table("counterfactuals"))},
        "mapped": {name: outcome(name).label for name in MAPPED},
        "zones": local_of(loaded.model.baseline).zones.tolist(),
        "outlines": [(zone, outlines.svg_path(zone)) for zone in outlines.rings],
        "frame": [outlines.width, outlines.height],
        "cautions": [f"{caution.lead} {caution.text.split(' See “')[0]}" for caution in cautions(results)],
    }


def levers_of(scenario: Scenario) -> View:
    return scenario.model_dump(mode="json", include=set(scenario.pulled()))


def figures(loaded: Loaded, answer: Answer, usual: Answer | None = None, annual: bool = False) -> View:
    """The table of outcomes. If `answer` is under changed assumptions, `usual` is that under the study's own."""
    currency, rows = loaded.results.currency, []
    found, before = (
        {(row["outcome"], row["horizon"]): row for row in given.table.to_dicts()} if given else {}
        for given in (answer, usual)
    )
    for name in dict.fromkeys([*PARTIES, *_shown(answer.table)]):
        cells = {key[1]: _cell(row, before.get(key)) for key, row in found.items() if key[0] == name}
        today = next((row["baseline"] for key, row in found.items() if key[0] == name), 0)
        heading = outcome(name).heading(currency, annual)
        rows.append(
            {"outcome": name, "party": PARTIES.get(name), "heading": heading, "today": _level(name, today)} | cells
        )
    return {
        "version": loaded.version,
        "title": words.capital(describe(answer.scenario, currency)),
        "rows": rows,
        "warnings": [*answer.warnings, *loaded.warnings()],
    }


def places(loaded: Loaded, answer: Answer) -> View:
    """The map and the curves by hour, for each of `MAPPED`."""
    by_zone, by_hour, maps = loaded.model.by(answer, "zone"), loaded.model.by(answer, "hour"), {}
    for name in MAPPED:
        drawn = change_map(loaded.results, by_zone, name, "long_run", loaded.outlines)
        today = dict(by_zone.filter(outcome=name, horizon="long_run")["zone", "baseline"].rows())
        zones = [
            {"zone": zone, "fill": drawn.fill(zone), "change": words.rounded(value, 3, signed=True)}
            | {"today": _level(name, today[zone])}
            for zone, value in sorted(drawn.values.items(), key=lambda item: item[1], reverse=not drawn.rise_is_loss)
        ]
        maps[name] = {"title": drawn.title, "legend": drawn.legend, "zones": zones}
    labels = [words.clock(hour) for hour in hours_of(loaded.model.baseline)]
    return {"maps": maps, "hours": {"labels": labels, "curves": _curves(by_hour)}}


def week(loaded: Loaded, days: list[Answer]) -> View:
    """The curves by hour of the week. `days` has an answer for each kind of day that is modelled."""
    kinds = loaded.results.table("day_kinds").filter(pl.col("days_modelled") > 0).sort("place")["weekdays"]
    frames: list[pl.DataFrame] = []
    labels = []
    for weekday in WEEK:
        for listed, day, baseline in zip(kinds, days, loaded.model.kinds, strict=True):
            if weekday in listed:
                frames.append(breakdown(day.today, day.results, hours=hours_of(baseline)).with_columns(day=len(frames)))
                labels += [f"{words.capital(weekday)} {words.clock(hour)}" for hour in hours_of(baseline)]
    return {"labels": labels, "curves": _curves(pl.concat(frames))}


def _curves(by_hour: pl.DataFrame) -> View:
    """Changes in percent, in the order of the rows of trips. An hour without the outcome has none."""
    keys = [key for key in ("day", "hour") if key in by_hour.columns]
    axis = by_hour.filter(outcome="trips", horizon="long_run").select(keys)
    return {
        name: {
            horizon: axis.join(by_hour.filter(outcome=name, horizon=horizon), keys, "left", maintain_order="left")[
                "change_pct"
            ].to_list()
            for horizon in ("short_run", "long_run")
        }
        for name in MAPPED
    }


def _shown(rows: pl.DataFrame) -> list[str]:
    present = set(rows["outcome"])
    return [
        name for name in OUTCOMES if name in present - (set() if "booking_wait_min" in present else WITHOUT_BOOKINGS)
    ]


def _level(name: str, value: float | None) -> str:
    value = value and value * outcome(name).scale
    if abs(value or 0) >= 1e6:
        return words.rounded(value or 0, 3)
    return words.number(value, 2 if abs(value or 0) < 1000 else 0)


def _cell(row: View, usual: View | None) -> View:
    if row["value"] is None or row["baseline"] is None:
        return {"text": words.MISSING, "sign": "none"}
    change = Change.of(row)
    cell = {key: row[key] for key in ("baseline", "value", "change_pct", "range_low", "range_high", "assumed")}
    cell |= {"text": _text(change), "amount": change.in_units, "level": _level(row["outcome"], row["value"])}
    return cell | {"sign": change.sign, "usual": usual and usual["value"] is not None and _earlier(change, usual)}


def _earlier(change: Change, usual: View) -> str | None:
    """The change under the study's assumptions, if it differs. Percentages of two baselines cannot be compared."""
    earlier = Change.of(usual)
    if abs(change.amounts[0] - earlier.amounts[0]) <= 5e-5 * abs(change.value):
        return None
    if abs(change.baseline - earlier.baseline) <= 1e-3 * abs(change.baseline):
        return _text(earlier)
    now, then = (
        words.rounded(each.amounts[0] * outcome(usual["outcome"]).scale, 3, True) for each in (change, earlier)
    )
    return f"{now}, against {then}"


def _text(change: Change) -> str:
    return change.in_units if change.pct is None else change.brief("%")
