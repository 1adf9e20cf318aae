"""The drivers' moment inequalities: (10) to (15) in the cells of Appendix D, 6,776 in all, and sharper ones.

The paper's bounds on which request is answered hold for any value of waiting, and so are wide. Its only tight bounds,
(14) and (15), ignore which request was answered. The extended set conditions on that, and adds pooled cells.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flagfall.carpool.bounds import arrival_chances, choice_chances
from flagfall.carpool.inequalities import critical_value, studentised
from flagfall.carpool.model import overlapping
from flagfall.carpool.parameters import PUBLISHED, DriverPreferences, Parameters
from flagfall.carpool.routes import detour_km, length_km
from flagfall.carpool.sample import WINDOW_S, Logs
from flagfall.carpool.shocks import normal_pool, pair_places
from flagfall.carpool.simulation import CarpoolCity
from flagfall.errors import EstimationError
from flagfall.typing import Flags, Floats, Ints

CUTOFFS = 10
DETOURS_KM = (1.0, 2.5, 5.0, 7.5, 10.0, 12.5)
FARES = (15.0, 20.0, 25.0, 30.0, 35.0)
LENGTH_EDGES_KM = (22.5, 25.0, 27.5, 30.0, 35.0, 40.0)
SIMILAR_EDGES = (1, 2, 5)
CELLS = (len(LENGTH_EDGES_KM) + 1) * (len(SIMILAR_EDGES) + 1)
PAPER_MEAN_FARE = 22.0


def _sides(edges: int) -> Flags:
    """Indicators [set, bin] of sets of bins: all of them, then those below each edge, then those above each edge."""
    below = np.tri(edges, edges + 1, dtype=bool)
    return np.vstack([np.ones(edges + 1, bool), below, ~below])


_BY_LENGTH, _BY_SIMILAR = _sides(len(LENGTH_EDGES_KM)), _sides(len(SIMILAR_EDGES))
_EACH_CELL = np.eye(CELLS, dtype=bool)
_POOLS = np.vstack([np.kron(_BY_LENGTH, _BY_SIMILAR[:1]), np.kron(_BY_LENGTH[:1], _BY_SIMILAR[1:])])
"""Indicators [pool, cell] of pooled cells: all drivers, and those on either side of each edge."""
_SORTS = np.kron(_sides(len(DETOURS_KM)), _sides(len(FARES)))
"""Indicators [sort, bin] of requests on either side of an edge of detours, of an edge of fares, or of both."""


def money_scale(city: CarpoolCity) -> float:
    """Converts the paper's sums of money to this city's currency, by the ratio of mean fares."""
    return float(city.fare.mean()) / PAPER_MEAN_FARE


@dataclass(frozen=True)
class MomentDesign:
    """How the inequalities are built. ``assumed`` gives the drivers' horizon rate and the requests' vanishing rate."""

    assumed: Parameters = PUBLISHED
    draws: int = 50
    arrival_window_s: float = 60.0
    """Answering an already waiting request within this time counts as answering on arrival."""
    size: float = 0.05
    seed: int = 0
    inequalities: Literal["extended", "paper"] = "extended"

    @property
    def extended(self) -> bool:
        return self.inequalities == "extended"


@dataclass(frozen=True)
class DriverMoments:
    """The data of the moment inequalities, precomputed once for all vectors of preferences.

    The arrays from ``driver`` to ``places`` list, by driver, each request on the list between their arrival and the
    end of their window. The lists are the realised ones; the paper resamples similar ones.
    """

    design: MomentDesign
    city: CarpoolCity
    driver: Ints
    detour_km: Floats
    fare: Floats
    opens: Floats
    closes: Floats
    kinds: Ints
    bins: Ints
    """The request's bin in the grid of `DETOURS_KM` by `FARES`."""
    places: Ints
    cutoffs: Floats
    """[driver, cutoff]: seconds from the driver's arrival to each two-minute mark of their window."""
    chose: Floats
    """[driver, cutoff, kind]: 1 if the driver had answered such a request by then. The last kind is "any"."""
    chose_at_once: Floats
    """[driver, bin]: 1 if the driver answered such a request on arrival."""
    cells: Ints
    """[driver, 1 + cutoff]: the cell on arrival, and at each cutoff."""
    taste: Floats
    horizons: Floats

    @classmethod
    def from_logs(cls, logs: Logs, design: MomentDesign | None = None) -> "DriverMoments":
        design, city, arrival = design or MomentDesign(), logs.city(), logs.drivers[:, 0]
        if not (logs.choice >= 0).any():
            raise EstimationError("No logged driver answered a logged request. Do the two logs use the same driver_id?")
        scale = money_scale(city)
        window_start = arrival // WINDOW_S * WINDOW_S
        cutoffs = (window_start - arrival)[:, None] + WINDOW_S * np.arange(1, CUTOFFS + 1) / CUTOFFS
        chunks = overlapping(logs.requests, np.column_stack([arrival, window_start + WINDOW_S]))
        j, i = map(np.concatenate, zip(*chunks, strict=True))  # by driver, as drivers are in order of arrival
        detour, fare = detour_km(logs.driver_routes[i], logs.request_routes[j]), logs.fare[j]
        opens, closes = (logs.requests[j] - arrival[i, None]).T.copy()
        marks = [detour < limit for limit in DETOURS_KM] + [fare < limit * scale for limit in FARES] + [detour >= 0]
        kinds = sum((mark.astype(np.int64) << bit for bit, mark in enumerate(marks)), np.zeros(len(i), np.int64))
        bins = np.digitize(detour, DETOURS_KM) * (len(FARES) + 1) + np.digitize(fare, np.multiply(FARES, scale))

        taken = np.flatnonzero(logs.choice[i] == j)
        chose, at_once = np.zeros((len(arrival), CUTOFFS, len(marks))), np.zeros((len(arrival), _SORTS.shape[1]))
        by_then = closes[taken, None] < cutoffs[i[taken]]
        chose[i[taken]] = by_then[:, :, None] * (kinds[taken, None, None] >> np.arange(len(marks)) & 1)
        at_once[i[taken], bins[taken]] = (opens[taken] <= 0) & (closes[taken] <= design.arrival_window_s)

        route_km = length_km(logs.driver_routes)
        similar = np.flatnonzero((detour < 5.0) & (fare > 0.75 * route_km[i] * scale))
        limits = np.column_stack([np.zeros(len(arrival)), cutoffs])[i[similar]]
        counts = np.column_stack([np.bincount(i[similar], opens[similar] <= limit, len(arrival)) for limit in limits.T])
        cells = np.digitize(route_km, LENGTH_EDGES_KM)[:, None] * (len(SIMILAR_EDGES) + 1) + np.digitize(
            counts, SIMILAR_EDGES
        )

        rng, shape = np.random.default_rng([design.seed, 3]), (len(arrival), design.draws)
        # Stratified draws, capped at the 97.5th percentile: past that the value function hardly moves.
        ranks = np.minimum((np.arange(design.draws) + rng.random(shape)) / design.draws, 0.975)
        horizons = -np.log1p(-ranks) / design.assumed.driver_horizon_rate
        places = pair_places(i, j, design.seed + 2**31)
        codes = kinds.astype(np.int32), bins.astype(np.int8), places.astype(np.int32)
        listed = i.astype(np.int32), detour, fare, opens, closes, *codes
        return cls(design, city, *listed, cutoffs, chose, at_once, cells, rng.standard_normal(shape), horizons)

    @property
    def count(self) -> int:
        by_sort = len(_POOLS) * len(_SORTS) * self.design.extended
        return 2 * (len(self._groups) * CUTOFFS * self.chose.shape[2] + CELLS + by_sort)

    @property
    def _groups(self) -> Flags:
        return np.vstack([_EACH_CELL, _POOLS]) if self.design.extended else _EACH_CELL

    @property
    def critical_value(self) -> float:
        return critical_value(self.count, len(self.chose), self.design.size)

    def _mean(self, preferences: DriverPreferences, taste: Floats) -> Floats:
        route_km = length_km(self.city.driver_routes)
        return preferences.mean_utility(self.detour_km, self.fare, route_km[self.driver], taste)

    def _starts(self, keep: Ints) -> Ints:
        return np.searchsorted(self.driver[keep], np.arange(len(self.chose) + 1))

    def _pool(self) -> Floats:
        return np.resize(normal_pool(), len(normal_pool()) + self.design.draws)

    def bounds(self, preferences: DriverPreferences, cutoffs: Floats | None = None) -> tuple[Floats, Floats]:
        """Theorem 3's bounds on `chose`. Requests with mean utility under −4 standard deviations are ignored."""
        mean, slope = self._mean(preferences, np.zeros(1)), -preferences.detour_sd * self.detour_km
        keep = np.flatnonzero(mean > -4 * np.sqrt(preferences.noise_sd**2 + slope * slope))
        lower, upper = choice_chances(
            self._starts(keep),
            self.opens[keep],
            self.closes[keep],
            self.kinds[keep],
            mean[keep],
            slope[keep],
            self.places[keep],
            self.taste,
            self._pool(),
            float(preferences.noise_sd),
            self.cutoffs if cutoffs is None else cutoffs,
            self.chose.shape[2],
            self.design.assumed.driver_horizon_rate,
            self.design.extended,
        )
        return lower.cumsum(axis=1) / self.design.draws, upper.cumsum(axis=1) / self.design.draws

    def on_arrival(self, preferences: DriverPreferences) -> tuple[Floats, Floats]:
        """Bounds on `chose_at_once` from the value function, which is solved for one draw of each driver's ν."""
        taste = self.taste[:, 0]
        mean = self._mean(preferences, taste[self.driver])
        keep = np.flatnonzero((self.opens <= 0) & (mean > -4 * preferences.noise_sd))
        beliefs = self.city.beliefs(replace(self.design.assumed, drivers=preferences), self.city.driver_routes, taste)
        at_once, surely, possibly, instead = arrival_chances(
            self._starts(keep),
            mean[keep],
            self.places[keep],
            self._pool(),
            float(preferences.noise_sd),
            self.horizons,
            beliefs.levels,
            beliefs.rates,
            beliefs.vanish_rate,
            float(preferences.discount),
            float(self.design.arrival_window_s),
        )
        shape = self.chose_at_once.shape
        place = np.ravel_multi_index((self.driver[keep], self.bins[keep]), shape)
        chances = (at_once + surely, possibly + instead) if self.design.extended else (at_once, possibly)
        lower, upper = (np.asarray(np.bincount(place, each, np.prod(shape)), float).reshape(shape) for each in chances)
        return lower, upper

    def preference_moments(self, preferences: DriverPreferences) -> Floats:
        """The studentised moments (10) to (13), as [cutoff, side, group, kind]. They do not involve δ."""
        (lower, upper), groups = self.bounds(preferences), self._groups
        return np.array(
            [
                _both_sides(self.chose[:, t], lower[:, t], upper[:, t], self.cells[:, t + 1], groups)
                for t in range(CUTOFFS)
            ]
        )

    def discount_moments(self, preferences: DriverPreferences) -> Floats:
        """The studentised moments (14) and (15) by cell, then any by pool and sort of request, as [side, moment]."""
        by_bin, found = np.array([self.chose_at_once, *self.on_arrival(preferences)]), []
        for sorts, groups in [(_SORTS[:1], _EACH_CELL), *[(_SORTS, _POOLS)] * self.design.extended]:
            events, lower, upper = by_bin @ sorts.T.astype(float)
            found.append(_both_sides(events, lower, upper, self.cells[:, 0], groups).reshape(2, -1))
        return np.hstack(found)

    def values(self, preferences: DriverPreferences) -> Floats:
        """All the studentised moments [count]. The test's statistic is the largest."""
        return np.append(self.preference_moments(preferences), self.discount_moments(preferences))


def _both_sides(events: Floats, lower: Floats, upper: Floats, cells: Ints, groups: Flags) -> Floats:
    return np.array(
        [-studentised(events, lower, cells, CELLS, groups), studentised(events, upper, cells, CELLS, groups)]
    )
