"""Where people live and work, each day's travellers, and how they choose between hailing, booking and neither."""

from dataclasses import dataclass

import numpy as np

from flagfall.typing import Floats, Ints
from flagfall.worlds.catalogue import OPEN, World
from flagfall.worlds.roads import BLOCK_KM, ZONES, network

PROFILE = np.array([0.35, 0.6, 1.1, 1.3, 1.1, 0.9, 0.9, 1.0, 1.0, 0.9, 0.95, 1.05])
PROFILE = np.append(PROFILE, [1.1, 1.15, 1.1, 0.95, 0.9, 0.85, 0.75, 0.6, 0.45, 0.3, 0.2, 0.2])
FROM_HOME = np.array([0.8, 0.8, 0.8, 0.75, 0.65, 0.5, 0.45, 0.4, 0.45, 0.45, 0.4, 0.35])
FROM_HOME = np.append(FROM_HOME, [0.3, 0.3, 0.4, 0.45, 0.35, 0.25, 0.2, 0.15, 0.15, 0.2, 0.3, 0.6])
FLAG, PER_KM, PEAK, FEE = 3.5, 1.4, 0.2 * np.isin(np.arange(5, 29), (7, 8)), 2.0
B_FARE, B_WAIT, B_KM = -0.10, -0.04, 0.15
"""Utility of a unit of fare, a minute's wait and a kilometre, so a minute's wait is worth 0.40."""
NESTING = 0.6
"""In the nested logit, the scale of the choice between the two ways of getting a taxi."""
HAIL, BOOK, STAY = range(3)


@dataclass(frozen=True)
class TravelDay:
    """A day's N potential travellers, in order of time."""

    number: int
    origin: Ints
    goal: Ints
    km: Floats
    market: Ints
    """Each traveller's index in a flat [hours, ZONES, ZONES] array."""
    fares: Floats
    """[2, N] Hailing and booking."""
    taste: Floats
    """[2, N]"""
    at: Floats
    luck: Floats
    """A uniform draw that decides the mode under a logit."""
    patience: Floats
    traffic: Floats
    lot: Floats
    """A uniform draw that decides whether a booking is assigned."""
    resolve: Floats
    """A uniform draw that decides whether a rider hails after a failed booking."""
    quirks: Floats
    """[5, N] Standard normal, for the probit: each option's appeal, and how much fares and waits matter."""


class Population:
    """A world's homes, jobs and booking fees."""

    def __init__(self, world: World) -> None:
        self.world, self.roads, rng = world, network(world.roads), np.random.default_rng(world.seed)
        corners = len(self.roads.x)

        def hill(x: float, y: float, km: float) -> Floats:
            return np.exp(-((self.roads.x - x) ** 2 + (self.roads.y - y) ** 2) * BLOCK_KM**2 / (2 * km**2))

        def somewhere(km: float) -> Floats:
            x, y = rng.uniform(6, 34, 2)
            return hill(x, y, km)

        homes = (0.15 + hill(17, 21, 3.0) + 0.7 * somewhere(1.2)) * rng.lognormal(0, 0.4, corners)
        jobs = (0.03 + hill(23, 16, 1.3) + 0.4 * somewhere(0.9)) * rng.lognormal(0, 0.4, corners)
        self.jobs, self.homes = (rng.choice(corners, 400_000, p=p / p.sum()) for p in (jobs, homes))
        self.extra_fee = rng.integers(0, 3, (world.hours, ZONES))

    def day(self, number: int) -> TravelDay:
        world, rng, zone = self.world, np.random.default_rng([self.world.seed, number]), self.roads.zone
        expected = world.travellers * PROFILE[: world.hours] * rng.lognormal(0, 0.08)
        hour = np.repeat(np.arange(world.hours), rng.poisson(expected))
        n = len(hour)
        picks = rng.integers(0, len(self.jobs), (2, n))
        at_home = rng.random((2, n)) < np.stack([FROM_HOME[hour], 1 - FROM_HOME[hour]])
        origin, goal = np.where(at_home, self.homes[picks], self.jobs[picks])
        km = self.roads.km[origin, goal]
        meter = (FLAG + PER_KM * km) * (1 + PEAK[hour])
        appeal = np.array([world.hail_appeal if world.hails else -np.inf, world.booking_appeal])
        return TravelDay(
            number=number,
            origin=origin,
            goal=goal,
            km=km,
            market=(hour * ZONES + zone[origin]) * ZONES + zone[goal],
            fares=np.stack([meter, meter + FEE + self.extra_fee[hour, zone[origin]]]),
            taste=appeal[:, None] + np.where(km < 0.75, -50, B_KM * km),  # the shortest trips are walked
            at=np.sort(OPEN + 60 * (hour + rng.random(n))),
            luck=rng.random(n),
            patience=rng.gamma(world.patience_shape, world.patience_min / world.patience_shape, n),
            traffic=rng.lognormal(0, 0.12, n),
            lot=rng.random(n),
            resolve=rng.random(n),
            quirks=rng.standard_normal((5, n if world.choice == "probit" else 0)),
        )


def choose(world: World, day: TravelDay, wait: Floats) -> tuple[Ints, Floats]:
    """Each traveller's mode, and the money that having taxis is worth to them, at the waits [2, N] that they expect."""
    if world.choice == "probit":
        thrift, haste = np.exp(0.4 * day.quirks[3]), np.exp(0.7 * day.quirks[4])
        taxi = day.taste + B_FARE * thrift * world.fare * day.fares + B_WAIT * haste * wait
        utility = np.vstack([taxi, np.zeros(len(thrift))]) + day.quirks[:3]
        return utility.argmax(0), (utility.max(0) - utility[STAY]) / (-B_FARE * thrift)
    odds = np.exp(day.taste + B_FARE * world.fare * day.fares + B_WAIT * wait)
    if world.choice == "nested":
        within = odds ** (1 / NESTING)
        odds = within * within.sum(0) ** (NESTING - 1)
    draw = day.luck * (1 + odds[HAIL] + odds[BOOK])  # the modes lie at opposite ends, which keeps runs in step
    mode = np.where(draw < odds[HAIL], HAIL, np.where(draw > 1 + odds[HAIL], BOOK, STAY))
    return mode, np.log1p(odds.sum(0)) / -B_FARE
