from .checks import check_aggregate, check_classical, check_equilibrium, excess_supply
from .deferred import constrained_choice, deferred_acceptance, deferred_acceptance_rounds
from .deterministic import Individuals, aggregate, disaggregate, solve_deterministic
from .dynamics import queue_periods, settle_queues
from .functions import clearing_fares, matching_functions
from .general import solve_general
from .inversion import invert
from .limit import round_matching, small_noise_limit
from .logit import solve_logit
from .model import Equilibrium, PrecisionWarning, StableMatching
from .shocks import Gumbel, Mixed, Normal, Shocks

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
