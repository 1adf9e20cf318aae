"""Estimating the density form's street matching and dispatch."""
