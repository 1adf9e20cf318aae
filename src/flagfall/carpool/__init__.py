"""Dynamic matching, request by request, after Liu, Wan and Yang (2021): should a platform match at once, wait or batch?

`run` applies one rule to your own arrays. `city` and `compare` simulate markets; `logs`, `passenger_estimates` and
`confidence` estimate them; `replay` re-runs a day of taxi bookings.
"""

from flagfall.carpool.market import Market
from flagfall.carpool.parameters import PUBLISHED, DriverPreferences, Fare, Parameters, PassengerPreferences
from flagfall.carpool.rules import RULES, Matching, Options, Rule, Turn, match, run
from flagfall.carpool.values import Beliefs

__all__ = [
    "PUBLISHED",
    "RULES",
    "Beliefs",
    "DriverPreferences",
    "Fare",
    "Market",
    "Matching",
    "Options",
    "Parameters",
    "PassengerPreferences",
    "Rule",
    "Turn",
    "match",
    "run",
]
