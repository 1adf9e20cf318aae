"""Estimators of matching, demand and driver costs."""
