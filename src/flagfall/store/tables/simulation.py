"""Simulated shifts beside the observed ones."""

from flagfall.store.schema import Column, Rule, Table

VARIABLE = Column(
    "variable",
    "VARCHAR",
    "A shift's spot trips that start in the work window, their fares, or its minutes without a rider between them.",
    values=("trips", "earnings", "vacant_min"),
)
SOURCE = Column("source", "VARCHAR", "Observed or simulated shifts.", values=("data", "model"))

SHIFT_SIMULATION = Table(
    "shift_simulation",
    "Trips, earnings and vacant time per shift, in the data and when simulated drivers work the same shifts in the "
    "estimated equilibrium. Empty if trips name neither driver nor vehicle.",
    (
        VARIABLE,
        SOURCE,
        Column("shifts", "BIGINT", "Shifts with a trip.", low=1),
        Column("mean", "DOUBLE", "Mean.", low=0),
        Column("std_dev", "DOUBLE", "Standard deviation.", low=0),
        Column("p10", "DOUBLE", "Lowest decile.", low=0),
        Column("p25", "DOUBLE", "Lower quartile.", low=0),
        Column("median", "DOUBLE", "Median.", low=0),
        Column("p75", "DOUBLE", "Upper quartile.", low=0),
        Column("p90", "DOUBLE", "Highest decile.", low=0),
        Column("gap", "DOUBLE", "The Kolmogorov-Smirnov distance between the two sources.", low=0, high=1),
    ),
    key=("variable", "source"),
    rules=(Rule("ordered", "p10 <= p25 AND p25 <= median AND median <= p75 AND p75 <= p90", "Quantiles cross."),),
)

SHIFT_HISTOGRAMS = Table(
    "shift_histograms",
    "The distributions behind `shift_simulation`. The first and last bins also hold the values beyond them.",
    (
        VARIABLE,
        SOURCE,
        Column("low", "DOUBLE", "Start of the bin.", low=0),
        Column("high", "DOUBLE", "End of the bin, which belongs to the next.", low=0),
        Column("share", "DOUBLE", "Share of the source's shifts.", low=0, high=1),
    ),
    key=("variable", "source", "low"),
    rules=(Rule("ordered", "low < high", "A bin has no width."),),
)
