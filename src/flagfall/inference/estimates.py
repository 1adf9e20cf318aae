"""The point estimates with their bootstrap draws, and the baseline that each implies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from flagfall.errors import EstimationError
from flagfall.estimate import ESTIMATES
from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.meeting.fit import DensityFit
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.today import BASELINE_TOLERANCE, build_today
from flagfall.inference.assumptions import OF_RIDERS, Assumptions, Values, costs_under, matching_under
from flagfall.parallel import Arrays
from flagfall.policy.baseline import Baseline, Local
from flagfall.study import tariff
from flagfall.study.sections.city import minute_of_day
from flagfall.study.settings import Settings
from flagfall.typing import Floats

DRAW_TOLERANCE = 1e-4
"""The solver's tolerance in a draw. It leaves about 0.001 points of error in a change, far below the draws' spread."""
JOINT_TOLERANCE = 1e-3
"""The tolerance under drawn assumptions, which move a change by whole percentage points."""


@dataclass(frozen=True)
class Estimates:
    """The estimates that a baseline is built from, each with its draws."""

    sample: Sample
    matching: Drawn[MatchingFit]
    demand: Drawn[DemandModel]
    costs: Drawn[Costs]
    seed: int
    local: Local | None = None
    assumptions: Assumptions | None = None
    """The parameters that the logs do not identify. If None, ranges do not vary them."""
    starts: Floats | None = None
    """[draws, 2, N] Each draw's `Changes.starts` from an earlier run, as warm starts."""

    @classmethod
    def from_stored(cls, arrays: Callable[[str], Arrays], seed: int, local: Local | None = None) -> Self:
        """`arrays` returns the stored arrays of an asset of `ESTIMATES`."""
        sample, matching, demand, costs = map(arrays, ESTIMATES)
        fits: Drawn[MatchingFit] = Drawn.from_arrays(matching, DensityFit)
        drawn = fits, Drawn.from_arrays(demand, DemandModel), Drawn.from_arrays(costs, Costs)
        return cls(Sample.from_arrays(sample), *drawn, seed, local)

    def baseline(self, draw: int | None = None, near: Baseline | None = None) -> Baseline:
        """The baseline at the point estimates or in one draw, warm-started from a baseline `near` it."""
        day, matching, demand, costs = self._parts(draw)
        tolerance = BASELINE_TOLERANCE if draw is None or not matching.meeting else DRAW_TOLERANCE / 100
        start = self._start(draw, 0, near)
        return Baseline.of(build_today(self.sample, day, matching, costs, tolerance, start), demand, self.local)

    def baseline_under(self, values: Values, draw: int | None, usual: Baseline) -> Baseline:
        """That draw's `usual` baseline, rebuilt with other `values` of the assumed parameters."""
        assert self.assumptions is not None, "there are none to change"
        if not set(values) <= set(OF_RIDERS):
            day, matching, _, costs = self._parts(draw)
            parts = matching_under(values, matching, day), costs_under(values, costs)
            today = build_today(self.sample, day, *parts, JOINT_TOLERANCE / 100, self._start(draw, 1, usual))
            usual = Baseline.of(today, usual.demand, self.local)
        return replace(usual, demand=self.assumptions.demand_under(values, usual.demand, usual.market))

    def _start(self, draw: int | None, which: int, near: Baseline | None) -> Floats | None:
        if self.starts is not None and draw is not None:
            return np.asarray(self.starts[draw, which])
        return near.start if near else None

    def _parts(self, draw: int | None) -> tuple[MeanDay, MatchingFit, DemandModel, Costs]:
        if draw is None:
            return self.sample.weighted(), self.matching.estimate, self.demand.estimate, self.costs.estimate
        drawn = self.matching.draws[draw], self.demand.draws[draw], self.costs.draws[draw]
        if drawn[0] is None or drawn[1] is None or drawn[2] is None:
            stage = ("Arrival rates", "Demand", "Driver costs")[[part is None for part in drawn].index(True)]
            raise EstimationError(f"{stage} could not be estimated on these days.")
        return self.sample.weighted(self.sample.resampled(self.seed, draw)), drawn[0], drawn[1], drawn[2]

    def with_assumptions(self, settings: Settings, *tables: pl.DataFrame) -> Self:
        """Adds the assumptions and the lease. `tables` are ``demand_estimates`` and ``driver_costs``."""
        fixed = {name for table in tables for name in table.filter("fixed")["parameter"]}
        fits = self.matching.estimate, self.demand.estimate
        local = self.local and replace(self.local, lease_per_hour=settings.regulation.lease_per_hour)
        return replace(self, local=local, assumptions=Assumptions.of(settings, *fits, fixed, self.sample.has_bookings))


def local_facts(sample: Sample, settings: Settings) -> Local:
    """The baseline's `Local`. The tariff is the one in force on the sample's last day."""
    meter = tariff.in_force(settings.tariffs, sample.dates[-1].astype("datetime64[D]").item())
    local = Local(
        sample.zones,
        minute_of_day(settings.calendar.window_start),
        weekdays=np.array([day.weekday() for day in sample.dates.astype("datetime64[D]").tolist()]),
        in_week=settings.calendar.cover == "week",
    )
    if meter is None:
        return local
    zones = sample.zones.tolist()
    flat = tariff.flat_fares(meter, zones, sample.regions.tolist())
    return replace(local, flag_down=meter.flag_down, flat=np.array([[(i, j) in flat for j in zones] for i in zones]))
