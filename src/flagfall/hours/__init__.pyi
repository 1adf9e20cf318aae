from .cases import PlanTables, plan_all_cases
from .costs import cost_clusters, cost_correlations, cost_table, parameter_table
from .estimation import Fit, NotIdentifiedError, estimate
from .model import Preferences, choice_probabilities
from .panel import complete_panel
from .paper import TRIALS, published
from .response import Drivers, elasticities
from .sample import Sample
from .search import Options
from .simulation import Design, Simulation, simulate
from .subsidies import Comparison, Plan, Shock, Terms, design_subsidies

__all__ = [
    "TRIALS",
    "Comparison",
    "Design",
    "Drivers",
    "Fit",
    "NotIdentifiedError",
    "Options",
    "Plan",
    "PlanTables",
    "Preferences",
    "Sample",
    "Shock",
    "Simulation",
    "Terms",
    "choice_probabilities",
    "complete_panel",
    "cost_clusters",
    "cost_correlations",
    "cost_table",
    "design_subsidies",
    "elasticities",
    "estimate",
    "parameter_table",
    "plan_all_cases",
    "published",
    "simulate",
]
