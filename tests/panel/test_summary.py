import numpy as np
import polars as pl
import pytest

from flagfall.panel.summary import describe, summarise


def test_a_histogram_gives_the_statistics_of_its_values():
    values = np.random.default_rng(0).lognormal(2, 0.5, 5000)
    histogram = pl.DataFrame({"group": 1, "x": values}).group_by("group", value=pl.col("x").round(2))
    row = describe(histogram.agg(n=pl.len(), total=pl.col("x").sum()), "group").row(0)
    assert row[1:] == pytest.approx(
        [5000, values.mean(), values.std(ddof=1), *np.percentile(values, [25, 50, 75])], abs=0.01
    )


@pytest.mark.parametrize(
    ("sizes", "hidden"),
    [([10, 30, 50], []), ([9, 30, 50], [9, 30]), ([4, 7, 50], [4, 7]), ([3, 50], [3, 50]), ([9], [9])],
)
def test_small_groups_are_hidden_and_cannot_be_had_by_subtraction(sizes, hidden):
    people = pl.DataFrame({"subject": "drivers", "family": "race", "segment": map(str, sizes), "people": sizes})
    histogram = people.with_columns(variable=pl.lit("age"), value=40.0, n=100, total=4000.0)
    table = summarise(histogram, people)
    assert sorted(map(int, table.filter("hidden")["segment"])) == hidden
    assert table["mean"].null_count() == table["n"].null_count() == len(hidden)
