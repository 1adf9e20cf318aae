"""Two-part tariffs: a grid of them, and those that leave drivers a given income. All results are long-run."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import pairwise, product

import numpy as np
import polars as pl
from scipy import optimize

from flagfall.errors import ConvergenceError
from flagfall.market.arrays import Equilibrium
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.policy.baseline import Baseline, trips
from flagfall.policy.outcomes import change_pct
from flagfall.policy.prices import fare_parts, flag_down
from flagfall.policy.roots import find_factor
from flagfall.policy.scenarios import NET_PAY, run_scenario
from flagfall.policy.welfare import hausman
from flagfall.study.sections.scenarios import Scenario

Factors = tuple[float, float]
"""The factors on the flag-down fare and on the metered part."""

OUTCOMES = ("trips", "wait_min", NET_PAY, "profit", "rider_surplus")
COLUMNS = ("flag_down", "metered", *OUTCOMES, "hausman_surplus")
FLAG_SHARES = (0.0, 0.5, 1.0, 1.5, 2.0)
"""The flag-down's share of the mean fare, as multiples of today's, at which `at_earnings` finds the level of fares."""
_MOST_FLAG_SHARE = 0.9
_LEVELS = (0.05, 3.0)
_TOLERANCE = 1e-5
_ON_TARGET = 1e-4
"""How near earnings come to their target, relative to today's gross earnings."""


def tariff_grid(
    baseline: Baseline, flag_downs: Sequence[float], metered: Sequence[float], mapper: Mapper = serial
) -> pl.DataFrame:
    """``tariff_grid``. A tariff without an equilibrium keeps its row, with the reason in ``failure``."""
    cells = list(product(flag_downs, metered))
    rows = _rows(baseline, mapper(grid_cell, baseline, cells, label="tariffs"))
    return rows.update(pl.DataFrame(cells, {"flag_down": pl.Float64, "metered": pl.Float64}, orient="row"))


def iso_profit(baseline: Baseline, grid: pl.DataFrame, mapper: Mapper = serial) -> pl.DataFrame:
    """Today's tariff, and each tariff on a line of the grid that gives today's profit.

    The grid only says between which two tariffs to look. The crossing is found by solving the market, since profit is
    too curved to interpolate.
    """
    today = float(baseline.accounts.outcome("profit"))
    gaps = {
        (flag, metered): profit - today
        for flag, metered, profit in grid["flag_down", "metered", "profit"].drop_nulls().rows()
    }
    gaps[1.0, 1.0] = 0.0
    flags, meters = (grid[name].unique().sort().to_list() for name in ("flag_down", "metered"))
    edges = [((flag, low), (flag, high)) for flag in flags for low, high in pairwise(meters)]
    edges += [((low, metered), (high, metered)) for metered in meters for low, high in pairwise(flags)]
    crossed = [{end: gaps[end] for end in edge} for edge in edges if gaps.get(edge[0], 0) * gaps.get(edge[1], 0) < 0]
    found = mapper(crossing, (baseline, today), crossed, label="tariffs at today's profit")
    return _rows(baseline, [grid_cell(baseline, (1.0, 1.0)), *found])


def at_earnings(baseline: Baseline, others: Scenario, target: float, mapper: Mapper = serial) -> pl.DataFrame:
    """Tariffs under which drivers net ``target`` an hour, given the ``others`` levers.

    These lie far below today's and may be off the grid, so a few mixes of the two parts are each scaled to the target.
    """
    riders = trips(baseline.market, baseline.equilibrium).sum(axis=3)
    flag, metered = (float((riders * part).sum()) for part in fare_parts(baseline))
    share = flag / (flag + metered) if flag else 0.0
    multiples = [k for k in FLAG_SHARES if k == 1 or (share > 0 and k * share <= _MOST_FLAG_SHARE)]
    mixes = [(k, (1 - k * share) / (1 - share)) for k in multiples]
    return _rows(baseline, mapper(scaled_mix, (baseline, others, target), mixes, label="tariffs at lower earnings"))


def mark_best(curve: pl.DataFrame, objective: str) -> pl.DataFrame:
    """A curve's solved tariffs, with ``best`` marking the optimum. Ties go to the tariff nearest today's."""
    surplus = pl.col("hausman_surplus" if objective == "hausman" else objective)
    distance = (pl.col("flag_down") - 1).abs() + (pl.col("metered") - 1).abs()
    ranked = curve.filter(pl.col("failure").is_null()).sort(-surplus.round_sig_figs(7), distance, "flag_down")
    return ranked.with_columns(best=pl.int_range(pl.len()) == 0).unique(
        ["flag_down", "metered"], keep="first", maintain_order=True
    )


def grid_cell(baseline: Baseline, factors: Factors) -> Arrays:
    try:
        return _TariffSolver(baseline)(factors)
    except ConvergenceError as error:
        return failure(error)


def crossing(shared: tuple[Baseline, float], ends: Mapping[Factors, float]) -> Arrays:
    """The tariff that gives today's profit, between two `ends`, each of which maps to its excess profit."""
    (baseline, today), ((first, below), (last, above)) = shared, ends.items()
    meter = _TariffSolver(baseline)

    @cache
    def at(part: float) -> Arrays:
        return meter((first[0] + part * (last[0] - first[0]), first[1] + part * (last[1] - first[1])))

    def excess(part: float) -> float:
        gap = below if part == 0 else above if part == 1 else float(at(part)["profit"]) - today
        return 0.0 if abs(gap) < _ON_TARGET * abs(today) else gap

    try:
        return at(optimize.brentq(excess, 0.0, 1.0, xtol=1e-6))
    except ConvergenceError as error:
        return failure(error)


def scaled_mix(shared: tuple[Baseline, Scenario, float], mix: Factors) -> Arrays:
    baseline, others, target = shared
    meter, today = _TariffSolver(baseline, others), baseline.accounts
    gross = float(today.outcome("gross_earnings_per_hour"))
    try:
        found = find_factor(
            lambda level: meter((level * mix[0], level * mix[1])),
            lambda _, row: (float(row[NET_PAY]) - target) / gross,
            max(1 - (float(today.outcome(NET_PAY)) - target) / gross, _LEVELS[0]),
            _LEVELS,
            _ON_TARGET,
        )
    except ConvergenceError as error:
        return failure(error)
    return found[1] if found else failure(f"No level of fares gives net earnings of {target:.4g} an hour.")


class _TariffSolver:
    """Solves one tariff after another, each warm-started from the last."""

    def __init__(self, baseline: Baseline, others: Scenario | None = None) -> None:
        self.baseline, self.others = baseline, others or Scenario()
        self.start: Equilibrium | None = None

    def __call__(self, factors: Factors) -> Arrays:
        levers = {"flag_down": factors[0], "metered": factors[1]}
        found = run_scenario(self.baseline, self.others.model_copy(update=levers), "long_run", self.start, _TOLERANCE)
        self.start = found.equilibrium
        bound = hausman(self.baseline, found.market, found.equilibrium, found.accounts)["surplus_random"].sum()
        row = {**levers, **{name: found.accounts.outcome(name) for name in OUTCOMES}, "hausman_surplus": bound}
        return {name: np.asarray(value, float) for name, value in row.items()}


def _rows(baseline: Baseline, results: Sequence[Arrays]) -> pl.DataFrame:
    schema = dict.fromkeys(COLUMNS, pl.Float64) | {"failure": pl.String}
    rows = pl.DataFrame([{name: value.item() for name, value in row.items()} for row in results], schema)
    today = baseline.accounts
    bound = hausman(baseline, baseline.market, baseline.equilibrium, today)["surplus_random"].sum()
    levels = {
        "profit": today.outcome("profit"),
        "rider_surplus": today.outcome("rider_surplus"),
        "hausman_surplus": bound,
    }
    return rows.with_columns(
        *(
            pl.Series(f"{name}_change_pct", change_pct(level, rows[name].to_numpy()), nan_to_null=True)
            for name, level in levels.items()
        ),
        flag_down_fare=pl.col("flag_down") * flag_down(baseline),
        assumed=pl.lit(baseline.surplus_is_assumed),
    )
