"""The two-page memo. Its text is handed to Typst as data, so a user's names are never read as markup."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import polars as pl
import typst

from flagfall.errors import UsageError
from flagfall.notes import PART_OF_A_YEAR, UNSOLVED_DRAWS, scenario_code
from flagfall.report import words
from flagfall.report.backtest import BacktestSummary
from flagfall.report.cautions import cautions
from flagfall.report.change import ASSUMED, UNCLEAR, Change, amount_with_range
from flagfall.report.files import replacing
from flagfall.report.health import health_warnings
from flagfall.report.outcomes import outcome, scenario_titles
from flagfall.report.results import Results
from flagfall.report.shapes import flatten, zone_shapes
from flagfall.report.zone_map import ChangeMap
from flagfall.study.scopes import Modelled
from flagfall.study.sections.scenarios import STANDARD
from flagfall.study.sections.spans import ASSUMABLE

LOCATION = Path("report") / "memo.pdf"
MOST_SCENARIOS, MOST_LOSERS = 3, 3
MONEY = {
    "rider_surplus": "Riders",
    "profit": "Drivers, all together",
    "platform_revenue": "The operator",
    "tax_revenue": "The treasury",
}
OTHERS = ("net_earnings_per_hour", "trips", "wait_min")


@dataclass(frozen=True)
class Case:
    """One scenario's rows of ``counterfactuals``, ``counterfactuals_annual`` and ``gains``."""

    title: str
    window: pl.DataFrame
    year: pl.DataFrame
    gains: pl.DataFrame
    warnings: Sequence[str] = ()

    @classmethod
    def stored(cls, results: Results, name: str) -> Self:
        titles = scenario_titles(results)
        if name not in titles:
            raise UsageError(f"No scenario {name!r} has been run. This study has: {', '.join(titles) or 'none'}.")
        tables = (results.table(table) for table in ("counterfactuals", "counterfactuals_annual", "gains"))
        window, year, gains = (table.filter(scenario=name) for table in tables)
        notes = [note.text for note in results.notes("counterfactuals") if note.code == scenario_code(name)]
        return cls(titles[name], window, year, gains, notes)


def write_memo(results: Results, scenarios: Sequence[str], path: Path) -> Path:
    """Write the memo. Without `scenarios` it covers the study's first own scenarios, or else the standard ones."""
    if not (titles := scenario_titles(results)):
        raise UsageError("This study has no scenarios solved yet. Run `flagfall run` on it first.")
    standard = [name for name in titles if name != "auto_accept_same_pickups"]
    names = dict.fromkeys(scenarios) or ([name for name in titles if name not in STANDARD] or standard)[:MOST_SCENARIOS]
    pdf = typeset(results, [Case.stored(results, name) for name in names])
    with replacing(path) as draft:
        draft.write_bytes(pdf)
    return path


def typeset(results: Results, cases: Sequence[Case], held: Sequence[tuple[str, float]] = ()) -> bytes:
    """The memo as PDF. `held` lists the assumptions that `cases` set to other values than the study's."""
    if len(cases) > MOST_SCENARIOS:
        raise UsageError(f"A memo has room for {MOST_SCENARIOS} scenarios. Choose among them.")
    template = files("flagfall.report").joinpath("templates", "memo.typ").read_bytes()
    return bytes(typst.compile(template, sys_inputs={"memo": json.dumps(contents(results, cases, dict(held)))}))


def contents(results: Results, cases: Sequence[Case], held: dict[str, float]) -> dict[str, Any]:
    days, calendar, city = results.sample_days(), results.calendar, results.settings.city
    hours = Modelled.of(calendar).window
    if all(case.year.height for case in cases):
        covered = int(results.table("day_kinds").filter(pl.col("days_modelled") > 0)["days_a_year"].sum())
        basis = f"A year is all 24 hours of {covered} days, each kind of day weighted by the calendar."
        changes, asset = [_changes(case.year, 1) for case in cases], "counterfactuals_annual"
    else:
        working = sum(calendar.is_working(days[-1] - timedelta(back)) for back in range(365))
        basis = f"A year is {working} working days of the modelled hours alone: {hours}."
        basis += "".join(
            f" Those hours hold {words.percent(100 * share, 0)} of the logged fares."
            for share in results.table("window_share").drop_nulls().to_series()
        )
        basis += " Other hours can give another answer."
        basis += " A scenario that the study has run covers them all." * results.has("counterfactuals_annual")
        changes, asset = [_changes(case.window, working) for case in cases], "counterfactuals"
    letters = "ABC" if len(cases) > 1 else [""]
    labels = [f"{letter}. {case.title}".removeprefix(". ") for letter, case in zip(letters, cases, strict=False)]
    zone_map = _map(results, cases[0], f"{labels[0]}: everyone's gain in {results.currency} a day ({hours})")
    warnings = [f"{warning.lead} {_without_pointers(warning.text)}" for warning in health_warnings(results)]
    warnings += [note.text for note in results.notes(asset) if note.code in (UNSOLVED_DRAWS, PART_OF_A_YEAR)]
    return {
        "city": city.name,
        "synthetic": city.synthetic,
        "question": f"What would {'these changes' if cases[1:] else 'this change'} do to riders and drivers?",
        "answers": [(label, _verdict(found, results.currency)) for label, found in zip(labels, changes, strict=True)],
        "warnings": [*warnings, *(text for case in cases for text in case.warnings)],
        "headings": [
            "",
            "Today",
            *(f"Change under {letter}" if letter else "Change" for letter in letters[: len(cases)]),
        ],
        "rows": _rows(changes, results.currency),
        "reading": f"{basis} Results are for the long run, once riders have adjusted. Riders' figure is what their "
        "trips are worth to them beyond fares and waiting. Drivers' is fares less running costs, before any lease. "
        + _doubt(changes),
        "map": zone_map and {"svg": zone_map.svg(), "title": zone_map.title, "legend": zone_map.legend},
        "losers": [
            (label, _losers(case, found, results.currency))
            for label, case, found in zip(labels, cases, changes, strict=True)
        ],
        "assumptions": _assumptions(results, held),
        "cautions": [(caution.lead, _without_pointers(caution.text)) for caution in cautions(results)],
        "backtest": _backtest(results),
        "data": f"The estimates rest on {words.count(len(days), 'working day')} of logs, from {words.day(days[0])} to "
        f"{words.day(days[-1])}. Rival operators, congestion and the operator's own costs are outside the model.",
    }


def _changes(rows: pl.DataFrame, days: int) -> dict[str, Change]:
    """Long-run changes, with totals multiplied by `days`."""
    totals = pl.col("outcome").is_in([*MONEY, "trips"])
    amounts = pl.col("baseline", "value", "change_low", "change_high") * (1 + totals * (days - 1))
    return {row["outcome"]: Change.of(row) for row in rows.filter(horizon="long_run").with_columns(amounts).to_dicts()}


def _rows(changes: Sequence[dict[str, Change]], currency: str) -> list[list[str]]:
    rows = []
    for key in (*MONEY, *OTHERS):
        if found := [case[key] for case in changes if key in case]:
            heading = f"{MONEY[key]} ({currency} a year)" if key in MONEY else outcome(key).heading(currency, True)
            cells = [
                _amount(case[key]).replace(" (", "\n(") + ASSUMED * case[key].assumed if key in case else "0"
                for case in changes
            ]
            rows.append([heading, words.rounded(found[0].baseline, 3), *cells])
    return rows


def _amount(change: Change) -> str:
    return "0" if change.sign == "none" else change.in_units


def _verdict(found: dict[str, Change], currency: str) -> str:
    sentences = []
    for key, subject, up, down, unit in (
        ("rider_surplus", "Riders", "gain", "lose", "a year"),
        ("net_earnings_per_hour", "Drivers' net earnings", "rise by", "fall by", "an hour"),
        ("platform_revenue", "The operator", "gains", "loses", "a year"),
        ("tax_revenue", "The treasury", "gains", "loses", "a year"),
    ):
        if key not in found or (sign := found[key].sign) == "none":
            continue
        change, low, high = found[key].amounts
        if low is None or high is None:
            sentences.append(f"{subject} {up if change > 0 else down} {_money(abs(change), currency)} {unit}.")
        elif sign == "unclear":
            ends = " to ".join(_money(end, currency, signed=True) for end in (low, high))
            sentences.append(f"For {subject.lower()} it could go either way, from {ends} {unit}.")
        else:
            ends = " to ".join(dict.fromkeys(_money(end, currency) for end in sorted((abs(low), abs(high)))))
            sentences.append(f"{subject} {up if sign == 'up' else down} {ends} {unit}.")
    return " ".join(sentences) or "Nothing changes."


def _money(amount: float, currency: str, signed: bool = False) -> str:
    sign = words.MINUS if amount < 0 else "+" * signed
    size = words.rounded(abs(amount)) if abs(amount) >= 10 else words.number(abs(amount), 2)
    return sign + currency + "\N{NO-BREAK SPACE}" * currency[-1:].isalpha() + size


def _doubt(changes: Sequence[dict[str, Change]]) -> str:
    assumed = f" {ASSUMED} Rests on a number that the logs did not give."
    if not any(change.change_low is not None for case in changes for change in case.values()):
        return "No ranges were computed, so these figures do not say how sure they are." + assumed
    return (
        "In brackets is the range, which allows for chance in the logs, for the assumptions and for the model's error "
        f"in simulated cities. {UNCLEAR} It could go either way.{assumed}"
    )


def _places(case: Case) -> pl.DataFrame:
    return case.gains.filter(~pl.col("thin"), horizon="long_run")


def _map(results: Results, case: Case, title: str) -> ChangeMap | None:
    outlines, zones = flatten(zone_shapes(results)), _places(case).filter(party="all", grouping="zone")
    return ChangeMap(outlines, dict(zones["name", "gain"].rows()), title) if outlines.rings and zones.height else None


def _losers(case: Case, found: dict[str, Change], currency: str) -> str:
    parties = {"rider_surplus": "riders", "net_earnings_per_hour": "drivers, by the hour"}
    parties |= {key: MONEY[key].lower() for key in ("platform_revenue", "tax_revenue")}
    sure, maybe = (
        [who for key, who in parties.items() if key in found and found[key].sign == sign]
        for sign in ("down", "unclear")
    )
    sentences = [f"Losing: {'; '.join(sure)}."] * bool(sure) + [f"Perhaps losing: {'; '.join(maybe)}."] * bool(maybe)
    places = _places(case).filter(pl.col("gain") < -0.005).sort("gain")
    grouping = min(places["grouping"], key=lambda name: (name == "zone", name), default="zone")
    for party in "riders", "drivers":
        worst = places.filter(party=party, grouping=grouping).head(MOST_LOSERS)[
            "name", "gain", "range_low", "range_high"
        ]
        if cells := [f"{name} {amount_with_range(gain, low, high)}" for name, gain, low, high in worst.rows()]:
            sentences.append(f"{words.capital(party)} lose most in {words.listed(cells)}, in {currency} a day.")
    return " ".join(sentences) or "No party and no zone is found to lose."


def _assumptions(results: Results, held: dict[str, float]) -> list[list[str]]:
    rows = []
    for name, low, value, high in results.table("assumptions")["assumption", "low", "value", "high"].rows():
        if name in ASSUMABLE:
            span = "set for this memo" if name in held else words.interval(low, high) if low < high else "given"
            rows.append([ASSUMABLE[name].label, words.number(held.get(name, value)), span])
    return rows


def _backtest(results: Results) -> str:
    if not results.has("backtest", "backtest_change"):
        return "The model has not been tested against a past change in this city."
    test = BacktestSummary.of(results)
    return " ".join([f"It was tested against the change of {words.day(test.change['at'])}.", *test.verdict()])


def _without_pointers(text: str) -> str:
    """Reword references to the report's sections, so that they make sense in the memo."""
    return (
        text.replace("See “", "See the report's “").replace("under “", "under the report's “").replace(" below ", " ")
    )
