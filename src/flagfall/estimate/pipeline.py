"""The one place that chooses each step's estimator: GPS or trips, density or urn-ball, logit or log-linear.

The assets and `inference.chain` both go through `Pipeline`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import polars as pl

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.demand.draws import (
    DemandProblem,
    DemandResult,
    alternatives_to_arrays,
    estimate_demand,
    fit_demand,
)
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import Drawn, Value
from flagfall.estimate.log_linear.demand import LogLinearFit, estimate_log_linear
from flagfall.estimate.log_linear.groups import Traits
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.matching.draws import estimate_matching, with_density
from flagfall.estimate.meeting.fit import MeetingRules
from flagfall.estimate.notes import on_draws
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import CostFit, Costs, estimate_costs
from flagfall.estimate.supply.draws import draw_costs
from flagfall.estimate.trips.sample import with_fleet
from flagfall.estimate.trips.spells import Spells
from flagfall.estimate.trips.supply import Inferred, infer_supply
from flagfall.market.arrays import DriverParameters, Equilibrium, Market
from flagfall.market.equilibrium import solve
from flagfall.notes import Note
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.store.schema import Table
from flagfall.store.tables import demand as demand_tables
from flagfall.store.tables import meeting as meeting_tables
from flagfall.store.tables import supply as supply_tables
from flagfall.store.tables import trips_only as trips_tables
from flagfall.store.tables.panel import SEARCH_TIMES
from flagfall.study.settings import Settings
from flagfall.typing import Flags, Floats

Fit = TypeVar("Fit")
GPS_TAXIS = "withheld.taxis"
"""The array of taxis counted from GPS in a study that infers them. Only `Pipeline.model_fit` reads it."""
LEAST_COVERAGE = 0.9
"""The least share of the fleet with GPS. Taxis without it make the gaps between vacant taxis look too long."""


class Produced(NamedTuple):
    """What a step stores."""

    tables: dict[Table, pl.DataFrame]
    arrays: Arrays
    notes: Sequence[Note]


@dataclass(frozen=True)
class Estimated(Generic[Value, Fit]):
    """One step's result: the estimate with its draws, the estimator's own fit object, and its tables and notes."""

    values: Drawn[Value]
    fit: Fit
    tables: dict[Table, pl.DataFrame]
    notes: Sequence[Note]


def choose_sample(
    settings: Settings, read: Callable[..., Sample], spells: Callable[[], pl.DataFrame], *, has_gps: bool
) -> tuple[Sample, Arrays]:
    """The estimation sample, and the arrays to store with it. `read(from_trips=...)` counts the chosen days."""
    if settings.supply.source == "trips":
        sample = with_fleet(read(from_trips=True), settings.supply.fleet)
        arrays = Spells.of(spells(), sample).to_arrays("spells.")
        if has_gps:
            arrays[GPS_TAXIS] = read(from_trips=False).weighted().taxis
        return sample, arrays | sample.to_arrays()
    if not has_gps:
        raise UsageError(
            'There is no GPS to count vacant taxis from. Set supply.source = "trips" and supply.fleet to infer them, '
            "or check inputs.gps.files."
        )
    sample = read(from_trips=False)
    return sample, sample.to_arrays()


@dataclass(frozen=True)
class Pipeline:
    """The steps of estimation, in order."""

    sample: Sample
    settings: Settings
    mapper: Mapper = serial
    inferred: Inferred | None = None
    """Supply as inferred from trips; None where GPS counts it."""

    @property
    def has_gps(self) -> bool:
        return self.sample.on_duty is None

    @property
    def by_density(self) -> bool:
        return self.settings.model.form == "density"

    def supply(self, stored: Arrays) -> Produced:
        """Infer vacant taxis from trips, unless GPS counts them. `stored` are the arrays of `choose_sample`."""
        if self.has_gps:
            return Produced({}, {}, ())
        from flagfall.estimate.trips import frames, limits, notes

        sample, spells = self.sample, Spells.from_arrays(stored, "spells.")
        found = infer_supply(sample, spells, self.settings, self.mapper)
        fleets = frames.fleet_sensitivity(found, sample)
        limited = limits.limits(found, sample, spells, fleets, urn_ball=not self.by_density)
        tables = {
            trips_tables.FLEET_SENSITIVITY: fleets,
            trips_tables.SEARCH_MOMENTS: frames.search_moments(found, sample, spells),
            trips_tables.RANK_QUEUES: frames.rank_queues(found.inversion, sample),
            trips_tables.SAMPLE_LIMITS: limited,
        }
        return Produced(tables, found.inferred.to_arrays(), [*notes.on_supply(found, sample, limited)])

    def street_curve(self, visits: Callable[[Flags], list[pl.DataFrame]]) -> Produced:
        """Measure the street curve from GPS, or assume it. `visits` gives the taxis' visits on the flagged days."""
        if not self.by_density:
            text = (
                'The study file chooses model.form = "urn-ball". On simulated streets that form understates how waits '
                "respond to the fleet, and can give auto-accept's effect on riders the wrong sign."
            )
            return Produced({}, {}, [Note("assumed", text)])
        from flagfall.estimate.meeting import frames
        from flagfall.estimate.meeting.patience import Visits
        from flagfall.estimate.meeting.streets import StreetCurve, measure_streets

        sample, settings, gaps = self.sample, self.settings.matching, pl.DataFrame()
        whole = sample.observed.all(axis=(1, 2)) & (sample.coverage >= LEAST_COVERAGE)
        if not sample.daily_pairs("street_trips").any():
            return Produced({}, StreetCurve.assumed(settings, "there are no street hails").to_arrays(), ())
        if not self.has_gps:
            curve = StreetCurve.assumed(settings, "no GPS is used")
        elif not whole.any():
            curve = StreetCurve.assumed(settings, f"no day has unbroken GPS from {LEAST_COVERAGE:.0%} of the fleet")
        elif not (days := visits(whole)):
            why = "arrivals.keep_pings_days has deleted the pings, and their files are gone"
            curve = StreetCurve.assumed(settings, why)
        else:
            shape = len(sample.clock_hours), len(sample.zones)
            curve, gaps = measure_streets(Visits.of(pl.concat(days), len(sample.zones)), shape, settings)
        tables = {meeting_tables.STREET_PARAMETERS: frames.street_parameters(curve), meeting_tables.STREET_GAPS: gaps}
        return Produced(tables, curve.to_arrays(), [*frames.on_streets(curve)])

    def matching(self, rules: MeetingRules | None = None) -> Estimated[MatchingFit, None]:
        """Estimate arrivals and matching. Without `rules`, the density form uses the assumed ones."""
        from flagfall.estimate.matching import frames, notes

        sample, settings, inferred, by_density = self.sample, self.settings, self.inferred, self.by_density
        if inferred is None:
            fits = estimate_matching(sample, settings, self.mapper, hold_unidentified=by_density)
            thin = [] if sample.street_trips.any() else list(fits.estimate.regions)
        else:
            fits, thin = inferred.supplies.map(lambda supply: supply.matching), inferred.thin_regions
        if by_density:
            idle = None if inferred is None else inferred.supplies.map(lambda supply: supply.idle)
            rules = rules or MeetingRules.from_counts(sample, settings)
            fits = with_density(fits, sample, rules, idle, settings.estimation.seed)
        remarks = notes.on_unused(settings.matching) if by_density else notes.on_alphas(fits, thin)
        failed = on_draws("the matching function", fits.failures if inferred is None else ())
        return Estimated(fits, None, {demand_tables.ALPHAS: frames.alphas(fits, sample)}, [*remarks, *failed])

    def arrivals(self, fits: Drawn[MatchingFit]) -> Produced:
        """The arrival rates of `matching`. Without GPS, `supply` has already warned of the cells that are bounds."""
        from flagfall.estimate.matching import frames, notes

        remarks = [*notes.on_lambdas(fits.estimate)] if self.has_gps else []
        return Produced({demand_tables.LAMBDAS: frames.lambdas(fits, self.sample)}, {}, remarks)

    @property
    def is_log_linear(self) -> bool:
        return self.settings.demand.is_log_linear(self.settings.supply.source)

    def demand_problem(self, matching: MatchingFit, transit: Floats | None) -> DemandProblem:
        """The demand markets. Log-linear demand uses the logit's markets and waits, but none of its instruments."""
        settings = self.settings
        if self.is_log_linear:
            settings = settings.model_copy(update={"demand": settings.demand.model_copy(update={"method": "fixed"})})
        return DemandProblem.of(self.sample, matching, transit, settings)

    def demand_markets(self, problem: DemandProblem) -> Produced:
        from flagfall.estimate.demand import frames, notes

        remarks = [*notes.on_markets(problem, logit=not self.is_log_linear)]
        return Produced({demand_tables.DEMAND_MARKETS: frames.markets(problem)}, {}, remarks)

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

    def demand_diagnostics(
        self, problem: DemandProblem, models: Drawn[DemandModel], read: Callable[[Table], pl.DataFrame]
    ) -> Produced:
        """Tests and elasticities of the estimated `models`, and their alternatives. `read` gives earlier tables."""
        from flagfall.estimate.demand.frames import street_waits

        if self.is_log_linear:
            found = _log_linear_diagnostics(problem, models, read)
        else:
            found = _logit_diagnostics(problem, models)
        found.tables[demand_tables.STREET_WAITS] = street_waits(problem, read(SEARCH_TIMES))
        return found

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

    def model_fit(
        self, matching: MatchingFit, baseline: tuple[Market, DriverParameters, Equilibrium], stored: Arrays
    ) -> Produced:
        """The fit before the correction to the counts. `stored` are the arrays of `choose_sample`."""
        from flagfall.estimate.supply import fit
        from flagfall.estimate.supply.notes import on_fit
        from flagfall.estimate.trips.frames import compare_supply

        sample, (market, drivers, found) = self.sample, baseline
        compared, notes, corrections = pl.DataFrame(), [], []
        if market.meeting:
            market, corrected = sample.weighted().market_of(matching, market.pull), found
            found = solve(market, drivers, corrected)
            corrections.append(fit.correction(sample, found, corrected))
        if self.has_gps:
            fits = [fit.in_sample(sample, market, drivers, found)]
            try:
                if share := self.settings.estimation.holdout_share:
                    fits.append(fit.held_out(sample, share, matching, self.settings.drivers))
            except EstimationError as error:
                notes.append(Note("left_out", f"The fit on days left out was not measured. {error}"))
        else:
            against_gps, compared = compare_supply(sample, found, stored.get(GPS_TAXIS))
            fits = [against_gps]
        statistics = pl.concat(part.statistics for part in fits + corrections)
        tables = {
            supply_tables.MODEL_FIT: statistics,
            supply_tables.MODEL_FIT_CELLS: pl.concat(part.cells for part in fits),
            trips_tables.SUPPLY_COMPARISON: compared,
        }
        return Produced(tables, {}, [*notes, *on_fit(statistics)])


def _logit_diagnostics(problem: DemandProblem, models: Drawn[DemandModel]) -> Produced:
    from flagfall.estimate.demand import diagnostics, frames, notes

    result = replace(fit_demand(problem), models=models)
    problem, tests, remarks = result.problem, None, []
    if problem.specification and result.estimate:
        try:
            grid = problem.settings.sigma_taxi_grid
            tests = diagnostics.moment_tests(problem.specification, problem.travel(), result.estimate, grid)
        except EstimationError as error:
            reason = str(error).rstrip(".")
            remarks.append(Note("warning", f"The demand instruments and sigma_taxi could not be tested: {reason}."))
    others = diagnostics.alternatives(result, tests.profile if tests else [])
    tables = {
        demand_tables.DEMAND_DIAGNOSTICS: frames.statistics(result, tests),
        demand_tables.DEMAND_ELASTICITIES: frames.elasticities(result),
        demand_tables.DEMAND_PROFILE: frames.profile(tests),
        demand_tables.DEMAND_ALTERNATIVES: frames.alternatives(others),
    }
    arrays = alternatives_to_arrays({other.name: other.model for other in others if other.model})
    return Produced(tables, arrays, [*remarks, *notes.on_diagnostics(tests, others)])


def _log_linear_diagnostics(
    problem: DemandProblem, models: Drawn[DemandModel], read: Callable[[Table], pl.DataFrame]
) -> Produced:
    from flagfall.estimate.demand.frames import elasticities
    from flagfall.estimate.log_linear import frames

    fare = read(demand_tables.DEMAND_ESTIMATES).filter(parameter="fare").row(0, named=True)
    if not fare["fixed"]:
        del problem.findings.why_fixed["fare"]
    listed, others = frames.alternatives(models.estimate, fare["estimate"])
    is_assumed = read(trips_tables.DEMAND_GROUPS)["fixed"].any()
    tables = {
        demand_tables.DEMAND_DIAGNOSTICS: frames.statistics(problem.settings),
        demand_tables.DEMAND_ELASTICITIES: elasticities(DemandResult(problem, models, None, [])),
        demand_tables.DEMAND_ALTERNATIVES: listed if is_assumed else listed.clear(),
    }
    return Produced(tables, alternatives_to_arrays(others), ())
