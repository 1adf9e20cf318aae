"""Drivers' costs by maximum likelihood, and the fit of the equilibrium."""
