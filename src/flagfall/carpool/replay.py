"""A day of taxi bookings and free taxis as a matching market. Preferences are assumed: it is a calibrated scenario.

A taxi has no destination of its own, so equation (9) becomes u = intercept + fare − cost·pickup distance + σ·ε.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from flagfall.carpool.compare import RuleComparison, Trial, try_all
from flagfall.carpool.model import Market
from flagfall.carpool.parameters import PUBLISHED
from flagfall.carpool.rules import Options, match
from flagfall.carpool.settings import ReplaySettings
from flagfall.carpool.shocks import pair_shocks
from flagfall.carpool.spells import ReplayDay
from flagfall.carpool.values import Beliefs
from flagfall.parallel import Mapper, serial
from flagfall.typing import Floats

SLICE_S = 30.0
"""Taxis' positions are updated once for the bookings of each interval of this length."""
TOLERANCE = 0.01
PICKUP_TOLERANCE = 0.05
"""The calibration's tolerance, as a share of the observed distance to the rider."""
_LEAST_OFFER_SHARE = 0.01
_OFFER_SHARES_TRIED = 6


@dataclass(frozen=True)
class Offers:
    """One draw of the day: who is offered which booking, before the intercept decides who would accept."""

    market: Market
    """The market with every offer as a pair. Its utilities lack the intercept."""
    pickup_km: Floats

    def accepted(self, intercept: float) -> tuple[Market, Floats]:
        """The market of the offers that are acceptable at ``intercept``, and their pickup distances."""
        offered = self.market
        keep = np.flatnonzero(offered.utility + intercept > 0)
        pairs = {"driver": offered.driver[keep], "passenger": offered.passenger[keep]}
        return replace(offered, **pairs, utility=offered.utility[keep] + intercept), self.pickup_km[keep]  # type: ignore[arg-type]


def draw_offers(day: ReplayDay, assumed: ReplaySettings, seed: int) -> Offers:
    """Draws the riders' horizons, the taxis that each booking can reach, and the pairs' ε.

    It also draws how much longer the taxis that took a booking would have stayed. An unset ``offer_share`` is 1.
    """
    rng = np.random.default_rng([seed, 5])
    riders = np.column_stack([day.asked, day.asked + rng.exponential(60 * assumed.rider_horizon_min, len(day.asked))])
    taxis = day.spells.copy()
    taxis[:, 1] += day.ended_by_booking * rng.exponential(day.mean_spell_s, len(taxis))
    arrival, deadline = np.ascontiguousarray(taxis.T)
    found = []
    for group in np.split(np.arange(len(riders)), np.flatnonzero(np.diff(day.asked // SLICE_S)) + 1):
        start, end = riders[group, :1], riders[group, 1:]
        near = np.flatnonzero((arrival <= end.max()) & (deadline >= start.min()))
        (x, y), (rider_x, rider_y) = day.place_of(near, float(start.mean())).T, day.places[group].T[:, :, None]
        squared = np.square(x - rider_x) + np.square(y - rider_y)
        j, i = np.nonzero((squared <= assumed.radius_km**2) & (arrival[near] <= end) & (deadline[near] >= start))
        reached = rng.random(len(j)) < (assumed.offer_share or 1.0)
        j, i = j[reached], i[reached]
        queue = 2 * j + (arrival[near[i]] > start[j, 0])
        order = np.argsort(queue + squared[j, i] / (2 * assumed.radius_km**2), kind="stable")
        rank = np.arange(len(order)) - np.searchsorted(queue[order], queue[order])
        j, i = j[order[rank < assumed.candidates]], i[order[rank < assumed.candidates]]
        found.append((near[i], group[j], np.sqrt(squared[j, i])))
    i, j, km = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((j, i))
    i, j, km = i[order], j[order], km[order]
    utility = day.fare[j] + day.fare.mean() * (assumed.noise_sd * pair_shocks(i, j, seed) - assumed.pickup_cost * km)
    value, discounts = assumed.ride_value * day.fare, (assumed.driver_discount, assumed.rider_discount)
    return Offers(Market(taxis, riders, i, j, utility, value, np.zeros(len(riders)), *discounts), km)


def _with_beliefs(options: Options, market: Market, day: ReplayDay, assumed: ReplaySettings) -> Options:
    """Drivers expect bookings to vanish at the rate that the riders' horizon and the share served imply."""
    vanish_rate = 1 / (60 * assumed.rider_horizon_min * max(1 - float(day.served.mean()), 0.05))
    beliefs = replace(Beliefs.from_market(market), vanish_rate=vanish_rate)
    return replace(options, beliefs=beliefs, check_rate=PUBLISHED.check_rate)


@dataclass(frozen=True)
class Calibration:
    """The calibrated parameters, today's rule's outcomes at them, and whether it ``met`` the observed share served."""

    intercept: float
    served_share: float
    met: bool
    offer_share: float
    pickup_km: float


def calibrate(day: ReplayDay, assumed: ReplaySettings, options: Options, pickup_km: float | None = None) -> Calibration:
    """The intercept at which today's rule serves the observed share of bookings, at most one mean fare.

    Given the observed ``pickup_km``, an unset ``offer_share`` is lowered until the replay matches it. It is never
    lowered so much that the share served is out of reach.
    """
    found = _at_offer_share(day, assumed, options)
    if assumed.offer_share is not None or not pickup_km or not found.met:
        return found
    elasticity = -0.5  # on a plane, the nearest points' distance falls with the square root of their density
    last, floor = found, _LEAST_OFFER_SHARE
    for _ in range(_OFFER_SHARES_TRIED):
        if abs(found.pickup_km / pickup_km - 1) <= PICKUP_TOLERANCE or not last.pickup_km:
            break
        aim = last.offer_share * (pickup_km / last.pickup_km) ** (1 / elasticity)
        share = float(min(aim, 1.0) if aim > floor else np.sqrt(floor * last.offer_share))
        if share == last.offer_share:
            break
        tried = _at_offer_share(day, assumed.model_copy(update={"offer_share": share}), options)
        if not tried.met:
            floor = share
            continue
        elasticity = min(np.log(tried.pickup_km / last.pickup_km) / np.log(share / last.offer_share), -0.1)
        last, found = tried, min(found, tried, key=lambda each: abs(each.pickup_km - pickup_km))
    return found


def _at_offer_share(day: ReplayDay, assumed: ReplaySettings, options: Options) -> Calibration:
    offers = draw_offers(day, assumed, options.seed)
    observed, highest = float(day.served.mean()), float(day.fare.mean())

    @cache
    def attempt(intercept: float) -> Calibration:
        market, km = offers.accepted(intercept)
        pairs = match(assumed.today, market, _with_beliefs(options, market, day, assumed)).pairs
        served, pickup_km = len(pairs) / len(day.asked), float(km[pairs].sum()) / max(len(pairs), 1)
        return Calibration(
            intercept, served, abs(served - observed) <= TOLERANCE, assumed.offer_share or 1.0, pickup_km
        )

    def excess(intercept: float) -> float:
        gap = attempt(intercept).served_share - observed
        return 0.0 if abs(gap) < TOLERANCE / 5 else gap

    # The search rises from where too few bookings have a willing driver: the fewer the pairs, the quicker a replay.
    best = np.full(len(day.asked), -highest)
    np.maximum.at(best, offers.market.passenger, offers.market.utility)
    low = high = -float(np.quantile(best, 1 - observed, method="higher"))
    step = highest / 10
    while excess(high) < 0 and high < highest:
        low, high, step = high, min(high + step, highest), 2 * step
    return attempt(brentq(excess, low, high, xtol=1e-3 * highest) if excess(low) < 0 < excess(high) else high)


@dataclass(frozen=True)
class _ReplayJob:
    day: ReplayDay
    assumed: ReplaySettings
    intercept: float
    trials: tuple[Trial, ...]
    options: Options
    commission: float


def _one_draw(job: _ReplayJob, seed: int) -> Floats:
    market, pickup_km = draw_offers(job.day, job.assumed, seed).accepted(job.intercept)
    options = _with_beliefs(replace(job.options, seed=seed), market, job.day, job.assumed)
    span = 0.0, job.day.length_s
    return try_all(
        job.trials, market, options, fare=job.day.fare, detour_km=pickup_km, span=span, commission=job.commission
    )


def replay(
    day: ReplayDay,
    assumed: ReplaySettings,
    intercept: float,
    trials: Sequence[Trial],
    *,
    options: Options,
    commission: float,
    mapper: Mapper = serial,
) -> RuleComparison:
    """Each trial on each draw of the day. A "driver" is a free spell, and the "detour" is the line to the rider."""
    job = _ReplayJob(day, assumed, intercept, tuple(trials), options, commission)
    seeds = [options.seed + draw for draw in range(assumed.draws)]
    return RuleComparison(job.trials, np.array(mapper(_one_draw, job, seeds, label="replays")))
