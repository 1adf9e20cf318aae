"""The queues model's section of the report."""

import math
from collections.abc import Iterator
from typing import Any

import polars as pl

from flagfall.queues.settings import NO_QUEUES, STANDARD, TODAY
from flagfall.report import words
from flagfall.report.blocks import Block, Facts, Heading, Layer, Map, Paragraph, TableBlock
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

_PAIRS_SHOWN = 15
_LEVERS = {"fare": "booked fares", "fleet": "fleet", "demand": "bookings"}
_VALUES = {
    "rider_hour_value": "A rider's hour ({})",
    "driver_hour_value": "A driver's hour ({})",
    "rider_money_utility": "A rider's utility of {}1",
    "driver_money_utility": "A driver's utility of {}1",
}


def _minutes(hours: str, trips: str) -> pl.Expr:
    return pl.when(pl.col(trips).sum() > 0).then(60 * pl.col(hours).sum() / pl.col(trips).sum())


def _mean(column: str) -> pl.Expr:
    return (pl.col(column) * pl.col("trips")).sum() / pl.col("trips").sum()


_RIDER_MIN, _DRIVER_MIN = _minutes("rider_hours", "trips"), _minutes("driver_hours", "taxi_trips")


def build(results: Results) -> Iterator[Block]:
    if not results.has("queues_zones", "queues_pairs"):
        return
    yield from _today(results)
    if results.has("zones"):
        yield Map("queues_map", "Who waits, and where", ("Show",), list(_layers(results)))
    yield _zone_table(results)
    if results.has("queues_outcomes", "queues_fares", "queues_values"):
        yield from _scenarios(results)
        yield from _fares(results)
        yield _values(results)


def _today(results: Results) -> Iterator[Block]:
    zones, pairs = results.table("queues_zones"), results.table("queues_pairs")
    hours = {side: float(zones[f"{side}_hours"].sum()) for side in ("driver", "rider")}
    side, other = sorted(hours, key=lambda name: -hours[name])
    wait = "taxi_wait_min" if side == "driver" else "rider_wait_min"
    share = 100 * float(pairs.filter(pl.col(wait) > 0)["trips"].sum()) / float(pairs["trips"].sum())
    logged_rider, logged_taxi = pairs.select(_mean("logged_rider_min"), _mean("logged_taxi_min")).row(0)
    yield Paragraph(
        f"A fixed fare cannot ration bookings, so the side in excess queues. {words.capital(side)}s do so in pairs of "
        f"zones that make {words.percent(share, 0)} of booked trips. By the logs, a booked taxi had been free for "
        f"{words.number(logged_taxi, 1)} minutes on average, and its rider had waited {words.number(logged_rider, 1)} "
        "minutes for a driver to accept.",
        lead=f"{words.capital(side)}s do most of the waiting.",
    )
    facts, today = [], _outcomes(results, TODAY)
    for name in (side, other):
        row = today.get(f"{name}_hours", {})
        span = f" (95% interval {words.interval(row['low'], row['high'], 0)})" if row.get("high") else ""
        facts.append((words.count(round(hours[name]), "hour"), f"lost by {name}s in queues on a working day{span}"))
    if today:
        meaning = "is what that time is worth" + ", at assumed values" * today["burnt_value"]["assumed"]
        facts.append((results.money(today["burnt_value"]["value"]), meaning))
    yield Facts(facts)


def _outcomes(results: Results, scenario: str) -> dict[str, dict[str, Any]]:
    return {row["outcome"]: row for row in results.table("queues_outcomes").filter(scenario=scenario).to_dicts()}


def _titles(results: Results) -> dict[str, str]:
    """Today, the standard changes, the study's own, and the clearing fares."""
    rows = {row["scenario"]: row for row in results.table("queues_outcomes").filter(outcome="trips").to_dicts()}
    titles = {}
    for name in (name for name in dict.fromkeys([*STANDARD, *rows]) if name in rows.keys() - {TODAY, NO_QUEUES}):
        changes = {lever: 100 * (rows[name][f"{key}_factor"] - 1) for key, lever in _LEVERS.items()}
        said = ", ".join(
            f"{lever} {change:+g}%".replace("-", words.MINUS) for lever, change in changes.items() if change
        )
        titles[name] = words.capital(said) if name in STANDARD and said else f"{name} ({said or 'no change'})"
    return titles


def _clock_hours(time: str) -> float:
    hour, minute = time.split(":")
    return int(hour) + int(minute) / 60


def _layers(results: Results) -> Iterator[Layer]:
    """The map's layers. Each hour shows its band. Hours lost per hour equal the mean number in the queue."""
    zones = results.table("queues_zones")
    spans = {band: [_clock_hours(end) for end in band.split("-")] for band in zones["band"].unique().sort()}
    hours = {hour: band for band, (start, end) in reversed(spans.items()) for hour in range(int(start), math.ceil(end))}
    length = pl.col("band").replace_strict({band: end - start for band, (start, end) in spans.items()}).sum()
    gap = _DRIVER_MIN.fill_null(0) - _RIDER_MIN.fill_null(0)
    net = pl.when((pl.col("trips") + pl.col("taxi_trips")).sum() > 0).then(gap)
    drivers, riders = (pl.col(f"{side}_hours").sum() / length for side in ("driver", "rider"))
    views = [
        ("Who waits", "minutes a trip: drivers' queue (+) or riders' (−)", zones, net, True),
        ("Drivers queuing", "drivers at a time, by where they became free", zones, drivers, False),
        ("Riders queuing", "riders at a time, by where they are picked up", zones, riders, False),
    ]
    if results.has("queues_fares"):
        fares = results.table("queues_fares").rename({"rider_zone": "zone"})
        unit = f"change of fare from this pickup zone ({results.currency})"
        views.append(("Fares without queues", unit, fares, _mean("clearing_fare") - _mean("fare"), True))
    stored = results.table("queues_outcomes_by_zone")
    before = stored.filter(scenario=TODAY).select("band", "zone", before=pl.col("rider_hours") + pl.col("driver_hours"))
    for name, title in _titles(results).items():
        frame = stored.filter(scenario=name).join(before, on=["band", "zone"], maintain_order="left")
        more = drivers + riders - pl.col("before").sum() / length
        views.append((title, "change in drivers and riders queuing at a time", frame, more, True))

    slider = pl.DataFrame({"hour": list(hours), "band": list(hours.values())})
    for title, unit, frame, value, change in views:
        whole = frame.group_by("zone").agg(value=value).drop_nulls().sort("value", "zone")
        hourly = frame.group_by("zone", "band").agg(value=value).join(slider, on="band")
        (bottom, least), (top, most) = (whole.row(end) for end in (0, -1))
        high, low = (words.number(end, 1, change) for end in (most, least))
        spread = f"{high} in every zone" if high == low else f"highest in {top} ({high}), lowest in {bottom} ({low})"
        reading = f"Over all hours: {spread}. An hour shows its whole time band."
        yield Layer((title,), unit, reading, pl.concat([hourly, whole], how="diagonal"), change)


def _zone_table(results: Results) -> TableBlock:
    columns = {
        "Booked trips": pl.col("trips").sum(),
        "Riders' queue (min)": _RIDER_MIN,
        "Drivers' queue (min)": _DRIVER_MIN,
        "Riders' hours": pl.col("rider_hours").sum(),
        "Drivers' hours": pl.col("driver_hours").sum(),
    }
    frame = results.table("queues_zones").group_by(Zone="zone").agg(**columns)
    frame = frame.sort(-pl.col("Riders' hours") - pl.col("Drivers' hours"), "Zone")
    reading = "On a working day. Riders count where they are picked up, and drivers where they became free."
    return TableBlock(
        "queues_by_zone", "Time lost in queues, by zone", reading, frame, dict.fromkeys(columns, 1), folded=True
    )


def _change(row: dict[str, Any]) -> str:
    span = words.interval(row["change_low"], row["change_high"], 0, signed=True).replace(" ", "\N{NO-BREAK SPACE}")
    varies = words.known(row["change_low"]) and round(row["change_low"]) != round(row["change_high"])
    return words.number(row["change"], 0, signed=True) + f" ({span})" * varies


def _scenarios(results: Results) -> Iterator[Block]:
    columns = {"driver_hours": "Drivers' hours", "rider_hours": "Riders' hours", "trips": "Booked trips"}
    today = _outcomes(results, TODAY)
    rows = [("Today", *(words.number(today[outcome]["value"], 0) for outcome in columns))]
    for name, title in (_titles(results) | {NO_QUEUES: "Fares without queues"}).items():
        found = _outcomes(results, name)
        rows.append((title, *(_change(found[outcome]) for outcome in columns)))
    reading = "Today's level on a working day, then each change from it."
    reading += " Brackets hold 95% intervals." * words.known(today["trips"]["low"])
    note = "The changes rest on an assumed value of time or money, listed below." * today["burnt_value"]["assumed"]
    frame = pl.DataFrame(rows, schema=["Scenario", *columns.values()], orient="row")
    yield Heading("What would shorten the queues")
    unserved, trips = results.table("queues_zones").select("unserved", "trips").sum().row(0)
    yield Paragraph(
        f"This model reads the {words.percent(100 * unserved / (unserved + trips), 0)} of bookings that fail as riders "
        "who chose to go without, so more taxis add trips only where riders queue. If bookings fail because drivers "
        "refuse them, it overstates the gain from lower fares and understates that from more taxis. "
        "The main scenarios allow for refusals.",
        tone="note",
    )
    yield TableBlock(
        "queues_changes", "Time lost in queues under other fares, fleets and demand", reading, frame, note=note
    )


def _fares(results: Results) -> Iterator[Block]:
    cleared, fares = _outcomes(results, NO_QUEUES), results.table("queues_fares")
    fare, trips = cleared["mean_fare"], cleared["trips"]
    lower = (
        100 * float(fares.filter(pl.col("clearing_fare") < pl.col("fare"))["trips"].sum()) / float(fares["trips"].sum())
    )
    riders, drivers = (results.money(cleared[f"{side}_surplus"]["change"], signed=True) for side in ("rider", "driver"))
    yield Paragraph(
        f"The mean booked fare would go from {results.money(fare['value'] - fare['change'])} to "
        f"{results.money(fare['value'])}, falling for {words.percent(lower, 0)} of today's trips. Booked trips would "
        f"change by {words.percent(100 * trips['change'] / (trips['value'] - trips['change']), signed=True)}, riders' "
        f"surplus by {riders} a day, and drivers' by {drivers}.",
        lead="If each pair of zones had the fare that ends its queue.",
    )
    waits = results.table("queues_pairs").drop("trips")
    pairs = fares.join(waits, on=["band", "rider_zone", "taxi_zone"], maintain_order="left")
    pairs = pairs.with_columns(queue=pl.col("rider_wait_min") + pl.col("taxi_wait_min"))
    frame = pairs.sort(-pl.col("queue") * pl.col("trips"), maintain_order=True).head(_PAIRS_SHOWN)
    now, then = f"Fare ({results.currency})", f"Without queues ({results.currency})"
    frame = frame.select(
        pl.col("rider_zone").alias("Pickup"),
        pl.col("taxi_zone").alias("Taxi from"),
        pl.col("band").alias("Time"),
        pl.when(pl.col("rider_wait_min") > 0).then(pl.lit("Riders")).otherwise(pl.lit("Drivers")).alias("Who waits"),
        pl.col("queue").alias("Minutes"),
        pl.col("fare").alias(now),
        pl.col("clearing_fare").alias(then),
    )
    reading = f"The {frame.height} of {pairs.height:,} pairs that lose the most time. The table queues_fares has all."
    digits = {"Minutes": 1, now: 2, then: 2}
    yield TableBlock("queues_pair_fares", "Fares by zone pair and time", reading, frame, digits, folded=True)


def _values(results: Results) -> TableBlock:
    found = {row["parameter"]: row for row in results.table("queues_values").to_dicts()}
    rows = [
        (label.format(results.currency), *(found[name][column] for column in ("value", "assumed", "source")))
        for name, label in _VALUES.items()
    ]
    frame = pl.DataFrame(rows, schema=["Value of", "Value", "Assumed", "From"], orient="row")
    reading = "The scenarios rest on these values, but today's hours do not. Set them under [queues]."
    return TableBlock("queues_time_and_money", "The values of time and money", reading, frame)


SECTION = ReportSection(
    "queues",
    "Who waits for whom?",
    75,
    build,
    notes_of=("queues_market", "queues_utilities", "queues_scenarios"),
)
