"""The parameters that a study's logs do not identify, and the estimates under other assumed values of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl

from flagfall.estimate.demand.model import DemandModel
from flagfall.estimate.matching import MatchingFit
from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.meeting.fit import DensityFit
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.supply.parameters import NAMES
from flagfall.market.arrays import Market, Record
from flagfall.study.sections.spans import ASSUMABLE
from flagfall.study.settings import Settings
from flagfall.typing import Floats, Names

DEMAND_FORM = "demand_form"
"""If no demand parameter is estimated, the functional form is an assumption too. 1 swaps logit and log-linear."""
OF_RIDERS = (DEMAND_FORM, *(name for name, about in ASSUMABLE.items() if about.section == "demand"))
"""The assumptions about demand, which do not change the baseline equilibrium."""
Values = Mapping[str, float]


@dataclass(frozen=True)
class Assumptions(Record):
    """Each assumed parameter's value and span, [A]. One that the study file gives as known has a span of zero width."""

    names: Names
    low: Floats
    value: Floats
    high: Floats
    market_multiple: float = 5.0
    """The market size of the logit that replaces log-linear demand under `DEMAND_FORM`."""
    model_error: float = 1.0
    """A factor on `ranges.ALLOWANCE`."""

    @classmethod
    def of(cls, settings: Settings, matching: MatchingFit, demand: DemandModel, fixed: set[str], books: bool) -> Self:
        """`fixed` names the parameters marked so in the estimates' tables, and `books` says that there are bookings."""
        elasticity, log_linear = settings.demand.fare_elasticity, demand.elasticity is not None
        as_assumed = np.array("fare" in fixed) if demand.elasticity is None else demand.elasticity == elasticity
        choosing = books and not (matching.meeting and matching.meeting.dispatch.automatic)
        is_open = {name: name in fixed for name in ("cost_per_km", "cost_per_min", "sigma_move")} | {
            "fare_elasticity": as_assumed.any(),
            "value_of_time_per_hour": "wait" in fixed or log_linear,
            "market_multiple": not (log_linear or demand.outside.any()),
            "sigma_accept": choosing and "sigma_accept" in fixed,
        }
        if isinstance(matching, DensityFit):
            streets, dispatch = matching.density.rules.streets, matching.density.rules.dispatch.assumed
            hails = matching.matches.any()
            is_open |= {
                "street_served_share": hails and streets.why_assumed,
                "street_wait_min": hails and streets.wait_assumed,
                "time_out_min": books and "time_out_min" in dispatch,
                "fallback_share": hails and choosing and "fallback" in dispatch,
                "reach_share": choosing and "reach_share" in dispatch,
                "drivers_asked": is_open["sigma_accept"],  # an estimate of sigma_accept makes up for a wrong number
            }
        spans = {name: settings.span(name) for name in ASSUMABLE if is_open.get(name)}
        if as_assumed.all() and is_open["value_of_time_per_hour"]:
            spans[DEMAND_FORM] = 0.0, 0.0, 1.0
        low, value, high = np.array(list(spans.values())).reshape(-1, 3).T
        return cls(
            np.array(list(spans), str), low, value, high, settings.demand.market_multiple, settings.spans.model_error
        )

    @property
    def reported(self) -> dict[str, float]:
        return dict(zip(self.names.tolist(), self.value.tolist(), strict=True))

    def ends(self) -> list[tuple[str, float]]:
        """Each end of a span that is not the reported value."""
        spans = zip(self.names.tolist(), self.low.tolist(), self.value.tolist(), self.high.tolist(), strict=True)
        return [(name, end) for name, low, value, high in spans for end in (low, high) if end != value]

    def drawn(self, seed: int, draw: int, draws: int) -> dict[str, float]:
        """One point of a Latin hypercube. Half of the draws are uniform on each side of the reported value."""
        values = {}
        for name, *span in zip(self.names.tolist(), self.low, self.value, self.high, strict=True):
            place = (np.random.default_rng([seed, 4, *name.encode()]).permutation(draws)[draw] + 0.5) / draws
            values[name] = float(place > 0.5) if name == DEMAND_FORM else float(np.interp(place, (0, 0.5, 1), span))
        return {name: value for name, value in values.items() if value != self.reported[name]}

    def demand_under(self, values: Values, model: DemandModel, market: Market) -> DemandModel:
        """The demand model with its assumed coefficients set by `values`. Estimated ones are unchanged."""
        now = self.reported | dict(values)
        elasticity, before = now.get("fare_elasticity"), self.reported.get("fare_elasticity")
        multiple = now.get("market_multiple", self.market_multiple)
        minute = now.get("value_of_time_per_hour", 60 * model.tastes.wait / model.tastes.fare) / 60
        rival = now.get(DEMAND_FORM)
        if model.elasticity is not None and not rival:
            slopes = model.elasticity
            slopes = slopes if elasticity is None else np.where(slopes == before, elasticity, slopes)
            return replace(model, tastes=replace(model.tastes, wait=-minute), elasticity=slopes)
        if model.elasticity is None and rival:
            slopes = np.full(market.pull.shape, elasticity)
            return DemandModel.log_linear(slopes, 60 * minute, model.street_base_wait_min)
        fare = model.tastes.fare
        if rival:
            model = replace(model, outside=np.zeros(market.trip_km.shape), elasticity=None, same_elasticity=elasticity)
        elif elasticity and model.same_elasticity:
            model = replace(model, same_elasticity=elasticity)
        elif elasticity or model.from_surcharges:
            fare *= (elasticity or 1) / (before or 1) * (1 - 1 / self.market_multiple) / (1 - 1 / multiple)
        if not model.outside.any():
            model = replace(model, outside_per_rider=multiple - 1)
        return replace(model, tastes=replace(model.tastes, fare=float(fare), wait=float(fare * minute)))

    def to_frame(self) -> pl.DataFrame:
        return pl.DataFrame({"assumption": self.names, "low": self.low, "value": self.value, "high": self.high})


def matching_under(values: Values, matching: MatchingFit, day: MeanDay) -> MatchingFit:
    def picked(**fields: str) -> dict[str, Any]:
        return {field: values[name] for field, name in fields.items() if name in values}

    streets = picked(served_share="street_served_share", wait_min="street_wait_min")
    dispatch = picked(time_out_min="time_out_min", fallback="fallback_share", reach_share="reach_share")
    if not (isinstance(matching, DensityFit) and (streets or dispatch)):
        return matching
    rules = matching.density.rules
    rules = replace(rules, streets=replace(rules.streets, **streets), dispatch=replace(rules.dispatch, **dispatch))
    return DensityFit.of(matching, day, matching.density.idle, rules)


def costs_under(values: Values, costs: Costs) -> Costs:
    changed = np.array([values.get(name, value) for name, value in zip(NAMES, costs.values.tolist(), strict=True)])
    return replace(costs, values=changed, drivers_asked=values.get("drivers_asked", costs.drivers_asked))
