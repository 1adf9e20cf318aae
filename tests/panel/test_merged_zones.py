"""What a merged zone is made of, and whom it borders."""

import polars as pl
import pytest

from flagfall.errors import EstimationError, UsageError
from flagfall.panel.merging import merge_zones
from flagfall.study.sections.cleaning import Merging

from support.town import BORDERS, LAT, LON, ZONES

NO_BORDERS = BORDERS.clear()


def merged(trips, borders=BORDERS, zones=ZONES, **rules):
    zones = zones.with_columns(trips_per_day=pl.Series(trips, dtype=pl.Float64), visited=True)
    return merge_zones(zones, borders, Merging(**{"min_zones": 1} | rules))


def heads(result):
    return "".join(result.merges.sort("zone")["market_zone"].fill_null("-"))


def test_a_merged_zone_lies_where_its_trips_start_and_takes_its_busiest_members_name_and_region():
    result = merged([0, 10, 30, 50], zones=ZONES.with_columns(lat=pl.Series([1.0, 1, 2, 3])))
    assert result.zones.select("zone", "region", "is_queue", "members").rows() == [
        ("C", "East", False, 3),
        ("D", "East", False, 1),
    ]
    assert result.zones["lon", "lat", "area_km2", "trips_per_day"].row(0) == (103.8225, 1.75, 3.63, 40)
    assert result.neighbours.rows() == [("C", "D"), ("D", "C")]
    assert result.merges["trips_per_day"].to_list() == [0, 10, 30, 50]


def test_zones_without_any_trip_merge_to_their_middle_under_the_first_name():
    result = merged([0, 0, 0, 0])
    assert result.zones["zone", "lon", "lat"].rows() == [("A", 103.82, LAT)] and result.neighbours.is_empty()


@pytest.mark.parametrize(
    ("trips", "rules", "expected"),
    [
        ([20, 20, 20, 20], {}, "ABCD"),
        ([19.9, 20, 20, 20], {}, "BBCD"),
        ([50, 50, 50, 60], {"max_zones": 4}, "ABCD"),
        ([50, 50, 50, 60], {"max_zones": 3}, "AACD"),
        ([50, 50, 50, 60], {"drop": ["B"]}, "A-CD"),
    ],
)
def test_merging_stops_exactly_at_its_limits(trips, rules, expected):
    assert heads(merged(trips, **rules)) == expected


def test_a_thin_zone_joins_its_thinnest_neighbour_and_a_queue_counts_as_a_zone():
    city = ZONES.with_columns(region=pl.lit("City"), is_queue=pl.col("zone") == "D")
    assert heads(merged([90, 5, 30, 50], zones=city)) == "ACCD"
    assert heads(merged([90, 40, 30, 50], zones=city, max_zones=3)) == "ABBD"


def test_a_group_has_the_borders_and_the_distances_of_all_its_members():
    """A and B merge first. Only B borders C, or lies nearer to C than D does."""
    spread = ZONES.with_columns(lon=pl.Series([0.0, 0.10, 0.25, 0.45]), region=pl.lit("City"))
    for borders in BORDERS, NO_BORDERS:
        assert heads(merged([30, 1, 35, 40], borders, spread, min_trips_per_day=0, max_zones=3)) == "AACD"
        assert heads(merged([34, 2, 35, 40], borders, spread, max_zones=2)) == "CCCD"


def test_an_island_is_made_a_neighbour_of_the_nearest_zone():
    islands = ZONES.with_columns(lon=LON["A"], lat=pl.Series([1.0, 1.1, 1.5, 1.25]))
    borders = pl.DataFrame({"zone": ["A", "B", "D"], "neighbour": ["B", "A", "D"]})
    pairs = set(merged([50] * 4, borders, islands).neighbours.rows())
    assert {"".join(pair) for pair in pairs} == {"AB", "BA", "CD", "DC", "BD", "DB"}


def test_dropping_every_zone_or_a_misspelt_one_is_explained():
    with pytest.raises(EstimationError, match="No trip or taxi falls in a zone"):
        merged([50] * 4, drop=list("ABCD"))
    with pytest.raises(UsageError, match="as the table `zones` has it"):
        merged([50] * 4, drop=["Airport"])
    with pytest.raises(UsageError, match="Did you mean 'Marina'"):
        merged([50] * 4, zones=ZONES.with_columns(zone=pl.Series(["Marina", "B", "C", "D"])), drop=["Marine"])
