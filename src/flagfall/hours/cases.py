"""Every case of the paper's section 7, as tables: day type × (one period or the whole day) × drivers' expectations."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import polars as pl

from flagfall.hours.estimation import Fit
from flagfall.hours.response import Drivers
from flagfall.hours.sample import by_period
from flagfall.hours.settings import DAY_TYPES, PERIODS
from flagfall.hours.subsidies import Comparison, Plan, Policy, Shock, Terms, design_subsidies
from flagfall.parallel import Mapper, serial
from flagfall.typing import Floats

SCOPES = {"whole_day": (0, 1, 2), **{name: (p,) for p, name in enumerate(PERIODS)}}
POLICIES: tuple[Policy, ...] = ("none", "uniform", "targeted")
EXPECTATIONS = ("unchanged", "rising")


@dataclass(frozen=True)
class PlanTables:
    summary: pl.DataFrame
    """A row for each case and policy (Tables 9 to 13)."""
    levels: pl.DataFrame
    """Who gets each level of subsidy in the targeted plans (Tables 14 and 15)."""
    by_driver: pl.DataFrame
    """The targeted plans themselves."""


def plan_all_cases(
    fit: Fit, shock: Shock | None = None, terms: Terms | None = None, mapper: Mapper = serial
) -> PlanTables:
    """Subsidy plans for every case. Only the size and full rate of ``shock`` are used: the cases set the rest."""
    shock, terms = shock or Shock(), terms or Terms()
    summary: list[dict[str, Any]] = []
    levels: list[dict[str, Any]] = []
    by_driver = []
    for day_type in np.unique(fit.sample.day_type):
        drivers, units = Drivers.from_fit(fit, day_type), fit.sample.day_type == day_type
        ids, costs = np.array(fit.sample.driver)[units], fit.costs[units]
        for (scope, periods), expectation in product(SCOPES.items(), EXPECTATIONS):
            case = {"day_type": DAY_TYPES[day_type], "scope": scope, "expectation": expectation}
            this = replace(shock, periods=periods, expected=expectation == "rising")
            result = design_subsidies(drivers, this, terms, mapper)
            summary += [case | row for row in _summary(result, terms)]
            if targeted := result.plans.get("targeted"):
                levels += [case | row for row in _levels(result, targeted, periods, costs)]
                columns = _columns("subsidy", targeted.subsidy.T) | _columns("hours", targeted.hours.T)
                outlay = (targeted.subsidy * targeted.orders).sum(axis=1)
                by_driver.append(pl.DataFrame({**case, "driver_id": ids, **columns, "outlay": outlay}))
    return PlanTables(
        pl.DataFrame(summary, infer_schema_length=None).fill_nan(None),
        pl.DataFrame(levels, infer_schema_length=None).fill_nan(None),
        pl.concat(by_driver) if by_driver else pl.DataFrame(),
    )


def _columns(quantity: str, values: Floats) -> dict[str, Any]:
    return dict(zip(by_period(quantity), values, strict=True))


def _percent(part: Any, whole: Any) -> Any:
    """``part`` in percent of ``whole``; NaN where ``whole`` is zero."""
    return 100 * np.divide(part, np.where(np.abs(whole) > 1e-9, whole, np.nan))


def _summary(result: Comparison, terms: Terms) -> Iterator[dict[str, Any]]:
    before, unsubsidised = result.before, result.plans["none"]
    for policy in POLICIES:
        plan = result.plans.get(policy)
        if plan is None:
            yield {
                "policy": policy,
                "status": "impossible" if policy == "uniform" or result.impossible else "not_found",
            }
            continue
        paid, orders = plan.subsidy > 0, plan.orders.sum()
        row = {
            "policy": policy,
            "status": "met" if plan.feasible else "short",
            **_columns("subsidy", plan.subsidy.sum(axis=0) / np.maximum(paid.sum(axis=0), 1)),
            **_columns("orders_pct", _percent((plan.orders - before.orders).sum(axis=0), before.orders.sum(axis=0))),
            **_columns("hours_pct", _percent((plan.hours - before.hours).sum(axis=0), before.hours.sum(axis=0))),
            "orders_pct": _percent(orders - before.orders.sum(), before.orders.sum()),
            "hours_pct": _percent((plan.hours - before.hours).sum(), before.hours.sum()),
            "drivers_paid_pct": 100 * paid.any(axis=1).mean(),
            "outlay": plan.outlay,
        }
        if plan.gap is not None:
            row |= {"gap": plan.gap, "gap_pct": _percent(plan.gap, plan.outlay) if plan.gap else 0.0}
        if terms.profit_per_order:
            profit, reference = terms.profit_per_order * orders, terms.profit_per_order * unsubsidised.orders.sum()
            row["cost_rate_pct"] = _percent(plan.outlay, profit)
            row["profit_change_pct"] = _percent(profit - plan.outlay - reference, reference)
        yield row


def _levels(result: Comparison, plan: Plan, periods: tuple[int, ...], costs: Floats) -> Iterator[dict[str, Any]]:
    more_orders, more_hours = plan.orders - result.before.orders, plan.hours - result.before.hours
    for p in periods:
        for level in np.unique(plan.subsidy[:, p]):
            group = plan.subsidy[:, p] == level
            yield {
                "period": PERIODS[p],
                "subsidy": level,
                "drivers_pct": 100 * group.mean(),
                "orders_per_hour": result.rate[group, p].mean(),
                "cost": costs[group, p].mean(),
                "added_orders_pct": _percent(more_orders[group, p].sum(), more_orders[:, p].sum()),
                "added_hours_pct": _percent(more_hours[group, p].sum(), more_hours[:, p].sum()),
            }
