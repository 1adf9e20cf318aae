"""Dynamic matching, after Liu, Wan and Yang (2021): should a platform match at once, wait or batch?

`run` applies one rule to arrays of your own, and `compare` sets the rules side by side in a simulated market. `study`
estimates that market from a platform's logs, and replays a day of an operator's bookings.
"""

from flagfall.carpool.model import Market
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
