"""The taxi specification of BLP, and the decision whether the data identify it."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from flagfall.errors import ConvergenceError, EstimationError, UsageError
from flagfall.estimate.demand import gmm
from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.instruments import DEFAULT_INSTRUMENTS, Shifters, build_instruments
from flagfall.estimate.demand.inversion import Markets
from flagfall.estimate.demand.markets import MARKET, MarketSelection, ProductRows, Travel
from flagfall.estimate.demand.model import taxi_markets
from flagfall.market.riders import MAX_FARE_SPREAD, Tastes
from flagfall.study.sections.demand import Demand
from flagfall.typing import Floats

MIN_MARKETS = 50
SPREADS = ("sigma_taxi", "sigma_fare")
STARTS = ((0.2, 0.2), (0.7, 0.2), (0.4, 0.9))
"""Starting values of σ_taxi and σ_fare, as shares of their upper bounds."""


class NotIdentified(EstimationError):
    """The data do not identify the fare coefficient. The message completes "Demand is not identified: ..."."""


@dataclass(frozen=True)
class Specification:
    """The BLP specification: markets, fixed effects, controls and instruments. Draws and alternatives reuse it."""

    selection: MarketSelection
    effects: tuple[str, ...]
    cluster: str
    controls: dict[str, Floats]
    """Exogenous regressors, as dense ``[hour, origin, destination, mode]`` arrays."""
    instruments: dict[str, Floats]
    """Excluded instruments, in the same shape."""
    held: dict[str, float]
    """The σs that are held fixed, with their values."""
    max_sigma_taxi: float
    zones: tuple[str, ...]
    hours: tuple[int, ...]
    minute_value: float | None = None
    """When set, a minute's wait is assumed to be worth this much fare."""

    def holding(self, **spreads: float) -> "Specification":
        return replace(self, held=self.held | spreads)

    @property
    def varying(self) -> np.ndarray:
        """Which of `SPREADS` may differ from 0."""
        return np.array([self.held.get(name, 1.0) > 0 for name in SPREADS])

    @property
    def endogenous(self) -> tuple[str, ...]:
        return ("fare", "wait") if self.minute_value is None else ("fare",)

    def design(self, travel: Travel, rows: ProductRows, least_squares: bool = False) -> gmm.LinearDesign:
        fare, wait = rows.take(travel.fares), rows.take(travel.waits)
        regressors = {"fare": fare + (self.minute_value or 0) * wait, "wait": wait}
        controls = {name: rows.take(column) for name, column in self.controls.items()}
        regressors = {name: regressors[name] for name in self.endogenous} | controls
        instruments = controls | {name: rows.take(column) for name, column in self.instruments.items()}
        absorb = Absorber([rows.levels(term) for term in self.effects])
        return gmm.LinearDesign(
            regressors, regressors if least_squares else instruments, absorb, rows.levels(self.cluster)
        )

    def markets(self, travel: Travel, rows: ProductRows) -> Markets:
        shares = rows.take(travel.riders) / rows.take(travel.size)
        markets = taxi_markets(rows.starts, shares, rows.take(travel.fares), self.varying)
        return replace(markets, describe=partial(rows.describe, self.zones, self.hours))


@dataclass(frozen=True)
class Estimate:
    """Tastes, and the GMM fit that they come from."""

    tastes: Tastes
    fit: gmm.GmmFit
    searched: tuple[str, ...]
    """The estimated σs. ``fit.covariance`` is over their squares, then the fare and (unless assumed) the wait."""
    at_bound: tuple[str, ...]


def fit_tastes(
    specification: Specification,
    markets: Markets,
    design: gmm.LinearDesign,
    start: Tastes,
    weight: Floats | None = None,
    tolerance: float = 1e-10,
) -> Estimate:
    """One-step GMM from ``start``. The upper bound on σ_fare depends on β_fare, so the two are iterated."""
    held, varying, scale = specification.held, specification.varying, -start.fare
    names = np.array(SPREADS)[varying]
    theta = np.array([start.sigma_taxi, start.sigma_fare])[varying]
    for _ in range(20):
        most = {"sigma_taxi": specification.max_sigma_taxi, "sigma_fare": MAX_FARE_SPREAD * scale}
        lower, upper = np.array([held.get(n, 0.0) for n in names]), np.array([held.get(n, most[n]) for n in names])
        fit = gmm.fit(markets, design, gmm.SearchRegion(theta, lower, upper, True, tolerance), weight)
        fare, theta = float(fit.beta[0]), fit.theta
        if fare >= 0:
            raise NotIdentified(f"the fare coefficient came out as {fare:+.3g}, as if riders liked to pay")
        spreads = dict(zip(names.tolist(), theta.tolist(), strict=True))
        sigma_fare = spreads.get("sigma_fare", 0.0)
        allowed = MAX_FARE_SPREAD * -fare
        if "sigma_fare" in held:
            if sigma_fare > 1.2 * allowed:
                raise UsageError(
                    f"demand.sigma_fare = {sigma_fare:g} would give some riders a fare coefficient near or above 0, "
                    f"since its mean is {fare:.3g}. Set at most {allowed:.3g}, or leave it out."
                )
        elif sigma_fare > 0.999 * min(allowed, most["sigma_fare"]) and abs(-fare / scale - 1) > 0.01:
            scale = -fare
            continue
        wait = float(fit.beta[1]) if specification.minute_value is None else fare * specification.minute_value
        return Estimate(Tastes(fare, wait, **spreads), fit, tuple(names[fit.free]), tuple(names[fit.at_bound]))
    raise ConvergenceError("The bound on sigma_fare did not settle. Set demand.sigma_fare = 0 in the study file.")


def refit(specification: Specification, travel: Travel, start: Tastes, tolerance: float = 1e-10) -> Estimate:
    """Estimate the same specification on other counts."""
    rows = specification.selection.rows(travel)
    if len(rows.starts) - 1 < MIN_MARKETS / 2:
        raise NotIdentified("too few markets have riders of every mode")
    markets, design = specification.markets(travel, rows), specification.design(travel, rows)
    return fit_tastes(specification, markets, design, start, tolerance=tolerance)


@dataclass(frozen=True)
class DemandStart:
    """One starting value, and the estimate reached from it or None if the search failed."""

    tastes: Tastes
    estimate: Estimate | None


def search(specification: Specification, travel: Travel) -> tuple[Estimate, list[DemandStart]]:
    """The best fit over `STARTS`, and the outcome of each."""
    rows = specification.selection.rows(travel)
    design, plain = specification.design(travel, rows), specification.holding(sigma_taxi=0.0, sigma_fare=0.0)
    logit = fit_tastes(plain, plain.markets(travel, rows), design, Tastes(-1.0, 0.0)).tastes
    markets = specification.markets(travel, rows)
    if len(specification.held) == len(SPREADS):
        return fit_tastes(specification, markets, design, logit), []
    starts, failure = [], None
    for taxi, fare in STARTS:
        spreads = {
            "sigma_taxi": taxi * specification.max_sigma_taxi,
            "sigma_fare": fare * MAX_FARE_SPREAD * -logit.fare,
        }
        start = replace(logit, **{name: value for name, value in spreads.items() if name not in specification.held})
        try:
            starts.append(DemandStart(start, fit_tastes(specification, markets, design, start)))
        except EstimationError as error:
            starts.append(DemandStart(start, None))
            failure = error
    estimates = [start.estimate for start in starts if start.estimate]
    if failure and not estimates:
        raise failure
    return min(estimates, key=lambda estimate: estimate.fit.objective), starts


@dataclass
class Identification:
    """What `specify` found about identification, even if it ends without a specification."""

    first_stage_f: dict[str, float] = field(default_factory=dict)
    unused_instruments: dict[str, str] = field(default_factory=dict)
    why_fixed: dict[str, str] = field(default_factory=dict)
    """For each parameter that is assumed, the reason."""


def specify(
    travel: Travel,
    shifters: Shifters,
    settings: Demand,
    zones: tuple[str, ...],
    hours: tuple[int, ...],
    log: Identification,
) -> Specification:
    """The richest specification that the data identify. Raises `NotIdentified` if the fare coefficient is not."""
    selection = MarketSelection.of(travel, settings.min_market_size)
    rows = selection.rows(travel)
    if not travel.counted and not selection.offered.all(-1).any():
        raise NotIdentified(
            "the logs hold one way of getting a taxi and no public transport counts, so no rider is seen choosing"
        )
    if (used := len(rows.starts) - 1) < MIN_MARKETS:
        raise NotIdentified(f"only {used} markets have riders of every mode, and {MIN_MARKETS} are needed")
    if not shifters.tariff.any() and settings.instruments is None:
        raise NotIdentified("the study file has no tariff to instrument fares with")

    held = {name: value for name in SPREADS if (value := getattr(settings, name)) is not None}
    log.why_fixed |= dict.fromkeys(held, "the study file sets it")

    def hold(name: str, reason: str) -> None:
        if name not in held:
            held[name], log.why_fixed[name] = 0.0, reason

    effects = settings.fixed_effects or ("mode",)
    names: tuple[str, ...] = settings.instruments or DEFAULT_INSTRUMENTS
    if not travel.counted:
        # An assumed size says nothing about the outside option. A market effect leaves the split between the modes.
        effects += (MARKET,)
        names = settings.instruments or DEFAULT_INSTRUMENTS[:2]
        for name in SPREADS:
            hold(name, "there are no public transport counts")
    factors = [rows.levels(term) for term in effects]
    absorb, controls = Absorber(factors), shifters.controls(rows)
    controls = {name: controls[name] for name in controls if name not in gmm.redundant(controls, absorb)}
    plain, instruments = build_instruments(names, shifters, travel, rows, factors, settings.weight_instruments)
    if settings.instruments:
        gmm.require_independent(controls | plain, absorb, "instruments")
    else:
        log.unused_instruments = gmm.redundant(controls | plain, absorb)
        instruments = {name: column for name, column in instruments.items() if name not in log.unused_instruments}
        if "tariff" not in instruments:
            raise NotIdentified("the tariff varies only with distance and the fixed effects")
    if cause := gmm.redundant(controls | {"fare": rows.take(travel.fares)}, absorb).get("fare"):
        raise NotIdentified(f"the fare {cause}")

    def dense(columns: dict[str, Floats]) -> dict[str, Floats]:
        arrays = {name: np.zeros(travel.riders.shape) for name in columns}
        for name, column in columns.items():
            arrays[name][rows.hour, rows.origin, rows.destination, rows.mode] = column
        return arrays

    specification = Specification(
        selection=replace(selection, large=selection.usable(travel)),
        effects=effects,
        cluster=settings.cluster,
        controls=dense(controls),
        instruments=dense(instruments),
        held=held,
        max_sigma_taxi=max((*settings.sigma_taxi_grid, 0.1)),
        zones=zones,
        hours=hours,
    )
    specification = _test_strength(specification, travel, rows, settings, log)
    for name in reversed(SPREADS):
        if len(instruments) < len(specification.endogenous) + len(SPREADS) - len(held):
            hold(name, "there are too few instruments")
    return replace(specification, held=held)


def _test_strength(
    specification: Specification, travel: Travel, rows: ProductRows, settings: Demand, log: Identification
) -> Specification:
    """Test for weak instruments. If only waits are weak, assume the value of time; if fares are, raise.

    The instruments for the σs are left out of the test, since they rest on functional form alone.
    """
    direct = {name: z for name, z in specification.instruments.items() if name not in DEFAULT_INSTRUMENTS[2:]}
    if not direct:
        raise NotIdentified("no instrument moves fares; add `tariff` to demand.instruments")
    clusters = len(np.unique(rows.levels(settings.cluster)))
    if clusters <= len(specification.instruments) + len(specification.controls):
        raise NotIdentified(f"{clusters} clusters are too few to judge the instruments; choose a finer demand.cluster")
    tied = replace(specification, minute_value=settings.value_of_time_per_hour / 60)
    design = replace(tied, instruments=direct).design(travel, rows)
    columns = dict(zip(design.regressors, design.x.T, strict=True)) | {"wait": rows.take(travel.waits)}
    if cause := gmm.redundant(columns, design.absorb).get("wait"):
        reason = f"the wait {cause}"
    elif len(direct) < 2:
        reason = "no instrument moves waits"
    else:
        both = replace(specification, instruments=direct).design(travel, rows)
        log.first_stage_f = {name: gmm.first_stage_f(both, name, ("fare", "wait")) for name in ("fare", "wait")}
        if min(log.first_stage_f.values()) >= settings.min_first_stage_f:
            return specification
        reason = f"the instruments barely tell waits from fares (first-stage F {min(log.first_stage_f.values()):.1f})"
    log.first_stage_f["fare"] = strength = gmm.first_stage_f(design, "fare", ("fare",))
    if strength < settings.min_first_stage_f:
        raise NotIdentified(f"the instruments barely move fares (first-stage F {strength:.1f})")
    log.why_fixed["wait"] = reason
    return tied


def plain_tastes(travel: Travel, elasticity: float, settings: Demand) -> Tastes:
    """Coefficients of a plain logit with the given aggregate fare elasticity and the study file's value of time."""
    taxi = travel.riders.sum(-1, keepdims=True)
    outside = np.where(travel.outside[..., None] > 0, travel.outside[..., None], travel.outside_per_rider * taxi)
    exposure = (travel.riders * travel.fares * outside / np.maximum(outside + taxi, 1e-300)).sum()
    if not exposure > 0:
        raise EstimationError("The sample has no paid trips, so riders' demand cannot be set. Check `market_flows`.")
    fare = float(elasticity * travel.riders.sum() / exposure)
    return Tastes(fare, fare * settings.value_of_time_per_hour / 60)
