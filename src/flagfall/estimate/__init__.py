"""Estimators of matching, demand and drivers' costs. `pipeline` chooses among them."""

ESTIMATES = ("estimation_sample", "alphas", "demand_estimates", "driver_costs")
"""The assets whose arrays a baseline is built from."""
