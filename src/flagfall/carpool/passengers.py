"""The passenger's optimal stopping: wait for a driver, switch to the dearer alternative, or give up."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from flagfall.carpool.parameters import PassengerPreferences
from flagfall.typing import Flags, Floats


def switches_at_once(value: Floats, alternative: Floats, preferences: PassengerPreferences) -> Flags:
    """Theorem 1: a passenger switches on arrival if w_E > w_H·ϰ/(ϰ + ϑ), and otherwise waits out the horizon."""
    return alternative > value * preferences.answer_hazard / (preferences.answer_hazard + preferences.discount)


def ride_values(ranks: Floats, distance_km: Floats, preferences: PassengerPreferences) -> Floats:
    """The ride values w_H at upper-tail probabilities ``ranks`` in (0, 1] of the truncated normal."""
    mean, sd = preferences.mean(distance_km), preferences.value_sd
    return np.maximum(mean - sd * ndtri_exp(np.log(ranks) + log_ndtr(mean / sd)), 0.0)


def switching_shares(distance_km: Floats, fare_gap: Floats, preferences: PassengerPreferences) -> tuple[Floats, Floats]:
    """The probability of switching on arrival, and that of switching at the deadline if still unanswered.

    With w_E = w_H − gap, these are P(w_H > c) and P(w_H > gap | w_H < c), where c = gap·(ϰ + ϑ)/ϑ.
    """
    mean, sd = preferences.mean(distance_km), preferences.value_sd

    def above(level: Floats) -> Floats:
        return np.exp(log_ndtr((mean - np.maximum(level, 0.0)) / sd) - log_ndtr(mean / sd))

    at_once = above(fare_gap * (1 + preferences.answer_hazard / max(preferences.discount, 1e-300)))
    return at_once, (above(fare_gap) - at_once) / np.maximum(1 - at_once, 1e-12)
