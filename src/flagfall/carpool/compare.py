"""Comparison of rules on common random numbers: Tables 5 and 6, Figure 3, and grids of thresholds and windows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from flagfall.carpool.model import Market
from flagfall.carpool.outcomes import OUTCOMES, measure
from flagfall.carpool.parameters import COMMISSION, PUBLISHED, Parameters
from flagfall.carpool.rules import RULES, Options, Rule, match
from flagfall.carpool.simulation import AGENTS, CarpoolCity, simulate
from flagfall.errors import UsageError
from flagfall.parallel import Mapper, serial
from flagfall.typing import Floats

THRESHOLDS = (0.0, 2.5, 5.0, 7.5, 10.0, 11.5, 12.5, 15.0, 17.5, 20.0, 25.0, 30.0, 40.0)
WINDOWS_S = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 60.0, 120.0, 300.0)
EARLY_SHARES = (0.5, 0.65, 0.8, 0.95)
NOISE_LEVELS = (0.05, 0.2, 0.35, 0.5)
WELFARE = (
    "driver_surplus",
    "passenger_surplus",
    "passenger_surplus_net",
    "total_surplus_net",
    "surplus_per_agent",
    "revenue",
)


@dataclass(frozen=True)
class Trial:
    """A rule under a name of your choice, with the fields of `Options` that it changes."""

    name: str
    rule: Rule
    changes: Mapping[str, float] = field(default_factory=dict)


def standard_trials() -> list[Trial]:
    return [Trial(rule, rule) for rule in RULES]


def threshold_trials(thresholds: Sequence[float] = THRESHOLDS) -> list[Trial]:
    return [Trial(f"hybrid {level!r}", "hybrid", {"threshold": level}) for level in sorted(set(thresholds))]


def window_trials(windows: Sequence[float] = WINDOWS_S) -> list[Trial]:
    return [Trial(f"batch {window!r}", "batch", {"window": window}) for window in sorted(set(windows))]


def noise_trials(shares: Sequence[float] = EARLY_SHARES, levels: Sequence[float] = NOISE_LEVELS) -> list[Trial]:
    grid = [(share, level) for share in shares for level in levels]
    return [Trial(f"noisy {s!r} {n!r}", "noisy_hybrid", {"early_share": s, "noise": n}) for s, n in grid]


@dataclass(frozen=True)
class RuleComparison:
    """``values`` is [parameter vector, trial, outcome]. Vector 0 is central, and intervals are the range of all."""

    trials: tuple[Trial, ...]
    values: Floats

    def only(self, trials: Sequence[Trial]) -> "RuleComparison":
        names = [trial.name for trial in self.trials]
        return RuleComparison(tuple(trials), self.values[:, [names.index(trial.name) for trial in trials]])

    def of(self, name: str, outcome: str) -> Floats:
        """One outcome of one trial, by parameter vector."""
        return self.values[:, [trial.name for trial in self.trials].index(name), OUTCOMES.index(outcome)]

    def best(self, outcome: str = "surplus_per_agent") -> Trial:
        """The trial with the largest outcome, averaged over the parameter vectors."""
        return max(self.trials, key=lambda trial: float(self.of(trial.name, outcome).mean()))

    def outcomes(self) -> pl.DataFrame:
        """Table 5: rule, outcome, value, low, high."""
        rows = [{"rule": t.name, "outcome": o, **interval(self.of(t.name, o))} for t in self.trials for o in OUTCOMES]
        return _frame(rows)

    def differences(self) -> pl.DataFrame:
        """Table 6: each rule less each earlier one (``against``), differenced within a parameter vector."""
        names = [trial.name for trial in self.trials]
        return _frame(
            [
                {"rule": rule, "against": against, "outcome": o, **interval(self.of(rule, o) - self.of(against, o))}
                for place, against in enumerate(names)
                for rule in names[place + 1 :]
                for o in WELFARE
            ]
        )


def interval(values: Floats) -> dict[str, float]:
    """The central vector's value and the range over all; no range (NaN) for a single vector."""
    low, high = (values.min(), values.max()) if len(values) > 1 else (np.nan, np.nan)
    return {"value": float(values[0]), "low": float(low), "high": float(high)}


def _frame(rows: list[dict[str, object]]) -> pl.DataFrame:
    return pl.DataFrame(rows).with_columns(pl.selectors.float().fill_nan(None))


def try_all(
    trials: Sequence[Trial],
    market: Market,
    options: Options,
    *,
    fare: Floats,
    detour_km: Floats,
    span: tuple[float, float],
    commission: float = COMMISSION,
) -> Floats:
    """Run every trial on one market, and return their outcomes as [trial, outcome]."""
    rows = []
    for trial in trials:
        matching = match(trial.rule, market, replace(options, **trial.changes))  # type: ignore[arg-type]
        rows.append(measure(market, matching, fare=fare, detour_km=detour_km, span=span, commission=commission))
    return np.array([list(row.values()) for row in rows])


@dataclass(frozen=True)
class _Experiment:
    city: CarpoolCity
    trials: tuple[Trial, ...]
    options: Options
    agents: int
    commission: float


def _one_market(experiment: _Experiment, parameters: Parameters) -> Floats:
    drawn = simulate(experiment.city, parameters, agents=experiment.agents, seed=experiment.options.seed)
    options = experiment.options
    if any(trial.rule == "decentralised" for trial in experiment.trials):
        options = replace(options, beliefs=drawn.beliefs, check_rate=parameters.check_rate)
    return try_all(
        experiment.trials,
        drawn.market,
        options,
        fare=drawn.city.fare[drawn.requests],
        detour_km=drawn.detour_km,
        span=drawn.span,
        commission=experiment.commission,
    )


def compare(
    city: CarpoolCity,
    vectors: Sequence[Parameters] = (PUBLISHED,),
    trials: Sequence[Trial] | None = None,
    *,
    options: Options | None = None,
    agents: int = AGENTS,
    commission: float = COMMISSION,
    mapper: Mapper = serial,
) -> RuleComparison:
    """Runs each trial (by default, each of `RULES`) at each parameter vector, all on the draws of ``options.seed``."""
    chosen = tuple(standard_trials() if trials is None else trials)
    if not vectors or not chosen or len({trial.name for trial in chosen}) < len(chosen):
        raise UsageError("A comparison needs a parameter vector, a trial, and a different name for each trial.")
    experiment = _Experiment(city, chosen, options or Options(), agents, commission)
    return RuleComparison(chosen, np.array(mapper(_one_market, experiment, list(vectors), label="matching rules")))
