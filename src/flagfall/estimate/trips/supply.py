"""Inferring supply, arrivals and drivers' search from trips alone, with bootstrap draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from flagfall.errors import EstimationError
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit, StreetCounts, fit_matching, fixed_alphas
from flagfall.estimate.meeting.fit import Idle
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.trips.inversion import Inversion
from flagfall.estimate.trips.moments import MomentFit, Moments, fit_search
from flagfall.estimate.trips.search import SearchParameters
from flagfall.estimate.trips.spells import Spells
from flagfall.market.equilibrium import TOLERANCE
from flagfall.parallel import Arrays, Mapper, failure, prefixed, serial
from flagfall.study.settings import Settings
from flagfall.typing import Floats

FEWEST_HAILS = 1.0
"""α is not identified if the typical hail's zone and period has fewer hails: their variance then barely depends on α.
"""


@dataclass(frozen=True)
class InferredSupply:
    """The inferred supply. `matching` and `costs` have the same types as with GPS, so later steps are the same."""

    search: SearchParameters
    matching: MatchingFit
    """Its ``pooled`` cells are those that the inversion capped."""
    costs: Costs
    idle: Idle

    def to_arrays(self) -> Arrays:
        matching = {f"matching.{name}": array for name, array in self.matching.to_arrays().items()}
        return (
            self.search.to_arrays("search.") | matching | self.costs.to_arrays("costs.") | self.idle.to_arrays("idle.")
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "InferredSupply":
        matching = MatchingFit.from_arrays(prefixed(arrays, "matching."))
        search, costs = SearchParameters.from_arrays(arrays, "search."), Costs.from_arrays(arrays, "costs.")
        return cls(search, matching, costs, Idle.from_arrays(arrays, "idle."))


@dataclass(frozen=True)
class Inferred:
    """The part of a `SupplyFit` that later steps need."""

    supplies: Drawn[InferredSupply]
    estimated: list[str]
    at_bound: list[str]
    thin_regions: list[str]

    def to_arrays(self) -> Arrays:
        names = {name: np.array(getattr(self, name), str) for name in ("estimated", "at_bound", "thin_regions")}
        return (
            self.supplies.to_arrays()
            | names
            | {"failures": np.array([why or "" for why in self.supplies.failures], str)}
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Inferred":
        supplies = replace(
            Drawn.from_arrays(arrays, InferredSupply), failures=[why or None for why in arrays["failures"].tolist()]
        )
        return cls(supplies, *(arrays[name].tolist() for name in ("estimated", "at_bound", "thin_regions")))


@dataclass(frozen=True)
class SupplyFit:
    supplies: Drawn[InferredSupply]
    inversion: Inversion
    moments: MomentFit
    fixed: dict[str, str]
    """Why each search parameter that was not estimated takes the study file's value."""
    thin_regions: tuple[str, ...]
    """Regions with too few hails to identify α, which is then 1."""

    @property
    def inferred(self) -> Inferred:
        return Inferred(self.supplies, list(self.moments.space.free), self.moments.at_bound, list(self.thin_regions))


def infer_supply(sample: Sample, spells: Spells, settings: Settings, mapper: Mapper = serial) -> SupplyFit:
    """Infer supply. Reads the settings ``drivers``, ``matching``, ``estimation.seed`` and
    ``estimation.bootstrap_draws``.
    """
    everyday = np.ones(sample.days)
    moments = Moments(sample.weighted(), *spells.total(everyday), settings.drivers)
    fit, fixed = fit_search(moments)
    found = moments.solve(fit.search, TOLERANCE)
    given = fixed_alphas(settings.matching, tuple(sample.regions.tolist()))
    thin = tuple(region for region in _thin_regions(sample, found.matches) if region not in given)
    alphas = dict.fromkeys(thin, 1.0) | given
    matching, costs = _matching(sample, everyday, found, alphas), fit.search.costs(moments.day, settings.drivers)
    estimate = InferredSupply(fit.search, matching, costs, Idle(found.equilibrium.idle))

    draws = range(settings.estimation.bootstrap_draws if sample.days > 1 else 0)
    shared = _SupplyDrawInputs(sample, spells, settings, fit, found, alphas)
    results = mapper(_supply_draw, shared, draws, label="supply draws") if draws else []
    return SupplyFit(Drawn.gather(estimate, results), found, fit, fixed, thin)


@dataclass(frozen=True)
class _SupplyDrawInputs:
    sample: Sample
    spells: Spells
    settings: Settings
    fit: MomentFit
    found: Inversion
    alphas: dict[str, float]


def _supply_draw(shared: _SupplyDrawInputs, draw: int) -> Arrays:
    sample, drivers = shared.sample, shared.settings.drivers
    weights = sample.resampled(shared.settings.estimation.seed, draw)
    moments = Moments(sample.weighted(weights), *shared.spells.total(weights), drivers, shared.found.equilibrium)
    try:
        search = shared.fit.step(moments)
        found = moments.solve(search)
        matching = _matching(sample, weights, found, shared.alphas)
    except EstimationError as error:
        return failure(error)
    return InferredSupply(
        search, matching, search.costs(moments.day, drivers), Idle(found.equilibrium.idle)
    ).to_arrays()


def _thin_regions(sample: Sample, matches: Floats) -> list[str]:
    street = matches * ~sample.is_queue
    hails = {str(region): street[:, sample.regions == region] for region in np.unique(sample.regions)}
    return [region for region, own in hails.items() if (own**2).sum() <= FEWEST_HAILS * own.sum()]


def _matching(sample: Sample, weights: Floats, found: Inversion, alphas: Mapping[str, float]) -> MatchingFit:
    """α from the variance of hails, and λ = α x. A day's vacant taxis are those inferred plus its extra drop-offs."""
    extra = sample.job_ends - sample.fleet_mean(sample.job_ends, weights)
    vacant = np.maximum(found.vacant + extra, sample.street_trips)
    regions = tuple(sample.regions.tolist())
    counts = StreetCounts(vacant, sample.street_trips, sample.observed & ~found.capped, regions, sample.is_queue)
    if set(alphas) >= set(regions):
        counts = replace(counts, observed=sample.observed)
    fit, rate = fit_matching(counts, weights, alphas), found.market.street_rate
    return replace(fit, rate=rate * fit.zone_alpha, effective_rate=rate, matches=found.matches, pooled=found.capped)
