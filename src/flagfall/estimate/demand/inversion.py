"""BLP's share inversion: the mean utilities δ that give the observed shares, and their derivatives, compiled.

Agent r gets ``δ_j + Σ_p θ_p x_jp a_rp + ε`` from product j and ``ε`` from the outside option. Each nonlinear
parameter θ_p scales one characteristic ``x`` by one trait ``a`` of the agent, a taste shock or a demographic.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flagfall.compiling import cached
from flagfall.errors import ConvergenceError, EstimationError
from flagfall.typing import Floats, Ints

TOLERANCE = 1e-12
MAX_STEPS = 300


@dataclass(frozen=True)
class Markets:
    """Products sorted by market, and the agents who choose among them."""

    starts: Ints
    """``[market + 1]``: market t has the rows from ``starts[t]`` up to ``starts[t + 1]``."""
    shares: Floats
    """``[row]``. A product that is not on offer has no row."""
    characteristics: Floats
    """``[row, parameter]``."""
    traits: Floats
    """``[market, parameter, agent]``; a first axis of length 1 serves every market."""
    weights: Floats
    """``[market, agent]``; a first axis of length 1 serves every market."""
    describe: Callable[[int], str] = "market {}".format
    """Names a market in error messages."""

    def __post_init__(self) -> None:
        if len(bad := np.flatnonzero(~(self.shares > 0))):
            market = int(np.searchsorted(self.starts, bad[0], side="right")) - 1
            raise EstimationError(
                f"A share in {self.describe(market)} is {self.shares[bad[0]]:g}. Pool or drop markets with zero "
                "shares, and give no row to a product that is not on offer."
            )
        inside = np.add.reduceat(self.shares, self.starts[:-1])
        if len(bad := np.flatnonzero(inside >= 1)):
            raise EstimationError(
                f"The shares in {self.describe(int(bad[0]))} sum to {inside[bad[0]]:.4g}, which leaves none for the "
                "outside option. Raise the market's size."
            )

    def logit(self) -> Floats:
        """``log s - log s_0``: the mean utilities when all agents are alike."""
        outside = 1 - np.add.reduceat(self.shares, self.starts[:-1])
        return np.log(self.shares / np.repeat(outside, np.diff(self.starts)))

    def invert(self, theta: Floats, start: Floats | None = None) -> tuple[Floats, Floats]:
        """δ ``[row]`` and ``∂δ/∂θ`` ``[row, parameter]``, by damped Newton steps on log shares."""
        delta = self.logit() if start is None else start.copy()
        jacobian = np.zeros(self.characteristics.shape)
        if not len(theta):
            return self.logit(), jacobian
        # One memory layout and type for every call, so that the kernel is compiled once.
        inputs = (self.shares, self.characteristics, self.traits, self.weights, theta)
        shares, x, traits, weights, theta = (np.require(array, np.float64, ["C", "W"]) for array in inputs)
        starts = np.require(self.starts, np.int64, ["C", "W"])
        most, agents = int(np.diff(starts).max()), traits.shape[2]
        work = np.empty((2, most, agents)), np.empty((3, agents)), np.empty((2, most))
        stalled = _invert(
            starts, shares, x, traits, weights, theta, delta, jacobian, *work, np.empty((most, most + len(theta)))
        )
        if stalled >= 0:
            raise ConvergenceError(
                f"The shares of {self.describe(stalled)} could not be inverted in {MAX_STEPS} steps at the nonlinear "
                f"parameters {np.round(theta, 4).tolist()}. Start from smaller values, or fix them."
            )
        return delta, jacobian


# It allocates nothing, so that loading it from the cache need not build Numba's allocator.
@cached(_nrt=False, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
def _invert(
    starts: Ints,
    shares: Floats,
    x: Floats,
    traits: Floats,
    weights: Floats,
    theta: Floats,
    delta: Floats,
    jacobian: Floats,
    by_both: Floats,
    by_agent: Floats,
    by_product: Floats,
    system: Floats,
) -> int:
    """Overwrites ``delta``, ``jacobian`` and the work space after them. Returns the first market that stalls, or -1."""
    parameters, agents = traits.shape[1], traits.shape[2]
    appeal, choice, step, fitted = by_both[0], by_both[1], by_product[0], by_product[1]
    peak, outside, scale = by_agent[0], by_agent[1], by_agent[2]

    for t in range(len(starts) - 1):
        first, size = starts[t], starts[t + 1] - starts[t]
        own_traits = t if len(traits) > 1 else 0
        own_weights = t if len(weights) > 1 else 0

        # Utilities are taken relative to each agent's best, so that no exponential overflows.
        for r in range(agents):
            peak[r] = 0.0
        for j in range(size):
            for r in range(agents):
                appeal[j, r] = 0.0
            for p in range(parameters):
                slope = theta[p] * x[first + j, p]
                for r in range(agents):
                    appeal[j, r] += slope * traits[own_traits, p, r]
            for r in range(agents):
                peak[r] = max(peak[r], appeal[j, r] + delta[first + j])
        for r in range(agents):
            outside[r] = np.exp(-peak[r]) if peak[r] > 0 else 1.0
        for j in range(size):
            for r in range(agents):
                appeal[j, r] = np.exp(appeal[j, r] - peak[r])

        best, solved = np.inf, False
        for _ in range(MAX_STEPS):
            for r in range(agents):
                scale[r] = outside[r]
            for j in range(size):
                level = np.exp(delta[first + j])
                for r in range(agents):
                    choice[j, r] = appeal[j, r] * level
                    scale[r] += choice[j, r]
            for r in range(agents):
                scale[r] = 1 / scale[r]
            error = 0.0
            for j in range(size):
                total = 0.0
                for r in range(agents):
                    choice[j, r] *= scale[r]
                    total += weights[own_weights, r] * choice[j, r]
                gap = np.log(shares[first + j] / total)
                fitted[j], system[j, size] = total, total * gap
                error += gap * gap
            if not error < best:
                if best == np.inf:
                    return t
                for j in range(size):
                    step[j] /= 2
                    delta[first + j] -= step[j]
                continue
            best, solved = error, error < TOLERANCE**2

            # The left side is ∂s/∂δ. The right side is the gap or, once that has closed, -∂s/∂θ.
            for j in range(size):
                for k in range(j, size):
                    total = 0.0
                    for r in range(agents):
                        total -= weights[own_weights, r] * choice[j, r] * choice[k, r]
                    system[j, k] = total
                system[j, j] += fitted[j]
            width = size + (parameters if solved else 1)
            for p in range(parameters if solved else 0):
                for r in range(agents):
                    scale[r] = 0.0
                for j in range(size):
                    for r in range(agents):
                        scale[r] += choice[j, r] * x[first + j, p]
                for j in range(size):
                    total = 0.0
                    for r in range(agents):
                        mass = weights[own_weights, r] * traits[own_traits, p, r] * choice[j, r]
                        total += mass * (scale[r] - x[first + j, p])
                    system[j, size + p] = total

            # ∂s/∂δ is symmetric and positive definite: eliminate on its upper triangle, without pivoting.
            for j in range(size):
                for k in range(j + 1, size):
                    factor = system[j, k] / system[j, j]
                    for c in range(k, width):
                        system[k, c] -= factor * system[j, c]
            for j in range(size - 1, -1, -1):
                for c in range(size, width):
                    total = system[j, c]
                    for k in range(j + 1, size):
                        total -= system[j, k] * system[k, c]
                    system[j, c] = total / system[j, j]

            if solved:
                for j in range(size):
                    for p in range(parameters):
                        jacobian[first + j, p] = system[j, size + p]
                break
            longest = 4.0
            for j in range(size):
                longest = max(longest, abs(system[j, size]))
            for j in range(size):
                step[j] = system[j, size] * 4.0 / longest
                delta[first + j] += step[j]
        if not solved:
            return t
    return -1
