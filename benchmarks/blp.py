"""BLP estimation beside PyBLP: the same data, specification and starting values, on one thread.

    python benchmarks/blp.py [nevo] [markets]

Both sides are timed in CPU seconds from the data frame to estimates with standard errors, by one-step GMM, with
shares inverted to 1e-12. Flagfall's time is the median of five runs, after one that loads its compiled kernel.
"""

import statistics
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyblp
from threadpoolctl import threadpool_limits

from flagfall.estimate.demand import gmm
from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.model import taxi_markets
from flagfall.market import riders

from parts import timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import nevo

MARKETS = 5_000
TRUTH = riders.Tastes(fare=-0.15, wait=0.0, sigma_taxi=1.0)
START = 0.8
INVERSION = pyblp.Iteration("squarem", {"atol": 1e-12})
AGREEMENT = 1e-3


def nevo_case():
    products, agents = nevo.data()

    def peer():
        formulations = (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        )
        demographics = pyblp.Formulation("0 + " + " + ".join(nevo.DEMOGRAPHICS))
        return solve(pyblp.Problem(formulations, products, demographics, agents), np.diag(nevo.SIGMA), nevo.PI, 1e-5)

    return "Nevo's cereal data", 5, lambda: gmm.fit(*nevo.problem(products, agents)), peer


def markets_case():
    """An endogenous price, an absorbed effect and a random taste for the two inside goods."""
    rng = np.random.default_rng(0)
    cost, quality, shock = rng.normal(size=(3, MARKETS, 2))
    prices = 10 + 2 * cost + shock
    groups = rng.integers(20, size=(MARKETS, 2))
    utility = rng.normal(0, 0.3, 20)[groups] + TRUTH.fare * prices + 0.8 * quality + 0.1 * shock
    columns = {
        "market_ids": np.arange(MARKETS).repeat(2),
        "shares": riders.shares(utility, prices, TRUTH),
        "prices": prices,
        "quality": quality,
        "group_ids": groups,
        "demand_instruments0": cost,
        "demand_instruments1": cost[:, ::-1],
        "demand_instruments2": quality[:, ::-1],
    }
    products = pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def ours():
        data = {name: products[name].to_numpy() for name in products}
        starts = np.flatnonzero(np.diff(data["market_ids"], prepend=-1, append=-1))
        markets = taxi_markets(starts, data["shares"], data["prices"], np.array([True, False]))
        instruments = {name: data[name] for name in data if name == "quality" or name.startswith("demand_")}
        regressors = {name: data[name] for name in ("prices", "quality")}
        design = gmm.LinearDesign(regressors, instruments, Absorber([data["group_ids"]]))
        return gmm.fit(markets, design, gmm.SearchRegion(np.array([START])))

    def peer():
        formulations = pyblp.Formulation("0 + prices + quality", absorb="C(group_ids)"), pyblp.Formulation("1")
        problem = pyblp.Problem(formulations, products, integration=pyblp.Integration("product", len(riders.NODES)))
        return solve(problem, START, None, 1e-2)

    return f"{MARKETS:,} two-product markets", 100, ours, peer


def solve(problem, sigma, pi, gradient):
    """PyBLP is spared its Hessian check, and stops at a looser gradient than Flagfall reaches."""
    search = pyblp.Optimization("bfgs", {"gtol": gradient})
    return problem.solve(sigma, pi, method="1s", optimization=search, iteration=INVERSION, check_optimality="gradient")


def compare(name, target, ours, peer):
    fit = ours()
    seconds = statistics.median(timed(ours)[1] for _ in range(5))
    theirs, peer_seconds = timed(peer)
    errors = np.sqrt(np.diag(fit.covariance))[len(fit.theta) :]
    figures = {
        "objective": (fit.objective, theirs.objective.item()),
        "price coefficient": (fit.beta[0], theirs.beta[0, 0]),
        "its standard error": (errors[0], theirs.beta_se[0, 0]),
        "first sigma": (abs(fit.theta[0]), abs(theirs.sigma[0, 0])),
    }
    print(f"{name}\n  {'':20}{'Flagfall':>12}{'PyBLP':>12}")
    for label, (left, right) in figures.items():
        print(f"  {label:20}{left:12.5f}{right:12.5f}")
    print(f"  {'evaluations':20}{fit.evaluations:12}{theirs.objective_evaluations:12}")
    print(f"  {'CPU seconds':20}{seconds:12.3f}{peer_seconds:12.3f}")
    print(f"  {peer_seconds / seconds:,.0f} times as fast (target {target})", flush=True)
    return all(np.isclose(left, right, rtol=AGREEMENT) for left, right in figures.values())


def main():
    pyblp.options.verbose = False
    cases = {"nevo": nevo_case, "markets": markets_case}
    with threadpool_limits(1):
        agreed = [compare(*cases[name]()) for name in sys.argv[1:] or cases]
    if not all(agreed):
        sys.exit("The answers disagree.")


if __name__ == "__main__":
    main()
