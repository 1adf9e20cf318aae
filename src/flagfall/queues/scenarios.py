"""The booking market of every time band, solved again under other fares, fleets and demand."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import ratio
from flagfall.parallel import Arrays
from flagfall.queues.functions import clearing_fares
from flagfall.queues.inversion import Utilities, invert
from flagfall.queues.logit import solve_logit
from flagfall.queues.model import Equilibrium, PrecisionWarning
from flagfall.queues.sample import BookingMarket, DailyCounts
from flagfall.queues.settings import NO_QUEUES, TODAY, QueueScenario
from flagfall.queues.values import Valuations
from flagfall.typing import Floats


@dataclass(frozen=True, eq=False)
class ScenarioOutcome:
    """Trips, fares and waits [band, rider zone, taxi zone], and each side's masses [band, zone]."""

    trips: Floats
    fares: Floats
    rider_wait_min: Floats
    taxi_wait_min: Floats
    unmatched_riders: Floats
    unmatched_taxis: Floats

    @classmethod
    def of(cls, bands: Sequence[Equilibrium], fares: Floats, values: Valuations) -> "ScenarioOutcome":
        def stacked(name: str) -> Floats:
            return np.array([getattr(band, name) for band in bands])

        return cls(
            trips=stacked("matches"),
            fares=fares,
            rider_wait_min=stacked("rider_waits") / values.rider_minute_utility,
            taxi_wait_min=stacked("taxi_waits") / values.driver_minute_utility,
            unmatched_riders=stacked("unmatched_riders"),
            unmatched_taxis=stacked("unmatched_taxis"),
        )

    def totals(self, values: Valuations) -> dict[str, float]:
        """The outcomes of ``queues_outcomes``. Surplus is the logit log-sum, log(mass / unmatched mass)."""
        zones = by_zone(self)
        trips, rider_hours, driver_hours = (zones[name].sum() for name in ("trips", "rider_hours", "driver_hours"))
        riders, drivers = (
            ((made + left) * np.log1p(ratio(made, left))).sum()
            for made, left in ((zones["trips"], self.unmatched_riders), (zones["taxi_trips"], self.unmatched_taxis))
        )
        return {
            "trips": trips,
            "served_share": float(ratio(trips, trips + self.unmatched_riders.sum())),
            "mean_fare": float(ratio((self.trips * self.fares).sum(), trips)),
            "rider_hours": rider_hours,
            "driver_hours": driver_hours,
            "burnt_value": rider_hours * values.rider_hour_value + driver_hours * values.driver_hour_value,
            "rider_surplus": riders / values.rider_money_utility,
            "driver_surplus": drivers / values.driver_money_utility,
        }


def by_zone(market: ScenarioOutcome | BookingMarket) -> dict[str, Floats]:
    """Trips and hours in queues [band, zone]: riders' by pickup zone, and taxis' by where they became free."""
    return {
        "trips": market.trips.sum(axis=2),
        "taxi_trips": market.trips.sum(axis=1),
        "rider_hours": (market.trips * market.rider_wait_min).sum(axis=2) / 60,
        "driver_hours": (market.trips * market.taxi_wait_min).sum(axis=1) / 60,
    }


def invert_bands(day: BookingMarket, values: Valuations) -> list[Utilities]:
    """Each band's utilities. A taxi's outside option is a street hail or a break."""
    waits = day.rider_wait_min * values.rider_minute_utility, day.taxi_wait_min * values.driver_minute_utility
    return [invert(*band) for band in zip(day.trips, day.unserved, day.street + day.other, *waits, strict=True)]


def solve_scenarios(
    day: BookingMarket, values: Valuations, scenarios: Mapping[str, QueueScenario]
) -> dict[str, ScenarioOutcome]:
    """The equilibria of today's market, of each scenario and, last, of the market at its clearing fares."""
    markets, fares = invert_bands(day, values), np.broadcast_to(day.fare[..., None], day.trips.shape)
    to_rider, to_driver = values.rider_money_utility, values.driver_money_utility
    outcomes = {}
    for name, change in {TODAY: QueueScenario(), **scenarios}.items():
        bands = [
            _solve(name, u.n * change.demand, u.m * change.fleet, u.alpha - to_rider * rise, u.gamma + to_driver * rise)
            for u, rise in zip(markets, (change.fare - 1) * fares, strict=True)
        ]
        outcomes[name] = ScenarioOutcome.of(bands, change.fare * fares, values)
    cleared = [clearing_fares(u.n, u.m, u.alpha, u.gamma, to_rider, to_driver) for u in markets]
    none = np.zeros(fares.shape[1:])
    bands = [Equilibrium(c.matches, c.unmatched_riders, c.unmatched_taxis, none, none) for c in cleared]
    return outcomes | {
        NO_QUEUES: ScenarioOutcome.of(bands, fares + np.array([c.fare_changes for c in cleared]), values)
    }


def _solve(scenario: str, n: Floats, m: Floats, alpha: Floats, gamma: Floats) -> Equilibrium:
    """`solve_logit`, with a `PrecisionWarning` raised as an error, since a stored result could not carry it."""
    try:
        with warnings.catch_warnings(action="error", category=PrecisionWarning):
            return solve_logit(n, m, alpha, gamma)
    except (PrecisionWarning, ConvergenceError):
        raise ConvergenceError(
            f"The queues of the scenario {scenario!r} cannot be solved: its utilities reach "
            f"{max(alpha.max(), gamma.max()):.3g}, which leaves hardly anybody unmatched. Check its factors, and the "
            "units of the values of time and money under [queues]."
        ) from None


def totals(outcomes: Mapping[str, ScenarioOutcome], values: Valuations) -> Floats:
    """The market-wide outcomes, as [scenario, outcome]."""
    return np.array([list(outcome.totals(values).values()) for outcome in outcomes.values()])


def resampled(job: tuple[DailyCounts, Valuations, Mapping[str, QueueScenario], int], draw: int) -> Arrays:
    """`totals` on one bootstrap resample of the days."""
    observed, values, scenarios, seed = job
    chosen = np.random.default_rng([seed, draw]).integers(observed.days, size=observed.days)
    day = observed.mean_day(np.bincount(chosen, minlength=observed.days).astype(np.float64))
    return {"totals": totals(solve_scenarios(day, values, scenarios), values)}
