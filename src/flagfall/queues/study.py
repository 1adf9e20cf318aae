"""The work behind each of the queues assets: from settings and logs to tables and notes."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import special

from flagfall.companion import Findings, Query, absent_logs, missing
from flagfall.estimate.days import choose_days
from flagfall.notes import Note
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.queues import tables
from flagfall.queues.sample import BookingMarket, DailyCounts, observed_periods
from flagfall.queues.scenarios import by_zone, invert_bands, resampled, solve_scenarios, totals
from flagfall.queues.settings import NO_QUEUES, STANDARD, TODAY, Queues, QueueScenario
from flagfall.queues.values import Valuations, choose_values
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings

_LEFT_OUT = {
    "advance": "made in advance",
    "outside_window": "outside the work window",
    "outage": "in outages",
    "zone_left_out": "in zones left out of the market",
    "cancelled": "cancelled",
    "no_show": "whose rider did not turn up",
    "no_spell_in_zone": "in a zone and band where GPS shows no booked taxi's free spell",
}
_VALUES = {
    "rider_hour_value": "an hour's wait costs a rider {:.3g}",
    "rider_money_utility": "a rider's marginal utility of money is {:.3g}",
    "driver_hour_value": "an hour's wait costs a driver {:.3g}",
    "driver_money_utility": "a driver's marginal utility of money is {:.3g}",
}
_MEASURED = ("trips", "served_share", "mean_fare", "rider_hours", "driver_hours")


def _pairs(observed: DailyCounts, day: BookingMarket, **columns: NDArray[Any]) -> pl.DataFrame:
    band, rider, taxi = cells = np.nonzero(day.trips)
    keys = {"band": observed.bands[band], "rider_zone": observed.zones[rider], "taxi_zone": observed.zones[taxi]}
    return pl.DataFrame(keys | {name: values[cells] for name, values in columns.items()})


def _zones(observed: DailyCounts, **columns: NDArray[Any]) -> pl.DataFrame:
    keys = {"band": observed.bands.repeat(len(observed.zones)), "zone": np.tile(observed.zones, len(observed.bands))}
    return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def queues_market(
    days: pl.DataFrame, outages: pl.DataFrame, zones: Sequence[str], settings: Settings, query: Query
) -> Findings:
    """The market on the days of the estimation sample that have both bookings and GPS."""
    unmeasured = partial(missing, "Who waits for whom was not measured", "spot bookings and GPS")
    if reason := absent_logs(days):
        return unmeasured(reason)
    used = choose_days(days, settings.estimation).filter("used")
    days = days.join(used, on="date", how="semi").filter(pl.col("bookings") > 0, pl.col("pings") > 0).sort("date")
    if days.height < 2:
        return unmeasured("fewer than two of the estimation sample's days have both")
    dates, calendar = days["date"].to_list(), WorkCalendar(settings.city, settings.calendar)
    periods, lengths = observed_periods(calendar, settings.queues.band_hours, dates, outages)
    spells = query("queues/spells", {"periods": periods})
    if "booking" not in spells["ending"]:
        return unmeasured("no served booking here names a vehicle that GPS shows free before it")
    cancellations = settings.cleaning.count_cancellations
    bookings = query("queues/bookings", {"periods": periods}, days=dates, count_cancellations=cancellations)
    observed = DailyCounts.from_frames(days, periods, lengths, zones, bookings, spells, settings.queues.min_bookings)
    return _described(observed, bookings)


def _described(observed: DailyCounts, bookings: pl.DataFrame) -> Findings:
    """Today's matches and waits, which need no value of time. ``bookings`` comes from ``sql/bookings.sql``."""
    day = observed.mean_day()
    counts = dict(bookings.group_by("rule").agg(pl.col("bookings").sum()).rows())
    linked, lost = int(day.bookings.sum()), int(observed.served.sum(axis=0)[~day.trips.any(axis=2)].sum())
    counts |= {"served": linked, "served_without_spell": counts["served"] - linked - lost, "no_spell_in_zone": lost}
    pairs = _pairs(
        observed,
        day,
        bookings=day.bookings,
        trips=day.trips,
        logged_rider_min=day.rider_min,
        logged_taxi_min=day.taxi_min,
        rider_wait_min=day.rider_wait_min,
        taxi_wait_min=day.taxi_wait_min,
        pooled=day.pooled_pairs,
    )
    unmatched = {"unserved": day.unserved, "street_spells": day.street, "other_spells": day.other}
    frames = {
        tables.QUEUES_PAIRS: pairs,
        tables.QUEUES_ZONES: _zones(observed, **unmatched, **by_zone(day), pooled=day.pooled_zones),
        tables.QUEUES_LEDGER: pl.DataFrame({"rule": list(counts), "bookings": list(counts.values())}),
    }
    return Findings(frames, list(_on_market(observed, day, counts)), vars(observed))


def _on_market(observed: DailyCounts, day: BookingMarket, counts: dict[str, int]) -> Iterator[Note]:
    yield Note("info", f"The queues rest on {counts['served']:,} served bookings of {observed.days} working days.")
    yield Note(
        "assumed",
        "A pair of zones has one queue: the mean of how much longer one side had waited than the other. A rider waits "
        "from the first attempt to the last, or until the taxi is free. The drive to the rider is no part of a queue. "
        "Nor is the time of riders whose booking failed, or of taxis that took a street hail or a break.",
    )
    if left := [f"{counts[rule]:,} {words}" for rule, words in _LEFT_OUT.items() if counts.get(rule)]:
        yield Note("left_out", f"Bookings left out of the queues: {'; '.join(left)}.")
    if unseen := counts["served_without_spell"]:
        yield Note(
            "warning" if unseen > counts["served"] / 4 else "assumed",
            f"GPS does not show the taxi's free spell before {unseen:,} served bookings. They are assumed to be like "
            "the others of their zone and band.",
        )
    if day.pooled_pairs.any():
        yield Note(
            "assumed",
            f"Zone pairs with under {observed.min_bookings} bookings in a band take their wait over all bands. They "
            f"make {day.trips[day.pooled_pairs].sum() / day.trips.sum():.1%} of the trips.",
        )
    if pooled := int(day.pooled_zones.sum()):
        yield Note(
            "assumed",
            f"In {pooled} of {day.pooled_zones.size} zones and bands, every rider or every taxi got a booked trip. "
            "An unmatched count of 0.5 over all days is assumed there.",
        )


def queues_utilities(
    market: Arrays, demand: pl.DataFrame, costs: pl.DataFrame, settings: Settings, *, log_linear: bool
) -> Findings:
    """α and γ by inversion. ``market`` holds the arrays of `queues_market`; the rest is as in `choose_values`."""
    if not market:
        return Findings()
    observed = DailyCounts(**market)
    if not observed.unserved.any():
        return missing(
            "The queues have no scenarios and no clearing fares",
            "a measure of what a taxi is worth to riders",
            "the log has no failed bookings to give one",
            "Add the failed requests, or set cleaning.count_cancellations.",
        )
    chosen = choose_values(settings, observed, demand, costs, log_linear=log_linear)
    day = observed.mean_day()
    markets = invert_bands(day, Valuations.from_table(chosen))
    frame = _pairs(
        observed, day, alpha=np.array([u.alpha for u in markets]), gamma=np.array([u.gamma for u in markets])
    )
    notes: list[Note] = []
    if assumed := chosen.filter("assumed").select("parameter", "value", "source").rows():
        listed = "; ".join(f"{_VALUES[name].format(value)} ({source})" for name, value, source in assumed)
        notes.append(Note("assumed", f"For the queues, {listed}."))
    return Findings({tables.QUEUES_VALUES: chosen, tables.QUEUES_UTILITIES: frame}, notes)


def queues_scenarios(market: Arrays, chosen: pl.DataFrame, settings: Queues, mapper: Mapper = serial) -> Findings:
    """Every scenario with intervals and by zone, and the clearing fares. ``chosen`` is ``queues_values``."""
    if chosen.is_empty():
        return Findings()
    observed = DailyCounts(**market)
    day, values, scenarios = observed.mean_day(), Valuations.from_table(chosen), STANDARD | settings.scenarios
    outcomes = solve_scenarios(day, values, scenarios)
    levels = totals(outcomes, values)
    reach = change_reach = np.full(levels.shape, np.nan)
    if settings.draws:
        job = observed, values, scenarios, settings.seed
        draws = np.array([d["totals"] for d in mapper(resampled, job, range(settings.draws), label="resampled queues")])
        t = special.stdtrit(min(settings.draws, observed.days) - 1, 0.975)
        reach, change_reach = (t * drawn.std(axis=0, ddof=1) for drawn in (draws, draws - draws[:, :1]))

    levers, changes = {TODAY: QueueScenario(), **scenarios}, levels - levels[0]
    lows = np.maximum(levels - reach, np.where(levels < 0, -np.inf, 0))
    rows = [
        {
            "scenario": name,
            **{f"{lever}_factor": getattr(levers.get(name), lever, None) for lever in QueueScenario.model_fields},
            "outcome": outcome,
            "value": levels[s, k],
            "low": lows[s, k],
            "high": levels[s, k] + reach[s, k],
            "change": changes[s, k],
            "change_low": changes[s, k] - change_reach[s, k],
            "change_high": changes[s, k] + change_reach[s, k],
            "assumed": chosen["assumed"].any() and not (name == TODAY and outcome in _MEASURED),
        }
        for s, name in enumerate(outcomes)
        for k, outcome in enumerate(outcomes[TODAY].totals(values))
    ]
    cleared = outcomes[NO_QUEUES]
    fares = {"fare": outcomes[TODAY].fares, "clearing_fare": cleared.fares}
    frames = {
        tables.QUEUES_OUTCOMES: pl.DataFrame(rows).with_columns(pl.col(pl.Float64).round(8)).fill_nan(None),
        tables.QUEUES_OUTCOMES_BY_ZONE: pl.concat(
            _zones(observed, **by_zone(outcome)).with_columns(scenario=pl.lit(name))
            for name, outcome in outcomes.items()
        ),
        tables.QUEUES_FARES: _pairs(observed, day, **fares, trips=day.trips, clearing_trips=cleared.trips),
    }
    text = (
        "In the queues' scenarios both sides choose by logit, a failed booking counts as a rider who would not wait, "
        "and drivers keep the whole fare. Who books, where taxis become free and what the street offers stay as they "
        "are, and pairs of zones without a trip today get none. Intervals leave out error in the values of time and "
        "money."
    )
    notes: list[Note] = [Note("assumed", text)]
    if (negative := (cleared.fares < 0) & (day.trips > 0)).any():
        text = (
            f"Pairs of zones with {day.trips[negative].sum() / day.trips.sum():.1%} of today's booked trips have a "
            "clearing fare below zero: no fare alone would end the taxis' queue there."
        )
        notes.append(Note("warning", text))
    return Findings(frames, notes)
