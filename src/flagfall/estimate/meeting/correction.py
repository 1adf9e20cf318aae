"""The correction to the counts: residuals by hour and zone that make the baseline equilibrium match the logs.

K matches the street hails, c the bookings with a taxi in range, and `eagerness` the bookings served. `appeal` brings
each zone's share of idle taxis close to the counted one. All four are solved with the equilibrium in one fixed point,
and are held in every scenario.
"""

from dataclasses import replace

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.estimate.meeting.fit import MeetingFit
from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import DriverParameters, Equilibrium, Market, ratio
from flagfall.market.dispatch import range_for
from flagfall.market.matching import half_for
from flagfall.market.passes import DensityPasses
from flagfall.market.record import logit
from flagfall.market.steps import FLOOR
from flagfall.typing import Floats

_APPEAL_STEP = 0.3
_APPEAL_COST = 0.1
"""A ridge penalty on `appeal`, which keeps it finite: a zone's log idle taxis miss their count by this times it."""
_EAGERNESS_COST = 1e-3


def warm_start(market: Market, found: Equilibrium) -> Floats | None:
    """A corrected market's log idle taxis, eagerness and appeal as one vector, to start the correction of a similar
    one.
    """
    if market.meeting is None or market.appeal is None:
        return None
    return np.concatenate([np.log(found.idle + FLOOR), market.meeting.dispatch.eagerness, market.appeal], axis=None)


def correct(
    market: Market, drivers: DriverParameters, fit: MeetingFit, tolerance: float, start: Floats | None = None
) -> tuple[Market, Equilibrium]:
    """The market with its residuals, and its equilibrium. `start` is a `warm_start`."""
    meeting, hour, periods = fit.meeting, market.hour, np.bincount(market.hour)[:, None]
    passes = DensityPasses(market, drivers, meeting)
    state, density, by_hour = passes.state, passes.density, market.by_hour
    origin, destination = passes.edges
    falling = meeting.matching.fallback * market.bookings * (1 - fit.booking_served[hour])
    riders = np.minimum(market.street_rate + falling, market.capacity)
    street_served = ratio(by_hour(fit.hails), by_hour(riders), fit.street_served).clip(0.01, 0.9999)
    choosing = (by_hour(market.bookings) > 0) & (not market.auto_accept)

    def one_driver(taken: Floats) -> Floats:
        """The logit of one driver's acceptance probability at which the share `taken` of bookings is served."""
        return logit(1 - (1 - taken.clip(1e-6, 1 - 1e-4)) ** (1 / drivers.drivers_asked))

    def spread(idle: Floats) -> Floats:
        hourly = by_hour(idle) / periods + FLOOR
        return np.log(hourly / hourly.sum(axis=1, keepdims=True))

    wanted, counted = one_driver(fit.booking_served / fit.reached), spread(fit.idle)

    def step(x: Floats) -> Floats:
        supply, (eagerness, appeal) = x[: fit.idle.size], x[fit.idle.size :].reshape(2, *counted.shape)
        idle = np.maximum(np.exp(supply).reshape(fit.idle.shape) - FLOOR, 0)
        around, evenness = idle @ meeting.dispatch.weight.T, drivers.dispatch_efficiency
        half_taxis = half_for(idle, riders, street_served, meeting.matching.steepness, hour, meeting.matching.curve)
        passes.matching = replace(meeting.matching, half_taxis=half_taxis)
        density.range_taxis[:] = range_for(around, market.bookings, fit.reached, evenness, hour)
        density.eagerness[:] = eagerness * drivers.sigma_accept
        passes.given.log_pull[:] = np.log(replace(market, appeal=appeal).hourly_pull[:, origin, destination])
        supply = passes.sweep(supply)
        taken = one_driver(ratio(by_hour(state.booked_trips), by_hour(state.offers), 1.0))
        eagerness = np.where(choosing, (1 - _EAGERNESS_COST) * eagerness + wanted - taken, 0.0)
        appeal = appeal + _APPEAL_STEP * (counted - spread(density.idle) - _APPEAL_COST * appeal)
        return np.concatenate([supply, eagerness.ravel(), appeal.ravel()])

    start = np.append(np.log(fit.idle + FLOOR), np.zeros(2 * counted.size)) if start is None else start.copy()
    start[fit.idle.size : -counted.size] /= drivers.sigma_accept
    try:
        x, sweeps = fixed_point(step, start, tolerance)
    except ConvergenceError as error:
        raise ConvergenceError(
            "No equilibrium gives back the trips that were counted. Merge thin zones, check supply.fleet if it is set, "
            'or try model.form = "urn-ball".'
        ) from error
    dispatch = replace(meeting.dispatch, range_taxis=density.range_taxis, eagerness=density.eagerness)
    meeting = replace(meeting, matching=passes.matching, dispatch=dispatch)
    appeal = x[-counted.size :].reshape(counted.shape)
    return replace(market, meeting=meeting, appeal=appeal), passes.equilibrium(sweeps)
