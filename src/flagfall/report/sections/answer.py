"""Who gains and who loses under each scenario, by how much, and how sure that is."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Effect, Finding, FindingCards, Paragraph, Verdict
from flagfall.report.cautions import cautions
from flagfall.report.change import Change
from flagfall.report.comparisons import overview
from flagfall.report.health import health_warnings
from flagfall.report.outcomes import HEADLINE, changes, levers, outcome, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.study.scopes import Modelled

VERDICTS: dict[str, tuple[Verdict, str]] = {
    "up": ("gain", "{} gain"),
    "down": ("loss", "{} lose"),
    "none": ("none", "{} are unaffected"),
    "unclear": ("unclear", "the data cannot tell whether {} gain or lose"),
    "open": ("unclear", "for {} it could go either way"),
    "fragile": ("unclear", "whether {} gain or lose depends on assumptions about riders"),
}


def build(results: Results) -> Iterator[Block]:
    if results.synthetic:
        yield Paragraph(
            "These logs were simulated, so the results describe no real place.",
            lead="A synthetic city.",
            tone="warning",
        )
    yield from health_warnings(results)
    if not results.has("counterfactuals"):
        yield Paragraph("No change of dispatch, fare or fleet has been solved yet. The results stored so far follow.")
        return
    titles = scenario_titles(results)
    yield Paragraph(
        "Each change is set against the model of today's mean working day, in the long run: once riders have adjusted "
        "to the new fares and waits. Net earnings are fares less running costs, before any lease. Riders' surplus is "
        "what their trips are worth to them, in money, beyond fares and waiting."
    )
    yield Paragraph(_hours(results), lead="Which hours.")
    yield from cautions(results)
    yield FindingCards([_finding(results, name, title) for name, title in titles.items()])
    yield Paragraph(_sureness(results), lead="How sure this is.")
    if titles:
        yield overview(results, titles, "headline", "The main changes under each scenario")


def _hours(results: Results) -> str:
    text = f"These results are for {Modelled.of(results.calendar).window}."
    for share, weekdays in results.table("window_share").drop_nulls().rows():
        whole = "a week's fares" if weekdays == 7 else f"the fares of the {words.count(weekdays, 'weekday')} logged"
        text += f" Those hours hold {words.percent(100 * share, 0)} of {whole}."
    if results.has("counterfactuals_annual"):
        return f"{text} “The whole week and year” has all the hours, where the answer can differ."
    return text + ' Other hours can give another answer: calendar.cover = "week" models them.' * (
        results.settings.calendar.cover != "week"
    )


def _finding(results: Results, name: str, title: str) -> Finding:
    found = changes(results, name, "long_run")
    lines = (
        ("net_earnings_per_hour", "Drivers", "Net earnings", "", " an hour"),
        ("rider_surplus", "Riders", "Their surplus", "s", " a day"),
        ("trips", "Trips", "Trips", "", " a day"),
        ("bookings_served_share", "Bookings", "The share served", "s", ""),
        ("street_wait_min", "Street waits", "The mean wait", "s", " minutes"),
        ("booking_wait_min", "Booking waits", "The mean wait", "s", " minutes"),
    )
    effects: list[Effect] = []
    details: list[Effect] = []
    for key, subject, noun, ending, unit in lines:
        if change := found.get(key):
            sentence, sureness = _sentences(change, noun, ending, _levels(results, key, change) + unit)
            sureness += _fragility(results, name, key, change)
            if subject in ("Drivers", "Riders"):
                verdict, _ = VERDICTS[_direction(results, name, key, change)]
                effects.append(Effect(subject, sentence, verdict, sureness))
            else:
                details.append(Effect(subject, sentence, change.direction, sureness))
    short_run = _short_run(changes(results, name, "short_run"))
    return Finding(title, _summary(results, name, found), effects, details, short_run)


def _levels(results: Results, key: str, change: Change) -> str:
    if key == "rider_surplus":
        return f"or {results.money(float(f'{abs(change.value - change.baseline):.{2 if change.has_range else 3}g}'))}"
    if key == "net_earnings_per_hour":
        return f"from {results.money(change.baseline, 2)} to {results.money(change.value, 2)}"
    if key == "bookings_served_share":
        return f"from {words.percent(100 * change.baseline)} to {words.percent(100 * change.value)}"
    digits = 0 if key == "trips" else 2
    return f"from {words.number(change.baseline, digits)} to {words.number(change.value, digits)}"


def _sentences(change: Change, noun: str, ending: str, levels: str) -> tuple[str, str]:
    """Two sentences: the change, and its uncertainty. ``ending`` makes the verb agree with the noun."""
    if change.direction == "none":
        return f"{noun} stay{ending} the same.", ""
    if change.range_low is not None and change.range_high is not None:
        guess = f"The best guess is {words.percent(change.pct, change.digits, signed=True)}, {levels}."
        ends = change.range_low, change.range_high
        if change.direction == "unclear":
            low, high = (words.percent(end, change.digits, signed=True) for end in ends)
            return f"{noun} could go either way, from {low} to {high}.", guess
        least, most = (words.percent(end, change.digits) for end in sorted(map(abs, ends)))
        return f"{noun} {'rise' if change.direction == 'up' else 'fall'}{ending} by between {least} and {most}.", guess
    digits = 2 if abs(change.pct) < 0.995 else 1
    span = f"{words.percent(change.low, digits, signed=True)} to {words.percent(change.high, digits, signed=True)}"
    if change.direction == "unclear":
        estimate = words.percent(change.pct, digits, signed=True)
        return f"{noun} may rise or fall; the best guess is {estimate}.", f"The 95% interval, {span}, includes zero."
    verb = ("rise" if change.direction == "up" else "fall") + ending
    sureness = f"95% interval: {span}." if change.has_interval else "No interval was computed."
    return f"{noun} {verb} by {words.percent(abs(change.pct), digits)}, {levels}.", sureness


def _fragility(results: Results, scenario: str, key: str, change: Change) -> str:
    """A warning if another plausible assumption about riders reverses a change whose interval excludes zero."""
    others = results.table("sensitivity").filter(scenario=scenario, outcome=key)["change_pct"].drop_nulls().to_list()
    if change.direction not in ("up", "down") or all(other * change.pct >= 0 for other in others):
        return ""
    span = f"{words.percent(min(others), signed=True)} to {words.percent(max(others), signed=True)}"
    if change.has_range:
        return " Another assumption about riders reverses it: see “Scenarios in detail”."
    return f" The direction depends on assumptions about riders: others give {span}."


def _direction(results: Results, scenario: str, key: str, change: Change) -> str:
    if change.has_range:
        return "open" if change.direction == "unclear" else change.direction
    return "fragile" if _fragility(results, scenario, key, change) else change.direction


def _summary(results: Results, name: str, found: dict[str, Change]) -> str:
    groups = {"drivers": "net_earnings_per_hour", "riders": "rider_surplus"}
    directions = {who: _direction(results, name, key, found[key]) for who, key in groups.items() if key in found}
    if len(directions) == 2 and directions["drivers"] == directions["riders"]:
        directions = {"drivers and riders": directions["drivers"]}
    clearest_first = sorted(directions.items(), key=lambda item: VERDICTS[item[1]][0] == "unclear")
    verdict = "; ".join(VERDICTS[direction][1].format(who) for who, direction in clearest_first)
    sentences = [words.capital(verdict) + "."] if verdict else []
    scenario = levers(results, name)
    earnings, surplus = found.get("net_earnings_per_hour"), found.get("driver_surplus")
    same_fleet = scenario is not None and scenario.fleet == 1 and scenario.entry_wage is None
    if same_fleet and earnings and surplus and {earnings.direction, surplus.direction} == {"up", "down"}:
        amount = f"{results.money(abs(surplus.value - surplus.baseline), 0)} a day"  # it can start near zero
        sentences.append(
            f"That counts drivers' money only: their surplus, which also values their effort and their choice of jobs, "
            f"{'rises' if surplus.pct > 0 else 'falls'} by "
            f"{words.percent(abs(surplus.pct)) if abs(surplus.pct) < 100 else amount}."
        )
    rows = results.table("counterfactuals").filter(scenario=name, horizon="long_run")
    for key, who, verbs in (
        ("tax_revenue", "city", ("collects", "pays")),
        ("platform_revenue", "operator", ("gains", "loses")),
    ):
        for more in rows.filter(outcome=key).select(pl.col("value") - pl.col("baseline")).to_series():
            sentences.append(f"The {who} {verbs[more < 0]} {results.money(abs(more))} a day.")
    if scenario and scenario.entry_wage is not None and (hours := found.get("hours_on_duty")):
        sentences.append(f"Hours on duty change by {words.percent(hours.pct, signed=True)}.")
    if scenario and scenario.dispatch == "auto-accept":
        taxi = "pickups take as long as they do today" if scenario.same_pickups else "the nearest taxi is sent"
        sentences.append(f"Drivers cannot refuse a booking, and {taxi}.")
    return " ".join(sentences)


def _short_run(found: dict[str, Change]) -> str:
    def brief(key: str, change: Change) -> str:
        if change.has_range:
            doubt = " (could go either way)" * (change.direction == "unclear")
            return f"{outcome(key).label.lower()} {change.range}%{doubt}"
        doubt = " (interval includes zero)" if change.direction == "unclear" else ""
        return f"{outcome(key).label.lower()} {words.percent(change.pct, signed=True)}{doubt}"

    parts = [brief(key, found[key]) for key in HEADLINE[:3] if key in found]
    return f"In the short run, before riders adjust: {', '.join(parts)}." if parts else ""


def _sureness(results: Results) -> str:
    if results.table("counterfactuals")["low"].is_null().all():
        sentences = [
            "No intervals were computed, so the report cannot say how far chance alone could move these figures. "
            "They need several days of data, and estimation.bootstrap_draws above zero in the study file."
        ]
    else:
        draws = results.table("bootstrap_draws").filter(stage="counterfactuals")["succeeded"]
        failed = f" ({(~draws).sum()} more failed)" if not draws.all() else ""
        resamples = words.count(int(draws.sum()), "resample") if len(draws) else "resamples"
        sentences = [
            f"The intervals come from repeating the estimation on {resamples} of the days{failed}. "
            "They measure chance in the data, not whether the model is right."
        ]
        if results.table("counterfactuals")["range_low"].count():
            sentences = [
                f"Each range comes from {resamples} of the days{failed}, each under other values of what is assumed.",
                "It is widened by the error that the model makes in simulated cities whose answers are known. A real "
                "city can differ from those in ways that no range allows for."
                if results.settings.spans.model_error
                else "The study file leaves the model's own error out of it.",
            ]
    if (fit := results.statistics("model_fit").get("vacant_r2")) is not None and fit > 0:
        sentences.append(
            f"The model accounts for {words.percent(100 * fit)} of the variation in available taxis "
            "between zones and hours, on the days that it was fitted to. A close fit does not make a forecast right."
        )
    return " ".join(sentences)


SECTION = ReportSection("answer", "The answer", 10, build)
