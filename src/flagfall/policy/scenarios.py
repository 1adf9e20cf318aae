"""From a scenario's levers to its market, its equilibrium and its outcomes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from flagfall.errors import ConvergenceError, UsageError
from flagfall.market.arrays import Equilibrium, Market
from flagfall.market.equilibrium import solve
from flagfall.policy.baseline import Baseline
from flagfall.policy.hours_response import settle_hours
from flagfall.policy.levers import apply_levers
from flagfall.policy.long_run import solve_long_run
from flagfall.policy.outcomes import Accounts, account
from flagfall.policy.roots import find_factor
from flagfall.policy.warm_starts import Displacement
from flagfall.study.scopes import check_names
from flagfall.study.sections.scenarios import STANDARD, Scenario

Horizon = Literal["short_run", "long_run"]
HORIZONS: tuple[Horizon, ...] = ("short_run", "long_run")
Displacements = Mapping[tuple[str, Horizon], Displacement]
SCENARIO_TOLERANCE = 1e-7
PAY = "gross_earnings_per_hour"
"""The outcome to which hours on duty respond."""
NET_PAY = "net_earnings_per_hour"
MOST_FARE = 4.0
"""The largest factor on fares by which riders may fund a pay floor."""
ENTRY_RANGE = (0.1, 10.0)
"""The factors on the fleet between which the free-entry equilibrium is sought."""


@dataclass(frozen=True)
class SolvedScenario:
    """A scenario at one horizon."""

    market: Market
    equilibrium: Equilibrium
    accounts: Accounts


def scenarios_to_run(own: Mapping[str, Scenario], *, has_bookings: bool) -> dict[str, Scenario]:
    """The standard scenarios that the market allows, then the study file's own."""
    check_names(own)
    return {name: s for name, s in STANDARD.items() if has_bookings or not needs_bookings(s)} | dict(own)


def needs_bookings(scenario: Scenario) -> bool:
    """Whether the scenario sets a lever that has no effect in a market without bookings."""
    on_bookings = any(extra.channel == "booking" for extra in scenario.surcharges)
    return on_bookings or any(lever.bookings for lever in scenario.pulled().values())


def solve_market(
    baseline: Baseline,
    market: Market,
    horizon: Horizon,
    start: Equilibrium | None = None,
    tolerance: float = SCENARIO_TOLERANCE,
) -> SolvedScenario:
    """Solves any changed market, with arrivals as given (short run) or responding to fares and waits (long run)."""
    if horizon == "long_run":
        market, found = solve_long_run(baseline, market, start, tolerance)
    else:
        found = solve(market, baseline.drivers, start or baseline.equilibrium, tolerance)
    return SolvedScenario(market, found, account(baseline, market, found, long_run=horizon == "long_run"))


def run_scenario(
    baseline: Baseline,
    scenario: Scenario,
    horizon: Horizon,
    start: Equilibrium | None = None,
    tolerance: float = SCENARIO_TOLERANCE,
) -> SolvedScenario:
    """One scenario at one horizon. Raises `ConvergenceError` if no equilibrium is found."""
    if _riders_fund_floor(scenario):

        def with_fares(factor: float) -> SolvedScenario:
            dearer = scenario.model_copy(update={"fare": scenario.fare * factor, "min_pay_per_hour": 0.0})
            return run_scenario(baseline, dearer, horizon, start, tolerance)

        return _fares_up_to(with_fares, scenario.min_pay_per_hour, 10 * tolerance)

    def with_fleet(fleet: float) -> SolvedScenario:
        nonlocal start
        market = apply_levers(baseline, scenario.model_copy(update={"fleet": fleet}))
        solution = solve_market(baseline, market, horizon, start, tolerance)
        start = solution.equilibrium
        return solution

    if scenario.entry_wage is not None:
        return _free_entry(with_fleet, scenario.entry_wage, 10 * tolerance)
    if not scenario.hours_elasticity:
        return with_fleet(scenario.fleet)
    return settle_hours(
        lambda factor: with_fleet(scenario.fleet * factor),
        lambda found: float(found.accounts.outcome(PAY)),
        float(baseline.accounts.outcome(PAY)),
        scenario.hours_elasticity,
        10 * tolerance,
    )[1]


def _fares_up_to(with_fares: Callable[[float], SolvedScenario], floor: float, tolerance: float) -> SolvedScenario:
    """A floor on gross hourly earnings, funded by riders: fares rise until drivers earn it."""
    if (unchanged := with_fares(1.0)).accounts.outcome(PAY) >= floor:
        return unchanged
    found = find_factor(
        with_fares, lambda _, trial: float(trial.accounts.outcome(PAY)) / floor - 1, 1.05, (1, MOST_FARE), tolerance
    )
    if found is None:
        raise ConvergenceError(
            f"No fares up to {MOST_FARE:g} times today's bring drivers {floor:.4g} an hour, because riders leave. "
            "Lower min_pay_per_hour, or let the operator or the city pay."
        )
    return found[1]


def _free_entry(with_fleet: Callable[[float], SolvedScenario], wage: float, tolerance: float) -> SolvedScenario:
    found = find_factor(
        with_fleet, lambda _, trial: 1 - float(trial.accounts.outcome(NET_PAY)) / wage, 1.0, ENTRY_RANGE, tolerance
    )
    if found is None:
        raise ConvergenceError(
            f"No fleet from {ENTRY_RANGE[0]:g} to {ENTRY_RANGE[1]:g} times today's nets {wage:.4g} an hour. "
            "Choose an entry_wage nearer to today's net earnings."
        )
    return found[1]


def run_scenarios(
    baseline: Baseline,
    scenarios: Mapping[str, Scenario],
    horizons: tuple[Horizon, ...] = HORIZONS,
    tolerance: float = SCENARIO_TOLERANCE,
    like: Displacements | None = None,
) -> dict[tuple[str, Horizon], Accounts]:
    """The accounts of every scenario at every horizon. `like` is their `displacements` from a similar baseline."""
    return {key: solved.accounts for key, solved in _solve_each(baseline, scenarios, horizons, tolerance, like or {})}


def displacements(
    baseline: Baseline, scenarios: Mapping[str, Scenario], horizons: tuple[Horizon, ...], tolerance: float
) -> Displacements:
    """Warm starts for `run_scenarios`. A scenario that searches over fleets or fares has none: it starts elsewhere."""
    direct = {name: scenario for name, scenario in scenarios.items() if not _searches(scenario)}
    solved = _solve_each(baseline, direct, horizons, tolerance, {})
    return {key: Displacement.between(baseline, found.equilibrium) for key, found in solved}


def _searches(scenario: Scenario) -> bool:
    return _riders_fund_floor(scenario) or scenario.entry_wage is not None or bool(scenario.hours_elasticity)


def _riders_fund_floor(scenario: Scenario) -> bool:
    return bool(scenario.min_pay_per_hour) and scenario.floor_paid_by == "riders"


def _solve_each(
    baseline: Baseline,
    scenarios: Mapping[str, Scenario],
    horizons: tuple[Horizon, ...],
    tolerance: float,
    like: Displacements,
) -> Iterator[tuple[tuple[str, Horizon], SolvedScenario]]:
    """Without a displacement, the long run starts from the short run's equilibrium."""
    for name, scenario in scenarios.items():
        start = None
        for horizon in horizons:
            start = like[name, horizon].start_for(baseline) if (name, horizon) in like else start
            try:
                solved = run_scenario(baseline, scenario, horizon, start, tolerance)
            except ConvergenceError as error:
                raise ConvergenceError(f"Scenario {name}, {horizon.replace('_', ' ')}: {error}") from error
            except UsageError as error:
                raise UsageError(f"Scenario {name}: {error}") from error
            start = solved.equilibrium
            yield (name, horizon), solved
