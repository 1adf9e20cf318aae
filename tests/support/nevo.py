"""Nevo's cereal problem, from the data that ships with PyBLP, with his starting values."""

import numpy as np
import pandas as pd
import pyblp

from flagfall.estimate.demand.effects import Absorber
from flagfall.estimate.demand.gmm import LinearDesign, SearchRegion
from flagfall.estimate.demand.inversion import Markets

CHARACTERISTICS = ["constant", "prices", "sugar", "mushy"]
DEMOGRAPHICS = ["income", "income_squared", "age", "child"]
SIGMA = np.array([0.3302, 2.4526, 0.0163, 0.2441])
PI = np.array(
    [[5.4819, 0, 0.2037, 0], [15.8935, -1.2, 0, 2.6342], [-0.2506, 0, 0.0511, 0], [1.2650, 0, -0.8091, 0]],
)


def data():
    return pd.read_csv(pyblp.data.NEVO_PRODUCTS_LOCATION), pd.read_csv(pyblp.data.NEVO_AGENTS_LOCATION)


def problem(products, agents):
    """The arguments of `gmm.fit`. Both frames come grouped by market, in the same order."""
    pairs = [(name, f"nodes{k}") for k, name in enumerate(CHARACTERISTICS)]
    pairs += [(CHARACTERISTICS[k], DEMOGRAPHICS[d]) for k, d in zip(*np.nonzero(PI), strict=True)]
    sizes = products.groupby("market_ids", sort=False).size().to_numpy()
    markets = Markets(
        starts=np.concatenate([[0], np.cumsum(sizes)]),
        shares=products["shares"].to_numpy(copy=True),
        characteristics=np.ascontiguousarray(products.assign(constant=1.0)[[x for x, _ in pairs]], float),
        traits=np.stack([agents[trait].to_numpy().reshape(len(sizes), -1) for _, trait in pairs], axis=1),
        weights=agents["weights"].to_numpy(copy=True).reshape(len(sizes), -1),
    )
    design = LinearDesign(
        {"prices": products["prices"].to_numpy()},
        {name: products[name].to_numpy() for name in products if name.startswith("demand_instruments")},
        Absorber([pd.factorize(products["product_ids"])[0]]),
    )
    return markets, design, SearchRegion(np.concatenate([SIGMA, PI[PI != 0]]))


def pyblp_problem(products, agents):
    pyblp.options.verbose = False
    linear = pyblp.Formulation("0 + prices", absorb="C(product_ids)")
    demographics = pyblp.Formulation(" + ".join(["0", *DEMOGRAPHICS]))
    return pyblp.Problem((linear, pyblp.Formulation("1 + prices + sugar + mushy")), products, demographics, agents)


def evaluate_with_pyblp(products, agents, theta, **options):
    """PyBLP's results at Flagfall's ``theta``, with no search."""
    pi = np.zeros(PI.shape)
    pi[PI != 0] = theta[len(SIGMA) :]
    held = {"method": "1s", "optimization": pyblp.Optimization("return"), "check_optimality": "gradient"}
    return pyblp_problem(products, agents).solve(np.diag(theta[: len(SIGMA)]), pi, **held, **options)
