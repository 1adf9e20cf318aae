"""The confidence set of the drivers' preferences: every vector that the moment inequalities do not reject."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.stats import qmc

from flagfall.carpool.driver_moments import DriverMoments, money_scale
from flagfall.carpool.parameters import DriverPreferences, Flags, Floats, Parameters
from flagfall.errors import EstimationError, UsageError
from flagfall.parallel import Arrays, Mapper, serial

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
_EDGE = 0.02


@dataclass(frozen=True)
class ConfidenceSet:
    """The ``points`` tried, as [point, parameter] in the order of `NAMES`, within ``box`` ([2, parameter]).

    A rejected point's statistic may leave out the moments of δ, and is then a lower bound.
    """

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
                "Search longer or more widely; if that fails, the model does not fit these logs."
            )
        return self.points[self.accepted]

    def projection(self) -> Floats:
        """[2, parameter]: Table 4. A finite search finds points inside the set, so the true intervals are no narrower."""
        return np.array([self.members().min(axis=0), self.members().max(axis=0)])

    def at_edge(self) -> Flags:
        """Parameters whose interval is cut short by the box. Zero is a natural end, and does not count."""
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
        """`sample` with the ``rest`` of the parameters; all but the first spread over the passengers' horizon rates."""
        central, *others = self.sample(count)
        rates = np.random.default_rng(0).permutation(np.linspace(*horizon_rates, len(others))).tolist()
        varied = [replace(rest, drivers=d, passenger_horizon_rate=rate) for d, rate in zip(others, rates, strict=True)]
        return [replace(rest, drivers=central), *varied]


def _test(moments: DriverMoments, point: list[float]) -> Arrays:
    return {"statistic": np.array([moments.statistic(DriverPreferences(*point), enough=2 * moments.critical_value)])}


def search_confidence_set(
    moments: DriverMoments,
    *,
    box: Mapping[str, tuple[float, float]] | None = None,
    points: int = 48,
    rounds: int = 8,
    mapper: Mapper = serial,
) -> ConfidenceSet:
    """Tests ``points`` vectors in each round: first all over the box, then near the best and beyond the set's edges.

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
    unit, statistics = np.empty((0, len(NAMES))), np.empty(0)
    for done in range(rounds):
        fresh = propose(unit, statistics, moments.critical_value, points, rng)
        found = mapper(
            _test, moments, (low + fresh * (high - low)).tolist(), label=f"confidence set, round {done + 1} of {rounds}"
        )
        unit, statistics = np.vstack([unit, fresh]), np.concatenate([statistics, *(row["statistic"] for row in found)])
    return ConfidenceSet(low + unit * (high - low), statistics, moments.critical_value, limits)


def propose(unit: Floats, statistics: Floats, critical: float, count: int, rng: np.random.Generator) -> Floats:
    """The next points to test in the unit cube, given those tested so far.

    The elite are the accepted points, or the best few. Some proposals are drawn from a normal a little wider than
    they are. Once there are enough members, most step outwards from the extreme member in one parameter.
    """
    size = unit.shape[1]
    if not len(unit):
        return qmc.Halton(size, rng=rng).random(count)
    members = int((statistics <= critical).sum())
    elite = unit[np.argsort(statistics, kind="stable")[: max(members, _ELITE)]]
    covariance = np.cov(elite.T, bias=True) + 1e-4 * np.eye(size)
    proposals = rng.multivariate_normal(elite.mean(axis=0), 1.2 * covariance, count, method="cholesky")
    for place in range(3 * count // 4 if members >= _ELITE else 0):
        axis, sign = (len(unit) + place) // 2 % size, 1 - 2 * (place % 2)
        outwards = sign * covariance[axis] / np.sqrt(covariance[axis, axis])
        jitter = 0.25 * (proposals[place] - elite.mean(axis=0))
        proposals[place] = elite[np.argmax(sign * elite[:, axis])] + rng.uniform(0.2, 1.2) * outwards + jitter
    return proposals.clip(0.0, 1.0)
