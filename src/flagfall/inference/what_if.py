"""Any scenario from a study's stored estimates: with its range, under other assumptions, by place, or for a year."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import polars as pl
from pydantic import ValidationError

from flagfall.errors import UsageError
from flagfall.estimate import ESTIMATES
from flagfall.health import Health
from flagfall.inference.assumptions import DEMAND_FORM, Assumptions, Values
from flagfall.inference.counterfactuals import Counterfactuals, with_intervals
from flagfall.inference.estimates import Estimates
from flagfall.inference.frames import counterfactual_table
from flagfall.inference.gains import ZoneMoney, each_zone, gains
from flagfall.inference.year import total
from flagfall.notes import PART_OF_A_YEAR, UNSOLVED_DRAWS
from flagfall.parallel import Arrays, Mapper, prefixed, serial
from flagfall.policy.baseline import Baseline
from flagfall.policy.frames import breakdown, comparison, mark_assumed, read_levers
from flagfall.policy.outcomes import Accounts
from flagfall.policy.places import local_of, period_minutes
from flagfall.policy.scenarios import HORIZONS, Horizon
from flagfall.policy.what_if import Answer, what_if
from flagfall.store.warehouse import Warehouse
from flagfall.study.sections.scenarios import Scenario
from flagfall.study.sections.spans import Spans

RANGE = ("range_low", "range_high", "change_low", "change_high")
PLACES = ("zone", "hour", "zone_hour")
_TABLES = "scenarios", "counterfactuals", "counterfactuals_annual", "market_zones", "estimation_sample", "notes"
Held = tuple[tuple[str, float], ...]
"""Assumed parameters that the user has set to other values, sorted by name."""


@dataclass(frozen=True)
class _CachedEstimates(Estimates):
    """Caches each draw's baselines for the next scenario, and applies the `held` assumptions to them."""

    held: Held = ()
    usual: dict[int | None, Baseline] = field(default_factory=dict)
    moved: dict[tuple[int | None, Held], Baseline] = field(default_factory=dict)

    def baseline(self, draw: int | None = None, near: Baseline | None = None) -> Baseline:
        if draw not in self.usual:
            self.usual[draw] = super().baseline(draw, self.usual[None])
        return self.baseline_under({}, draw, self.usual[draw]) if self.held else self.usual[draw]

    def baseline_under(self, values: Values, draw: int | None, usual: Baseline) -> Baseline:
        key = draw, tuple(sorted((dict(values) | dict(self.held)).items()))
        if key not in self.moved:
            self.moved[key] = super().baseline_under(dict(key[1]), draw, self.usual[draw])
        return self.moved[key]


@dataclass(frozen=True)
class Question:
    """The arguments of `what-if`, from Python or the command line."""

    scenario: Scenario
    horizons: tuple[Horizon, ...] = HORIZONS
    ranges: bool = True
    assume: Mapping[str, Any] | None = None
    by: str | None = None
    annual: bool = False


class StoredModel:
    """Answers scenarios from a study's warehouse. It reads each part once, when first needed, and writes nothing."""

    def __init__(self, warehouse: Warehouse, health: Health) -> None:
        self._warehouse, self._arrays = warehouse, warehouse.arrays("counterfactuals")
        if not self._arrays:
            raise UsageError(f"{warehouse.folder} has no estimates yet. Run `flagfall run` on it first.")
        self.baseline = Baseline.from_arrays(self._arrays)
        self._replaced = bool(set(ESTIMATES).intersection(health.replaced_inputs.get("counterfactuals", ())))
        self._under = lru_cache(2)(lambda held: replace(self._estimates, held=held, moved={}))
        self._table = cache(warehouse.read)
        self._answer = lru_cache(8)(self._solve)

    @cached_property
    def assumptions(self) -> Assumptions | None:
        return Assumptions.from_arrays(self._arrays, "assumptions.") if "assumptions.names" in self._arrays else None

    def held(self, assume: Mapping[str, Any] | None) -> Held:
        """Validates `assume`. A parameter that the logs identify cannot be assumed."""
        known = [name for name in (self.assumptions.reported if self.assumptions else ()) if name != DEMAND_FORM]
        for name, value in (assume or {}).items():
            if name not in known:
                close = "".join(f" Did you mean {other}?" for other in difflib.get_close_matches(name, known, 1))
                raise UsageError(
                    f"{name} is not assumed in this study.{close} Those that are: {', '.join(known) or 'none'}."
                )
            try:
                Spans.model_validate({name: (value, value)})
            except ValidationError as error:
                raise UsageError(f"{name} = {value!r}: {error.errors()[0]['msg']}.") from None
        if assume and self._replaced:
            raise UsageError("The estimates have changed since the scenarios were last run. Run the study first.")
        return tuple(sorted((name, float(value)) for name, value in (assume or {}).items()))

    def baseline_under(self, held: Held = ()) -> Baseline:
        return self._under(held).baseline() if held else self.baseline

    def what_if(self, scenario: Scenario, horizons: tuple[Horizon, ...] = HORIZONS, held: Held = ()) -> Answer:
        """The answer at the point estimates, with null ranges. The latest answers are cached."""
        return self._answer(scenario, horizons, held)

    def _solve(self, scenario: Scenario, horizons: tuple[Horizon, ...], held: Held) -> Answer:
        return _with_ranges(what_if(self.baseline_under(held), scenario, horizons), None)

    def with_range(self, answer: Answer, held: Held = (), mapper: Mapper = serial) -> Answer:
        """Adds the ranges: the stored ones if the study has run this scenario, or else by solving it on every draw."""
        if self.assumptions is None or self._table("counterfactuals")["range_low"].is_null().all():
            return answer
        if not held and (own := self._as_run("counterfactuals", answer.scenario))["low"].count():
            return _with_ranges(answer, own, " ".join(self._cautions("counterfactuals", UNSOLVED_DRAWS)))
        if self._replaced:
            remark = "There is no range, because the estimates have changed since the scenarios were last run."
            return _with_ranges(answer, None, remark)
        found = self.on_every_draw(answer, held, mapper)
        lost = len(found.changes.draws) - len(found.joint)
        remark = f"{lost} draws could not be solved, so the range may be too narrow." * bool(lost)
        return _with_ranges(answer, counterfactual_table(found), remark)

    def on_every_draw(self, answer: Answer, held: Held = (), mapper: Mapper = serial) -> Counterfactuals:
        scenarios = dict.fromkeys((name for name, _ in answer.results), answer.scenario)
        return with_intervals(self._under(held), scenarios, self.baseline_under(held), answer.results, mapper)

    def everywhere(self, answer: Answer, held: Held = (), mapper: Mapper = serial) -> tuple[Answer, pl.DataFrame]:
        """The answer with its range, and its rows of ``gains`` by zone."""
        if self._replaced:
            raise UsageError("The estimates have changed since the scenarios were last run. Run the study first.")
        found, zones = self.on_every_draw(answer, held, mapper), self._table("market_zones")
        days = int(self._table("estimation_sample")["used"].sum())
        by_zone = gains(ZoneMoney.of(found), zones["zone"].to_list(), each_zone(zones), days)
        return _with_ranges(answer, counterfactual_table(found)), by_zone

    def name_of(self, scenario: Scenario) -> str | None:
        """The name under which the study has run this scenario, if it has."""
        stored = self._table("scenarios").to_dicts()
        return next((row["scenario"] for row in stored if read_levers(row) == scenario), None)

    def by(self, answer: Answer, place: str, annual: bool = False) -> pl.DataFrame:
        """The answer by one of `PLACES`, as in ``counterfactuals_by_zone`` and its like."""
        if place not in PLACES:
            raise UsageError(f"Results cannot be given by {place!r}. Choose one of {', '.join(PLACES)}.")
        zones = local_of(self.baseline).zones.tolist() if "zone" in place else None
        baseline = self.kinds[0] if annual else self.baseline
        return breakdown(
            answer.today, answer.results, hours=hours_of(baseline) if "hour" in place else None, zones=zones
        )

    @cached_property
    def kinds(self) -> list[Baseline]:
        """The baseline of each kind of day. It is empty if the study does not cover the week."""
        return [Baseline.from_arrays(prefixed(self._year, f"{k}.")) for k in range(len(self._year.get("weights", ())))]

    def for_a_year(self, scenario: Scenario, horizons: tuple[Horizon, ...] = HORIZONS) -> tuple[Answer, list[Answer]]:
        """The answers for a year and for each kind of day. Only a scenario that the study has run has ranges."""
        if not self.kinds:
            raise UsageError('This study has no yearly results. Set calendar.cover = "week", and run it.')
        days = [what_if(kind, scenario, horizons, part_of_week=True) for kind in self.kinds]
        weights = self._year["weights"].tolist()
        today: Accounts = total((day.today for day in days), weights)
        year = {key: total((day.results[key] for day in days), weights) for key in days[0].results}
        table = mark_assumed(comparison(today, year), self.kinds[0])
        table = table.with_columns(pl.col("assumed") | bool(self._year["scaled"]))
        far = days[0].warnings + self._cautions("counterfactuals_annual", PART_OF_A_YEAR)
        own = self._as_run("counterfactuals_annual", scenario)
        far += self._cautions("counterfactuals_annual", UNSOLVED_DRAWS) * bool(own.height)
        remark = "For a yearly range, save the scenario in the study file and run the study." * own.is_empty()
        return _with_ranges(Answer(scenario, table, far, today, year), own, remark), days

    def table(self, question: Question, mapper: Mapper = serial) -> tuple[pl.DataFrame, list[str]]:
        """The rows that answer the question, and any warnings."""
        held = self.held(question.assume)
        if question.annual and held:
            raise UsageError("Yearly results cannot be given under other assumptions. Set them in the study file.")
        if question.annual:
            answer = self.for_a_year(question.scenario, question.horizons)[0]
        else:
            answer = self.what_if(question.scenario, question.horizons, held)
            answer = self.with_range(answer, held, mapper) if question.ranges and not question.by else answer
        return self.by(answer, question.by, question.annual) if question.by else answer.table, answer.warnings

    def load(self) -> None:
        """Reads everything now, so that later answers need not open the warehouse."""
        _ = (
            [self._table(name) for name in _TABLES],
            self.kinds,
            self.assumptions and not self._replaced and self._estimates,
        )

    @cached_property
    def _year(self) -> Arrays:
        return self._warehouse.arrays("counterfactuals_annual")

    @cached_property
    def _estimates(self) -> _CachedEstimates:
        made = self._warehouse.read("materialisations", columns=["asset", "seed"]).filter(asset="counterfactuals")
        stored = _CachedEstimates.from_stored(self._warehouse.arrays, made["seed"].item(), self.baseline.local)
        starts = self._arrays.get("starts")
        return replace(stored, assumptions=self.assumptions, starts=starts, usual={None: self.baseline})

    def _cautions(self, asset: str, code: str) -> list[str]:
        """The asset's stored notes with that code."""
        return self._table("notes").filter(asset=asset, code=code)["text"].to_list()

    def _as_run(self, table: str, scenario: Scenario) -> pl.DataFrame:
        return self._table(table).filter(pl.col("scenario").eq_missing(self.name_of(scenario)))


def hours_of(baseline: Baseline) -> list[int]:
    """The clock hour of each position on the baseline's hour axis."""
    return list(dict.fromkeys((period_minutes(baseline) // 60 % 24).astype(int).tolist()))


def _with_ranges(answer: Answer, ranged: pl.DataFrame | None, remark: str = "") -> Answer:
    keys, table = ["horizon", "outcome"], answer.table.drop(RANGE, strict=False)
    if ranged is None:
        table = table.with_columns(pl.lit(None, pl.Float64).alias(name) for name in RANGE)
    else:
        table = table.join(ranged.select(*keys, *RANGE), keys, "left", maintain_order="left")
    return replace(answer, table=table, warnings=answer.warnings + [remark] * bool(remark))
