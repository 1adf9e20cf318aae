from .model import Market
from .parameters import PUBLISHED, DriverPreferences, Fare, Parameters, PassengerPreferences
from .rules import RULES, Matching, Options, Rule, Turn, match, run
from .values import Beliefs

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
