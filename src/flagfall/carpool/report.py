"""The carpool model's section of the report."""

from collections.abc import Iterator, Sequence

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import (
    Block,
    Facts,
    Figure,
    Guide,
    Heading,
    Intervals,
    Line,
    Paragraph,
    Plot,
    Points,
    TableBlock,
)
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

_RULES = {
    "decentralised": ("Drivers choose", "Each driver takes a request when it beats waiting for a better one."),
    "greedy": ("Greedy", "The platform matches everybody on arrival if it can."),
    "batch": ("Batch", "The platform collects requests for a few seconds, then finds the best assignment."),
    "patient": ("Patient", "The platform matches people only when they are about to leave."),
    "hybrid": ("Hybrid", "Good matches are made on arrival, and the rest when somebody is about to leave."),
    "noisy_hybrid": ("Noisy hybrid", "The hybrid, with errors of up to a fifth in guessing how long people stay."),
    "dag": ("Departure-aware", "The patient rule, choosing the partner who would leave soonest."),
    "omniscient": ("Planner", "Knows the future. No platform can do this: it is an upper bound."),
}
_NAMES = {rule: name for rule, (name, _) in _RULES.items()}
_VARIABLES = {
    "trip_km": "Length of the trip (km)",
    "detour_km": "Detour, if matched (km)",
    "matched": "Share matched",
    "took_alternative": "Share who took the alternative",
    "wait_if_matched_s": "Search, if matched (s)",
    "wait_s": "Search (s)",
}
_POINTS_SHOWN = 400
_PICKUP_RATIO = 1.5
_Column = tuple[str, str, float, int]
"""An outcome, its heading, the factor that converts it, and its decimals."""


def build(results: Results) -> Iterator[Block]:
    if not results.has("carpool_outcomes"):
        return
    markets = set(results.table("carpool_outcomes")["market"])
    if results.has("carpool_replay"):
        yield from _replay(results)
    for market in sorted(markets - {"replay"}):
        yield from _market(results, market)
    frame = pl.DataFrame(list(_RULES.values()), schema=["Rule", "What it does"], orient="row")
    yield TableBlock(
        "carpool_rule_names", "The rules", "No rule gives a driver a request that they would refuse.", frame
    )


def _outcome(results: Results, market: str, outcome: str) -> pl.DataFrame:
    """One row for each rule, in the order of `_RULES`."""
    rows = results.table("carpool_outcomes").filter(market=market, outcome=outcome)
    return pl.DataFrame({"rule": list(_RULES)}).join(rows, on="rule", maintain_order="left")


def _values(results: Results, market: str, outcome: str) -> dict[str, float]:
    return dict(_outcome(results, market, outcome).select("rule", "value").rows())


def _gains(results: Results, market: str, base: str) -> pl.DataFrame:
    """Each other rule's surplus less that of ``base``, in percent of the latter's central value."""
    rows = results.table("carpool_differences").filter(market=market, outcome="surplus_per_agent")
    turned = rows.filter(rule=base).select(
        rule="against", value=-pl.col("value"), low=-pl.col("high"), high=-pl.col("low")
    )
    both = pl.concat([rows.filter(against=base).select(turned.columns), turned])
    level = _values(results, market, "surplus_per_agent")[base]
    return both.with_columns(pl.exclude("rule") * (100 / level if level else 0.0)).sort(
        "value", "rule", descending=True
    )


def _verdict(results: Results, market: str, base: str, over: str) -> str:
    gains = _gains(results, market, base)
    rule, gain, low, high = gains.filter(pl.col("rule") != "omniscient").row(0)
    limit = words.percent(gains.filter(rule="omniscient")["value"].item())
    ending = f"A planner who knew the future would gain {limit}."
    if gain <= 0:
        return f"No feasible rule gives more surplus than “{_NAMES[base]}”. {ending}"
    span = f" ({words.interval(low, high, 1)}% over {over})" if words.known(low) else ""
    doubt = ", so the gain is not certain" if words.known(low) and low <= 0 else ""
    return (
        f"Of the feasible rules, “{_NAMES[rule]}” gives the most surplus: {words.percent(gain)} more than "
        f"“{_NAMES[base]}”{span}{doubt}. {ending}"
    )


def _replay(results: Results) -> Iterator[Block]:
    day, money = results.table("carpool_replay").row(0, named=True), results.currency
    lead = f"A calibrated scenario: the bookings of {words.day(day['date'])}, matched again."
    yield Paragraph(_verdict(results, "replay", day["today"], "random draws"), lead=lead)
    if not day["calibrated"]:
        yield Paragraph("The replay of today's rule misses the share of bookings really served.", tone="warning")
    served, pickup = (_values(results, "replay", name)[day["today"]] for name in ("passenger_match_rate", "detour_km"))
    facts = [
        (words.number(day["bookings"]), f"bookings, and {words.count(day['free_spells'], 'spell')} of free taxis"),
        (
            words.percent(100 * served),
            f"served in the replay of today's rule, calibrated to {words.percent(100 * day['served_share'])}",
        ),
    ]
    if words.known(day["pickup_line_km"]):
        fitted = results.table("carpool_parameters").filter(parameter="offer_share", source="calibrated").height
        how = "calibrated to" if fitted else "not calibrated: on the day,"
        facts.append(
            (
                f"{words.number(pickup, 1)} km",
                f"to the rider, {how} {words.number(day['pickup_line_km'], 1)} km",
            )
        )
    yield Facts(facts)
    if words.known(real := day["pickup_line_km"]) and not real / _PICKUP_RATIO <= pickup <= real * _PICKUP_RATIO:
        yield Paragraph(
            f"The replay's taxis come from much {'nearer' if pickup < real else 'farther'} than on the day, so the "
            "assumed offers and cost of reaching a rider (offer_share, candidates and pickup_cost, under "
            "carpool.replay) may not be this city's. The ranges below do not allow for that: try other values before "
            "relying on the size of a gain.",
            lead="The replay misses the distance to the rider.",
            tone="warning",
        )
    columns = [
        ("passenger_match_rate", "Bookings served (%)", 100.0, 1),
        ("passenger_wait_if_matched_s", "Wait for acceptance (s)", 1.0, 0),
        ("detour_km", "Distance to the rider (km)", 1.0, 2),
        ("driver_surplus", f"Surplus per free spell ({money})", 1.0, 2),
        ("passenger_surplus", f"Surplus per booking ({money})", 1.0, 2),
    ]
    yield from _comparison(
        results, "replay", day["today"], columns, money, "random draws of the assumed waiting limits and preferences"
    )


def _market(results: Results, market: str) -> Iterator[Block]:
    money = results.currency if market == "estimated" else "yuan"
    over = "the published intervals" if market == "published" else "the confidence set"
    lead = {
        "published": "A synthetic market at the parameters of Liu, Wan and Yang, not this city's.",
        "synthetic": "Estimated on synthetic logs, not this city's.",
        "estimated": "Estimated on the carpool logs.",
    }
    yield Heading("A carpool market, where drivers have routes of their own")
    yield Paragraph(_verdict(results, market, "decentralised", over), lead=lead[market])
    if cut := results.table("carpool_parameters").filter(market=market, at_edge=True).height:
        yield Paragraph(
            f"The confidence set reaches the edge of the search in {words.count(cut, 'parameter')}. Each single figure "
            "here belongs to one accepted vector, which is no more likely than the others: rely on the ranges, and "
            "note that a wider search would widen them.",
            lead="The logs do not pin down the drivers' preferences.",
            tone="warning",
        )
    columns = [
        ("driver_match_rate", "Drivers matched (%)", 100.0, 0),
        ("passenger_match_rate", "Passengers matched (%)", 100.0, 0),
        ("driver_surplus", f"Driver's surplus ({money})", 1.0, 1),
        ("passenger_surplus_net", f"Passenger's net surplus ({money})", 1.0, 1),
        ("detour_km", "Detour (km)", 1.0, 1),
    ]
    yield from _comparison(results, market, "decentralised", columns, money, over)
    more = [
        ("revenue", f"Commission per passenger ({money})", 1.0, 2),
        ("driver_time_s", "Driver's time (s)", 1.0, 0),
        ("passenger_time_s", "Passenger's time (s)", 1.0, 0),
        ("drivers_waiting", "Drivers waiting", 1.0, 0),
        ("passengers_waiting", "Passengers waiting", 1.0, 0),
    ]
    reading = "Rules that wait make a thicker market."
    yield TableBlock(
        "carpool_thickness", "Revenue, waiting and thickness", reading, _wide(results, market, more), folded=True
    )
    yield from _information(results, money)
    yield from _estimates(results, market, money)
    yield from _logs(results)


def _with_range(value: float | None, low: float | None, high: float | None, digits: int) -> str:
    span = words.interval(low, high, digits).replace(" ", "\N{NO-BREAK SPACE}")
    return words.number(value, digits) + (f" ({span})" if words.known(low) else "")


def _wide(results: Results, market: str, columns: Sequence[_Column]) -> pl.DataFrame:
    cells = {"Rule": list(_NAMES.values())}
    for outcome, heading, factor, digits in columns:
        rows = _outcome(results, market, outcome).select(pl.col("value", "low", "high") * factor).rows()
        cells[heading] = [_with_range(value, low, high, digits) for value, low, high in rows]
    return pl.DataFrame(cells)


def _comparison(
    results: Results, market: str, base: str, columns: Sequence[_Column], money: str, over: str
) -> Iterator[Block]:
    gains = _gains(results, market, base)
    marks = Intervals(gains["rule"].replace_strict(_NAMES), gains["value"], gains["low"], gains["high"])
    plot = Plot([marks, Guide(x=0)], x=f"Surplus against “{_NAMES[base]}” (%)")
    yield Figure(f"carpool_{market}_gains", "Surplus under each rule", f"Whiskers span {over}.", [plot])
    yield TableBlock(
        f"carpool_{market}_outcomes",
        "What each rule achieves",
        f"Brackets span {over}.",
        _wide(results, market, columns),
    )

    tuning, plots, best = results.table("carpool_tuning").filter(market=market), [], {}
    for rule, axis in (("hybrid", f"Threshold ({money})"), ("batch", "Time between batches (s)")):
        rows = tuning.filter(rule=rule).sort("setting")
        top = rows.filter("best")
        best[rule] = top["setting"].item()
        curve: list[Line | Points] = [
            Line(rows["setting"], rows["surplus_per_agent"]),
            Points(top["setting"], top["surplus_per_agent"], "Best tried"),
        ]
        plots.append(
            Plot(
                curve,
                x=axis,
                y=f"Surplus per agent ({money})",
                title=_NAMES[rule],
                x_scale="log" if rule == "batch" else "linear",
            )
        )
    threshold = f"{best['hybrid']:.3g} yuan" if money == "yuan" else results.money(best["hybrid"])
    shortest = ", the shortest window tried" if best["batch"] == tuning.filter(rule="batch")["setting"].min() else ""
    reading = f"The hybrid does best at a threshold of {threshold}, and batching at {best['batch']:g} s{shortest}."
    yield Figure(f"carpool_{market}_tuning", "The best threshold and batch window", reading, plots)


def _information(results: Results, money: str) -> Iterator[Block]:
    noise = results.table("carpool_noise").sort("noise", "early_share")
    plots = []
    for name, axis, factor in (
        ("passenger_match_rate", "Passengers matched (%)", 100),
        ("surplus_per_agent", f"Surplus per agent ({money})", 1),
    ):
        curves = [
            Line(100 * rows["early_share"], factor * rows[name], f"Errors up to {level:.0%}")
            for (level,), rows in noise.group_by("noise", maintain_order=True)
        ]
        plots.append(Plot(curves, x="Departures guessed too early (%)", y=axis))
    reading = "Somebody whose departure is guessed too late leaves without a last chance of a match."
    yield Figure("carpool_noise_levels", "The hybrid when departures must be guessed", reading, plots)
    rows = results.table("carpool_announcements").sort("quarter").select(pl.col("value", "low", "high") * 100).rows()
    everybody, hardest, *_, easiest = (_with_range(value, low, high, 0) for value, low, high in rows)
    yield Paragraph(
        f"If the patient rule relied on drivers' reports, {everybody} in a hundred would rather wait another minute "
        f"than claim to be leaving: {hardest} of those hardest to match, and {easiest} of the easiest.",
        lead="Would drivers say truthfully when they are leaving?",
    )


def _estimates(results: Results, market: str, money: str) -> Iterator[Block]:
    rows = results.table("carpool_parameters").filter(market=market)
    cells = {
        "Parameter": [words.label(name) for name in rows["parameter"]],
        "Source": rows["source"],
        "Value": [words.number(value) for value in rows["value"]],
        "95% interval": [
            words.interval(low, high) + " (cut short)" * bool(edge)
            for low, high, edge in rows.select("low", "high", "at_edge").rows()
        ],
    }
    if market == "synthetic":
        cells["Truth"] = [words.number(value) for value in rows["truth"]]
    reading = f"Money is in {money}, distance in km, and rates are per second."
    yield TableBlock(
        "carpool_preferences",
        "Parameters of the carpool market",
        reading,
        pl.DataFrame(cells),
        folded=market == "published",
    )
    if not results.has("carpool_answers", "carpool_choices"):
        return
    curve, chosen = results.table("carpool_answers"), results.table("carpool_choices")
    best_share = 100 * (chosen["compatibility"] >= chosen["best_compatibility"] - 1e-9).sum() / chosen.height
    chosen, minutes = chosen.gather_every(1 + chosen.height // _POINTS_SHOWN), curve["after_s"] / 60
    answers = [
        Line(minutes, 100 * curve["answered"], "Logs"),
        *(Line(minutes, 100 * curve[side], "Model's bounds", style="dashed") for side in ("low", "high")),
    ]
    plots = [
        Plot(answers, x="Time since arrival (min)", y="Drivers who have answered (%)"),
        Plot(
            [Points(chosen["best_compatibility"], chosen["compatibility"]), Guide()],
            x="Best compatibility on the list",
            y="Compatibility chosen",
        ),
        Plot([Points(chosen["detour_km"], chosen["fare"])], x="Detour (km)", y=f"Fare ({money})"),
        Plot([Points(chosen["route_km"], chosen["fare"])], x="Driver's own route (km)", y=f"Fare ({money})"),
    ]
    took = words.percent(float(best_share), 0)
    reading = f"The logs should lie between the bounds. {took} of answers took the most compatible request."
    yield Figure("carpool_fit", "Drivers' choices, and the model's bounds", reading, plots)


def _logs(results: Results) -> Iterator[Block]:
    frame = results.table("carpool_summary").select(
        Side=pl.col("side").str.to_titlecase(),
        Measure=pl.col("variable").replace_strict(_VARIABLES, return_dtype=pl.String),
        **{"Mean": "mean", "Standard deviation": "std_dev", "Searches": "n"},
    )
    reading = "Passengers count if they asked while drivers were logged."
    digits = {"Mean": 2, "Standard deviation": 2}
    yield TableBlock("carpool_logs", "The carpool logs", reading, frame, digits, "Side", folded=True)

    plots = []
    for (side, end), cells in results.table("carpool_places").group_by("side", "place", maintain_order=True):
        cells = cells.sort("share", descending=True, maintain_order=True)
        before = cells["share"].cum_sum() - cells["share"]
        tiers = {"Half of the trips": before < 0.5, "The next 40%": before.is_between(0.5, 0.9, closed="left")}
        marks = [Points(cells["lon"].filter(tier), cells["lat"].filter(tier), label) for label, tier in tiers.items()]
        plots.append(Plot(marks, x="Longitude", y="Latitude", title=f"{words.capital(str(side))}' {end}s"))
    reading = "Each dot is a square of about 2 km. The busiest squares are shown, up to nine trips in ten."
    yield Figure("carpool_trip_ends", "Where trips begin and end", reading, plots)


SECTION = ReportSection(
    "carpool",
    "Match at once, wait or batch?",
    70,
    build,
    notes_of=("carpool_replay", "carpool_estimates", "carpool_rules"),
)
