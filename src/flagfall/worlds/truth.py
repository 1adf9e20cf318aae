"""A world's outcomes, and the true effect of each policy on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from flagfall.worlds.catalogue import POLICIES, World
from flagfall.worlds.living import Life, Totals
from flagfall.worlds.travellers import Population

SETTLE, MEASURED = 20, 12
"""The burn-in days and the measured days of a replicate."""
HORIZONS = ("short_run", "long_run")
OUTCOMES = {
    "street_trips": ("street_trips", "days"),
    "booked_trips": ("booking_trips", "days"),
    "trips": ("trips", "days"),
    "street_riders": ("street_riders", "days"),
    "bookings": ("booking_riders", "days"),
    "rider_surplus": ("surplus", "days"),
    "bookings_served_share": ("booking_trips", "booking_riders"),
    "street_served_share": ("street_trips", "street_riders"),
    "street_wait_min": ("street_wait", "street_trips"),
    "booking_wait_min": ("booking_wait", "booking_trips"),
    "street_stood_min": ("street_wait", "street_riders"),
    "booking_stood_min": ("booking_wait", "booking_riders"),
    "booking_pickup_min": ("booking_served_wait", "booking_trips"),
    "utilisation": ("occupied", "hours"),
    "gross_earnings_per_hour": ("fares", "hours"),
    "hours_on_duty": ("hours", "days"),
    "vacant_hours": ("vacant", "days"),
}
"""Each outcome as a numerator and a denominator, by their names in `Totals`."""


def outcomes(world: World, days: list[Totals]) -> dict[str, float]:
    return {
        name: sum(day[top] for day in days) / sum(day[bottom] for day in days)
        for name, (top, bottom) in OUTCOMES.items()
        if world.hails or not name.startswith("street")
    }


def true_effects(city: Population, today: Life, replicates: int) -> dict[str, Any]:
    """Each policy's true effect, simulated on the baseline's days (common random numbers). In the short run, riders
    also keep the baseline's choice of mode.
    """
    world, levels = today.world, []
    changes: dict[tuple[str, str], list[dict[str, float]]] = {(p, h): [] for p in world.policies for h in HORIZONS}
    for replicate in range(replicates):
        baseline, baseline_log = replace(today), []
        lives = {key: replace(today, world=replace(world, **POLICIES[key[0]])) for key in changes}
        logs: dict[tuple[str, str], list[Totals]] = {key: [] for key in changes}
        for number in range(SETTLE + MEASURED):
            day = city.day(1000 * (replicate + 1) + number)
            fixed = baseline.choose(day)[0]
            baseline_log.append(baseline.live(day)[0])
            for key, life in lives.items():
                logs[key].append(life.live(day, fixed if key[1] == "short_run" else None)[0])
        levels.append(before := outcomes(world, baseline_log[SETTLE:]))
        for key, log in logs.items():
            after = outcomes(world, log[SETTLE:])
            changes[key].append({name: 100 * (after[name] / before[name] - 1) for name in before})
    effects = {policy: {h: _summary(changes[policy, h]) for h in HORIZONS} for policy in world.policies}
    return {"baseline": _summary(levels), "change_pct": effects}


def _summary(replicates: list[dict[str, float]]) -> dict[str, dict[str, float]]:
    values = np.array([list(replicate.values()) for replicate in replicates])
    means, errors = values.mean(0), values.std(0, ddof=1) / np.sqrt(len(values))
    rows = zip(replicates[0], means, errors, strict=True)
    return {name: {"value": round(mean, 3), "se": round(error, 3)} for name, mean, error in rows}
