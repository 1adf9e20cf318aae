"""A synthetic city whose truth is known: raw files from individually simulated taxis, and their counts."""

from flagfall.synth.city import City, build_city
from flagfall.synth.comparison import compare, ledger_differences, read_truth
from flagfall.synth.counts import Counts, count_city
from flagfall.synth.sizes import CITY, SIZES, SMALL, TINY, Size
from flagfall.synth.study import write_study

__all__ = [
    "CITY",
    "SIZES",
    "SMALL",
    "TINY",
    "City",
    "Counts",
    "Size",
    "build_city",
    "compare",
    "count_city",
    "ledger_differences",
    "read_truth",
    "write_study",
]
