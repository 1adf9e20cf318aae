"""What other tariffs, rents, entry rules and ways of matching would do, and where the gains and losses fall."""

from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import (
    Block,
    Bullets,
    Figure,
    Guide,
    Heading,
    Layer,
    Line,
    Map,
    Mark,
    Paragraph,
    Plot,
    Points,
    Surface,
    TableBlock,
)
from flagfall.report.change import ASSUMED, UNCLEAR, Change
from flagfall.report.comparisons import (
    ASSUMED_NOTE,
    UNCLEAR_NOTE,
    all_outcomes,
    change_layers,
    overview,
)
from flagfall.report.outcomes import changes, describe, levers, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection
from flagfall.report.zones import extremes

TITLES = {
    "metered_up_25": "A dearer meter",
    "busiest_zone_shock": "A local rush",
    "optimal_tariff": "Best tariff",
    "zero_rent": "No rent",
    "frictionless": "Frictionless",
    "combined": "No rent, frictionless",
    "planner": "Planner",
    "planner_zero_rent": "No rent, planner",
    "no_entry_limit": "Free entry",
}
MEANINGS = {
    "optimal_tariff": "Of the tariffs that keep drivers' profit, this is the best for riders.",
    "zero_rent": "Drivers pay no lease, and fares fall until they take home what they do today.",
    "frictionless": "Street riders and taxis find each other in every zone as they do at a rank.",
    "planner": "Vacant taxis search where they add most for riders and drivers together.",
    "no_entry_limit": "Taxis join until the last of them earns no more than that.",
}

SHOWN = {
    "net_earnings_per_hour": "Net earnings an hour",
    "rider_surplus": "Riders' surplus",
    "trips": "Trips",
    "welfare": "Welfare",
}
MAPPED = ("rider_surplus", "profit", "trips", "street_wait_min")
RINGS = ("Where it falls", "Next door", "Two zones away", "Further")
AROUND_A_SHOCK_MIN = 60
PARTS = {
    "fares_less_costs": "Fares less costs",
    "rider_surplus": "Riders' surplus and tax",
    "driver_tastes": "Drivers' own tastes",
}


def build(results: Results) -> Iterator[Block]:
    present = set(results.table("counterfactuals")["scenario"])
    titles = {name: title for name, title in TITLES.items() if name in present}
    yield Paragraph(
        "These are the policy experiments of Buchholz (2015), solved for this city, with free entry added. Most go far "
        "beyond anything in the logs, so read them for their direction and rough size. A fare is the flag-down, "
        "which is paid on getting in, plus the metered part."
    )
    if titles:
        yield from _experiments(results, titles)
    if results.has("tariff_curves"):
        yield from _tariffs(results)
    everything = scenario_titles(results) | titles
    if results.has("welfare"):
        yield from _welfare(results, everything)
    if results.has("shock_rings"):
        yield from _shocks(results, everything)
    if results.has("planner_objective"):
        yield from _planner(results, everything)


def _cell(change: Change | None) -> str | None:
    if change is None:
        return None
    return words.number(change.pct, 1, signed=True) + UNCLEAR * (change.direction == "unclear")


def _experiments(results: Results, titles: dict[str, str]) -> Iterator[Block]:
    rows, meanings = [], []
    for name, title in titles.items():
        found, scenario = changes(results, name, "long_run"), levers(results, name)
        done = describe(scenario, results.currency) if scenario else ""
        if name == "no_entry_limit" and (hours := found.get("hours_on_duty")):
            done += f", which changes the fleet by {words.percent(hours.pct, 0, signed=True)}"
        meanings.append(f"{title} ({name}): {done}. {MEANINGS.get(name, '')}".rstrip())
        cells = {f"{label} (%)": _cell(found.get(key)) for key, label in SHOWN.items()}
        rows.append({"Experiment": title + f" {ASSUMED}" * found["trips"].assumed, **cells})
    frame = pl.DataFrame(rows)
    notes = [
        "Under “No rent” the fall in earnings is borne by the owners of licences. Welfare is riders' surplus plus "
        "drivers' profit; it puts no price on the time of drivers who enter."
    ]
    notes += [UNCLEAR_NOTE] * (UNCLEAR in str(rows))
    notes += [ASSUMED_NOTE] * (ASSUMED in str(rows))
    reading = "Long-run changes from today, with earnings counted before the lease."
    yield Bullets(meanings)
    yield TableBlock("experiments", "What each experiment would do", reading, frame, note=" ".join(notes))
    yield overview(results, titles, "experiments_headline", "The main changes under each experiment")
    outcomes = all_outcomes(results, titles, "experiments_outcomes", "All outcomes by experiment")
    yield replace(outcomes, folded=True)
    if results.has("zones"):
        layers = list(change_layers(results, titles, MAPPED))
        yield Map(
            "map_experiments",
            "Where the experiments' gains and losses fall",
            ("Experiment", "Outcome", "Horizon"),
            layers,
        )


def _tariffs(results: Results) -> Iterator[Block]:
    grid, best = results.table("tariff_grid"), results.table("tariff_curves").filter("best")
    by_bound = results.settings.regulation.objective == "hausman"
    surplus = "hausman_surplus_change_pct" if by_bound else "rider_surplus_change_pct"
    chosen = best.filter(curve="optimal_tariff").row(0, named=True)
    yield Heading("The tariff")
    if (chosen["flag_down"], chosen["metered"]) == (1, 1):
        verdict = "none is better for riders than today's."
    else:
        verdict = (
            f"the best for riders has a flag-down fare of {results.money(chosen['flag_down_fare'], 2)} and a metered "
            f"part {chosen['metered']:.2f} times today's. It raises their surplus by {words.percent(chosen[surplus])}."
        )
    yield Paragraph(f"The market was solved under {len(grid)} tariffs. Of those that keep drivers' profit, {verdict}")

    flags, meters = (grid[name].unique().sort() for name in ("flag_down", "metered"))
    if min(len(flags), len(meters)) > 1:

        def surface(column: str, label: str = "") -> Surface:
            values = grid.sort("metered", "flag_down")[column].to_numpy().reshape(len(meters), len(flags))
            return Surface(flags, meters, values, label)

        marks: list[Mark] = [surface("profit_change_pct", "Today's profit"), Points([1], [1], "Today")]
        for name in ("optimal_tariff", "zero_rent"):
            if len(point := best.filter(curve=name)):
                marks.append(Points(point["flag_down"], point["metered"], TITLES[name]))
        axes = "Flag-down fare (today = 1)", "Metered part (today = 1)"
        plots = [
            Plot([surface(surplus), *marks], *axes, "Riders' surplus" + " (Hausman bound)" * by_bound),
            Plot([surface("profit_change_pct"), *marks], *axes, "Drivers' profit"),
        ]
        reading = (
            "Long-run changes from today: blue gains and orange loses. Along the black curve drivers earn as today."
        )
        yield Figure("tariff_surface", "Riders and drivers under each two-part tariff", reading, plots)

    frame = results.table("tariff_curves").select(
        pl.col("curve").replace(TITLES).alias("Experiment"),
        pl.col("flag_down_fare").alias(f"Flag-down ({results.currency})"),
        pl.col("metered").alias("Metered part (today = 1)"),
        pl.col(surplus).alias("Riders' surplus (%)"),
        pl.col("profit_change_pct").alias("Profit (%)"),
        pl.col("best").alias("Best"),
    )
    reading = "Where riders' surplus barely differs along a curve, the choice between its tariffs matters little."
    digits = dict.fromkeys(frame.columns[1:-1], 2)
    yield TableBlock(
        "tariff_curves", "Tariffs that hold drivers' income", reading, frame, digits, "Experiment", folded=True
    )


def _welfare(results: Results, titles: dict[str, str]) -> Iterator[Block]:
    totals, unit = results.table("welfare"), f"{results.currency} a day"
    today = totals.filter(scenario="no_change").row(0, named=True)
    yield Heading("The cost of search")
    kept = 100 * today["surplus_random"] / today["surplus_frictionless"]
    yield Paragraph(
        f"Riders get {words.percent(kept, 0)} of the surplus that they would get if all were served. These figures are "
        "Hausman's lower bound, which counts a rider who finds no taxi at once as lost. They therefore differ from "
        "the surplus shown elsewhere in this report."
    )
    headings = {
        "surplus_random": "Surplus, served by chance",
        "surplus_sorted": "Surplus, keenest first",
        "surplus_frictionless": "Surplus, all served",
        "profit": "Profit",
        "profit_frictionless": "Profit, all served",
    }
    named = pl.DataFrame({"scenario": ["no_change", *titles], "title": ["Today", *titles.values()]})
    frame = named.join(totals, on="scenario", maintain_order="left").select(
        (pl.col("title") + pl.when("assumed").then(pl.lit(f" {ASSUMED}")).otherwise(pl.lit(""))).alias("Scenario"),
        *(pl.col(name).alias(heading) for name, heading in headings.items()),
    )
    reading = "Chance decides who is served today. “All served” ignores how many taxis that would take."
    note = ASSUMED_NOTE * bool(totals["assumed"].any())
    title = f"Riders' surplus and drivers' profit ({unit})"
    yield TableBlock("welfare", title, reading, frame, dict.fromkeys(headings.values(), 0), note=note)

    cells = results.table("welfare_by_zone_hour").filter(scenario="no_change").select("zone", "hour", *headings)
    if results.has("zones"):
        cells = pl.concat([cells.drop("hour").group_by("zone").sum(), cells], how="diagonal")
        lost = pl.col("surplus_frictionless") - pl.col("surplus_random")
        measures = (
            (
                "Share of surplus lost",
                "% lost, of the surplus if all were served",
                100 * lost / pl.col("surplus_frictionless"),
            ),
            ("Surplus lost", unit, lost),
            ("Riders' surplus", unit, pl.col("surplus_random")),
            ("Drivers' profit", unit, pl.col("profit")),
        )
        layers = [_layer(label, units, cells.select("zone", "hour", value=value)) for label, units, value in measures]
        yield Map("map_welfare", "Welfare today, by where trips start", ("Show",), layers)


def _layer(label: str, unit: str, frame: pl.DataFrame, change: bool = False) -> Layer:
    return Layer((label,), unit, f"{words.capital(extremes(frame, signed=change))}.", frame, change)


def _shocks(results: Results, titles: dict[str, str]) -> Iterator[Block]:
    plots, layers = [], []
    for name, title in titles.items():
        rings = results.table("shock_rings").filter(scenario=name)
        if rings.is_empty():
            continue
        during = rings.filter("shocked")["minute"].to_list()
        first, last = min(during), max(during) + results.calendar.period_minutes
        near = rings.filter(pl.col("minute").is_between(first - AROUND_A_SHOCK_MIN, last + AROUND_A_SHOCK_MIN))
        marks: list[Mark] = [
            Line(part["minute"] / 60, part["change_pct"], RINGS[part["ring"][0]]) for part in near.partition_by("ring")
        ]
        marks += [Guide(y=0), *(Guide(x=minute / 60, label="The shock starts and ends") for minute in (first, last))]
        plots.append(Plot(marks, "Time of day", "Change in available taxis (%)", title, x_scale="clock"))
        zones = results.table("shock_zones").filter(scenario=name)
        frame = zones.select("zone", hour=pl.lit(None, pl.Int64), value="change_pct")
        layers.append(_layer(title, "change in available taxis during the shock (%)", frame, change=True))
    yield Heading("Shocks to demand")
    reading = "Drivers see the shock coming, so supply moves before it starts. Trips then carry taxis away."
    yield Figure("shock_rings", "Available taxis around a shock to demand", reading, plots)
    if results.has("zones"):
        yield Map("map_shocks", "Where the taxis come from", ("Scenario",), layers)


def _planner(results: Results, titles: dict[str, str]) -> Iterator[Block]:
    rows = []
    for name, title in titles.items():
        parts = results.table("planner_objective").filter(scenario=name)
        if len(parts):
            found = {part: (market, planner) for part, market, planner in parts["part", "market", "planner"].rows()}
            listed = {label: found[part] for part, label in PARTS.items()} | {
                "In all": parts["market", "planner"].sum().row(0)
            }
            rows += [(title, label, market, planner, planner - market) for label, (market, planner) in listed.items()]
    headings = ["Scenario", "Part", "Drivers steer", "The planner steers", "Gain"]
    yield Heading("What steering alone could gain")
    yield TableBlock(
        "planner_objective",
        f"The planner's objective ({results.currency} a day)",
        "A driver goes where a fare is likely, even another's. The planner counts only the trips that a taxi adds.",
        pl.DataFrame(rows, headings, orient="row"),
        dict.fromkeys(headings[2:], 0),
        "Scenario",
        "The fleet, the fares and the riders are the same in both columns. Drivers' own tastes are the worth of "
        "searching where they like and of choosing their bookings.",
    )


SECTION = ReportSection(
    "regulation",
    "Regulation",
    60,
    build,
    needs=("tariff_grid",),
    notes_of=("tariff_grid", "tariff_curves", "experiments", "welfare"),
)
