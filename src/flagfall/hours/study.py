"""The work behind each of the hours assets: from settings and logs to tables and notes."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import polars as pl

from flagfall.companion import Findings, Query, missing
from flagfall.errors import EstimationError, UsageError
from flagfall.hours import costs, files, tables
from flagfall.hours.cases import plan_all_cases
from flagfall.hours.counterfactuals import respond_in_market
from flagfall.hours.describe import describe, minutes_by_hour, subsidy_regressions
from flagfall.hours.estimation import Fit, NotIdentifiedError, estimate
from flagfall.hours.fit import fit_statistics
from flagfall.hours.panel import KEY, TOTAL_HOURS, add_days_off, complete_panel, worked_days
from flagfall.hours.response import elasticities
from flagfall.hours.sample import Sample, by_period
from flagfall.hours.search import Options
from flagfall.hours.settings import Hours
from flagfall.hours.spells import Duty, read_duty
from flagfall.hours.subsidies import Shock, Terms
from flagfall.notes import Note
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.policy.baseline import Baseline
from flagfall.policy.scenarios import scenarios_to_run
from flagfall.study.settings import Settings

_LEFT_OUT = {
    "before_six": "between midnight and 06:00",
    "incomplete_day": "on days that the logs do not cover in full",
    "no_driver": "that no trip ties to a driver",
    "no_gps": "on driver-days with trips but no GPS",
    "short_hour": "in clock hours with too few minutes on duty",
}


def hours_panel(settings: Settings, folder: Path, query: Query) -> Findings:
    """The driver-day panel, from ``hours.panel.files`` if set, and otherwise from the logs."""
    hours, duty, notes = settings.hours, None, list[Note]()
    facts: dict[str, float | None] = {}
    if hours.panel.files:
        days = _ready_days(settings, folder, notes)
    else:
        duty = read_duty(query, settings.city.timezone, hours)
        log = query("hours/log_summary", timezone=settings.city.timezone).row(0, named=True)
        days = worked_days(duty.hours, hours.min_minutes)
        if days.is_empty():
            raise EstimationError(
                "The logs show no driver's hours: no completed trip on a fully logged day names a driver or a cab. "
                "Map those columns, or name a prepared panel in hours.panel.files."
            )
        days = add_days_off(days, duty.dates).join(duty.unknown, on=KEY, how="anti")
        facts = {"cab_as_driver": float(not log["named"]), "unserved_share": log["unserved"] / max(log["served"], 1)}
        notes += _on_logs(duty, log, hours)

    subsidies = files.read_subsidies(hours.subsidies, folder, settings.inputs) if hours.subsidies.files else None
    if subsidies is not None:
        notes += _on_subsidies(subsidies, days)
    changes = [tariff.since for tariff in settings.tariffs] if hours.use_tariff_changes else []
    panel = complete_panel(days, subsidies, fee=hours.fee, driver_share=hours.driver_share, tariff_changes=changes)
    if panel["fee"].n_unique() > 1:
        text = (
            "A change of tariff counts as a change of pay, and is taken to leave orders per hour and costs unchanged."
        )
        notes.append(Note("assumed", text))

    minutes = None if duty is None else minutes_by_hour(panel, duty.hours)
    facts |= panel.select(
        drivers=pl.n_unique("driver_id"),
        days=pl.n_unique("date"),
        driver_days=pl.len(),
        worked_share=(TOTAL_HOURS > 0).mean(),
        hours_per_worked_day=TOTAL_HOURS.filter(TOTAL_HOURS > 0).mean(),
        orders_per_hour=pl.sum_horizontal(by_period("orders")).sum() / TOTAL_HOURS.sum(),
        fee=pl.col("fee").sort_by("date").last(),
    ).row(0, named=True)
    frames = {
        tables.HOURS_PANEL: panel,
        tables.HOURS_SUMMARY: _statistics(facts),
        tables.HOURS_LEDGER: pl.DataFrame() if duty is None else duty.ledger,
        tables.HOURS_PATTERNS: describe(panel, minutes, hours.min_minutes),
        tables.HOURS_REGRESSIONS: subsidy_regressions(panel, minutes, hours.min_minutes),
    }
    return Findings(frames, notes)


def _statistics(values: Mapping[str, float | None]) -> pl.DataFrame:
    return pl.DataFrame({"statistic": list(values), "value": pl.Series(list(values.values()), dtype=pl.Float64)})


def _ready_days(settings: Settings, folder: Path, notes: list[Note]) -> pl.DataFrame:
    days = files.read_panel(settings.hours.panel, folder, settings.inputs)
    if settings.hours.fee is None and not days["fares"].sum():
        raise UsageError("hours.panel has no fares. Add the column, or set hours.fee to the pay for an order.")
    if settings.hours.subsidies.files and days.select(by_period("subsidy")).to_numpy().any():
        raise UsageError("hours.panel has subsidies already. Unset hours.subsidies, or drop those columns.")
    if days.select(TOTAL_HOURS.min()).item():
        complete = add_days_off(days, days["date"].unique().to_list())
        if added := len(complete) - len(days):
            if days.select(by_period("subsidy")).to_numpy().any():
                raise UsageError(
                    "hours.panel lists only days worked, so the subsidies on offer on days off are unknown. "
                    "Add those days with zero hours, or give the subsidies as hours.subsidies.files."
                )
            notes.append(Note("assumed", f"The panel lists only days worked, so {added:,} days off were added to it."))
        return complete
    return days


def _on_logs(duty: Duty, log: Mapping[str, int], hours: Hours) -> Iterator[Note]:
    if not log["named"]:
        yield Note(
            "assumed", "The logs name no drivers, so a cab stands in for a driver. Several people may drive one cab."
        )
    else:
        yield Note("assumed", "Shifts in a shared cab are taken as freely chosen, so they appear as costs of work.")
    if not duty.has_gps:
        text = f"Without GPS, only trips and gaps of up to {hours.trip_gap_min:g} minutes between them count as work."
        yield Note("warning", f"{text} That understates hours and overstates orders per hour.")
    total = float(duty.ledger["hours"].sum())
    for rule, lost, orders in duty.ledger.filter(pl.col("rule") != "kept").rows():
        yield Note(
            "left_out",
            f"{lost:,.0f} hours on duty ({lost / total:.1%}) and {orders:,} trips {_LEFT_OUT[rule]} are left out.",
        )
    if duty.silent_days:
        listed = ", ".join(map(str, duty.silent_days[:8])) + ", ..." * (len(duty.silent_days) > 8)
        yield Note("left_out", f"GPS falls silent for part of these days, which are left out: {listed}.")


def _on_subsidies(subsidies: pl.DataFrame, days: pl.DataFrame) -> Iterator[Note]:
    known = pl.col("driver_id").is_null() | pl.col("driver_id").is_in(days["driver_id"].unique().implode())
    if unused := len(subsidies) - len(subsidies.filter(known, pl.col("date").is_in(days["date"].unique().implode()))):
        yield Note(
            "left_out", f"{unused:,} of {len(subsidies):,} subsidies are for dates or drivers that the panel lacks."
        )
    yield Note(
        "assumed", "Subsidies are taken to have been announced ahead, and set without regard to that day's demand."
    )


def hours_estimates(panel: pl.DataFrame, settings: Hours, mapper: Mapper = serial) -> Findings:
    """The shared parameters, elasticities and each driver's costs, or the finding that pay never varied."""
    options = Options(
        settings.estimator,
        settings.draws,
        settings.seed,
        settings.income_coefficient,
        settings.month_effects,
        bias_correction=settings.bias_correction,
        intervals=settings.intervals,
    )
    try:
        fit = estimate(Sample.from_panel(panel), options, mapper)
    except NotIdentifiedError as finding:
        alone = pl.DataFrame({"parameter": "alpha", "fixed": False, "identified": False})
        return Findings({tables.HOURS_ESTIMATES: alone}, [Note("warning", str(finding))])
    by_driver = costs.cost_table(fit)
    frames = {
        tables.HOURS_ESTIMATES: costs.parameter_table(fit).with_columns(identified=~pl.col("fixed")),
        tables.HOURS_FIT: _statistics(fit_statistics(fit)),
        tables.HOURS_ELASTICITIES: elasticities(fit).with_columns(assumed=not fit.free[0]),
        tables.HOURS_COSTS: by_driver,
        tables.HOURS_COST_DISTRIBUTION: costs.cost_distribution(by_driver),
        tables.HOURS_COST_CORRELATIONS: costs.cost_correlations(by_driver),
        tables.HOURS_CLUSTERS: costs.cost_clusters(fit, settings.clusters, settings.seed),
    }
    return Findings(frames, list(_on_fit(fit)), fit.to_arrays())


def _on_fit(fit: Fit) -> Iterator[Note]:
    taste, sample = fit.preferences, fit.sample
    if not fit.free[0]:
        yield Note(
            "fixed", f"The income coefficient, {taste.alpha:g}, was supplied. Every response to pay rests on it."
        )
    elif taste.alpha < 1.96 * fit.std_error[0]:
        yield Note(
            "warning",
            "The income coefficient is not clearly above zero, so the data do not show that hours rise with pay.",
        )
    if held := [name for name, free in zip(fit.names[1:], fit.free[1:], strict=True) if not free]:
        yield Note(
            "fixed", f"Nobody's hours vary in some period, so these parameters are held at zero: {', '.join(held)}."
        )
    if bounded := int((~sample.free).sum()):
        text = f"{bounded:,} of {sample.free.size:,} costs are for a period that the driver never worked, or always did"
        yield Note(
            "info", f"{text} in full. They are shown as the highest or lowest estimate, and pay does not move them."
        )
    if (drivers := len(set(sample.driver))) < 20:
        text = f"The panel has {drivers} drivers. With five, in synthetic trials, the 95% intervals held the truth"
        yield Note("warning", f"{text} less often than they should, so these may be too narrow.")
    if (days := float(np.median(sample.days))) < 20:
        text = f"A driver's costs typically rest on {days:g} days. With so few they are noisy, the shared parameters"
        yield Note("warning", f"{text} may be biased away from zero, and targeting looks better than it would be.")


def _pay_buys_hours(fitted: Arrays) -> bool:
    return bool(fitted) and fitted["common"][0] > 0


def hours_plans(panel: pl.DataFrame, fitted: Arrays, settings: Hours, mapper: Mapper = serial) -> Findings:
    """The plans of every case. ``fitted`` holds the arrays of `hours_estimates`."""
    if not _pay_buys_hours(fitted):
        reason = "the estimate is not positive" if fitted else "it is not identified"
        return missing("No subsidies were planned", "a positive income coefficient", reason)
    fit = Fit.from_arrays(fitted, Sample.from_panel(panel))
    full_rate = settings.full_orders_per_hour or float(np.quantile(fit.sample.rate[fit.sample.bound <= 0], 0.99))
    amount = settings.subsidy_step or float(f"{fit.sample.fee / 20:.1g}")
    levels = tuple(round(step * amount, 10) for step in range(settings.subsidy_steps + 1))
    shock = Shock(size=settings.demand_shock, full_rate=full_rate)
    terms = Terms(levels, settings.profit_per_order, settings.objective)
    plans = plan_all_cases(fit, shock, terms, mapper)
    frames = {
        tables.HOURS_PLANS: plans.summary.with_columns(assumed=not fit.free[0]),
        tables.HOURS_PLAN_LEVELS: plans.levels,
        tables.HOURS_PLAN_BY_DRIVER: plans.by_driver,
    }
    return Findings(frames, list(_on_plans(plans.summary, shock, terms)))


def _on_plans(summary: pl.DataFrame, shock: Shock, terms: Terms) -> Iterator[Note]:
    text = "Plans take each driver's estimated costs as exact, and orders per hour as independent of others' hours."
    yield Note("assumed", f"{text} A driver with {shock.full_rate:.3g} orders an hour can take no more.")
    if unmet := len(summary.filter(pl.col("status").is_in(["impossible", "not_found"]))):
        text = f"{unmet} plans are missing because no subsidies of up to {max(terms.levels):g} an order were found"
        yield Note("warning", f"{text} that meet demand. Raise hours.subsidy_step, or lower hours.demand_shock.")


def hours_counterfactuals(
    fitted: Arrays, responses: pl.DataFrame, market: Arrays, settings: Settings, mapper: Mapper = serial
) -> Findings:
    """``responses`` is ``hours_elasticities``, and ``market`` holds the arrays of ``counterfactuals``, if it ran."""
    if not _pay_buys_hours(fitted):
        return Findings()
    if not market:
        return missing(
            "The market's scenarios were not solved with responding hours", "counterfactuals", "it has not run"
        )
    overall, baseline = responses.filter(day_type="all", period="all").row(0, named=True), Baseline.from_arrays(market)
    scenarios = scenarios_to_run(settings.scenarios, has_bookings=bool(baseline.market.bookings.any()))
    table = respond_in_market(baseline, scenarios, overall["elasticity"], mapper)
    text = "In the market's scenarios, all hours in the work window have one elasticity to gross hourly earnings."
    return Findings(
        {tables.HOURS_COUNTERFACTUALS: table.with_columns(assumed=overall["assumed"])}, [Note("assumed", text)]
    )
