"""Working hours: the paper's trials, recovery from raw files, and speed beside other methods.

    python benchmarks/hours.py [paper] [recovery] [speed] [scale] [coverage]

Without arguments it runs the first three. Times are CPU seconds of one thread; on Dask, of all processes.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import psutil
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from flagfall import hours
from flagfall.hours import TRIALS, Design, Drivers, Options, Sample, estimate, simulate
from flagfall.hours.draws import normal_draws
from flagfall.hours.knapsack import cheapest
from flagfall.hours.likelihood import Block, evaluate
from flagfall.hours.model import PARAMETERS
from flagfall.hours.synthetic import OPERATOR, true_costs, write_operator
from flagfall.store.warehouse import Warehouse

from parts import check, run_parts, timed

LIMIT = 3.5
SAMPLES = 40
MAXIMUM_ONLY = Options(month_effects=False, bias_correction=False, intervals="wald")


def sample_of(design, seed=0):
    return Sample.from_panel(simulate(design, seed).panel)


def trial(truth, drivers):
    """The estimates, how many standard errors the worst is off, and how the costs correlate with the true ones."""
    simulation = simulate(Design(truth, drivers=drivers))
    fit = estimate(Sample.from_panel(simulation.panel), replace(MAXIMUM_ONLY, draws=256))
    found = ", ".join(
        f"{PARAMETERS[k]} {fit.common[k]:.3f} ({fit.std_error[k]:.3f}) for {truth.vector[k]:.2f}" for k in range(4)
    )
    worst = np.abs((fit.common - truth.vector) / fit.std_error)[:4].max()
    correlation = np.corrcoef(fit.costs.ravel(), simulation.costs.ravel())[0, 1]
    return worst, f"{found}; at most {worst:.1f} standard errors off; costs correlate {correlation:.2f} with the truth"


def paper():
    """Table 4 and Figure 8: 20 drivers over 24 weeks, by the paper's estimator."""
    for number, truth in enumerate(TRIALS, 1):
        worst, text = trial(truth, 20)
        check(worst < LIMIT, f"trial {number}: {text}")


def recovery():
    """The synthetic operator, from raw files through the command line."""
    with tempfile.TemporaryDirectory() as name:
        simulation = write_operator(Path(name))
        subprocess.run([sys.executable, "-m", "flagfall", "run", name, "--select", "hours"], check=True)
        compare_with_truth(Path(name), simulation)


def compare_with_truth(folder, simulation):
    warehouse = Warehouse(folder)
    found = warehouse.read("hours_estimates").filter(~pl.col("parameter").str.starts_with("correlation"))
    truth = dict(zip(PARAMETERS, simulation.design.preferences.vector, strict=True))
    truth["s33"] = abs(truth["s33"])
    truth |= zip(sorted(set(found["parameter"]) - set(truth)), simulation.month_effects[1:], strict=True)
    worst = 0.0
    for name, value, error in found["parameter", "estimate", "std_error"].rows():
        print(f"{name:14} true {truth[name]:6.3f}  estimate {value:6.3f} ({error:.3f})")
        worst = max(worst, abs(value - truth[name]) / error)
    costs = warehouse.read("hours_costs").join(true_costs(simulation), on=["driver_id", "day_type", "period"])
    correlation = np.corrcoef(costs["cost"], costs["true_cost"])[0, 1]
    check(worst < LIMIT, f"the {len(found)} shared parameters are at most {worst:.1f} standard errors off")
    check(correlation > 0.9, f"{len(costs)} costs correlate {correlation:.3f} with the truth")
    plans = warehouse.read("hours_plans")
    uniform, targeted = (plans.filter(policy=policy) for policy in ("uniform", "targeted"))
    saved = 1 - (targeted["outlay"] / uniform["outlay"]).drop_nans()
    check(set(targeted["status"]) == {"met"}, f"targeted plans meet demand, within {targeted['gap_pct'].max():.2f}%")
    check(saved.min() >= 0, f"targeting saves {saved.min():.0%} to {saved.max():.0%}")


def enumerate_likelihood(fit, block, normals, log_weight):
    """Each day's log-likelihood from all 343 exponentials of every draw."""
    taste = fit.preferences
    gain = np.repeat(fit.net_gain, fit.sample.days, axis=0)[: len(block.income)] + taste.alpha * block.income
    chances = [
        hours.choice_probabilities(own + (taste.factor @ normals[:, day]).T, taste.c2, taste.c3, taste.c4)[:, *worked]
        for day, (own, worked) in enumerate(zip(gain, block.hours, strict=True))
    ]
    return logsumexp(np.log(chances) + log_weight, axis=1)


def time_estimators():
    """Table 5's largest case, with its 100 draws."""
    sample, options = sample_of(Design(TRIALS[0], drivers=50)), replace(MAXIMUM_ONLY, draws=100)
    (joint, joint_s), (nested, nested_s) = (
        timed(estimate, sample, replace(options, method=m)) for m in ("joint", "nested")
    )
    apart = abs(joint.log_likelihood - nested.log_likelihood)
    print(f"50 drivers x 24 weeks: joint {joint_s:.1f} s, nested {nested_s:.1f} s")
    check(apart < 1e-5, f"their log-likelihoods are {apart:.0e} apart")

    _, profile_s = timed(estimate, sample, replace(options, intervals="profile"))
    print(f"with profile-likelihood intervals: {profile_s:.1f} s")
    compare_draws(joint)


def compare_draws(fit):
    """The simulation error of the lattice at the default 128 draws, beside that of scrambled Sobol points."""
    draws, units = Options.draws, np.arange(len(fit.sample.days)) < 4
    block = Block.whole(fit.sample, 0).select(units)
    ours = enumerate_likelihood(fit, block, *normal_draws(block.shift, draws))
    error = abs(evaluate(block, fit.net_gain[units], fit.common, draws).value.sum() / ours.sum() - 1)
    check(error < 1e-12, f"the likelihood differs from its enumeration by {error:.0e} of its value")

    exact = enumerate_likelihood(fit, block, *normal_draws(Block.whole(fit.sample, 1).select(units).shift, 2000))
    sobol = np.stack([ndtri(qmc.Sobol(3, rng=day).random(draws)).T for day in range(len(ours))], axis=1)
    print(f"RMS error in the log-likelihood of {len(ours)} days, {draws} draws: lattice {rms(ours - exact):.4f}")
    for width in (1.0, 1.2, 1.4, 1.6):
        log_weight = np.log(width**3 / draws) - (width**2 - 1) / 2 * (sobol**2).sum(axis=0)
        found = enumerate_likelihood(fit, block, width * sobol, log_weight)
        print(f"  Sobol, importance sampled from a normal {width:g} times as wide: {rms(found - exact):.4f}")


def rms(values):
    return np.sqrt(np.mean(values**2))


def time_plans():
    """The choice of one of 1,000 triples for each driver, beside HiGHS on the linear relaxation of the same table.

    HiGHS is quickest by dual simplex without presolve. The relaxation bounds the cost, but gives no whole plan.
    """
    simulation = simulate(replace(OPERATOR, drivers=400, weeks=1))
    weekday = simulation.panel.unique("driver_id", keep="first", maintain_order=True)
    rate = weekday.select(pl.col("^.*_orders_per_hour$")).to_numpy()
    drivers = Drivers(OPERATOR.preferences, simulation.costs[:, 0], rate, OPERATOR.fee)
    table, seconds = timed(drivers.expected_hours, rate, [np.arange(10.0)] * 3)
    print(f"expected hours of 400 drivers x 1,000 triples: {seconds:.1f} s")
    for count in (60, 400):
        orders = (table * rate[:, None])[:count]
        cost, target = (orders * np.indices((10, 10, 10)).reshape(3, -1).T).sum(axis=2), 1.05 * orders[:, 0].sum(axis=0)
        plan, seconds = timed(cheapest, cost, orders, target)
        once = sparse.kron(sparse.eye(count), np.ones((1, 1000)))
        programme = cost.ravel(), -orders.reshape(-1, 3).T, -target, once, np.ones(count)
        relaxed, relaxed_s = timed(linprog, *programme, method="highs-ds", options={"presolve": False})
        check(
            relaxed.success and relaxed.fun <= plan.lower_bound * (1 + 1e-4),
            f"{count} drivers: a plan of {plan.cost:.2f}, within {1 - plan.lower_bound / plan.cost:.4%} of its bound, "
            f"in {seconds:.2f} s; HiGHS on the relaxation {relaxed.fun:.2f} in {relaxed_s:.2f} s",
        )


def speed():
    time_estimators()
    time_plans()


def cpu_with_workers():
    own = psutil.Process()
    return sum(sum(process.cpu_times()[:2]) for process in (own, *own.children(recursive=True)))


def scale():
    """12 weeks and 32 draws, with blocks of drivers on two Dask workers."""
    from flagfall.resources.cluster import Cluster
    from flagfall.study.sections.operations import DaskSettings

    options, passes, each = replace(MAXIMUM_ONLY, draws=32), [], []
    with Cluster(DaskSettings(workers=2)) as cluster:

        def counting(*arguments, label):
            passes.append(label)
            return cluster(*arguments, label=label)

        warm_up = sample_of(Design(TRIALS[0], drivers=100, weeks=8))
        same = np.allclose(estimate(warm_up, options, cluster).common, estimate(warm_up, options).common, atol=1e-9)
        for drivers in (125, 500):
            sample = sample_of(Design(TRIALS[0], drivers=drivers, weeks=12))
            passes.clear()
            started, used = time.perf_counter(), cpu_with_workers()
            fit = estimate(sample, options, counting)
            cpu = cpu_with_workers() - used
            each.append(1000 * cpu / drivers)
            print(
                f"{drivers:5} drivers: {time.perf_counter() - started:.1f} s, {cpu:.1f} s of CPU, "
                f"{each[-1]:.0f} ms each, {len(passes)} passes; "
                f"alpha, c2, c3, c4 = {fit.common[:4].round(3)} ({fit.std_error[:4].round(3)})",
                flush=True,
            )
    check(same, "Dask and one process agree")
    check(each[-1] < 1.5 * each[0], "the time grows no faster than the number of drivers")


def misses(design, seed):
    """The errors of alpha, c2, c3 and c4 in Wald's standard errors, and in the reported ones [2, 4].

    The reported intervals contain Wald's, so their slow search runs only in a sample where one of those misses.
    """
    sample, truth = sample_of(design, seed), design.preferences.vector
    options = Options(month_effects=False, seed=seed + SAMPLES)
    wald = fit = estimate(sample, replace(options, intervals="wald"))
    if np.abs((wald.common - truth) / wald.std_error)[:4].max() >= 1.96:
        fit = estimate(sample, options)
    return np.array([((each.common - truth) / each.std_error)[:4] for each in (wald, fit)])


def coverage():
    """How often the 95% intervals of alpha, c2, c3 and c4 hold the truth, over 24 weeks."""
    designs = {
        "20 of the operator's drivers": (replace(OPERATOR, drivers=20, weeks=24, month_spread=0), SAMPLES),
        "5 drivers of trial 3": (Design(TRIALS[2], drivers=5), SAMPLES // 2),
    }
    for name, (design, samples) in designs.items():
        errors = np.array([misses(design, seed) for seed in range(samples)])
        (wald, covered), worst = (np.abs(errors) < 1.96).sum(axis=0), np.abs(errors).max(axis=(0, 2))
        print(f"{name}: Wald's intervals hold the truth in {wald}, and miss by up to {worst[0]:.1f} standard errors")
        print(f"  mean error in Wald's standard errors: {errors[:, 0].mean(axis=0).round(2)}", flush=True)
        text = f"of {samples} samples, the intervals hold the truth in {covered}, and miss by up to {worst[1]:.1f}"
        check(covered.min() >= 0.85 * samples, text)


def main():
    run_parts([paper, recovery, speed], on_request=[scale, coverage])


if __name__ == "__main__":
    main()
