"""Dynamic matching: the paper's Table 5, recovery of known parameters, and speed.

    python benchmarks/carpool.py [paper] [recovery] [speed] [search]

Without arguments it runs the first three. Times are CPU seconds of one thread, after compilation.
"""

import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from flagfall.carpool import PUBLISHED, RULES, Options, match, run, tables
from flagfall.carpool.announce import announce_or_wait
from flagfall.carpool.compare import RuleComparison, compare, standard_trials, threshold_trials, window_trials
from flagfall.carpool.driver_moments import DriverMoments
from flagfall.carpool.paper import PAPER_RULES, TABLE_5
from flagfall.carpool.parameters import ALTERNATIVE_FARE
from flagfall.carpool.passenger_estimates import ESTIMATED, estimate_passengers, horizon_bounds
from flagfall.carpool.passengers import switching_shares
from flagfall.carpool.routes import length_km
from flagfall.carpool.sample import Logs
from flagfall.carpool.simulation import AGENTS, paper_city, simulate
from flagfall.carpool.study import carpool_estimates
from flagfall.carpool.synthetic import SWITCHING_FARE, simulate_logs, write_platform
from flagfall.study import file

from parts import check, run_parts, timed

SEEDS = 10
RANKING = ["omniscient", "hybrid", "noisy_hybrid", "decentralised", "patient", "greedy", "dag"]
DEVIATIONS = np.array([5.0, 1.2, 1.3, 0.14e-4])
"""Of a one-step GMM on 13,013 requests: the yardstick for recovery."""
DISPATCHED = ["greedy", "patient", "hybrid", "noisy_hybrid", "dag"]
ONLINE = [rule for rule in RULES if rule != "omniscient"]


def paper():
    city, trials = paper_city(), (*standard_trials(), *threshold_trials(), *window_trials())
    seeds = [compare(city, trials=trials, options=Options(seed=seed)).values[0] for seed in range(SEEDS)]
    result, worst = RuleComparison(trials, np.array(seeds)), 0.0
    print(f"Means of {SEEDS} seeds (the paper's interval); * lies outside it\n| | {' | '.join(PAPER_RULES)} |")
    for outcome in dict.fromkeys(outcome for _, outcome in TABLE_5):
        cells = []
        for rule in PAPER_RULES:
            ours, (low, high) = result.of(rule, outcome).mean(), TABLE_5[rule, outcome]
            miss, digits = max(low - ours, ours - high, 0.0), 0 if high > 50 else 2
            worst = max(worst, miss * outcome.endswith("rate"))
            shown = f"{ours:.{digits + outcome.endswith('rate')}f}"
            cells.append(f"{shown}{'*' * bool(miss)} ({low:.{digits}f}–{high:.{digits}f})")
        print(f"| {outcome} | {' | '.join(cells)} |")
    check(worst <= 0.025, f"match rates lie within {worst:.3f} of the paper's intervals")

    detours, revenues = (
        np.array([(result.of(rule, outcome).mean(), TABLE_5[rule, outcome][0]) for rule in PAPER_RULES]).T
        for outcome in ("detour_km", "revenue")
    )
    km, share = detours[1] - detours[0], 1 - revenues[0] / revenues[1]
    print(f"below the paper's: detours by {km.min():.1f} to {km.max():.1f} km, ", end="")
    print(f"revenue by {share.min():.0%} to {share.max():.0%}")
    total = {rule: result.of(rule, "driver_surplus") + result.of(rule, "passenger_surplus") for rule in RULES}
    per_agent = {rule: result.of(rule, "surplus_per_agent") for rule in RULES}
    for name, surplus in (("driver plus passenger surplus", total), ("surplus an agent", per_agent)):
        in_order = (np.diff([surplus[rule] for rule in RANKING], axis=0) < 0).sum(axis=1).tolist()
        print(f"{name}: {', '.join(f'{rule} {values.mean():.3f}' for rule, values in surplus.items())}")
        print(f"  seeds in which each of {' > '.join(RANKING)} holds: {in_order}")
    check(sorted(RANKING, key=lambda rule: -total[rule].mean()) == RANKING, "mean gross surplus ranks in that order")
    print("best:", result.only(threshold_trials()).best().name, "and", result.only(window_trials()).best().name)
    found = announce_or_wait(simulate(city))
    print(f"drivers who would wait: {found.share_waiting:.1%}; median ease of matching {np.median(found.ease):.1%}")
    distance = length_km(city.passenger_routes)
    for base in (3, SWITCHING_FARE.base, ALTERNATIVE_FARE.base):
        gap = replace(ALTERNATIVE_FARE, base=base)(distance) - city.fare
        at_once = switching_shares(distance, gap, PUBLISHED.passengers)[0].mean()
        print(f"at an alternative's base fare of {base:g}, {at_once:.2%} of passengers switch at once")


def recovery():
    truth, estimates, errors, bounds = np.array([getattr(PUBLISHED.passengers, name) for name in ESTIMATED]), [], [], []
    for seed in range(SEEDS):
        logs = Logs.from_frames(*simulate_logs(days=30, seed=seed))
        fit, horizon = estimate_passengers(logs, belief=PUBLISHED.passengers.answer_hazard), horizon_bounds(logs)
        estimates.append([getattr(fit.preferences, name) for name in ESTIMATED])
        errors.append(list(fit.std_errors.values()))
        bounds.append((horizon.low, horizon.high))
    print(f"{SEEDS} samples of about {fit.requests:,} requests: truth, mean, deviation, mean standard error")
    for name, true, values, error in zip(ESTIMATED, truth, np.transpose(estimates), np.mean(errors, 0), strict=True):
        print(f"  {name}: {true:.4g}, {values.mean():.4g}, {values.std(ddof=1):.2g}, {error:.2g}")
    worst = (np.abs(np.array(estimates) - truth) / DEVIATIONS).max()
    check(worst < 3, f"the worst estimate is {worst:.1f} yardstick deviations from the truth")
    covered = all(low < PUBLISHED.passenger_horizon_rate < high for low, high in bounds)
    check(covered, f"every horizon interval holds the truth; on average {np.mean(bounds, axis=0).round(5)}")

    wrong = [("detour_cost", 2.0), ("detour_cost", 8.0), ("intercept", 5.0), ("intercept", 35.0), ("discount", 3e-3)]
    for seed in range(3):
        moments = DriverMoments.from_logs(Logs.from_frames(*simulate_logs(seed=seed)))
        values, seconds = timed(moments.values, PUBLISHED.drivers)
        statistic, critical = values.max(), moments.critical_value
        check(
            statistic < critical, f"true drivers, sample {seed}: {statistic:.1f} < {critical:.2f}, in {seconds:.1f} s"
        )
    for name, value in wrong:
        drivers = replace(PUBLISHED.drivers, **{name: value})
        static, dynamic = moments.preference_moments(drivers).max(), moments.discount_moments(drivers).max()
        check(max(static, dynamic) > critical, f"{name} = {value}: {static:.1f} by (10)-(13), {dynamic:.1f} on arrival")


def plain_hybrid(turn):
    good = turn.leaving | (turn.utility > 11.5)
    return turn.partners[good][turn.joint_surplus[good].argmax()] if good.any() else None


def linear_programme(market, **solver):
    """The planner's surplus as the paper finds it."""
    pairs = np.arange(len(market.utility))
    weights = np.add(*market.gains(pairs, market.first_meeting)) - market.outside_value[market.passenger]
    members = np.concatenate([market.driver, market.passenger + len(market.drivers)])
    once = sparse.csr_array((np.ones(len(members)), (members, np.tile(pairs, 2))))
    return market.outside_value.sum() - linprog(-weights, A_ub=once, b_ub=np.ones(once.shape[0]), **solver).fun


def time_rules(city, agents, rules):
    drawn, seconds = timed(simulate, city, agents=agents)
    beliefs, believing = timed(lambda: drawn.beliefs)
    options = Options(beliefs=beliefs, check_rate=PUBLISHED.check_rate)
    times = {"pairs": seconds, "beliefs": believing} | {r: timed(match, r, drawn.market, options)[1] for r in rules}
    print(f"{agents:,} agents: {', '.join(f'{name} {seconds:.2f}' for name, seconds in times.items())}")
    print(f"  {', '.join(DISPATCHED)} together {sum(times[rule] for rule in DISPATCHED):.2f}")
    return drawn.market, times


def speed():
    city = paper_city()
    compare(city, agents=1_000)
    market, times = time_rules(city, AGENTS, RULES)
    check(sum(times.values()) <= 10, f"drawing the market and running all rules take {sum(times.values()):.2f} s")

    shape = len(market.drivers), len(market.passengers)
    utility = sparse.csr_array((market.utility, (market.driver, market.passenger)), shape=shape)
    arrays = market.drivers, market.passengers, utility, market.passenger_value
    rates = {"driver_discount": market.driver_discount, "passenger_discount": market.passenger_discount}
    print(
        f"all rules through run(), on a sparse matrix: {sum(timed(run, r, *arrays, **rates)[1] for r in RULES):.2f} s"
    )

    own, seconds = timed(match, plain_hybrid, market)
    check(np.array_equal(own.matches, match("hybrid", market).matches), f"hybrid as a Python rule: {seconds:.2f} s")
    best = match("omniscient", market).surplus
    for method, presolve in product(("highs-ds", "highs-ipm"), (True, False)):
        surplus, seconds = timed(linear_programme, market, method=method, options={"presolve": presolve})
        text = f"the planner by {method}, presolve {presolve}: {seconds:.2f} s"
        check(np.isclose(surplus, best, rtol=1e-8), f"{text}, {seconds / times['omniscient']:.1f} times ours")

    base = sum(times.values()) - times["omniscient"]
    for factor in (3, 10):
        ratio = sum(time_rules(city, factor * AGENTS, ONLINE)[1].values()) / base
        check(ratio < 1.5 * factor, f"a day {factor} times as long takes the online rules {ratio:.1f} times as long")


def search():
    """The drivers' confidence set, as `carpool_estimates` finds it on the synthetic platform."""
    with tempfile.TemporaryDirectory() as name:
        write_platform(name)
        found, seconds = timed(carpool_estimates, file.load(Path(name)), Path(name))
    tested, rows = found.tables[tables.CARPOOL_CONFIDENCE_SET], found.tables[tables.CARPOOL_PARAMETERS]
    print(f"{tested['accepted'].sum()} of {len(tested)} vectors accepted, in {seconds:.0f} s")
    for name, true in vars(PUBLISHED.drivers).items():
        low, high, edge = rows.filter(parameter=f"driver_{name}")["low", "high", "at_edge"].row(0)
        searched = f"searched [{tested[name].min():.3g}, {tested[name].max():.3g}]{', cut short' * edge}"
        check(low <= true <= high, f"{name}: {true:.3g} in [{low:.3g}, {high:.3g}]; {searched}")


def main():
    run_parts([paper, recovery, speed], on_request=[search])


if __name__ == "__main__":
    main()
