"""The driver's value function (section 4.4) in the limit of continuous checking.

The state is the best and second-best waiting request and the time left. Utilities lie on a grid whose level 0 means
"nobody". Requests of level k arrive at rate γ_k, and each waiting one vanishes at rate ϰ:

    V(a, b, τ + Δ) = max{u_a, V + Δ·[Σ_k γ_k (V(best two of a, b, k) − V) + ϰ (V(a, 0) − V) + ϰ (V(b, 0) − V) − δV]}

with V(a, b, 0) = u_a: the last choice is still made at the deadline.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from flagfall.carpool.model import Market
from flagfall.carpool.parameters import DriverPreferences
from flagfall.carpool.routes import detour_km, length_km
from flagfall.compiling import cached
from flagfall.typing import Floats

LEVELS = 25
STEP_SHARE = 0.3
"""The time step times the total event rate. The explicit scheme is stable below 1."""
_SETTLED = 1e-4
_MEAN_BINS = 160


@dataclass(frozen=True)
class Beliefs:
    """Drivers' beliefs: ``rates[i, k]`` is the arrival rate of requests worth ``levels[k]`` to driver i."""

    levels: Floats
    rates: Floats
    vanish_rate: float

    @classmethod
    def from_routes(
        cls,
        preferences: DriverPreferences,
        routes: Floats,
        taste: Floats,
        requests: Floats,
        fares: Floats,
        *,
        request_rate: float,
        vanish_rate: float,
    ) -> "Beliefs":
        """Assumption 14: each of the sample ``requests`` arrives at an equal share of ``request_rate``.

        Mean utilities are spread over a fine grid, at each point of which ε is integrated out exactly.
        """
        sd = max(preferences.noise_sd, 1e-6)
        top = max(preferences.intercept + float(np.quantile(fares, 0.95)), 0.0) + 2 * sd
        levels = _grid(top)
        width = (top + 8 * sd) / _MEAN_BINS
        counts = np.zeros((len(routes), _MEAN_BINS))
        routes, taste, fares = (np.asarray(array, "float32") for array in (routes, taste, fares))  # twice as fast
        requests = np.asfortranarray(requests, dtype=np.float32)
        for at in range(0, len(routes), 64):
            own = routes[at : at + 64, None]
            mean = preferences.mean_utility(detour_km(own, requests), fares, length_km(own), taste[at : at + 64, None])
            row, column = np.nonzero(mean > -4 * sd)
            place = np.minimum((mean[row, column] + 4 * sd) / width, _MEAN_BINS - 1.001)
            cell, past = row * _MEAN_BINS + place.astype(np.int64), place % 1
            cells = np.bincount(cell, 1 - past, len(own) * _MEAN_BINS) + np.bincount(
                cell + 1, past, len(own) * _MEAN_BINS
            )
            counts[at : at + 64] = cells.reshape(-1, _MEAN_BINS)
        z = (np.arange(_MEAN_BINS)[:, None] * width - 4 * sd - levels) / sd
        excess = sd * (z * ndtr(z) + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))
        reached = np.pad(-np.diff(excess) / np.diff(levels), ((0, 0), (0, 1)))
        shares = np.pad(np.maximum(-np.diff(reached), 0.0), ((0, 0), (1, 0)))
        return cls(levels, counts @ shares * (request_rate / len(requests)), vanish_rate)

    @classmethod
    def from_market(cls, market: Market) -> "Beliefs":
        """Beliefs for a market known only by its utilities.

        A driver expects requests like those that overlap their window, shrunk towards the average driver's by the
        weight of one passenger's stay. Requests vanish at twice the rate of their deadlines, as if half were answered.
        """
        levels = _grid(float(market.utility.max(initial=1e-9)))
        place = np.interp(market.utility, levels, np.arange(len(levels)))
        below = np.minimum(place.astype(np.int64), LEVELS - 1)
        counts = np.zeros((len(market.drivers), len(levels)))
        np.add.at(counts, (market.driver, below), below + 1 - place)
        np.add.at(counts, (market.driver, below + 1), place - below)
        counts[:, 0] = 0.0
        stay = float(np.diff(market.passengers).sum()) / max(len(market.passengers), 1)
        stay = max(stay, 1e-3 * float(np.diff(market.drivers).max(initial=0.0)), 1e-9)
        exposure = np.diff(market.drivers) + stay
        pooled = counts.sum(axis=0) / max(float(exposure.sum()), stay)
        return cls(levels, (counts + stay * pooled) / (exposure + stay), 2 / stay)


def _grid(top: float) -> Floats:
    """The grid of utilities. It is denser near zero, where most acceptable requests lie."""
    return top * np.linspace(0.0, 1.0, LEVELS + 1) ** 1.3


@cached()
def solve_driver(
    levels: Floats, rates: Floats, vanish_rate: float, discount: float, horizon: float
) -> tuple[Floats, float, Floats]:
    """Solve the Bellman equation backwards: acceptance thresholds [step, second best], the step Δ, and V[a, b] (a ≥ b).

    Row s holds while the time left is in (sΔ, (s + 1)Δ]. Rows stop once V has settled: the last then holds for any
    longer time. A threshold is where the flow gain from waiting, interpolated between levels, falls to zero.
    """
    size = len(levels)
    leaving = np.empty(size)
    total = 2 * vanish_rate + discount
    for b in range(size - 1, -1, -1):
        leaving[b] = total
        total += rates[b]
    steps = int(horizon * leaving[0] / STEP_SHARE) + 1
    step = horizon / steps
    thresholds = np.empty((min(steps, 64), size))
    value, updated, gain = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for a in range(size):
        for b in range(a + 1):
            value[a, b] = levels[a]
    for s in range(steps):
        for a in range(size):
            flow = vanish_rate * value[a, 0]
            for k in range(a + 1, size):
                flow += rates[k] * value[k, a]
            for b in range(a, -1, -1):
                inflow = flow + vanish_rate * value[b, 0]
                updated[a, b] = max(levels[a], value[a, b] + step * (inflow - leaving[b] * value[a, b]))
                gain[a, b] = inflow - leaving[b] * levels[a]
                flow += rates[b] * value[a, b]
        if s == len(thresholds):
            thresholds = np.concatenate((thresholds, thresholds))
        for b in range(size):
            a = b
            while a < size - 1 and gain[a, b] > 0:
                a += 1
            thresholds[s, b] = levels[a]
            if a > b and gain[a, b] < 0:
                thresholds[s, b] -= (levels[a] - levels[a - 1]) * gain[a, b] / (gain[a, b] - gain[a - 1, b])
        value, updated = updated, value
        if value[0, 0] - updated[0, 0] <= _SETTLED * value[0, 0]:
            return thresholds[: s + 1], step, value
    return thresholds[:steps], step, value


@cached()
def accepts_with(thresholds: Floats, step: float, levels: Floats, best: float, second: float, left: float) -> float:
    """The time left, at most ``left``, at which the driver takes ``best`` if the list stays as it is."""
    if left <= 0.0 or best >= levels[-1]:
        return max(left, 0.0)
    b = 0
    while b < len(levels) - 2 and levels[b + 1] < second:
        b += 1
    weight = (second - levels[b]) / (levels[b + 1] - levels[b])
    now = min(int(left / step), len(thresholds) - 1)
    for s in range(now, -1, -1):
        if best >= (1 - weight) * thresholds[s, b] + weight * thresholds[s, b + 1] - 1e-12:
            return left if s == now else (s + 1) * step
    return 0.0
