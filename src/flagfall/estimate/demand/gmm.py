"""The random-coefficient logit of Berry, Levinsohn and Pakes, by GMM.

``δ(θ) = X β + effects + ξ`` and ``E[Z'ξ] = 0``. The objective is ``N g'Wg`` with ``g = Z'ξ / N``, as in PyBLP. β is
concentrated out, which leaves a small nonlinear least-squares problem in θ with an analytic Jacobian.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.estimate.demand.effects import Absorber, group_sums
from flagfall.estimate.demand.inversion import Markets
from flagfall.typing import Flags, Floats

MAX_EVALUATIONS = 300
_SMALLEST_SPREAD = 1e-5


class LinearDesign:
    """The linear part: regressors X and instruments Z, exogenous regressors included, with the effects absorbed."""

    def __init__(
        self,
        regressors: Mapping[str, Floats],
        instruments: Mapping[str, Floats],
        absorb: Absorber | None = None,
        clusters: NDArray[np.generic] | None = None,
    ) -> None:
        self.absorb, self.clusters = absorb or Absorber(()), clusters
        self.regressors, self.instruments = tuple(regressors), tuple(instruments)
        require_independent(regressors, self.absorb, "regressors")
        require_independent(instruments, self.absorb, "instruments")
        self.x, self.z = (self.absorb(np.column_stack(list(named.values()))) for named in (regressors, instruments))
        self.rows = len(self.x)

    def moment_covariance(self, xi: Floats) -> Floats:
        """Covariance of ``√N g`` from centred moments: robust to heteroskedasticity, and clustered if asked."""
        moments = self.z * xi[:, None]
        moments -= moments.mean(0)
        if self.clusters is not None:
            moments = group_sums(self.clusters, moments)
        return moments.T @ moments / self.rows

    def two_stage_weight(self) -> Floats:
        return _inverse(self.z.T @ self.z / self.rows)

    def efficient_weight(self, xi: Floats) -> Floats:
        covariance = self.moment_covariance(xi)
        if np.linalg.matrix_rank(_correlation(covariance)) < len(covariance):
            raise EstimationError("The moments' covariance is singular. Use fewer instruments or more clusters.")
        return _inverse(covariance)


def require_independent(columns: Mapping[str, Floats], absorb: Absorber, kind: str) -> None:
    if problems := redundant(columns, absorb):
        causes = "; ".join(f"{name} {cause}" for name, cause in problems.items())
        raise EstimationError(f"Among the {kind}, {causes}. Remove such columns, or absorb fewer fixed effects.")


def redundant(columns: Mapping[str, Floats], absorb: Absorber) -> dict[str, str]:
    """The columns that add nothing to the fixed effects and the columns before them, each with the reason."""
    raw = np.column_stack(list(columns.values()))
    absorbed, names = absorb(raw), list(columns)
    gram, floor = absorbed.T @ absorbed, 1e-16 * (raw**2).sum(0)
    kept: list[int] = []
    problems = {}
    for k, name in enumerate(names):
        if not np.isfinite(raw[:, k]).all():
            problems[name] = "has missing or infinite values"
        elif gram[k, k] <= floor[k]:
            problems[name] = "is constant" + (" within the fixed effects" if absorb.has_effects else "")
        else:
            slopes = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, k])
            if gram[k, k] - gram[k, kept] @ slopes > 1e-10 * gram[k, k]:
                kept.append(k)
                continue
            parts = [names[j] for j, b in zip(kept, slopes, strict=True) if b * b * gram[j, j] > 1e-10 * gram[k, k]]
            problems[name] = f"is collinear with {', '.join(parts)}"
    return problems


@dataclass(frozen=True)
class SearchRegion:
    """The starting value and bounds of θ. A parameter with equal bounds is held fixed."""

    start: Floats
    lower: Floats | float = -np.inf
    upper: Floats | float = np.inf
    variances: bool = False
    """Search over θ², for standard deviations of symmetric tastes: the objective is flat in θ at 0, but not in θ²."""
    tolerance: float = 1e-10


@dataclass(frozen=True)
class GmmFit:
    """A converged GMM estimate."""

    theta: Floats
    beta: Floats
    objective: float
    delta: Floats
    xi: Floats
    weight: Floats
    free: Flags
    """Which of θ were searched over."""
    at_bound: Flags
    gradient: Floats
    """The objective's gradient in the free θ (θ² under `variances`)."""
    covariance: Floats
    """The covariance of the free θ (or θ²), then β. It ignores the bounds."""
    evaluations: int


class Objective:
    """The weighted moments as a function of the searched coordinates, and their Jacobian."""

    def __init__(self, markets: Markets, design: LinearDesign, search: SearchRegion, weight: Floats) -> None:
        self.markets, self.design, self.search = markets, design, search
        self.lower, self.upper = (np.broadcast_to(b, np.shape(search.start)) for b in (search.lower, search.upper))
        self.free = self.lower < self.upper
        self._weighted = linalg.cholesky(weight) @ design.z.T / np.sqrt(design.rows)
        self._basis, self._triangle = np.linalg.qr(self._weighted @ design.x)
        self._theta: Floats | None = None
        self.evaluations = 0

    def coordinates(self, theta: Floats) -> Floats:
        return theta[self.free] ** (2 if self.search.variances else 1)

    def theta(self, point: Floats) -> Floats:
        theta = np.array(self.lower, float)
        theta[self.free] = np.sqrt(point) if self.search.variances else point
        return theta

    def solve(self, point: Floats) -> tuple[Floats, Floats]:
        """δ and its derivatives in the searched coordinates, started from a linear extrapolation of the last δ."""
        theta = self.theta(point)
        if self.search.variances:
            theta[self.free] = np.maximum(theta[self.free], _SMALLEST_SPREAD)
        if self._theta is None or not np.array_equal(theta, self._theta):
            start = None
            if self._theta is not None:
                move = self._slope @ (point - self._point)
                start = self._delta + move / max(1.0, np.abs(move).max(initial=0) / 5)
            delta, jacobian = self.markets.invert(theta, start)
            self._slope: Floats = jacobian[:, self.free] / (2 * theta[self.free] if self.search.variances else 1)
            self._delta: Floats = delta
            self._point: Floats = point.copy()
            self._theta = theta
            self.evaluations += 1
        return self._delta, self._slope

    def residuals(self, point: Floats) -> Floats:
        """Weighted moments, whose sum of squares is the objective. They are infinite if the shares do not invert."""
        try:
            return self._concentrate(self.solve(point)[0])
        except ConvergenceError:
            if self._theta is None:
                raise
            return np.full(len(self._weighted), np.inf)

    def jacobian(self, point: Floats) -> Floats:
        return self._concentrate(self.solve(point)[1])

    def beta(self, delta: Floats) -> Floats:
        return linalg.solve_triangular(self._triangle, self._basis.T @ (self._weighted @ delta))

    def _concentrate(self, values: Floats) -> Floats:
        moments = self._weighted @ values
        return moments - self._basis @ (self._basis.T @ moments)


def fit(markets: Markets, design: LinearDesign, search: SearchRegion, weight: Floats | None = None) -> GmmFit:
    """Minimise the objective by a trust-region Gauss-Newton method. ``weight`` defaults to that of 2SLS."""
    weight = design.two_stage_weight() if weight is None else weight
    free = int((np.broadcast_to(search.lower, np.shape(search.start)) < search.upper).sum())
    if len(design.instruments) < len(design.regressors) + free:
        raise EstimationError(
            f"{len(design.instruments)} instruments ({', '.join(design.instruments)}) cannot identify "
            f"{len(design.regressors) + free} parameters. Add instruments, or fix parameters."
        )
    objective = Objective(markets, design, search, weight)
    lower, upper = objective.coordinates(objective.lower), objective.coordinates(objective.upper)
    point = objective.coordinates(np.clip(search.start, objective.lower, objective.upper))
    if free:
        result = optimize.least_squares(
            objective.residuals,
            point,
            objective.jacobian,
            bounds=(lower, upper),
            method="dogbox" if search.variances else "trf",
            x_scale=np.where(np.isfinite(upper - lower), upper - lower, 1.0) if search.variances else "jac",
            ftol=search.tolerance,
            xtol=search.tolerance,
            gtol=search.tolerance,
            max_nfev=MAX_EVALUATIONS,
        )
        if not result.success:
            raise ConvergenceError(
                f"The GMM search from {np.round(search.start, 4).tolist()} had not converged after {result.nfev} "
                "evaluations. Try another start, or fix weakly identified parameters."
            )
        point = result.x
    delta, slope = objective.solve(point)
    beta, residuals = objective.beta(delta), objective.residuals(point)
    xi = design.absorb(delta) - design.x @ beta
    at_bound = np.zeros(len(objective.free), bool)
    at_bound[objective.free] = np.isclose(point, lower, 1e-8, 1e-12) | np.isclose(point, upper, 1e-8, 1e-12)
    return GmmFit(
        theta=objective.theta(point),
        beta=beta,
        objective=float(residuals @ residuals),
        delta=delta,
        xi=xi,
        weight=weight,
        free=objective.free,
        at_bound=at_bound,
        gradient=2 * objective.jacobian(point).T @ residuals,
        covariance=_sandwich(design, np.column_stack([slope, -design.x]), xi, weight),
        evaluations=objective.evaluations,
    )


def first_stage_f(design: LinearDesign, regressor: str, endogenous: Sequence[str]) -> float:
    """The Sanderson-Windmeijer F, with the design's robust covariance.

    It asks whether the excluded instruments move ``regressor`` beyond what they do to the other endogenous ones.
    """
    k = design.regressors.index(regressor)
    target, others = design.x[:, k], np.delete(design.x, k, axis=1)
    projection = np.linalg.solve(design.z.T @ design.z, design.z.T)
    target = target - others @ np.linalg.lstsq(design.z @ (projection @ others), target)[0]
    slopes = projection @ target
    bread = design.two_stage_weight()
    excluded = [j for j, name in enumerate(design.instruments) if name not in design.regressors]
    # A floor on the residual keeps F finite where an instrument equals its regressor, as a tariff can equal the fare.
    covariance = bread @ design.moment_covariance(target - design.z @ slopes) @ bread + 1e-12 * target.var() * bread
    wald = slopes[excluded] @ np.linalg.solve(covariance[np.ix_(excluded, excluded)] / design.rows, slopes[excluded])
    return float(wald / (len(excluded) - len(endogenous) + 1))


def _sandwich(design: LinearDesign, derivatives: Floats, xi: Floats, weight: Floats) -> Floats:
    slope = design.z.T @ derivatives / design.rows
    information = slope.T @ weight @ slope
    if np.linalg.matrix_rank(_correlation(information)) < len(information):
        raise EstimationError("The instruments do not tell the parameters apart. Add instruments, or fix parameters.")
    influence = np.linalg.solve(information, slope.T @ weight)
    return influence @ design.moment_covariance(xi) @ influence.T / design.rows


def _inverse(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.inv(matrix), np.float64)


def _correlation(matrix: Floats) -> Floats:
    scale = np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return matrix / scale / scale[:, None]
