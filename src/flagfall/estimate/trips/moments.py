"""Estimating the search parameters by the method of moments, on the spells between a taxi's trips.

Counts are compared by their square roots (the Anscombe transform). That weights each by its sampling error, and limits
the influence of the few spells that the model cannot explain. A rank's spells are left out if they are longer than the
study file's parameters allow: drivers then eat or sleep in line, and trips cannot show whether that is time on duty.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagfall.errors import ConvergenceError
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.trips.inversion import Inversion, invert_day
from flagfall.estimate.trips.search import SearchParameters
from flagfall.estimate.trips.spells import expected_spells
from flagfall.market.arrays import Equilibrium
from flagfall.study.sections.estimation import DriverSettings
from flagfall.typing import Flags, Floats

FEWEST_SPELLS = 1000
WIDEST_ERROR = 1.0
"""A parameter with a larger standard error, in search coordinates, is fixed unless the data reject its default."""
REJECTED = 3.84
"""χ² with one degree of freedom, at 5%."""
APPEAL_SPREAD = 0.5
"""The prior standard deviation of the zone effects (`appeal`), which shrinks those of thin zones toward zero."""
MOST_TRIALS = 80
_NUDGE, _TOLERANCE = 1e-3, 1e-6
# name: (unit of the search's scale, or None for logs; lowest; highest). Money is in mean fares.
_RANGES: dict[str, tuple[float | None, float, float]] = {
    "sigma_move": (None, 0.05, 20.0),
    "stay_bonus": (0.25, 0.0, 0.9),
    "stay_share": (0.25, 0.02, 0.98),
    "rank_stay_share": (0.25, 0.001, 1.0),
    "size_exponent": (0.5, -1.0, 2.0),
    "reach_min": (None, 1.0, 60.0),
    "break_share": (0.25, 0.0, 0.9),
}
_FITTED = (*_RANGES, "appeal")


def _coordinate(name: str, value: float) -> float:
    return value / unit if (unit := _RANGES[name][0]) else float(np.log(value))


def _value(name: str, coordinate: float) -> float:
    return coordinate * unit if (unit := _RANGES[name][0]) else float(np.exp(coordinate))


@dataclass(frozen=True)
class SearchSpace:
    """The free parameters as a bounded vector: those named in `free`, then the appeal of each zone in `streets`."""

    free: tuple[str, ...]
    held: SearchParameters
    mean_fare: float
    counted: Flags
    """[Z] The zones whose spells are fitted."""
    streets: Flags
    """[Z] The zones whose appeal is estimated."""
    shrinkage: float = 0.0
    """The ridge penalty on appeal, as the residual that one unit of it adds."""

    @property
    def box(self) -> tuple[Floats, Floats]:
        units = {"sigma_move": self.mean_fare, "rank_stay_share": self.held.rank_stay_share}
        named = [[_coordinate(name, units.get(name, 1) * end) for end in _RANGES[name][1:]] for name in self.free]
        low, high = np.array(named + [[-3.0, 3.0]] * self.streets.sum()).reshape(-1, 2).T
        return low, high

    def theta(self, search: SearchParameters) -> Floats:
        named = [_coordinate(name, getattr(search, name)) for name in self.free]
        return np.clip([*named, *np.zeros(self.streets.sum())], *self.box)

    def search(self, theta: Floats) -> SearchParameters:
        search = self.held.with_values(self.free, np.array(list(map(_value, self.free, theta))))
        if not self.streets.any():
            return search
        appeal, own = np.zeros(len(self.streets)), theta[len(self.free) :]
        appeal[self.streets] = own - own.mean()
        return replace(search, appeal=appeal)


class Moments:
    """The moment conditions: one mean day's observed spells against the model's. Each solve starts from the last."""

    def __init__(
        self, day: MeanDay, starts: Floats, counts: Floats, settings: DriverSettings, near: Equilibrium | None = None
    ) -> None:
        self.day, self.starts, self.counts, self.settings, self.near = day, starts, counts, settings, near

    def solve(self, search: SearchParameters, tolerance: float = _TOLERANCE) -> Inversion:
        costs = search.costs(self.day, self.settings)
        found = invert_day(self.day, costs.drivers, costs.pull, self.near, tolerance)
        self.near = found.equilibrium
        return found

    def expected(self, search: SearchParameters) -> Floats:
        found = self.solve(search)
        return expected_spells(found.market, found.equilibrium, self.starts, self.day.can_move, search.break_share)

    def gaps(self, space: SearchSpace, theta: Floats) -> Floats:
        """Each count's residual, in Poisson standard errors, followed by the ridge penalties on appeal."""
        misses = 2 * (np.sqrt(self.expected(space.search(theta)) + 3 / 8) - np.sqrt(self.counts + 3 / 8))
        return np.append(misses[space.counted], space.shrinkage * theta[len(space.free) :])

    def slopes(self, space: SearchSpace, theta: Floats) -> Floats:
        """[moment, parameter] The Jacobian of `gaps`, by forward differences."""
        centre, near = self.gaps(space, theta), self.near
        slopes = np.empty((len(centre), len(theta)))
        for k, nudge in enumerate(_NUDGE * np.eye(len(theta))):
            slopes[:, k], self.near = (self.gaps(space, theta + nudge) - centre) / _NUDGE, near
        return slopes


@dataclass(frozen=True)
class MomentFit:
    """The method-of-moments estimate, with its residuals and Jacobian."""

    space: SearchSpace
    theta: Floats
    gaps: Floats
    slopes: Floats

    @property
    def search(self) -> SearchParameters:
        return self.space.search(self.theta)

    @property
    def distance(self) -> float:
        return float(self.gaps @ self.gaps)

    @property
    def at_bound(self) -> list[str]:
        low, high = self.space.box
        room = np.minimum(self.theta - low, high - self.theta)
        return [name for name, left in zip(self.space.free, room, strict=False) if left < 1e-3]

    def step(self, moments: Moments) -> SearchParameters:
        """The estimate on other counts, by one damped Gauss-Newton step with this fit's Jacobian."""
        from scipy.optimize import lsq_linear

        if not (size := len(self.theta)):
            return self.search
        low, high = self.space.box
        change = np.append(moments.gaps(self.space, self.theta) - self.gaps, np.zeros(size))
        step = lsq_linear(
            np.vstack([self.slopes, np.eye(size)]), -change, (low - self.theta, high - self.theta), method="bvls"
        ).x
        return self.space.search(self.theta + step)


def fit_search(moments: Moments) -> tuple[MomentFit, dict[str, str]]:
    """The fit, and why each parameter that was not estimated takes the study file's value."""
    day, settings = moments.day, moments.settings
    fixed = {str(name): "the study file fixes it" for name in settings.fixed if name in _FITTED}
    if (spells := int(moments.counts[~day.is_queue].sum())) < FEWEST_SPELLS:
        reason = f"only {spells} drop-offs can be followed to the taxi's next job, and {FEWEST_SPELLS:,} are needed"
        fixed = dict.fromkeys(_FITTED, reason if spells else "the trips do not say which taxi made them") | fixed
    if not day.is_queue.any():
        fixed.setdefault("rank_stay_share", "there is no rank")
    trips = day.street_trips.sum(axis=0)[:, None] * day.street_share + 1e-12
    mean_fare = float((trips * np.maximum(day.street_fare, day.booking_fare)).sum() / trips.sum())
    assumed = SearchParameters.assumed(settings)
    free = tuple(name for name in _RANGES if name not in fixed)
    longer = (moments.counts - moments.expected(assumed)).sum(axis=(1, 2)) @ np.arange(moments.counts.shape[-1]) > 0
    space = SearchSpace(free, assumed, mean_fare, ~(day.is_queue & longer), np.zeros_like(day.is_queue))
    fit = _closest(moments, space, assumed)

    rejected: set[str] = set()
    while fit.space.free:
        misfit = _misfit(fit, moments)
        information = fit.slopes.T @ fit.slopes / misfit + 1e-6 * np.eye(len(fit.theta))
        errors = dict(zip(fit.space.free, np.sqrt(np.diag(np.linalg.inv(information))), strict=True))
        weak = [name for name in errors if errors[name] > WIDEST_ERROR and name not in rejected]
        if not weak:
            break
        weakest = max(weak, key=errors.__getitem__)
        fewer = replace(fit.space, free=tuple(name for name in fit.space.free if name != weakest))
        held = _closest(moments, fewer, fit.search)
        if held.distance - fit.distance < REJECTED * misfit:
            fit, fixed[weakest] = held, "the spells between trips barely move with it"
        else:
            rejected.add(weakest)
    if "appeal" not in fixed and np.count_nonzero(~day.is_queue) > 1:
        shrinkage = np.sqrt(_misfit(fit, moments)) / APPEAL_SPREAD
        fit = _closest(moments, replace(fit.space, streets=~day.is_queue, shrinkage=shrinkage), fit.search)
    return fit, fixed


def _misfit(fit: MomentFit, moments: Moments) -> float:
    """The overdispersion: the variance of the residuals relative to Poisson's, at least 1."""
    return max(fit.distance / max(int(np.count_nonzero(moments.counts[fit.space.counted])), 1), 1.0)


def _closest(moments: Moments, space: SearchSpace, start: SearchParameters) -> MomentFit:
    from scipy.optimize import least_squares

    theta = space.theta(start)
    first = moments.gaps(space, theta)
    if not len(theta):
        return MomentFit(space, theta, first, np.empty((len(first), 0)))

    def gaps(shift: Floats) -> Floats:
        try:
            return moments.gaps(space, theta + shift)
        except ConvergenceError:
            return np.full(len(first), np.inf)  # the search then takes a shorter step

    low, high = space.box
    found = least_squares(
        gaps,
        np.zeros(len(theta)),
        lambda shift: moments.slopes(space, theta + shift),
        (low - theta, high - theta),
        method="dogbox",
        ftol=1e-4,
        xtol=1e-3,
        max_nfev=MOST_TRIALS,
    )
    if not found.success:
        raise ConvergenceError(
            f"The search parameters did not settle in {MOST_TRIALS} trials. Check supply.fleet, or hold some of "
            f"{', '.join(space.free)} with drivers.fixed."
        )
    return MomentFit(space, theta + found.x, found.fun, found.jac)
