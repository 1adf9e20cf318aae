"""Passengers' preferences by GMM (equation 2), and bounds on their horizon (equation 1, Appendix C)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from flagfall.carpool.inequalities import critical_value, studentised
from flagfall.carpool.model import overlapping
from flagfall.carpool.parameters import PassengerPreferences
from flagfall.carpool.passengers import switching_shares
from flagfall.carpool.routes import detour_km, length_km
from flagfall.carpool.sample import Logs
from flagfall.errors import ConvergenceError, EstimationError
from flagfall.typing import Flags, Floats

AT_ONCE_S = 10.0
"""A switch to the alternative within this time counts as a switch on arrival."""
LENGTHS_KM = np.arange(5.0, 41.0)
DURATIONS_S = np.arange(300.0, 1801.0, 300.0)
DRIVER_COUNTS = np.array([1, 6, 11, 16, 21, 26, 31])
NEAR_DETOUR_KM = 5.0
ESTIMATED = ("mean_short", "mean_long", "value_sd", "discount")
# The search is over the three sums of money in units of the mean gap between the fares, and ϑ/ϰ.
_LIMITS = np.array([[-30.0, -30.0, 0.02, 1e-3], [30.0, 30.0, 30.0, 20.0]])
_STARTS = np.array([[0.0, 1.0, 1.0, 0.2], [-1.0, 0.0, 2.0, 0.1], [1.0, 2.0, 0.5, 0.5]])


@dataclass(frozen=True)
class PassengerFit:
    """``std_errors`` has the keys of `ESTIMATED`, with NaN for a parameter that the logs do not identify."""

    preferences: PassengerPreferences
    std_errors: dict[str, float]
    requests: int


@dataclass(frozen=True)
class HorizonBounds:
    """The confidence interval of the exponential horizon's rate, and its geometric mean."""

    low: float
    high: float
    middle: float


def answer_hazard(logs: Logs) -> float:
    """The constant hazard of being answered, by maximum likelihood with cancellations as censoring."""
    answers, exposure = int(logs.answered[logs.covered].sum()), float(logs.duration[logs.covered].sum())
    if not answers or exposure <= 0:
        raise EstimationError("No request was answered while the logged drivers arrived. Check the two logs' dates.")
    return answers / exposure


def _at_once(logs: Logs) -> Flags:
    return logs.switched & (logs.duration <= AT_ONCE_S)


def estimate_passengers(logs: Logs, *, belief: float | None = None, long_trip_km: float = 20.0) -> PassengerFit:
    """Two-step GMM on the shares who switch at once and later, among trips shorter than 5, 6, ..., 40 km and all.

    Only ϑ/ϰ is identified: ``belief`` is ϰ, by default the `answer_hazard`. The paper's third moment, giving up, is
    the second with its sign changed. Later switches are conditioned on not having switched at once, and those whose
    deadline comes within `AT_ONCE_S` are allowed for; the paper neglects both.

    The moments are taken in disjoint bands of length, where their covariance is diagonal. A first step from three
    starts weights each by its sample size; the second is efficient.
    """
    known = np.isfinite(logs.alternative_fare) & logs.covered
    distance, gap = length_km(logs.request_routes[known]), (logs.alternative_fare - logs.fare)[known]
    at_once, switched, single = _at_once(logs)[known], logs.switched[known], ~logs.answered[known]
    if not switched.any() or switched[single].all() or np.ptp(gap) < 1e-9:
        raise EstimationError(
            "Passengers' valuations are not identified. That needs alternative_fare, at a gap to the fare that varies, "
            "and unanswered passengers who did and did not take the alternative (took_alternative)."
        )
    early = single & (logs.duration[known] <= AT_ONCE_S)
    late = single & ~early
    brief = float(np.mean(early & ~switched)) / max(float(np.mean(late & ~switched)), 1e-12)
    band = np.digitize(distance, LENGTHS_KM)
    base = PassengerPreferences(answer_hazard=belief or answer_hazard(logs), long_trip_km=long_trip_km)
    scale = float(np.abs(gap).mean())

    def preferences(x: Floats) -> PassengerPreferences:
        short, long, sd = (scale * x[:3]).tolist()
        return replace(base, mean_short=short, mean_long=long, value_sd=sd, discount=float(x[3]) * base.answer_hazard)

    def chances(x: Floats) -> Floats:
        first, later = switching_shares(distance, gap, preferences(x))
        return np.stack([first + brief * later * late, later * late])

    def by_band(values: Floats) -> Floats:
        return np.concatenate([np.bincount(band, row, len(LENGTHS_KM) + 1) for row in values])

    def solve(start: Floats, variance: Floats) -> OptimizeResult:
        sd = np.sqrt(np.maximum(by_band(variance), 1.0))
        return least_squares(lambda x: by_band(events - chances(x)) / sd, start, bounds=_LIMITS, x_scale=[1, 1, 1, 0.1])

    events = np.stack([at_once, switched & late]).astype(float)
    rough = np.stack([np.full(len(gap), at_once.mean()), 0.25 * late])
    first_step = min((solve(start, rough) for start in _STARTS), key=lambda found: found.cost)
    fit = solve(first_step.x, chances(first_step.x) * (1 - np.minimum(chances(first_step.x), 1.0)))
    if not fit.success:
        raise ConvergenceError(f"The passengers' GMM did not converge in {fit.nfev} steps. More days of logs may help.")

    inside = np.minimum(fit.x - _LIMITS[0], _LIMITS[1] - fit.x) > 1e-4
    free = inside & (np.linalg.norm(fit.jac, axis=0) > 1e-6) & [True, True, True, at_once.any()]
    errors = np.full(4, np.nan)
    errors[free] = np.linalg.norm(np.linalg.pinv(fit.jac[:, free]), axis=1)
    errors *= [scale, scale, scale, base.answer_hazard]
    return PassengerFit(preferences(fit.x), dict(zip(ESTIMATED, errors.tolist(), strict=True)), len(gap))


def horizon_bounds(logs: Logs, *, size: float = 0.05) -> HorizonBounds:
    """Inverts the test of P(left unmatched before τ) ≤ 1 − exp(−λτ) ≤ P(left before τ): 96 moments.

    Requests are grouped by how many logged drivers were waiting within a 5 km detour. Those who switch on arrival
    never see their horizon, and are left out.
    """
    keep = logs.covered & ~_at_once(logs)
    instants, routes = logs.requests[keep][:, [0, 0]], logs.request_routes[keep]
    critical = critical_value(2 * len(DURATIONS_S) * (len(DRIVER_COUNTS) + 1), len(routes), size)
    near = [
        j[detour_km(logs.driver_routes[i], routes[j]) < NEAR_DETOUR_KM] for i, j in overlapping(logs.drivers, instants)
    ]
    cells = np.digitize(np.bincount(np.concatenate(near), minlength=len(routes)), DRIVER_COUNTS)
    left = (logs.duration[keep, None] < DURATIONS_S).astype(float)
    single = left * ~logs.answered[keep, None]

    def statistic(rate: float) -> float:
        chance = np.broadcast_to(-np.expm1(-rate * DURATIONS_S), left.shape)
        above, below = (studentised(events, chance, cells, len(DRIVER_COUNTS) + 1) for events in (single, left))
        return float(max(above.max(), -below.min()))

    coarse = np.geomspace(1e-5, 0.1, 81)
    statistics = np.array([statistic(rate) for rate in coarse])
    near_set = np.flatnonzero(statistics <= max(critical, statistics.min()))
    rates = np.geomspace(coarse[max(near_set[0] - 1, 0)], coarse[min(near_set[-1] + 1, len(coarse) - 1)], 121)
    statistics = np.array([statistic(rate) for rate in rates])
    accepted = rates[statistics <= critical]
    if not accepted.size:
        raise EstimationError(
            f"No exponential horizon fits the passengers' waits: the statistic is at least {statistics.min():.1f}, "
            f"against a critical value of {critical:.1f}. Does the platform cancel requests after a fixed time?"
        )
    low, high = float(accepted[0]), float(accepted[-1])
    return HorizonBounds(low, high, float(np.sqrt(low * high)))
