"""Uncertainty of counterfactuals: a bootstrap over days, draws of the assumptions, and the ranges that result."""
