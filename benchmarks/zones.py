"""San Francisco's pings to zones and five-minute periods, against Shapely's prepared polygons and TransBigData.

    python benchmarks/zones.py [DATA] [--cabs N]

DATA holds sf_cabspotting/ and sf_zones/. Both sides start from the same pings in memory and the same polygons, and end
with the number of pings in each zone and period. Building the raster counts towards Flagfall's time. Times are CPU
seconds, summed over threads.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import shapely
import transbigdata as tbd

from flagfall.geo import ZoneMap
from flagfall.geo.zones import build_atlas
from flagfall.study import presets
from flagfall.study.settings import Settings

PERIOD_SECONDS = 300


def ours(pings: pl.DataFrame, zones: pl.DataFrame) -> pl.DataFrame:
    return by_period(pings, ZoneMap.from_table(zones).locate(pings["lon"], pings["lat"]))


def by_period(pings: pl.DataFrame, zone: np.ndarray) -> pl.DataFrame:
    cells = pings.lazy().select(zone=pl.Series(zone), period=pl.col("time") // PERIOD_SECONDS)
    return cells.filter(pl.col("zone") >= 0).group_by("zone", "period").len("pings").collect()


def prepared(pings: pl.DataFrame, zones: pl.DataFrame) -> pd.DataFrame:
    """Each prepared polygon tests the pings that lie in its bounding box and have no zone yet."""
    shapes, lon, lat = shapely.from_wkb(zones["geometry"].to_list()), pings["lon"].to_numpy(), pings["lat"].to_numpy()
    shapely.prepare(shapes)
    zone = np.full(len(lon), -1, dtype=np.int32)
    for row, (west, south, east, north) in enumerate(shapely.bounds(shapes)):
        near = np.flatnonzero((lon >= west) & (lon <= east) & (lat >= south) & (lat <= north) & (zone < 0))
        zone[near[shapely.intersects_xy(shapes[row], lon[near], lat[near])]] = row
    return by_period(pings, zone).to_pandas()


def grid_join(pings: pd.DataFrame, areas: gpd.GeoDataFrame, metres: int) -> pd.DataFrame:
    """TransBigData's own way: snap pings to a grid, and join each cell that is used once, by its centre."""
    grid = tbd.area_to_params(list(areas.total_bounds), accuracy=metres)
    pings = pings.assign(**dict(zip("xy", tbd.GPS_to_grid(pings["lon"], pings["lat"], grid), strict=True)))
    cells = pings[["x", "y"]].drop_duplicates().reset_index(drop=True)
    centres = gpd.GeoDataFrame(
        geometry=gpd.points_from_xy(*tbd.grid_to_centre([cells.x, cells.y], grid)), crs=areas.crs
    )
    cells["zone"] = gpd.sjoin(centres, areas, predicate="intersects")["index_right"].groupby(level=0).min()
    return count(pings.merge(cells, on=["x", "y"]))


def count(pings: pd.DataFrame) -> pd.DataFrame:
    return pings.groupby(["zone", pings["time"].rename("period") // PERIOD_SECONDS]).size().reset_index(name="pings")


def misplaced(one: pl.DataFrame, other: pd.DataFrame) -> int:
    """The sum over zones and periods of the differences between two counts."""
    both = one.cast(pl.Int64).join(pl.from_pandas(other).cast(pl.Int64), ["zone", "period"], "full").fill_null(0)
    return int((both["pings"] - both["pings_right"]).abs().sum())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    shared = Path(__file__).parents[2] / "shared" / "data"
    parser.add_argument("data", type=Path, nargs="?", default=Path(os.environ.get("FLAGFALL_DATA", shared)))
    parser.add_argument("--cabs", type=int, help="use only the first N cabs")
    arguments = parser.parse_args()
    if not (arguments.data / "sf_cabspotting").is_dir():
        print("Skipped: San Francisco's data is absent. Set FLAGFALL_DATA to its folder.")
        return 0
    settings = Settings(**presets.load("cabspotting"))
    zones = build_atlas(arguments.data / "sf_zones/san-francisco.geojson", settings.zones, settings.inputs.limits).zones
    files = sorted((arguments.data / "sf_cabspotting").glob("new_*"))[: arguments.cabs]
    names = ["lat", "lon", "occupied", "time"]
    pings = pl.concat([pl.read_csv(f.read_bytes(), separator=" ", has_header=False, new_columns=names) for f in files])
    pings = pings.drop("occupied").rechunk()
    frame = pings.to_pandas()
    areas = gpd.GeoDataFrame(geometry=shapely.from_wkb(np.array(zones["geometry"], dtype=object)), crs="EPSG:4326")

    started = time.process_time()
    counts = ours(pings, zones)
    seconds = time.process_time() - started
    print(f"{len(pings):,} pings, {zones.height} zones")
    print(f"{'Flagfall':<36}{seconds:7.2f} s  {len(pings) / seconds / 1e6:5.2f} million pings a second")
    peers = {
        "Shapely, prepared polygons": lambda: prepared(pings, zones),
        "TransBigData, 50 m grid": lambda: grid_join(frame, areas, 50),
    }
    differences = []
    for name, peer in peers.items():
        started = time.process_time()
        theirs = peer()
        taken = time.process_time() - started
        differences.append(misplaced(counts, theirs))
        print(f"{name:<36}{taken:7.2f} s  {taken / seconds:5.1f} times as long; counts differ by {differences[-1]:,}")
    return 1 if differences[0] else 0


if __name__ == "__main__":
    sys.exit(main())
