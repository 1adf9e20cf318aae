"""Estimate a study's demand again with PyBLP: ``python examples/pyblp_demand.py STUDY``.

PyBLP's search starts at Flagfall's spreads, and stays there if they minimise its own objective too.
"""

import sys

import numpy as np
import pyblp

import flagfall

study = flagfall.open(sys.argv[1])
ours = {row["parameter"]: row for row in study.table("demand_estimates").to_dicts()}
if ours["wait"]["fixed"]:
    sys.exit("Demand is assumed in this study, in whole or in part, so there is no estimate to compare.")

markets = study.table("demand_markets").to_pandas().dropna(axis="columns")
effects = " + ".join(f"C({name})" for name in markets if name.startswith("effect_ids"))
distances = [name for name in markets if name.endswith("_km") and markets[name].any()]
# Left to itself, PyBLP would take the wait as exogenous. Only the distances are.
for name in distances:
    markets[f"demand_instruments{markets.filter(like='demand_instruments').shape[1]}"] = markets[name]

pyblp.options.verbose = False
linear = pyblp.Formulation(" + ".join(["0", "prices", "wait", *distances]), absorb=effects)
nodes = pyblp.Integration("product", 5)
problem = pyblp.Problem((linear, pyblp.Formulation("1 + prices")), markets, integration=nodes, add_exogenous=False)

spreads = [ours["sigma_taxi"], ours["sigma_fare"]]
sigma = np.diag([row["estimate"] for row in spreads])
lower = np.diag([row["estimate"] if row["fixed"] else 0 for row in spreads])
upper = np.diag([row["estimate"] if row["fixed"] or row["at_bound"] else np.inf for row in spreads])
results = problem.solve(
    sigma,
    sigma_bounds=(lower, upper),
    method="1s",
    se_type="clustered",
    optimization=pyblp.Optimization("l-bfgs-b", {"gtol": 1e-4}),
    check_optimality="gradient",
)

print(f"{'':12}{'Flagfall':>12}{'PyBLP':>12}")
theirs = [*results.beta[:2, 0], *np.diag(results.sigma)]
for name, value in zip(("fare", "wait", "sigma_taxi", "sigma_fare"), theirs, strict=True):
    print(f"{name:12}{ours[name]['estimate']:12.6f}{value:12.6f}")
