"""A parametric model of vacant taxis' search, which replaces the pull π of every zone pair when there is no GPS."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from flagfall.estimate.mean_day import MeanDay
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.supply.parameters import NAMES
from flagfall.market.arrays import Record
from flagfall.study.sections.estimation import DriverSettings
from flagfall.typing import Floats


@dataclass(frozen=True)
class SearchParameters(Record):
    """The search parameters. The study file's section `drivers` describes each field."""

    sigma_move: float
    stay_bonus: float
    stay_share: float
    rank_stay_share: float
    size_exponent: float
    reach_min: float
    break_share: float
    appeal: Floats | None = None
    """[Z] A zone effect on the log pull, beyond the zone's size: roads, stands and habit. Zero at a rank."""

    @classmethod
    def assumed(cls, settings: DriverSettings) -> Self:
        return cls(**{name: getattr(settings, name) for name in SEARCH})

    def with_values(self, names: tuple[str, ...], values: Floats) -> Self:
        return replace(self, **dict(zip(names, values.tolist(), strict=True)))

    def pull(self, day: MeanDay) -> Floats:
        """[Z, Z] The pull π. Rows sum to 1: otherwise the log-sum would reward a zone for having many neighbours."""
        zones = len(day.is_queue)
        pickups = (day.street_trips + day.booked_trips).sum(axis=0)
        nearness = np.where(day.can_move, 1.0, np.exp(-np.minimum(day.trip_min.mean(axis=0) / self.reach_min, 50)))
        weight = (pickups + 0.01 * pickups.mean()) ** self.size_exponent * nearness * (1 - np.eye(zones))
        stay = np.where(day.is_queue, self.rank_stay_share, self.stay_share) if zones > 1 else np.ones(1)
        pull = np.diag(stay) + ((1 - stay) / np.maximum(weight.sum(axis=1), 1e-300))[:, None] * weight
        if self.appeal is None:
            return pull
        tilted = pull * np.exp(self.appeal)
        return np.where(day.is_queue[:, None], pull, tilted / tilted.sum(axis=1, keepdims=True))

    def costs(self, day: MeanDay, settings: DriverSettings) -> Costs:
        """`Costs` with these search parameters, and the study file's values for the others."""
        values = [self.sigma_move if name == "sigma_move" else getattr(settings, name) for name in NAMES]
        return Costs(np.array(values, np.float64), self.pull(day), self.stay_bonus)


SEARCH = tuple(name for name in SearchParameters.__dataclass_fields__ if name != "appeal")
