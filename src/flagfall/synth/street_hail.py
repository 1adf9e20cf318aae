"""A synthetic city of street hails alone, whose tariff rises halfway through and whose GPS is withheld.

It has the map, the shifts and the drivers of the city with bookings. Its riders are log-linear.
"""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from flagfall.estimate.supply.fit import r_squared
from flagfall.market.arrays import Market
from flagfall.market.equilibrium import solve
from flagfall.market.riders import STREET
from flagfall.market.walk import Rules
from flagfall.study import file
from flagfall.study.sections.city import Tariff
from flagfall.synth import dirt, logs, roads, tracks
from flagfall.synth.city import PRESET, City, with_riders
from flagfall.synth.comparison import TRUTH_FILE
from flagfall.synth.day import simulate_day
from flagfall.synth.geography import AIRPORT, draw_geography
from flagfall.synth.primitives import ALPHAS, DRIVERS, USUAL_WAITS_MIN, draw_primitives, mean_trips
from flagfall.synth.reference import stations_in, write_reference
from flagfall.synth.sizes import Size
from flagfall.synth.study import FEEDS, prepare
from flagfall.synth.truth import Truth
from flagfall.typing import Floats

FLAG_DOWN_RISE, METER_RISE = 1.2, 1.3
LENGTHS_KM = {"0-3.2 km": 3.22, "3.2-6.4 km": 6.44, "6.4-9.7 km": 9.66, "9.7+ km": np.inf}
ELASTICITIES = {
    "no station": (-0.7, -0.8, -1.0, -1.2),
    "1-2 stations": (-0.9, -1.1, -1.3, -1.6),
}
"""The true elasticities, by trip length. Long trips, and those that a train can make, are more elastic."""
AIRPORT_ELASTICITY = -0.9


@dataclass(frozen=True)
class StreetHailCity:
    """The same city under each tariff. Each has the `Size.days` of one tariff."""

    before: City
    after: City
    elasticities: dict[str, float]
    """By the names of ``demand_groups``."""

    @property
    def days(self) -> list[tuple[City, date]]:
        dates = replace(self.after, size=replace(self.after.size, days=2 * self.after.size.days)).dates
        return [(self.before if k < len(dates) / 2 else self.after, day) for k, day in enumerate(dates)]

    @property
    def study_keys(self) -> dict[str, object]:
        """Only what a regulator would know: the tariffs, and the taxis on duty in each hour."""
        market = self.after.market
        on_duty = market.by_hour(np.cumsum(market.entries.sum(axis=1) - market.exits)) / roads.PERIODS_PER_HOUR
        old, new = (city.study_keys["tariffs"][0] for city in (self.before, self.after))
        return self.after.study_keys | {
            "city.name": f"Synthetic street-hail city ({self.after.size.zones} zones, seed {self.after.seed})",
            "tariffs": [old, new | {"from": self.days[self.after.size.days][1]}],
            "supply.source": "trips",
            "supply.fleet": on_duty.round().tolist(),
        }


def build_street_hail_city(size: Size, seed: int) -> StreetHailCity:
    """Everyone who would hail or book in the city with bookings hails here, at the first tariff."""
    rng = np.random.default_rng([seed, 0])
    geography = draw_geography(size, rng)
    old = roads.draw_tariff(geography, rng)
    given = draw_primitives(geography, old, size.taxis, rng)
    old = old.model_copy(update={"surcharges": tuple(s for s in old.surcharges if s.channel != "booking")})
    meter = {name: METER_RISE * getattr(old, name) for name in ("per_km", "per_km_long", "per_waiting_min")}
    new = old.model_copy(update=meter | {"flag_down": FLAG_DOWN_RISE * old.flag_down})
    riders = given.travellers.would_be(np.broadcast_to(USUAL_WAITS_MIN, given.travellers.fares.shape)).sum(axis=-1)

    length = np.searchsorted(list(LENGTHS_KM.values()), given.market.move_km, side="right")
    elasticity = np.array(list(ELASTICITIES.values()))[stations_in(size.zones)[:, None], length]
    elasticity[geography.is_airport] = AIRPORT_ELASTICITY

    def under(tariff: Tariff) -> City:
        fares = mean_trips(geography, tariff)[2][..., STREET]
        market = _hailing(given.market, riders * (fares / given.market.street_fare) ** elasticity, fares)
        found = solve(market, DRIVERS)
        rules, outside = Rules.of(market, DRIVERS, found), given.travellers.size - riders
        return City(size, seed, geography, tariff, given.places, given.roster, market, found, rules, outside)

    named = {
        f"{length}, {access}": value
        for access, values in ELASTICITIES.items()
        for length, value in zip(LENGTHS_KM, values, strict=True)
    }
    return StreetHailCity(under(old), under(new), named | {f"from {AIRPORT}": AIRPORT_ELASTICITY})


def _hailing(empty: Market, riders: Floats, fares: Floats) -> Market:
    market = with_riders(empty, np.stack([riders, riders], axis=-1))
    return replace(market, street_fare=fares, booking_fare=fares, bookings=np.zeros_like(market.bookings))


def write_street_hail_study(
    folder: Path, size: Size | str = "small", seed: int = 0, progress: Callable[[int, int], None] | None = None
) -> Truth:
    """Write ``raw/``, ``truth.json`` and ``flagfall.toml``. The truth's taxis are those of the days simulated."""
    folder, raw = Path(folder), Path(folder) / "raw"
    whole = build_street_hail_city(prepare(folder, size, seed, ["street"]), seed)
    write_reference(whole.after, raw)
    days, taxis = whole.days, np.zeros(whole.after.market.entries.shape)
    planted: Counter[str] = Counter()
    for done, (city, when) in enumerate(days, 1):
        day, rng = simulate_day(city, when), np.random.default_rng([seed, when.toordinal(), 1])
        street = logs.street_log(city, day, tracks.plan_breaks(city, day, rng))
        soiled = dirt.soil_jobs(street, rng)
        soiled.rows.write_csv(raw / FEEDS["street"].format(when), float_precision=2)
        planted.update(soiled.planted | {"kept": len(street)})
        taxis += day.steps.books(*whole.after.market.entries.shape)["taxis"] / len(days)
        if progress:
            progress(done, len(days))

    market, names = whole.after.market, np.array(whole.after.geography.names)
    riders = market.by_hour(whole.before.market.street_rate + market.street_rate) / 2
    hour, zone = np.indices(riders.shape).reshape(2, -1)
    cells = {"taxis": market.by_hour(taxis).ravel() / roads.PERIODS_PER_HOUR, "riders": riders.ravel()}
    truth = {
        "synthetic": True,
        "seed": seed,
        "alphas": {region: alpha for region, alpha in ALPHAS.items() if region in whole.after.geography.regions},
        "driver_costs": {"sigma_move": DRIVERS.sigma_move},
        "cleaning_ledger": {"street": dict(planted)},
        "demand_estimates": {},
        "pickup_legs": [],
        "counterfactuals": [],
        "elasticities": whole.elasticities,
        "zone_hours": pl.DataFrame({"hour": roads.HOURS[hour], "zone": names[zone], **cells}).to_dicts(),
    }
    (folder / TRUTH_FILE).write_text(json.dumps(truth, indent=1), encoding="utf-8")
    file.create(folder, PRESET, whole.study_keys)
    return truth


def score_street_hail(truth: Truth, read: Callable[[str], pl.DataFrame]) -> tuple[dict[str, float], pl.DataFrame]:
    """The R² of ``taxis`` and ``riders`` over zone-hours, and ``demand_groups`` with a column ``truth``."""
    hour = (int(roads.HOURS[0]) + (pl.col("period") - 1) // roads.PERIODS_PER_HOUR).alias("hour")
    found = read("equilibrium").join(read("lambdas"), ["period", "zone"]).group_by(hour, "zone")
    cells = pl.DataFrame(truth["zone_hours"]).join(
        found.agg(pl.col("taxis").mean(), riders=pl.col("rate").sum()), ["hour", "zone"], "left", suffix="_found"
    )
    r2 = {
        name: r_squared(cells[name].to_numpy(), cells[f"{name}_found"].fill_null(0).to_numpy())
        for name in ("taxis", "riders")
    }
    groups = read("demand_groups").sort("place")
    return r2, groups.with_columns(truth=pl.col("trips").replace_strict(truth["elasticities"]))
