"""Summary statistics, from histograms so that memory does not grow with the log."""

import polars as pl

MIN_PEOPLE = 10
_GROUP = ("subject", "segment", "variable")


def describe(histogram: pl.DataFrame, *by: str) -> pl.DataFrame:
    """n, mean, std_dev and quartiles of each group, from rows that give a rounded ``value``, its ``n`` and the
    ``total`` of the unrounded values."""
    n, value = pl.col("n"), pl.col("value")
    mean = pl.col("total").sum() / n.sum()
    quartiles = {
        name: value.filter(n.cum_sum() >= level * n.sum()).first()
        for name, level in (("p25", 0.25), ("median", 0.5), ("p75", 0.75))
    }
    deviation = pl.when(n.sum() > 1).then(((n * (value - mean) ** 2).sum() / (n.sum() - 1)).sqrt())
    return (
        histogram.sort(*by, "value")
        .group_by(*by, maintain_order=True)
        .agg(n.sum(), mean=mean.round(6), std_dev=deviation.round(6), **quartiles)
    )


def summarise(histogram: pl.DataFrame, people: pl.DataFrame) -> pl.DataFrame:
    """The table ``summary_statistics``. ``people`` gives the persons behind each subject and segment.

    A segment of under ten people is hidden. Its figures could be had by taking its siblings from the total, so the
    smallest siblings are hidden with it until ten people are.
    """
    size, family = pl.col("people"), ("subject", "family")
    hidden_before = (size.cum_sum() - size).over(family)
    any_small = (size < MIN_PEOPLE).any().over(family)
    hidden = people.sort(*family, "people", "segment").select(
        "subject", "segment", hidden=(size < MIN_PEOPLE) | (any_small & (hidden_before < MIN_PEOPLE))
    )
    rows = describe(histogram, *_GROUP).join(hidden, on=["subject", "segment"], maintain_order="left")
    rows = rows.with_columns(hidden=pl.col("hidden") | (pl.col("n") < MIN_PEOPLE))
    figures = ("n", "mean", "std_dev", "p25", "median", "p75")
    return rows.with_columns(pl.when(~pl.col("hidden")).then(name).alias(name) for name in figures)
