"""Standard errors that span the profile-likelihood intervals of α, c2, c3 and c4.

The shocks' covariance is weakly identified, and the other parameters move with it along a curved ridge. The Hessian at
the maximum then understates their uncertainty, most of all where that covariance is nearly singular. So the
likelihood-ratio test is inverted for each parameter, with the others maximised out.
"""

from dataclasses import replace
from itertools import product

import numpy as np

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.hours.newton import NewtonStep, direction
from flagfall.hours.search import CHOLESKY, Iterate, Maximiser
from flagfall.typing import Floats

Z = 1.96
_RISE_LEFT = 0.1
"""A maximisation stops when Newton predicts less than this rise in log-likelihood. That rise is added to its value."""
_NEAR = 0.2
"""Within this of `Z`, the root of the likelihood-ratio statistic is extrapolated to it."""
_TRIES = 15


def widened_covariance(search: Maximiser, peak: Iterate, curvature: NewtonStep) -> Floats:
    """The Wald covariance, with a rank-one update for each end of a profile interval that ±`Z` errors do not reach.

    Parameters that move along the ridge with that one, such as the shocks' covariance and the costs, widen too.
    """
    search = replace(search, options=replace(search.options, method="joint", tolerance=_RISE_LEFT))
    covariance = curvature.covariance.copy()
    for index, side in product(np.flatnonzero(search.free[: CHOLESKY.start]).tolist(), (-1, 1)):
        move = interval_end(search, peak, curvature, index, side) - peak.common
        covariance += max(1 / Z**2 - covariance[index, index] / move[index] ** 2, 0.0) * np.outer(move, move)
    return covariance


def interval_end(search: Maximiser, peak: Iterate, curvature: NewtonStep, index: int, side: int) -> Floats:
    """The common parameters [k] at the lower (``side`` -1) or upper (1) end of parameter ``index``'s 95% interval.

    Safeguarded Newton's method on the square root of the likelihood-ratio statistic, with tangent warm starts.
    """
    held = replace(search, free=search.free & (np.arange(len(search.free)) != index))
    point, full, tangent = peak, curvature, side * curvature.covariance[index] / curvature.covariance[index, index]
    inside, outside, here, distance = 0.0, np.inf, 0.0, Z * np.sqrt(curvature.covariance[index, index])
    for _ in range(_TRIES):
        step = np.clip((distance - here) * tangent, -search.reach, search.reach)
        step[index] = side * (distance - here)
        point, left = _maximum(held, point.net_gain + np.clip(full.response @ step, -5, 5), point.common + step, index)
        full, here = direction(point.derivatives, search.sample.free, search.free), distance
        tangent = side * (np.eye(len(step))[index] - left.covariance @ full.information[index])
        root = np.sqrt(2 * max(peak.value - point.value - left.decrement / 2, 0.0))
        inside, outside = (here, outside) if root < Z else (inside, here)
        slope = -full.gradient @ tangent / root if root else 0.0  # the ridge can rise again, above the first peak
        distance = here + (Z - root) / slope if slope > 0 else np.inf
        if not inside <= distance <= min(outside, 2 * here):
            distance = min((inside + outside) / 2, 2 * here)
        if (abs(root - Z) < _NEAR and abs(distance - here) < 0.2 * here) or outside < 1.03 * inside:
            return np.asarray(peak.common + (point.common - peak.common) * distance / here)
    raise EstimationError(
        f"The hours in the panel do not identify {search.sample.parameters[index]}: no end of its interval "
        "could be found. Use more days or more drivers."
    )


def _maximum(held: Maximiser, net_gain: Floats, common: Floats, index: int) -> tuple[Iterate, NewtonStep]:
    """The maximum with one parameter held. A zero on the Cholesky factor's diagonal is flat, and may be a saddle."""
    point, left, _ = held.climb(net_gain, common)
    weakest, curvature = left.weakest
    if curvature < 0:
        aside = point.common.copy()
        aside[weakest] += np.copysign(held.reach[weakest], aside[weakest])
        other, other_left, _ = held.climb(point.net_gain, aside)
        if other.value > point.value:
            point, left = other, other_left
    if left.decrement / 2 > _RISE_LEFT:
        raise ConvergenceError(
            f"The search for the interval of {held.sample.parameters[index]} did not converge. Use more days or more "
            'draws. hours.intervals = "wald" needs no search, but its intervals are too narrow in small samples.'
        )
    return point, left
