"""Fixed points by Anderson acceleration, restarted with heavier damping when it stalls."""

from collections.abc import Callable

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.typing import Floats

MEMORY = 8
ATTEMPTS = ((0.7, 0, 150), (0.3, 5, 300), (0.1, 30, 600), (0.03, 200, 1500))
"""For each attempt in turn: the damping factor, the plain steps before accelerating, and the limit on sweeps."""
_LONGEST_STEP = 2.0
"""No coordinate moves further in one step. Coordinates are logs, or scaled like them."""
_PATIENCE = 60
"""An attempt is abandoned after this many accelerated sweeps without a smaller residual."""


def fixed_point(
    step: Callable[[Floats], Floats], start: Floats, tolerance: float, *, attempts: int = len(ATTEMPTS)
) -> tuple[Floats, int]:
    """An x with max |step(x) - x| < tolerance, and the number of calls to `step`, the last of which was at x.

    Each attempt starts from the best point so far. Raises `ConvergenceError` when all have failed.
    """
    best, smallest, sweeps = start, np.inf, 0
    for mixing, plain, most in ATTEMPTS[:attempts]:
        x, improved = best, plain
        history = _History(len(start), mixing)
        for count in range(most):
            residual = step(x) - x
            sweeps += 1
            size = float(residual @ residual)
            if size <= len(x) * tolerance**2 and np.abs(residual).max() < tolerance:  # the first test is the cheaper
                return x, sweeps
            if size < smallest:
                best, smallest, improved = x, size, max(count, plain)
            if not np.isfinite(size) or count - improved > _PATIENCE:
                break
            move = mixing * residual if count < plain else history.move(x, residual)
            x = x + np.clip(move, -_LONGEST_STEP, _LONGEST_STEP)
    raise ConvergenceError(
        f"No equilibrium was found in {sweeps} sweeps (residual {np.sqrt(smallest):.1e}, tolerance {tolerance:.0e}). "
        "Drivers or riders may react too sharply: try a milder scenario, or a larger drivers.sigma_move."
    )


class _History:
    """The last `MEMORY` differences of residuals, with their Gram matrix, and of damped iterates."""

    def __init__(self, size: int, mixing: float) -> None:
        self.mixing = mixing
        self.residuals, self.steps = np.empty((MEMORY, size)), np.empty((MEMORY, size))
        self.gram = np.zeros((MEMORY, MEMORY))
        self.seen = 0
        self.last: tuple[Floats, Floats] | None = None

    def move(self, x: Floats, residual: Floats) -> Floats:
        """The damped step, corrected by the least-squares combination of past steps that cancels the residual."""
        damped = self.mixing * residual
        target = x + damped
        last, self.last = self.last, (target, residual)
        if last is None:
            return damped
        row, held = self.seen % MEMORY, min(self.seen + 1, MEMORY)
        self.seen += 1
        change = residual - last[1]
        scale = 1 / (np.sqrt(change @ change) + 1e-300)  # unit rows keep the Gram matrix well conditioned
        np.multiply(change, scale, out=self.residuals[row])
        np.multiply(target - last[0], scale, out=self.steps[row])
        self.gram[row, :held] = self.gram[:held, row] = self.residuals[:held] @ self.residuals[row]
        self.gram[row, row] += 1e-10
        weights = np.linalg.solve(self.gram[:held, :held], self.residuals[:held] @ residual)
        return damped - weights @ self.steps[:held]
