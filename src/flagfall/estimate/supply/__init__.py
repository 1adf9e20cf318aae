"""Drivers' costs: the likelihood, its search from many starts, and the fit of the equilibrium."""
