"""Drivers' working hours, and the subsidies that buy them at least cost."""

from flagfall.hours.model import choice_probabilities

__all__ = ["choice_probabilities"]
