"""One simulated day: the taxis' steps, with clock times and fares."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from flagfall.market.walk import BOOKED, MOVE, Steps, walk
from flagfall.synth import roads
from flagfall.synth.city import City
from flagfall.typing import Floats, Ints

CANCELLED_PER_BOOKING = 0.04
ARRIVAL_LEAD_S = 2
"""A taxi reaches its site this many seconds before it acts, and its status changes a second after."""


@dataclass(frozen=True)
class SimulatedDay:
    """One day's jobs. Times are seconds after local midnight. Zones, sites, periods and hours are indices."""

    date: date
    steps: Steps
    acts_at: Ints  # [step]
    due_at: Ints  # [step], when the taxi reaches the site of its next step
    jobs: pl.DataFrame
    """Completed spot jobs: step, taxi, booked, period, origin, pickup_site, destination, destination_site, booked_at,
    start_at, end_at, periods_away, pickup_line_km, distance_km, fare."""
    unserved: pl.DataFrame
    """Spot requests without a trip: period, origin, destination, cancelled."""


def simulate_day(city: City, day: date) -> SimulatedDay:
    """Simulate a day. The same city and date always give the same result."""
    rng = np.random.default_rng([city.seed, day.toordinal()])
    result = walk(city.rules, city.roster, rng, city.places)
    steps = result.steps
    acts_at = _clock(steps.period, steps.phase)
    due_at = _clock(steps.due, (steps.phase + steps.duration) % 1) - ARRIVAL_LEAD_S

    cancellations = rng.poisson(CANCELLED_PER_BOOKING * city.rules.booking_rate)
    cancelled = np.repeat(np.argwhere(cancellations), cancellations[cancellations > 0], axis=0)
    unserved = pl.DataFrame(
        np.vstack([result.failed, cancelled]), schema=["period", "origin", "destination"], orient="row"
    ).with_columns(cancelled=pl.int_range(pl.len()) >= len(result.failed))
    return SimulatedDay(day, steps, acts_at, due_at, _jobs(city, steps, acts_at, due_at, rng), unserved)


def _clock(period: Ints, phase: Floats) -> Ints:
    """A second that leaves room, within the period, for the arrival before it and the status change after."""
    return roads.period_start(period) + ARRIVAL_LEAD_S + (phase * (roads.PERIOD_SECONDS - 4)).astype(np.int64)


def _jobs(city: City, steps: Steps, acts_at: Ints, due_at: Ints, rng: np.random.Generator) -> pl.DataFrame:
    job = np.flatnonzero(steps.action != MOVE)
    origin, pickup_site, booked = steps.zone[job], steps.pickup_site[job], steps.action[job] == BOOKED
    hour = roads.HOUR_OF[steps.period[job]]
    pickup_km = city.places.line_km(origin, steps.site[job], origin, pickup_site)
    line_km = city.places.line_km(origin, pickup_site, steps.destination[job], steps.destination_site[job])
    jobs = pl.DataFrame(
        {
            "step": job,
            "taxi": steps.taxi[job],
            "booked": booked,
            "period": steps.period[job],
            "hour": hour,
            "origin": origin,
            "pickup_site": pickup_site,
            "destination": steps.destination[job],
            "destination_site": steps.destination_site[job],
            "booked_at": acts_at[job],
            "start_at": acts_at[job] + np.where(booked, np.rint(60 * roads.pickup_min(pickup_km, hour)), 1).astype(int),
            "end_at": due_at[job],
            "periods_away": (steps.due - steps.period)[job],
            "pickup_line_km": pickup_km,
            "distance_km": roads.ride_km(line_km).round(2),
            "standing_min": rng.gamma(2.0, roads.STANDING_MIN / 2, len(job)),
        }
    )
    return jobs.with_columns(fare=roads.fares(city.tariff, city.geography, jobs).round(2))
