"""Which estimator each step takes: GPS or trips, density or urn-ball, logit or log-linear.

The assets and `inference.chain` both go through `Pipeline`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import polars as pl

from flagfall.estimate.demand.draws import DemandProblem, DemandResult, estimate_demand
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import Drawn, Value
from flagfall.estimate.log_linear.demand import LogLinearFit, estimate_log_linear
from flagfall.estimate.log_linear.groups import Traits
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.matching.draws import estimate_matching, with_density
from flagfall.estimate.meeting.fit import Rules
from flagfall.estimate.notes import on_draws
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import CostFit, Costs, estimate_costs
from flagfall.estimate.supply.draws import draw_costs
from flagfall.estimate.trips.supply import Inferred
from flagfall.notes import Note
from flagfall.parallel import Mapper, serial
from flagfall.store.schema import Table
from flagfall.store.tables import demand as demand_tables
from flagfall.store.tables import supply as supply_tables
from flagfall.store.tables import trips_only as trips_tables
from flagfall.study.settings import Settings
from flagfall.typing import Floats

Fit = TypeVar("Fit")


@dataclass(frozen=True)
class Estimated(Generic[Value, Fit]):
    """One step's result: the estimate with its draws, the estimator's own fit object, and its tables and notes."""

    values: Drawn[Value]
    fit: Fit
    tables: dict[Table, pl.DataFrame]
    notes: Sequence[Note]


@dataclass(frozen=True)
class Pipeline:
    sample: Sample
    settings: Settings
    mapper: Mapper = serial
    inferred: Inferred | None = None
    """Supply as inferred from trips; None where GPS counts it."""

    def matching(self, rules: Rules | None = None) -> Estimated[MatchingFit, None]:
        """Estimate arrivals and matching. Without `rules`, the density form uses the assumed ones."""
        from flagfall.estimate.matching import frames, notes

        sample, settings, inferred = self.sample, self.settings, self.inferred
        by_density = settings.model.form == "density"
        if inferred is None:
            fits = estimate_matching(sample, settings, self.mapper, hold_unidentified=by_density)
            thin = [] if sample.street_trips.any() else list(fits.estimate.regions)
        else:
            fits, thin = inferred.supplies.map(lambda supply: supply.matching), inferred.thin_regions
        if by_density:
            idle = None if inferred is None else inferred.supplies.map(lambda supply: supply.idle)
            rules = rules or Rules.from_counts(sample, settings)
            fits = with_density(fits, sample, rules, idle, settings.estimation.seed)
        remarks = notes.on_unused(settings.matching) if by_density else notes.on_alphas(fits, thin)
        failed = on_draws("the matching function", fits.failures if inferred is None else ())
        return Estimated(fits, None, {demand_tables.ALPHAS: frames.alphas(fits, sample)}, [*remarks, *failed])

    @property
    def is_log_linear(self) -> bool:
        return self.settings.demand.is_log_linear(self.settings.supply.source)

    def demand_problem(self, matching: MatchingFit, transit: Floats | None) -> DemandProblem:
        """The demand markets. Log-linear demand uses the logit's markets and waits, but none of its instruments."""
        settings = self.settings
        if self.is_log_linear:
            settings = settings.model_copy(update={"demand": settings.demand.model_copy(update={"method": "fixed"})})
        return DemandProblem.of(self.sample, matching, transit, settings)

    def demand(
        self, matching: Drawn[MatchingFit], transit: Floats | None, traits: Callable[[], Traits] | None = None
    ) -> Estimated[DemandModel, DemandResult | LogLinearFit]:
        """Estimate demand. `transit` is [H, Z, Z], travellers a working day. Only log-linear demand calls `traits`."""
        sample, settings = self.sample, self.settings
        if not self.is_log_linear:
            from flagfall.estimate.demand import frames, notes

            result = estimate_demand(sample, matching, transit, settings, self.mapper)
            tables = {demand_tables.DEMAND_ESTIMATES: frames.estimates(result)}
            tables[demand_tables.DEMAND_STARTS] = frames.starts(result)
            return Estimated(result.models, result, tables, [*notes.on_estimates(result)])

        from flagfall.estimate.log_linear import frames as rows
        from flagfall.estimate.log_linear.notes import on_estimates

        known = traits() if traits else Traits(None, {})
        costs = None if self.inferred is None else self.inferred.supplies.map(lambda supply: supply.costs)
        fit = estimate_log_linear(sample, matching, costs, known, settings, self.mapper)
        tables = {
            demand_tables.DEMAND_ESTIMATES: rows.estimates(fit, sample.blocks),
            trips_tables.DEMAND_GROUPS: rows.groups(fit, sample.blocks),
            trips_tables.DEMAND_COEFFICIENTS: rows.coefficients(fit),
        }
        return Estimated(fit.models(settings.demand), fit, tables, [*on_estimates(fit, known, settings.demand)])

    def costs(self, matching: Drawn[MatchingFit]) -> Estimated[Costs, CostFit | None]:
        """Estimate drivers' costs by maximum likelihood from GPS, or without GPS take them from the inferred supply."""
        from flagfall.estimate.supply import frames, notes

        sample, estimation, drivers = self.sample, self.settings.estimation, self.settings.drivers
        if (inferred := self.inferred) is not None:
            from flagfall.estimate.trips.frames import driver_costs

            asked = drivers.drivers_asked if matching.estimate.meeting else None
            costs = inferred.supplies.map(lambda supply: replace(supply.costs, drivers_asked=asked))
            table = driver_costs(inferred.supplies, sample.blocks, inferred.estimated, inferred.at_bound, asked)
            remarks = [*on_draws("inferred supply", costs.failures)]
            return Estimated(costs, None, {supply_tables.DRIVER_COSTS: table}, remarks)

        day = sample.weighted()
        market, seed = day.market_of(matching.estimate), estimation.seed
        fit = estimate_costs(day, market, drivers, starts=estimation.starts, seed=seed, mapper=self.mapper)
        costs = draw_costs(sample, matching, fit, seed, self.mapper)
        tables = {
            supply_tables.DRIVER_COSTS: frames.driver_costs(fit, costs, sample.blocks),
            supply_tables.DRIVER_COST_STARTS: frames.starts(fit),
            supply_tables.DRIVER_COST_PATHS: frames.paths(fit),
        }
        return Estimated(costs, fit, tables, [*notes.on_costs(fit), *on_draws("driver costs", costs.failures)])
