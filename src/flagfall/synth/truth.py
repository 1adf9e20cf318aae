"""The true parameters and policy effects of a synthetic city. No estimator may import this."""

from dataclasses import asdict
from typing import Any

import polars as pl

from flagfall.estimate.demand.model import DemandModel
from flagfall.policy.baseline import Baseline
from flagfall.policy.outcomes import change_pct
from flagfall.policy.scenarios import run_scenarios
from flagfall.study.sections.scenarios import STANDARD
from flagfall.synth.city import City
from flagfall.synth.primitives import ALPHAS, DRIVERS, STREET_BASE_WAIT_MIN, TASTES

Truth = dict[str, Any]
"""The content of ``truth.json``."""


def true_baseline(city: City, pickup_legs: pl.DataFrame) -> Baseline:
    """The city's true baseline for scenarios. ``pickup_legs`` is in order of hour and then zone."""
    km, minutes = (
        pickup_legs[name].to_numpy().reshape(city.outside.shape[:2]) for name in ("nearest_km", "nearest_min")
    )
    demand = DemandModel(TASTES, city.outside, outside_per_rider=0.0, street_base_wait_min=STREET_BASE_WAIT_MIN)
    return Baseline.solve(city.market, DRIVERS, demand, (km, minutes), start=city.equilibrium)


def describe(city: City, pickup_legs: pl.DataFrame) -> Truth:
    """The parameters, the pickup legs, and what each standard scenario does to the continuum of taxis."""
    baseline = true_baseline(city, pickup_legs)
    today = baseline.accounts.outcomes()
    counterfactuals = [
        {
            "scenario": scenario,
            "horizon": horizon,
            "outcome": outcome,
            "baseline": today[outcome],
            "value": value,
            "change_pct": float(change_pct(today[outcome], value)),
        }
        for (scenario, horizon), accounts in run_scenarios(baseline, STANDARD).items()
        for outcome, value in accounts.outcomes().items()
    ]
    return {
        "synthetic": True,
        "seed": city.seed,
        "size": asdict(city.size),
        "alphas": {region: alpha for region, alpha in ALPHAS.items() if region in city.geography.regions},
        "demand_estimates": asdict(TASTES),
        "driver_costs": {name: value for name, value in asdict(DRIVERS).items() if name != "stay_bonus"},
        "counterfactuals": counterfactuals,
        "pickup_legs": pickup_legs.drop("taxis_around", "calibrated").to_dicts(),
    }
