"""The page's controls, derived from the levers' declarations, and the limits that the server enforces."""

from collections.abc import Mapping
from typing import Any, get_args

from flagfall.errors import UsageError
from flagfall.policy.baseline import Baseline
from flagfall.policy.goal import mean_fare, search_limits
from flagfall.policy.prices import commission
from flagfall.report import words
from flagfall.study.sections.scenarios import Scenario, Scope, lever_type, levers

MAIN = ("fare", "fleet", "dispatch", "booking_fee", "surcharges")
"""Shown at once. The other levers are folded away."""
MOST_ITEMS, MOST_FARES, SLIDER_FACTORS = 10, 10, (0.5, 1.5)
_UNSOUGHT = {"factor": (0.1, 10.0), "share": (-1.0, 5.0), "hours_elasticity": (0.0, 5.0)}
"""Limits of numbers without a `Lever.search`. Any other number is money, limited to `MOST_FARES` mean fares."""

Control = dict[str, Any]


def controls(baseline: Baseline) -> list[Control]:
    """A control for each lever, the main ones first. Those that have no effect in this study are hidden."""
    most = float(f"{MOST_FARES * mean_fare(baseline):.2g}")
    found = []
    for name, lever in levers().items():
        control = _control(Scenario, name, most) | {"main": name in MAIN, "seekable": bool(lever.search)}
        if lever_type(name) is tuple:
            item = get_args(Scenario.model_fields[name].annotation)[0]
            own = [_control(item, key, most) for key in item.model_fields if key not in Scope.model_fields]
            control |= {"kind": "list", "fields": own}
        elif lever.search:
            low, high = search_limits(baseline, name)
            ends = (max(low, SLIDER_FACTORS[0]), SLIDER_FACTORS[1]) if lever.metavar == "FACTOR" else (low, high)
            step = 0.01 if lever.metavar != "MONEY" else 10.0 ** -words.decimals(high - low, 3)
            today = commission(baseline.market) if control["default"] is None else control["default"]
            control |= {"low": low, "high": high, "slider": [*(round(end / step) * step for end in ends), step]}
            control |= {"today": today}
        control["hidden"] = lever.bookings and not baseline.market.bookings.any()
        found.append(control)
    return sorted(found, key=lambda control: MAIN.index(control["name"]) if control["main"] else len(MAIN))


def check_limits(values: Mapping[str, Any], known: list[Control]) -> None:
    """Raises a `UsageError` if `values`, those of a valid scenario, exceed the controls' limits."""
    for control in known:
        value, name = values[control["name"]], control["name"]
        if control["kind"] == "list":
            if len(value) > MOST_ITEMS:
                raise UsageError(f"{name} has {len(value)} items. The explorer takes {MOST_ITEMS}.")
            for item in value:
                check_limits(item, control["fields"])
        elif control["kind"] == "number" and value is not None and not control["low"] <= value <= control["high"]:
            raise UsageError(f"{name} = {value:g} is out of range. Choose {control['low']:g} to {control['high']:g}.")


def _control(owner: Any, name: str, most_money: float) -> Control:
    field = owner.model_fields[name]
    default = 1.0 if field.is_required() else field.default
    about = {"name": name, "label": words.label(name), "default": default}
    about["help"] = " ".join(field.description.replace("`", "").split())
    if isinstance(default, bool):
        return about | {"kind": "switch"}
    if isinstance(default, str):
        return about | {"kind": "choice", "choices": get_args(field.annotation)}
    low, high = _UNSOUGHT.get(name, (-most_money, most_money))
    return about | {"kind": "number", "low": low, "high": high}
