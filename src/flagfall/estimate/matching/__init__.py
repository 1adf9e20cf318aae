"""Street riders' arrival rates and matching friction."""

from flagfall.estimate.matching.fit import MatchingFit, StreetCounts, fit_matching, fixed_alphas

__all__ = ["MatchingFit", "StreetCounts", "fit_matching", "fixed_alphas"]
