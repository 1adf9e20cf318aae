"""Waiting as the price, after Galichon, Hsieh and Jacquet (2026): when fares are fixed, who queues, and for how long?

`solve_logit` solves a market of your own arrays, and the other solvers and the checks follow the paper's sections.
`study` reads such a market from an operator's logs.
"""

from flagfall.queues.checks import check_aggregate, check_classical, check_equilibrium, excess_supply
from flagfall.queues.deferred import constrained_choice, deferred_acceptance, deferred_acceptance_rounds
from flagfall.queues.deterministic import Individuals, aggregate, disaggregate, solve_deterministic
from flagfall.queues.dynamics import queue_periods, settle_queues
from flagfall.queues.functions import clearing_fares, matching_functions
from flagfall.queues.general import solve_general
from flagfall.queues.inversion import invert
from flagfall.queues.limit import round_matching, small_noise_limit
from flagfall.queues.logit import solve_logit
from flagfall.queues.model import Equilibrium, PrecisionWarning, StableMatching
from flagfall.queues.shocks import Gumbel, Mixed, Normal, Shocks

__all__ = [
    "Equilibrium",
    "Gumbel",
    "Individuals",
    "Mixed",
    "Normal",
    "PrecisionWarning",
    "Shocks",
    "StableMatching",
    "aggregate",
    "check_aggregate",
    "check_classical",
    "check_equilibrium",
    "clearing_fares",
    "constrained_choice",
    "deferred_acceptance",
    "deferred_acceptance_rounds",
    "disaggregate",
    "excess_supply",
    "invert",
    "matching_functions",
    "queue_periods",
    "round_matching",
    "settle_queues",
    "small_noise_limit",
    "solve_deterministic",
    "solve_general",
    "solve_logit",
]
