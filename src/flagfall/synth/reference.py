"""The files that do not change from day to day: the map, postcodes, drivers and public transport."""

from calendar import monthrange
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import shapely

from flagfall.synth import roads
from flagfall.synth.city import CALENDAR, City
from flagfall.synth.geography import lon_lat
from flagfall.synth.logs import FIRST_HIRER, FIRST_RELIEF
from flagfall.synth.tracks import SHARED_CAB_EVERY

TRANSIT_MONTHS = ((2021, 8), (2021, 9), (2021, 10))
BUS_STOPS_PER_ZONE = 4
TRAIN_SHARE = 0.45  # of the journeys between two zones that both have a station
WEEKEND_SHARE = 0.25


def write_reference(city: City, raw: Path) -> None:
    rng = np.random.default_rng([city.seed, 1])
    _write_map(city, raw / "map_of_singapore" / "MasterPlan")
    zone, site = np.indices(city.geography.sites.shape[:2]).reshape(2, -1)
    postal = pl.Series("postal", city.geography.postcodes(zone, site)).cast(str).str.zfill(6)
    _located(city, postal, zone, site).rename(str.lower).write_csv(raw / "Singapore_postcode_geocoordinates.csv")
    _write_drivers(city, raw, rng)
    _write_transit(city, raw / "datamall_download", rng)


def stations_in(zones: int) -> np.ndarray:
    """Every third zone has no station, and the others have one."""
    return (np.arange(zones) % 3 > 0).astype(np.int64)


def _write_map(city: City, folder: Path) -> None:
    from pyogrio.raw import write
    from pyproj import Transformer

    svy21 = Transformer.from_crs("EPSG:4326", "EPSG:3414", always_xy=True)
    shapes = shapely.transform(city.geography.polygons, lambda km: np.column_stack(svy21.transform(*lon_lat(km).T)))
    folder.mkdir(parents=True)
    write(
        str(folder / "MP14_PLNG_AREA_WEB_PL.shp"),
        shapely.to_wkb(shapes),
        [np.array(city.geography.names, object), np.array(city.geography.regions, object)],
        ["PLN_AREA_N", "REGION_N"],
        geometry_type="Polygon",
        crs="EPSG:3414",
        layer_options={"DBF_DATE_LAST_UPDATE": "2014-06-06"},
    )


def _located(city: City, codes: pl.Series, zone: np.ndarray, site: np.ndarray) -> pl.DataFrame:
    degrees = lon_lat(city.geography.sites[zone, site]).round(6)
    return pl.DataFrame(codes).with_columns(Longitude=degrees[:, 0], Latitude=degrees[:, 1])


def _write_drivers(city: City, raw: Path, rng: np.random.Generator) -> None:
    """The August master adds the newest drivers, lacks some who have left, and changes a few drivers' type."""
    taxi = np.arange(city.size.taxis)
    ids = np.append(FIRST_HIRER + taxi, FIRST_RELIEF + taxi[::SHARED_CAB_EVERY])

    def draw(shares: dict[str, float]) -> np.ndarray:
        return rng.choice(list(shares), len(ids), p=list(shares.values()))

    age_days = rng.triangular(30, 57, 74, len(ids)) * 365.25
    tenure_days = rng.beta(1, 2, len(ids)) * (age_days - 30 * 365.25)
    born, started = (np.datetime64("2016-01-01") - days.astype("timedelta64[D]") for days in (age_days, tenure_days))
    drivers = pl.DataFrame(
        {
            "driver_id": ids,
            "work_since_dt": started,
            "driver_birth_dt": born,
            "driver_gender": draw({"M": 0.97, "F": 0.03}),
            "driver_race": draw({"CHINESE": 0.76, "MALAY": 0.13, "INDIAN": 0.08, "OTHERS": 0.03}),
            "driver_type": np.where(ids < FIRST_RELIEF, "FULL-TIME", "PART-TIME"),
        }
    )
    luck = rng.random(len(ids))
    august = drivers.with_columns(driver_type=np.where(luck < 0.02, "PART-TIME", drivers["driver_type"].to_numpy()))
    drivers.filter(luck < 0.95).write_csv(raw / "driver_master.csv", date_format="%d/%m/%Y")
    august.filter((luck < 0.9) | (luck >= 0.95)).write_csv(raw / "driver_master_august.csv", date_format="%d/%m/%Y")


def _write_transit(city: City, folder: Path, rng: np.random.Generator) -> None:
    """Monthly totals of the travellers who take no taxi."""
    zones = len(city.geography.names)
    folder.mkdir()
    zone, stop = np.indices((zones, BUS_STOPS_PER_ZONE)).reshape(2, -1)
    bus_codes = pl.Series("BusStopCode", (zone + 1) * 1000 + stop).cast(str).str.zfill(5)
    _located(city, bus_codes, zone, stop).write_csv(folder / "bus_stops_info.csv")
    has_station = stations_in(zones) > 0
    station_codes = pl.Series("STN_NO", [f"SY{number + 1}" for number in range(zones)])
    stations = _located(city, station_codes, np.arange(zones), np.full(zones, BUS_STOPS_PER_ZONE))
    stations.filter(has_station).write_csv(folder / "mrtsg.csv")

    hour, origin, destination = np.indices(city.outside.shape).reshape(3, -1)
    by_train = TRAIN_SHARE * (has_station[origin] & has_station[destination] & (origin != destination))
    for year, month in TRANSIT_MONTHS:
        working = sum(CALENDAR.is_working(date(year, month, day + 1)) for day in range(monthrange(year, month)[1]))
        stops = np.array([origin, destination]) * BUS_STOPS_PER_ZONE + rng.integers(BUS_STOPS_PER_ZONE, size=len(hour))
        for mode, share, starts, ends in (
            ("bus", 1 - by_train, bus_codes[stops[0]], bus_codes[stops[1]]),
            ("train", by_train, station_codes[origin], station_codes[destination]),
        ):
            journeys = pl.DataFrame(
                {"ORIGIN_PT_CODE": starts, "DESTINATION_PT_CODE": ends, "TIME_PER_HOUR": roads.HOURS[hour]}
            )
            mean = working * share * city.outside.ravel()
            totals = pl.concat(
                journeys.with_columns(DAY_TYPE=pl.lit(kind), TOTAL_TRIPS=rng.poisson(scale * mean))
                for kind, scale in (("WEEKDAY", 1.0), ("WEEKEND", WEEKEND_SHARE))
            )
            totals.filter(pl.col("TOTAL_TRIPS") > 0).write_csv(
                folder / f"origin_destination_{mode}_{year}{month:02}.csv"
            )
