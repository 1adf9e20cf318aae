"""BLP estimation beside PyBLP: the same data, specification and starting values, on one thread.

    python benchmarks/blp.py [nevo] [markets]

Both sides are timed in CPU seconds from the data frame to estimates with standard errors, by one-step GMM, with exact
gradients and shares inverted to 1e-12. PyBLP runs SciPy's BFGS. Flagfall is timed twice: under that optimiser with the
same gradient tolerance, and under its own Gauss-Newton method, which PyBLP lacks. Its times are medians of five runs,
after one that loads its compiled kernel.
"""

import statistics
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyblp
from scipy import optimize
from threadpoolctl import threadpool_limits

from flagfall.estimate.demand import gmm
from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.model import taxi_markets
from flagfall.market import riders

from parts import timed

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import nevo

MARKETS = 1_000
TRUTH = riders.Tastes(fare=-0.15, wait=0.0, sigma_taxi=1.0)
START = 0.8
OPTIONS = {"iteration": pyblp.Iteration("squarem", {"atol": 1e-12}), "check_optimality": "gradient"}
"""PyBLP is spared its Hessian. Its other contractions, its Newton inversion and its warm starts are no faster here."""
AGREEMENT = 1e-3


def nevo_case():
    products, agents = nevo.data()

    def peer(gtol):
        formulations = (
            pyblp.Formulation("0 + prices", absorb="C(product_ids)"),
            pyblp.Formulation("1 + prices + sugar + mushy"),
        )
        demographics = pyblp.Formulation("0 + " + " + ".join(nevo.DEMOGRAPHICS))
        return solve(pyblp.Problem(formulations, products, demographics, agents), np.diag(nevo.SIGMA), nevo.PI, gtol)

    return "Nevo's cereal data", 1e-5, lambda: nevo.problem(products, agents), peer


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
        return markets, design, gmm.SearchRegion(np.array([START]))

    def peer(gtol):
        formulations = pyblp.Formulation("0 + prices + quality", absorb="C(group_ids)"), pyblp.Formulation("1")
        problem = pyblp.Problem(formulations, products, integration=pyblp.Integration("product", len(riders.NODES)))
        return solve(problem, START, None, gtol)

    return f"{MARKETS:,} two-product markets", 1e-2, ours, peer


def solve(problem, sigma, pi, gtol):
    results = problem.solve(sigma, pi, method="1s", optimization=pyblp.Optimization("bfgs", {"gtol": gtol}), **OPTIONS)
    if not (results.converged and results.fp_converged[:, -1].all()):
        sys.exit(f"PyBLP did not converge. Its gradient is {results.projected_gradient_norm.item():.1e}.")
    return results


def by_bfgs(markets, design, search, gtol):
    """Flagfall's objective under PyBLP's optimiser. It adds the standard errors by a fit that starts at the optimum."""
    objective = gmm.Objective(markets, design, search, design.two_stage_weight())

    def value_and_gradient(theta):
        residuals = objective.residuals(theta)
        return residuals @ residuals, 2 * objective.jacobian(theta).T @ residuals

    found = optimize.minimize(value_and_gradient, search.start, jac=True, method="BFGS", options={"gtol": gtol})
    if not found.success:
        sys.exit(f"BFGS did not converge on Flagfall's objective: {found.message}")
    fit = gmm.fit(markets, design, gmm.SearchRegion(found.x))
    return replace(fit, evaluations=objective.evaluations + fit.evaluations)


def compare(name, gtol, problem, peer):
    theirs, peer_seconds = timed(peer, gtol)
    estimates = theirs.objective.item(), theirs.beta[0, 0], theirs.beta_se[0, 0], abs(theirs.sigma[0, 0])
    rows = {"PyBLP, BFGS": (*estimates, theirs.objective_evaluations, peer_seconds)}
    methods = {"BFGS": lambda: by_bfgs(*problem(), gtol), "Gauss-Newton": lambda: gmm.fit(*problem())}
    for method, ours in methods.items():
        fit, seconds = ours(), statistics.median(timed(ours)[1] for _ in range(5))
        error = np.sqrt(np.diag(fit.covariance))[len(fit.theta)]
        rows[f"Flagfall, {method}"] = fit.objective, fit.beta[0], error, abs(fit.theta[0]), fit.evaluations, seconds
    headings = "objective", "price", "its s.e.", "first sigma", "evaluations", "CPU seconds", "speed"
    print(f"{name:26}" + "".join(f"{heading:>13}" for heading in headings))
    for label, row in rows.items():
        print(f"  {label:24}" + "".join(f"{x:13.5g}" for x in row) + f"{peer_seconds / row[-1]:12,.0f}x", flush=True)
    return all(np.allclose(row[:4], estimates, rtol=AGREEMENT) for row in rows.values())


def main():
    pyblp.options.verbose = False
    cases = {"nevo": nevo_case, "markets": markets_case}
    with threadpool_limits(1):
        agreed = [compare(*cases[name]()) for name in sys.argv[1:] or cases]
    if not all(agreed):
        sys.exit("The answers disagree.")


if __name__ == "__main__":
    main()
