"""Buchholz's regressions across markets: equation 13 for each length of trip, and equation 14 for each rank.

They are fitted by Poisson pseudo-maximum likelihood, since an empty market has no logarithm. Under one tariff the fare
is a function of distance, so its coefficient also picks up everything else that makes long trips rarer.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.estimate.log_linear.groups import Traits, TripGroups
from flagfall.typing import Flags, Floats, Ints

LOG_FARE = "log fare"
FEWEST_RIDERS = 30
"""A group with fewer riders than this over the sample is left out."""


@dataclass(frozen=True)
class Coefficient:
    group: int
    term: str
    estimate: float
    std_error: float


def regress(
    riders: Floats, fares: Floats, km: Floats, is_queue: Flags, groups: TripGroups, traits: Traits
) -> list[Coefficient]:
    """Fit the regressions. `riders`, summed over the sample, and `fares` are [H, Z, Z]. Collinear terms are dropped."""
    hour, origin, destination = np.indices(riders.shape).reshape(3, -1)
    group, found = groups.of[origin, destination], []
    usable = (groups.total(riders) >= FEWEST_RIDERS)[group] & (fares.ravel() > 0)
    terms = {LOG_FARE: np.log(np.maximum(fares.ravel(), 1e-300))}
    of_street = terms | {name: values[origin] for name, values in traits.covariates.items()}
    of_rank = terms | {"km": km[origin, destination]}
    for equation in np.unique(groups.equation[group[usable]]):
        rows = np.flatnonzero(usable & (groups.equation[group] == equation))
        members = np.unique(group[rows])
        at_rank = groups.from_rank[members[0]]
        slopes, controls = {}, [group[rows] == member for member in members]
        for member, own in zip(members.tolist(), controls, strict=True):
            for term, values in (of_rank if at_rank else of_street).items():
                slopes[member, term] = own * (values[rows] - values[rows][own].mean())
        if not at_rank:
            controls += [is_queue[destination[rows]], *(hour[rows] == h for h in range(1, len(riders)))]
        pairs = origin[rows] * len(km) + destination[rows]
        estimates, errors = poisson(
            riders.ravel()[rows], np.column_stack([*slopes.values(), *controls]), (origin[rows], pairs)
        )
        found += [
            Coefficient(*key, float(estimate), float(error))
            for key, estimate, error in zip(slopes, estimates, errors, strict=False)
            if np.isfinite(estimate)
        ]
    return found


def poisson(y: Floats, x: Floats, clusterings: tuple[Ints, ...]) -> tuple[Floats, Floats]:
    """Poisson regression: coefficients, and the largest of the Poisson and clustered standard errors. NaN for a
    collinear column, and throughout if the fit does not converge.
    """
    spread = np.sqrt((x**2).mean(axis=0))
    x = x / (scale := np.where(spread > 1e-9, spread, np.inf))
    ridge = 1e-9 * y.sum() * np.eye(x.shape[1])
    index, deviance = np.log((y + y.mean()) / 2), np.inf
    for _ in range(100):
        mean = np.exp(index)
        inverse = np.linalg.inv((x.T * mean) @ x + ridge)
        beta = inverse @ (x.T @ (mean * index + y - mean))
        index = np.clip(x @ beta, -50, 50)
        before, deviance = deviance, float((np.exp(index) - y * index).sum())
        if abs(before - deviance) < 1e-10 * y.sum():
            break
    else:
        return np.full((2, x.shape[1]), np.nan)  # type: ignore[return-value]
    scores = x * (y - np.exp(index))[:, None]
    variance = np.diag(inverse)
    for clusters in clusterings:
        names, place = np.unique(clusters, return_inverse=True)
        sums = np.zeros((len(names), x.shape[1]))
        np.add.at(sums, place, scores)
        variance = np.maximum(variance, ((sums @ inverse) ** 2).sum(axis=0) * len(names) / max(len(names) - 1, 1))
    told_apart = np.diag(inverse @ ridge) < 1e-3  # the share of the estimate that the ridge supplies
    return np.where(told_apart, beta / scale, np.nan), np.where(told_apart, np.sqrt(variance) / scale, np.nan)
