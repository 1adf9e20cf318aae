"""Street matching functions: by the density of idle taxis, or the urn-ball of Buchholz (2015)."""

import math
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from flagfall.market.elementary import decay, exp, inlined, log, log_one_plus
from flagfall.market.record import Record, factor_for
from flagfall.typing import Flags, Floats, Ints

QUEUE_EFFICIENCY = 8.0
"""In the urn-ball form, the exponent of the smooth minimum that matches taxis and riders at a rank."""
RANK_SERVED_SHARE = 0.98
"""In the density form, the share of a rank's riders who find a taxi in the baseline."""


class MatchingCurve(Protocol):
    """The share of street riders served, s, as an increasing function of x = (n / K)^γ. Kernels never see it."""

    def failure_odds(self, x: Floats) -> Floats:
        """(1 - s) / s."""

    def inverse(self, served: Floats) -> Floats:
        """The x that serves that share."""

    def elasticity(self, served: Floats) -> Floats:
        """d log s / d log x, where that share is served."""


class Logistic:
    """s = x / (1 + x), which is logistic in log n."""

    def failure_odds(self, x: Floats) -> Floats:
        return 1 / x

    def inverse(self, served: Floats) -> Floats:
        return served / (1 - served)

    def elasticity(self, served: Floats) -> Floats:
        return 1 - served


CURVES: dict[str, MatchingCurve] = {"logistic": Logistic()}
"""By the name under which estimates store them."""


@dataclass(frozen=True)
class IdleDensity(Record):
    """The density form's matching function: the share of street riders served rises with the zone's idle taxis.

        s = 1 / (1 + (K / n)^γ)          m = s (λ + φ × failed bookings)

    It has increasing returns to scale: doubling riders and taxis more than doubles the hails.
    """

    half_taxis: Floats
    """[H, Z] K, the idle taxis with which half of the riders would find one."""
    steepness: float
    """γ. The elasticity of s to idle taxis is γ (1 - s)."""
    fallback: float
    """φ, the share of riders who hail after their booking fails."""
    assumed: bool
    """The baseline's share served is assumed, not measured."""
    curve: str = "logistic"
    """One of `CURVES`. The equations above are the logistic's."""

    @staticmethod
    def half_at(idle: Floats, served: Floats | float, steepness: float, curve: str = "logistic") -> Floats:
        """The K at which `idle` taxis serve that share of the riders."""
        return np.maximum(idle, 1e-3) / CURVES[curve].inverse(np.asarray(served)) ** (1 / steepness)

    def served(self, idle: Floats, hour: Ints) -> Floats:
        """[T, Z] s."""
        return 1 / (1 + self._failure_odds(np.maximum(idle, 1e-9), hour))

    def elasticity(self, idle: Floats, hour: Ints) -> Floats:
        """[T, Z] d log s / d log n."""
        return self.steepness * CURVES[self.curve].elasticity(self.served(idle, hour))

    def local_half(self, idle: Floats, hour: Ints) -> Floats:
        """[T, Z] The K' for which s = n / (n + K') at these idle taxis. The kernels take any curve in this form."""
        return idle * self._failure_odds(idle, hour)

    def as_at_a_rank(self, idle: Floats, is_queue: Flags) -> Self:
        """Without search frictions: at the [H, Z] `idle` taxis, every street serves a rank's share of its riders."""
        least = np.minimum(self.half_taxis, self.half_at(idle, RANK_SERVED_SHARE, self.steepness, self.curve))
        return replace(self, half_taxis=np.where(is_queue, self.half_taxis, least))

    def _failure_odds(self, idle: Floats, hour: Ints) -> Floats:
        return CURVES[self.curve].failure_odds((idle / self.half_taxis[hour]) ** self.steepness)


def half_for(
    idle: Floats, riders: Floats, served: Floats, steepness: float, hour: Ints, curve: str = "logistic"
) -> Floats:
    """[H, Z] Calibrates K, so that [T, Z] `idle` taxis serve that share of each hour's `riders`."""
    shape = CURVES[curve]

    def share_and_slope(x: Floats) -> tuple[Floats, Floats]:
        share = 1 / (1 + shape.failure_odds(x**steepness))
        return share, steepness * share * shape.elasticity(share)

    return 1 / factor_for(share_and_slope, idle, riders, hour, shape.inverse(served) ** (1 / steepness), served)


@inlined
def idle_left(taxis: float, booking_rate: float, riders: float, half: float) -> float:
    """The n that solves n (1 + booking_rate) + riders n / (n + K) = v, a quadratic."""
    kept = 1.0 + booking_rate
    b = kept * half + riders - taxis
    root = math.sqrt(b * b + 4.0 * kept * taxis * half)
    return 2.0 * taxis * half / (b + root) if b > 0.0 else (root - b) / (2.0 * kept)


@inlined
def matched_share(taxis: float, riders: float, efficiency: float) -> float:
    """(v^-ρ + B^-ρ)^(-1/ρ) / v: the share of taxis that a CES matching function, a smooth minimum, gives a rider."""
    gap = log(taxis / riders) if riders > 0.0 else 0.0
    share = exp(-(gap if gap > 0.0 else 0.0) - log_one_plus(decay(efficiency * abs(gap))) / efficiency)
    return 0.0 if riders <= 0.0 else share


@inlined
def hail_chance(taxis: float, riders: float, alpha: float, is_queue: bool, capacity: float) -> float:
    """The urn-ball's p = m / v' = 1 - exp(-λ / (α v')), the probability that a taxi without a booking is hailed."""
    on_street = 1.0 - exp(-riders / (alpha * taxis))
    at_rank = matched_share(taxis, riders, QUEUE_EFFICIENCY)
    return (at_rank if at_rank * taxis < capacity else capacity / taxis) if is_queue else on_street
