"""A synthetic city in the joint equilibrium of its riders and drivers."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np

from flagfall.market.anderson import fixed_point
from flagfall.market.arrays import Equilibrium, Market
from flagfall.market.passes import UrnBallPasses
from flagfall.market.riders import BOOKING, STREET
from flagfall.market.walk import Places, Roster, Rules
from flagfall.policy.baseline import waits
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import CalendarSettings, CitySettings, Tariff
from flagfall.synth import roads
from flagfall.synth.geography import CityMap, draw_geography
from flagfall.synth.primitives import DRIVERS, STREET_BASE_WAIT_MIN, USUAL_WAITS_MIN, Travellers, draw_primitives
from flagfall.synth.sizes import Size
from flagfall.typing import Floats

PRESET = "singapore"
TIMEZONE = "Asia/Singapore"
LAST_DAY = date(2017, 4, 7)
CALENDAR = WorkCalendar(CitySettings(timezone=TIMEZONE), CalendarSettings.model_validate({"country": "SG"}))


@dataclass(frozen=True)
class City:
    """A synthetic city: its map, parameters and equilibrium, which are the same on every day."""

    size: Size
    seed: int
    geography: CityMap
    tariff: Tariff
    places: Places
    roster: Roster
    market: Market
    equilibrium: Equilibrium
    rules: Rules
    outside: Floats
    """``[hour, origin, destination]``: travellers who take public transport on a working day."""

    @property
    def dates(self) -> list[date]:
        """The last `size.days` working days up to `LAST_DAY`, so a longer study includes a shorter one's days."""
        earlier = (LAST_DAY - timedelta(days) for days in range(2 * self.size.days + 14))
        return sorted(filter(CALENDAR.is_working, earlier))[-self.size.days :]

    @property
    def study_keys(self) -> dict[str, Any]:
        """The settings that its study file adds to `PRESET`: what an operator would know, and the model's form."""
        return {
            "city.name": f"Synthetic city ({self.size.zones} zones, seed {self.seed})",
            "city.synthetic": True,
            "model.form": "urn-ball",
            "spans.model_error": 0.0,
            "tariffs": [self.tariff.model_dump(by_alias=True, exclude_defaults=True)],
        }


def build_city(size: Size, seed: int) -> City:
    """The seed draws the map, the travellers, ξ and the booking fees. Tastes and costs are the same in every city."""
    rng = np.random.default_rng([seed, 0])
    geography = draw_geography(size, rng)
    tariff = roads.draw_tariff(geography, rng)
    given = draw_primitives(geography, tariff, size.taxis, rng)
    market, equilibrium, would_be = _joint_equilibrium(given.market, given.travellers)
    rules, outside = Rules.of(market, DRIVERS, equilibrium), given.travellers.size - would_be.sum(axis=-1)
    return City(size, seed, geography, tariff, given.places, given.roster, market, equilibrium, rules, outside)


def _joint_equilibrium(empty: Market, travellers: Travellers) -> tuple[Market, Equilibrium, Floats]:
    """The fixed point of riders' demand, drivers' supply and the waits that they produce."""
    usual = np.broadcast_to(USUAL_WAITS_MIN, travellers.fares.shape)
    would_be = travellers.would_be(usual)
    market = with_riders(empty, would_be)
    passes = UrnBallPasses(market, DRIVERS)
    supply = passes.first_guess()

    def sweep(guess: Floats) -> Floats:
        nonlocal market, would_be
        would_be = travellers.would_be(np.exp(guess[len(supply) :]).reshape(usual.shape))
        market = with_riders(empty, would_be)
        passes.set_arrivals(market.street_rate, market.street_share, market.bookings, market.booking_share)
        new_supply = passes.sweep(guess[: len(supply)])
        return np.append(new_supply, np.log(waits(market, passes.state, STREET_BASE_WAIT_MIN)))

    _, sweeps = fixed_point(sweep, np.append(supply, np.log(usual)), 1e-8)
    return market, passes.equilibrium(sweeps), would_be


def with_riders(market: Market, would_be: Floats) -> Market:
    """`market` with these would-be riders, who arrive evenly over their hour."""
    by_origin = would_be.sum(axis=2, keepdims=True)
    rate, share = by_origin[market.hour, :, 0] / roads.PERIODS_PER_HOUR, would_be / by_origin
    return replace(
        market,
        street_rate=rate[..., STREET],
        street_share=share[..., STREET],
        bookings=rate[..., BOOKING],
        booking_share=share[..., BOOKING],
    )
