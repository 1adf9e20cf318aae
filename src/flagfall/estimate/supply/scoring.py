"""Fisher scoring with bounds and a line search."""

from dataclasses import dataclass

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.estimate.supply.likelihood import Likelihood, Slopes, TrialPoint
from flagfall.estimate.supply.parameters import CostSpace
from flagfall.typing import Floats

GAIN_TOLERANCE = 0.005
"""The search has converged when a full step's predicted gain in log-likelihood is below this."""
MOST_STEPS = 60
_LONGEST_STEP = 1.0


@dataclass(frozen=True)
class ScoringPath:
    """The path and result of a search. `failure` is empty if it converged."""

    thetas: list[Floats]
    log_likelihoods: list[float]
    point: TrialPoint | None
    slopes: Slopes | None
    failure: str


def scoring_step(space: CostSpace, theta: Floats, score: Floats, information: Floats) -> Floats:
    """The step to the maximum of the quadratic approximation, within the bounds and damped to `_LONGEST_STEP`."""
    lowest, highest = space.lowest - theta, space.highest - theta
    damping = 1e-6
    while True:
        step = _top_in_box(score, information + damping * np.eye(len(theta)), lowest, highest)
        if not np.abs(step).max(initial=0) > _LONGEST_STEP:
            return step
        damping *= 4


def _top_in_box(score: Floats, curvature: Floats, lowest: Floats, highest: Floats) -> Floats:
    """max score·s - s'Cs / 2 within bounds, as bounded least squares."""
    if not len(score):
        return score
    step = np.asarray(np.linalg.solve(curvature, score), float)
    if np.all((lowest <= step) & (step <= highest)):
        return step
    from scipy.optimize import lsq_linear  # here, since most searches never meet a bound

    root = np.linalg.cholesky(curvature).T
    return lsq_linear(root, root @ step, (lowest, highest), method="bvls").x


def maximise(likelihood: Likelihood, theta: Floats, guess: Floats | None = None) -> ScoringPath:
    """Maximise the likelihood from `theta`. It does not raise if it fails to converge: the caller reads `failure`."""
    thetas: list[Floats] = []
    values: list[float] = []
    point = slopes = None
    try:
        point = likelihood.at(theta, guess)
        for _ in range(MOST_STEPS):
            thetas.append(point.theta)
            values.append(point.log_likelihood)
            slopes = likelihood.slopes(point, slopes)
            score, information = slopes.score(point), slopes.information(point)
            step = scoring_step(likelihood.space, point.theta, score, information)
            promised = score @ step - step @ information @ step / 2
            if promised < GAIN_TOLERANCE:
                return ScoringPath(thetas, values, point, slopes, "")
            better = _along(likelihood, point, slopes, step, float(score @ step))
            if better is None:
                # Differences are exact only to a point; within half a standard error of the top, that is the top.
                stuck = "" if promised < 0.125 else "no step improves the likelihood"
                return ScoringPath(thetas, values, point, slopes, stuck)
            point = better
    except ConvergenceError:
        return ScoringPath(thetas, values, point, slopes, "no equilibrium was found at a trial")
    return ScoringPath(thetas, values, point, slopes, f"still climbing after {MOST_STEPS} steps")


def _along(likelihood: Likelihood, point: TrialPoint, slopes: Slopes, step: Floats, rise: float) -> TrialPoint | None:
    """Line search: a higher point along `step`, or None. `rise` is the likelihood's initial slope along the step."""
    space, best, length = likelihood.space, None, 1.0
    for _ in range(8):
        theta = np.clip(point.theta + length * step, space.lowest, space.highest)
        drift = np.clip((theta - point.theta) @ slopes.solution, -0.5, 0.5)
        try:
            trial = likelihood.at(theta, point.solution + drift, attempts=2)
        except ConvergenceError:
            if best is not None:
                break
            length /= 3
            continue
        gain = trial.log_likelihood - point.log_likelihood
        if best is not None:
            return trial if trial.log_likelihood > best.log_likelihood else best
        # The top of the parabola through both points, as a multiple of this length.
        top = rise * length / max(2 * (rise * length - gain), 1e-12)
        if gain > 0:
            best = trial
            if 0.7 < top < 1.5 or length < 1 or (top > 1 and np.abs(step).max() > _LONGEST_STEP / 3):
                break
        length *= float(np.clip(top, 0.2, 3.0))
    return best
