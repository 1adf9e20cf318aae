"""Appendix F: under the patient rule, would a driver rather claim to be leaving now, or wait a little?"""

from dataclasses import dataclass

import numpy as np

from flagfall.carpool.outcomes import search_ends
from flagfall.carpool.routes import detour_km, length_km
from flagfall.carpool.rules import match
from flagfall.carpool.simulation import SimulatedMarket
from flagfall.typing import Floats, Ints

EASY_DETOUR_KM = 5.0


@dataclass(frozen=True)
class Announcement:
    """By trial driver: the expected values of announcing and of waiting, and the share of requests within a 5 km
    detour.
    """

    announce: Floats
    wait: Floats
    ease: Floats

    @property
    def share_waiting(self) -> float:
        return float(np.mean(self.wait > self.announce))

    def share_waiting_by_ease(self) -> Floats:
        """`share_waiting` in each quartile of the drivers, from the hardest to match to the easiest."""
        prefers = (self.wait > self.announce)[np.argsort(self.ease, kind="stable")]
        return np.array([quarter.mean() for quarter in np.array_split(prefers, 4)])


def announce_or_wait(
    simulation: SimulatedMarket, *, drivers: int = 1_000, instants: int = 400, wait_s: float = 60.0, seed: int = 0
) -> Announcement:
    """Puts trial drivers, one at a time, into the patient market at random instants.

    Announcing gives the best waiting request, if any is acceptable. A driver who waits is matched to the first leaving
    passenger for whom they outbid the driver actually chosen, and otherwise announces after ``wait_s``. All drivers
    share the instants, so more drivers do not make up for few of those: 50 leave the share uncertain by five points.
    """
    city, market, preferences = simulation.city, simulation.market, simulation.parameters.drivers
    rng = np.random.default_rng([seed, 2])
    routes = city.driver_routes[rng.integers(len(city.driver_routes), size=drivers)][:, None]
    taste = rng.standard_normal((drivers, 1))

    def utilities(requests: Ints) -> Floats:
        detour = detour_km(routes, city.passenger_routes[requests])
        mean = preferences.mean_utility(detour, city.fare[requests], length_km(routes), taste)
        return mean + preferences.noise_sd * rng.standard_normal(mean.shape)

    matching = match("patient", market)
    (arrival, deadline), end = market.passengers.T, search_ends(market, matching)[1]
    rival = np.zeros(len(end))
    rival[market.passenger[matching.pairs]] = market.gains(matching.pairs, matching.matches[:, 2])[0]

    announce, wait = np.zeros(drivers), np.zeros(drivers)
    for now in rng.uniform(*simulation.span, instants):
        later = now + wait_s
        seen = np.flatnonzero((arrival <= later) & (end > now) & (deadline > arrival))
        seen = seen[np.argsort(end[seen])]
        utility = utilities(simulation.requests[seen])
        announce += utility[:, arrival[seen] <= now].max(axis=1, initial=0.0)
        value = np.exp(-preferences.discount * wait_s) * utility[:, end[seen] > later].max(axis=1, initial=0.0)
        for place in np.flatnonzero((end[seen] <= later) & (end[seen] == deadline[seen]))[::-1]:
            bid = utility[:, place] * np.exp(-preferences.discount * (end[seen[place]] - now))
            value = np.where(bid > rival[seen[place]], bid, value)
        wait += value
    sample = np.array_split(city.passenger_routes[rng.integers(len(city.fare), size=2_000)], 20)
    ease = np.mean([(detour_km(routes, part) < EASY_DETOUR_KM).mean(axis=1) for part in sample], axis=0)
    return Announcement(announce / instants, wait / instants, ease)
