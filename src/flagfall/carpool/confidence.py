"""The confidence set of the drivers' preferences: every vector that the moment inequalities do not reject."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.stats import qmc

from flagfall.carpool.driver_moments import DriverMoments, money_scale
from flagfall.carpool.parameters import DriverPreferences, Parameters
from flagfall.errors import EstimationError, UsageError
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.typing import Flags, Floats

NAMES = tuple(field.name for field in fields(DriverPreferences))
_BOX = {
    "intercept": (-5.0, 45.0),
    "detour_cost": (0.5, 10.0),
    "route_length": (-2.0, 0.5),
    "detour_sd": (0.0, 1.5),
    "noise_sd": (0.5, 20.0),
    "discount": (0.0, 2e-3),
}
_ELITE = 10
_STRIDES = np.geomspace(0.08, 0.005, 20)
_WIDE_STRIDES = np.geomspace(0.08, 0.03, 4)
_TRIES = 60
_WATCHED = 10
_EDGE = 0.02


@dataclass(frozen=True)
class ConfidenceSet:
    """The ``points`` tried, as [point, parameter] in the order of `NAMES`, within ``box`` ([2, parameter])."""

    points: Floats
    statistics: Floats
    critical_value: float
    box: Floats

    @property
    def accepted(self) -> Flags:
        return self.statistics <= self.critical_value

    def members(self) -> Floats:
        if not self.accepted.any():
            raise EstimationError(
                f"All {len(self.points)} vectors of drivers' preferences were rejected: the smallest statistic is "
                f"{self.statistics.min():.1f}, against a critical value of {self.critical_value:.1f}. "
                "Search longer or more widely; if that fails, the model does not fit these logs. The paper's "
                'inequalities (carpool.estimation.inequalities = "paper") are weaker, and give a wider set.'
            )
        return self.points[self.accepted]

    def projection(self) -> Floats:
        """The set's projections [2, parameter], as in Table 4. They are inner approximations, from accepted points."""
        return np.array([self.members().min(axis=0), self.members().max(axis=0)])

    def at_edge(self) -> Flags:
        """The parameters whose interval reaches the edge of the box, other than a natural bound at zero."""
        return ((np.abs(self.projection() - self.box) < _EDGE * np.ptp(self.box, axis=0)) & (self.box != 0)).any(axis=0)

    def sample(self, count: int) -> list[DriverPreferences]:
        """Up to ``count`` members: the most central, then the extremes of each parameter, then others inside."""
        members = self.members()
        central = (
            np.square((members - members.mean(axis=0)) / np.maximum(members.std(axis=0), 1e-300)).sum(axis=1).argmin()
        )
        extremes = np.column_stack([members.argmin(axis=0), members.argmax(axis=0)]).ravel()
        order = dict.fromkeys([central, *extremes, *np.random.default_rng(0).permutation(len(members))])
        return [DriverPreferences(*members[place].tolist()) for place in list(order)[:count]]

    def vectors(self, count: int, rest: Parameters, horizon_rates: tuple[float, float]) -> list[Parameters]:
        """Full parameter vectors: `sample` joined with ``rest``. All but the first spread over ``horizon_rates``."""
        central, *others = self.sample(count)
        rates = np.random.default_rng(0).permutation(np.linspace(*horizon_rates, len(others))).tolist()
        varied = [replace(rest, drivers=d, passenger_horizon_rate=rate) for d, rate in zip(others, rates, strict=True)]
        return [replace(rest, drivers=central), *varied]


def _test(moments: DriverMoments, point: list[float]) -> Arrays:
    return {"moments": moments.values(DriverPreferences(*point)).astype(np.float32)}


def search_confidence_set(
    moments: DriverMoments,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    points: int = 18,
    rounds: int = 10,
    mapper: Mapper = serial,
) -> ConfidenceSet:
    """Invert the test adaptively, ``points`` vectors a round: first over the whole box, then near the set's edges.

    ``box`` replaces the range of the parameters that it names; equal ends fix one. The default is wide, and scaled
    by the mean fare. The paper's full grid would need a million tests for ten values of each parameter.
    """
    scale = money_scale(moments.city)
    ranges = {name: np.multiply(ends, 1.0 if name == "discount" else scale) for name, ends in _BOX.items()}
    for name, ends in (box or {}).items():
        if name not in ranges or ends[0] > ends[1] or (name in NAMES[3:] and ends[0] < 0):
            raise UsageError(
                f"Cannot search {name} over {tuple(ends)}. Give (low, high) for any of {', '.join(NAMES)}; "
                "the last three cannot be negative."
            )
        ranges[name] = np.array(ends, dtype=float)
    low, high = limits = np.column_stack([ranges[name] for name in NAMES])
    rng = np.random.default_rng([moments.design.seed, 4])
    unit, values = np.empty((0, len(NAMES))), np.empty((0, moments.count))
    for done in range(rounds):
        fresh = propose(unit, values, moments.critical_value, points, rng)
        found = mapper(
            _test, moments, (low + fresh * (high - low)).tolist(), label=f"confidence set, round {done + 1} of {rounds}"
        )
        unit, values = np.vstack([unit, fresh]), np.vstack([values, *(row["moments"] for row in found)])
    return ConfidenceSet(low + unit * (high - low), values.max(axis=1), moments.critical_value, limits)


def propose(unit: Floats, values: Floats, critical: float, count: int, rng: np.random.Generator) -> Floats:
    """The next points to test in the unit cube, chosen on a radial-basis surrogate of the moments [point, moment].

    Each moment is smooth although their maximum is not, so the moments that have been among the largest are
    interpolated one by one. Each proposal is a random search of the surrogate from a good point. Until the set has
    members it minimises the statistic. After that it goes as far along one axis as the critical value allows.
    """
    size = unit.shape[1]
    if len(unit) < 2 * size:
        return qmc.Halton(size, rng=rng).random(count)
    statistics, watched = values.max(axis=1), values[:, np.unique(np.argsort(-values, axis=1)[:, :_WATCHED])]
    predict = RBFInterpolator(unit, watched, kernel="cubic", degree=1 + (len(unit) > 10 * size), smoothing=1e-4)
    members = int((statistics <= critical).sum())
    elite = unit[np.argsort(statistics, kind="stable")[: members if members >= 3 else _ELITE]]
    turn = len(unit) + np.arange(count)
    aims = np.eye(size)[turn // 2 % size] * (1 - 2 * (turn % 2))[:, None] * (members >= 3)
    limits = critical * rng.uniform(0.85, 1.05, (count, 1)) * (members >= 3)
    proposals = elite[(aims @ elite.T + rng.normal(0, 0.05, (count, len(elite)))).argmax(axis=1)]
    # Fine steps all end at the interpolant's minimum. After a round that gained little, wide ones scatter the tests.
    stalled = members < 3 and statistics.min() > 0.7 * statistics[:-count].min(initial=np.inf)
    for stride in _WIDE_STRIDES if stalled else _STRIDES:
        steps = rng.normal(0, stride, (count, _TRIES, size))
        steps[:, 0] = 0.0
        tries = (proposals[:, None] + steps).clip(0.0, 1.0)
        excess = np.maximum(predict(tries.reshape(-1, size)).max(axis=1).reshape(count, _TRIES) - limits, 0.0)
        proposals = tries[np.arange(count), (np.einsum("ntp,np->nt", tries, aims) - excess).argmax(axis=1)]
    return proposals
