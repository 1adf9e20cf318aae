"""Counterfactuals at one set of estimates: levers, equilibria, outcomes and welfare. Start with `scenarios.py`."""
