"""Simulating day after day, while drivers and travellers learn from experience."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from flagfall.typing import Floats, Ints
from flagfall.worlds import travellers
from flagfall.worlds.catalogue import KMH, OPEN, World
from flagfall.worlds.driving import DriverBeliefs, OfferRules, Riders, drive_day
from flagfall.worlds.roads import CELL_KM, CELLS, ZONES, network
from flagfall.worlds.travellers import BOOK, HAIL, STAY, TravelDay

SHIFTS = 60 * np.array([(5, 13), (5, 14), (5, 15), (5.5, 15.5), (6, 16), (6, 17), (6.5, 17), (7, 17), (7, 17), (9, 17)])
SHIFTS_ROUND_THE_CLOCK = 60.0 * np.array(
    [(5, 15), (5, 15), (6, 17), (7, 17), (9, 19), (12, 22), (16, 26), (17, 28), (18, 28), (19, 29)]
)
CRUISE_SCALE_MIN = 3.0
MEMORY = 0.85
"""The daily decay factor of the agents' memories."""

Records = dict[str, NDArray[Any]]
"""Columns with an entry for each attempt to get a taxi."""
Totals = dict[str, float]


@dataclass
class Life:
    """A world and its agents' memories, which are exponentially decaying sums and are never changed in place."""

    world: World
    seen: Floats
    """Vacant minutes and jobs found, by hour and cell."""
    pay: Floats
    """Fares and minutes on duty, by hour."""
    waited: Floats
    """Minutes and rides, by mode, hour, origin and destination."""
    requests: Floats
    """Bookings' fares, lengths, next searches and number, by hour and origin."""

    @classmethod
    def new(cls, world: World) -> Self:
        hours = world.hours
        shapes = (2, hours, CELLS), (2, hours), (2, 2, hours, ZONES, ZONES), (4, hours, ZONES)
        return cls(world, *map(np.zeros, shapes))

    def choose(self, day: TravelDay) -> tuple[Ints, Floats]:
        """Each traveller's mode and surplus. The wait that counts is the minutes spent for each ride obtained."""
        minutes, rides = self.waited
        by_origin = (minutes.sum(3, keepdims=True) + 25) / (rides.sum(3, keepdims=True) + 5)
        hail = np.broadcast_to(by_origin[HAIL], rides[HAIL].shape)
        book = (minutes[BOOK] + 10 * by_origin[BOOK]) / (rides[BOOK] + 10)
        return travellers.choose(self.world, day, np.stack([hail, book]).reshape(2, -1)[:, day.market])

    def beliefs(self) -> DriverBeliefs:
        usual = (self.seen[0].sum(1, keepdims=True) + 10) / (self.seen[1].sum(1, keepdims=True) + 1)
        search = (self.seen[0] + 3 * usual) / (self.seen[1] + 3)
        appeal = np.exp(-(search[:, None, :] + CELL_KM * 60 / KMH[: len(search), None, None]) / CRUISE_SCALE_MIN)
        appeal *= np.diff(network(self.world.roads).first_of_cell) > 0
        sums, count = self.requests[:3], self.requests[3]
        citywide = sums.sum(2, keepdims=True) / count.sum(1, keepdims=True).clip(1)
        typical = np.stack(list((sums + citywide) / (count + 1)), axis=2)  # the hour's mean counts as one booking
        wage = (self.pay[0] + 4) / (self.pay[1] + 10)
        return DriverBeliefs(appeal.cumsum(2) / appeal.sum(2, keepdims=True), search, wage, typical)

    def live(self, day: TravelDay, mode: Ints | None = None, trace: bool = False) -> tuple[Totals, Records]:
        """Runs a day and learns from it. Travellers take `mode` if it is given, whatever they would choose."""
        world, beliefs, (chosen, surplus) = self.world, self.beliefs(), self.choose(day)
        mode = chosen if mode is None else mode
        who = np.flatnonzero(mode != STAY)
        r: Records = {n: getattr(day, n)[who] for n in ("at", "origin", "goal", "km", "market", "patience", "traffic")}
        r |= {"books": mode[who] == BOOK, "fare": world.fare * day.fares[mode[who], who]}
        r |= {"assigned": day.lot[who] < world.assigned_share, "falls_back": day.resolve[who] < world.fallback}
        n = round(world.taxis * world.fleet)
        jitter = np.random.default_rng([world.seed, day.number, 1]).uniform(-30, 30, (n, 2))
        roster = SHIFTS_ROUND_THE_CLOCK if world.round_the_clock else SHIFTS
        shifts = roster[np.arange(n) % len(roster)] + jitter
        riders, seed = Riders(*(r[name] for name in Riders._fields)), world.seed * 100_003 + day.number
        r["taxi"], r["start"], r["end"], fell_back, seen, stopped, marks = drive_day(
            seed, network(world.roads), shifts, riders, beliefs, _rules(world), trace
        )

        k = np.flatnonzero(~np.isnan(fell_back))  # each of these becomes a failed booking and a hailer
        again = {name: values[k] for name, values in r.items()}
        again |= {"at": fell_back[k], "books": np.zeros(len(k), bool), "fare": world.fare * day.fares[HAIL, who[k]]}
        r["taxi"][k], r["start"][k], r["end"][k] = -1, np.nan, np.nan
        r = {name: np.concatenate([values, again[name]]) for name, values in r.items()}
        in_vain = np.where(r["books"], world.time_out_min, r["patience"])
        r["wait"] = np.where(r["taxi"] >= 0, r["start"] - r["at"], in_vain)

        edges = OPEN + 60.0 * np.arange(world.hours)
        duty = (np.minimum(stopped[:, None], edges + 60) - np.maximum(shifts[:, :1], edges)).clip(0).sum(0)
        self._learn(r, seen, duty, beliefs.search)
        hours = world.in_window(edges)
        totals = {"days": 1.0, "surplus": surplus[world.in_window(day.at)].sum()}
        totals |= {"hours": duty[hours].sum() / 60, "vacant": seen[0, hours].sum() / 60}
        return totals | _count_rides(world, r), r | {"marks": marks}

    def _learn(self, r: Records, seen: Floats, duty: Floats, search: Floats) -> None:
        served, books, hour = r["taxi"] >= 0, r["books"], r["market"] // ZONES**2
        place = books * self.world.hours * ZONES**2 + r["market"]
        waited = [np.bincount(place, w, self.waited[0].size) for w in (r["wait"], served)]
        facts = r["fare"], r["km"], search[hour, network(self.world.roads).cell[r["goal"]]], 1
        requests = [np.bincount(r["market"] // ZONES, books * fact, self.world.hours * ZONES) for fact in facts]
        self.waited = MEMORY * self.waited + np.reshape(waited, self.waited.shape)
        self.requests = MEMORY * self.requests + np.reshape(requests, self.requests.shape)
        self.pay = MEMORY * self.pay + np.stack([np.bincount(hour, r["fare"] * served, self.world.hours), duty])
        self.seen = MEMORY * self.seen + seen


def _rules(world: World) -> OfferRules:
    money = float(world.radius_km), float(world.bother), float(world.penalty)
    offers = world.offers == "broadcast", world.offers == "longest_idle"
    return OfferRules(*money, world.hidden, *offers, world.asked, float(world.time_out_min))


def _count_rides(world: World, r: Records) -> Totals:
    within, served = world.in_window(r["at"]), r["taxi"] >= 0
    done = within & served
    totals = {"trips": done.sum(), "fares": r["fare"][done].sum(), "occupied": (r["end"] - r["start"])[done].sum() / 60}
    for name, mask in (("street", within & ~r["books"]), ("booking", within & r["books"])):
        totals |= {f"{name}_riders": mask.sum(), f"{name}_trips": (mask & served).sum()}
        totals |= {f"{name}_wait": r["wait"][mask].sum(), f"{name}_served_wait": r["wait"][mask & served].sum()}
    return totals
