import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagfall.errors import UsageError
from flagfall.panel.merging import merge_zones
from flagfall.study.sections.cleaning import Merging

from support.town import BORDERS, ZONES


def merged(trips, borders=BORDERS, queue="", **rules):
    zones = ZONES.with_columns(trips_per_day=pl.Series(trips, dtype=pl.Float64), is_queue=pl.col("zone") == queue)
    return merge_zones(
        zones.with_columns(visited=pl.col("trips_per_day") > 0), borders, Merging(**{"min_zones": 1} | rules)
    )


def heads(result):
    return "".join(result.merges.sort("zone")["market_zone"].fill_null("-"))


@pytest.mark.parametrize(
    ("trips", "options", "expected"),
    [
        ([50, 50, 50, 50], {}, "ABCD"),
        ([90, 5, 30, 50], {}, "AACD"),  # its own region comes before a thinner neighbour
        ([12, 9, 30, 50], {}, "AACD"),  # two thin zones are enough together
        ([3, 4, 30, 50], {}, "CCCD"),
        ([50, 50, 50, 1], {"queue": "D"}, "ABCD"),
        ([50, 50, 50, 1], {"queue": "C"}, "ABCB"),  # it borders only a queue, so it joins the nearest
        ([50, 0, 50, 50], {}, "A-CD"),
        ([1, 2, 3, 4], {"min_zones": 3}, "BBCD"),
        ([60, 50, 70, 80], {"max_zones": 2}, "AADD"),
    ],
)
def test_the_stated_rule(trips, options, expected):
    assert heads(merged(trips, **options)) == expected


@given(st.lists(st.integers(0, 60), min_size=4, max_size=4).filter(any))
def test_no_trip_is_lost_no_zone_stays_thin_and_none_is_cut_off(trips):
    result = merged(trips)
    zones, pairs = result.zones, set(result.neighbours.rows())
    assert zones["trips_per_day"].sum() == sum(trips)
    assert zones.height == 1 or zones["trips_per_day"].min() >= 20
    assert pairs == {pair[::-1] for pair in pairs}
    assert zones.height == 1 or {zone for zone, _ in pairs} == set(zones["zone"])


def test_dropping_an_unknown_zone_is_an_error():
    with pytest.raises(UsageError, match=r"no zone 'a'\. Did you mean 'A'"):
        merged([50] * 4, drop=["a"])
