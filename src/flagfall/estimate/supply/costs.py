"""Estimating drivers' costs: a two-step estimate, then the nested fixed point from many starting values."""

from dataclasses import dataclass

import numpy as np

from flagfall.errors import ConvergenceError, EstimationError
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.supply.likelihood import Likelihood
from flagfall.estimate.supply.parameters import ASKED, NAMES, CostSpace
from flagfall.estimate.supply.scoring import maximise
from flagfall.market.arrays import DriverParameters, Market, Record
from flagfall.market.passes import passes_of
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.study.sections.estimation import DriverSettings
from flagfall.typing import Floats

SAME_PEAK = 0.25
"""A start that ends within this much of the best log-likelihood counts as reaching the same maximum."""
FEWEST_BOOKINGS = 30
"""The fewest served bookings, and failed ones, from which acceptance is estimated."""
WIDEST_ERROR = 1.0
"""A parameter is not identified if its standard error exceeds a mean fare (costs) or a factor of e (scales)."""


@dataclass(frozen=True)
class Costs(Record):
    """Drivers' estimated parameters, and the pull π between zones."""

    values: Floats
    """[NAMES]"""
    pull: Floats
    """[Z, Z]"""
    stay_bonus: float = 0.0
    drivers_asked: float | None = None
    """None in the urn-ball form."""

    @classmethod
    def of(cls, space: CostSpace, theta: Floats, market: Market) -> "Costs":
        """The costs at `theta`. `market` has the fitted pull."""
        return cls(space.values(theta), market.pull, 0.0, space.held.drivers_asked if market.meeting else None)

    @property
    def drivers(self) -> DriverParameters:
        values = dict(zip(NAMES, self.values.tolist(), strict=True))
        return DriverParameters(**values, stay_bonus=self.stay_bonus, drivers_asked=self.drivers_asked or 1.0)


@dataclass(frozen=True)
class CostStart(Record):
    """The search for the maximum likelihood from one starting value."""

    path: Floats
    """[steps + 1, NAMES] The parameters at each step; empty if the starting value had no equilibrium."""
    log_likelihoods: Floats
    """[steps + 1]"""
    failure: str
    """Why it did not converge; empty if it did."""
    theta: Floats
    solution: Floats

    @property
    def log_likelihood(self) -> float:
        return float(self.log_likelihoods[-1]) if len(self.log_likelihoods) else -np.inf


@dataclass(frozen=True)
class CostFit:
    """The maximum likelihood estimate, with the result of every start."""

    market: Market
    """The market with the fitted pull."""
    space: CostSpace
    best: CostStart
    starts: list[CostStart]
    two_step: DriverParameters
    fixed: dict[str, str]
    """Why each parameter that was not estimated takes the study file's value."""

    @property
    def drivers(self) -> DriverParameters:
        return self.space.drivers(self.best.theta)

    @property
    def costs(self) -> Costs:
        return Costs.of(self.space, self.best.theta, self.market)

    @property
    def at_bound(self) -> list[str]:
        gap = np.minimum(self.best.theta - self.space.lowest, self.space.highest - self.best.theta)
        return [name for name, room in zip(self.space.free, gap, strict=True) if room < 1e-6]

    def reached_best(self, start: CostStart) -> bool:
        return not start.failure and start.log_likelihood > self.best.log_likelihood - SAME_PEAK


def estimate_costs(
    day: MeanDay, market: Market, settings: DriverSettings, *, starts: int = 1, seed: int = 0, mapper: Mapper = serial
) -> CostFit:
    """Maximise the nested fixed-point likelihood from the two-step estimate and `starts - 1` values around it."""
    space, theta, fixed = two_step(day, market, settings)
    likelihood = Likelihood(day, market, space, full=True)
    passes_of(market, space.drivers(theta)).first_guess()  # compiles the forward pass once, here, not on every worker
    results = mapper(fit_start, (likelihood, theta, seed), range(starts), label="starts")
    found = [CostStart.from_arrays(arrays) for arrays in results]
    converged = [start for start in found if not start.failure]
    if not converged:
        raise ConvergenceError(
            f"Driver costs converged from none of {starts} starts ({found[0].failure}). Raise estimation.starts, "
            "merge small zones, or hold a parameter with drivers.fixed."
        )
    best = max(converged, key=lambda start: start.log_likelihood)
    return CostFit(likelihood.fitted_market(best.solution), space, best, found, space.drivers(theta), fixed)


def fit_start(shared: tuple[Likelihood, Floats, int], number: int) -> Arrays:
    """One start, as a `Mapper` task. Its starting value depends on the seed and its number alone."""
    likelihood, centre, seed = shared
    space = likelihood.space
    theta = space.scattered(centre, np.random.default_rng([seed, 2, number])) if number else centre
    search = maximise(likelihood, theta)
    return CostStart(
        path=np.array([space.values(step) for step in search.thetas]).reshape(-1, len(NAMES)),
        log_likelihoods=np.array(search.log_likelihoods),
        failure=search.failure,
        theta=search.point.theta if search.point else theta,
        solution=search.point.solution if search.point else np.empty(0),
    ).to_arrays()


def two_step(day: MeanDay, market: Market, settings: DriverSettings) -> tuple[CostSpace, Floats, dict[str, str]]:
    """The two-step estimate, with supply as observed: the identified parameters, their values, and why others are
    fixed.
    """
    if not (day.street_trips.sum() + day.booked_trips.sum() > 0 and day.street_fare.any() | day.booking_fare.any()):
        raise EstimationError(
            "The sample has no paid trips by taxis with GPS in the work window. See the tables `days` and "
            "`cleaning_ledger`, and check calendar.window_start and city.timezone."
        )
    names = (*NAMES, ASKED) if market.meeting else NAMES
    fixed: dict[str, str] = {name: "the study file fixes it" for name in settings.fixed if name in names}
    if market.auto_accept or min(day.served.sum(), day.failed.sum()) < FEWEST_BOOKINGS:
        reason = "there are too few served and failed bookings" if day.served.any() else "there are no bookings"
        reason = "drivers cannot refuse a booking" if market.auto_accept else reason
        fixed = {name: reason for name in names if name != "sigma_move"} | fixed
    if market.meeting:
        fixed = dict.fromkeys(("dispatch_efficiency", ASKED), "logs of bookings do not show them") | fixed
    held = DriverParameters(**{name: getattr(settings, name) for name in names})
    space = CostSpace.of(day, tuple(name for name in names if name not in fixed), held)
    while True:
        search = maximise(Likelihood(day, market, space, full=False), space.guess)
        if search.point is None or search.slopes is None:
            raise ConvergenceError(
                f"The two-step estimate of driver costs failed: {search.failure}. Check that the values under "
                "[drivers] are in the study's currency."
            )
        information = search.slopes.information(search.point)
        errors = np.sqrt(np.diag(np.linalg.inv(information + 1e-6 * np.eye(len(information)))))
        if not errors.max(initial=0) > WIDEST_ERROR:
            return space, search.point.theta, fixed
        weakest = space.free[errors.argmax()]
        fixed[weakest] = "the likelihood barely moves with it"
        space = space.holding(weakest)
