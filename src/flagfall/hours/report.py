"""The hours model's section of the report."""

from collections.abc import Iterator

import polars as pl

from flagfall.hours.settings import PERIODS
from flagfall.report import words
from flagfall.report.blocks import Bars, Block, Facts, Figure, Heading, Line, Paragraph, Plot, TableBlock
from flagfall.report.outcomes import HORIZONS, scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

_WEEK = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_DAY_TYPES = {"weekday": "Monday to Thursday", "weekend": "Friday to Sunday"}
_SCOPES = {"whole_day": "All day", **{period: words.label(period) for period in PERIODS}}
_POLICIES = {"none": "No subsidy", "uniform": "Uniform", "targeted": "Targeted"}
_STATUSES = {"met": "yes", "short": "no", "impossible": "cannot be", "not_found": "no plan found"}
_PARAMETERS = {
    "alpha": "Income coefficient, α",
    "c2": "Flow, c2",
    "c3": "Continuity, c3",
    "c4": "Fatigue, c4",
}
_FIT = {
    "hours_per_day": "Mean hours a day",
    "hours_deviation": "Standard deviation of hours a day",
    "days_off_pct": "Days off (%)",
    "long_days_pct": "Days of over 12 hours (%)",
}


def build(results: Results) -> Iterator[Block]:
    if not results.has("hours_summary"):
        return
    size = results.statistics("hours_summary")
    yield from _answer(results, size)
    if size.get("cab_as_driver"):
        text = "The logs name no drivers. A cab may be worked by several people, so these are the hours of cabs."
        yield Paragraph(text, lead="A cab stands in for a driver.", tone="warning")
    yield Facts(
        [
            (words.number(size["drivers"], 0), "cabs" if size.get("cab_as_driver") else "drivers"),
            (words.number(size["days"], 0), "days"),
            (words.percent(100 * size["worked_share"], 0), "of days worked"),
            (words.number(size["hours_per_worked_day"], 1), "hours on a day worked"),
            (results.money(size["orders_per_hour"] * size["fee"]), "an hour, before subsidies"),
        ]
    )
    if results.has("hours_plans"):
        yield from _plans(results, size)
    yield from _market(results)
    yield from _patterns(results)
    if results.has("hours_elasticities"):
        yield from _estimates(results)
        yield from _costs(results)


def _answer(results: Results, size: dict[str, float]) -> Iterator[Paragraph]:
    if not results.has("hours_estimates"):
        return
    if not results.has("hours_elasticities"):
        yield Paragraph(
            "Pay per order has no exogenous variation, so these logs cannot say how hours respond to pay, and "
            "no subsidy is planned. That needs a record of subsidies that varied, a change of tariff, or a coefficient "
            "from elsewhere. What follows describes the hours worked.",
            lead="The income coefficient is not identified.",
            tone="warning",
        )
        return
    overall = results.table("hours_elasticities").filter(day_type="all", period="all").row(0, named=True)
    change = 10 * overall["elasticity"]
    text = f"Ten percent more pay for each order changes hours by about {words.percent(change, signed=True)}"
    if (error := overall["std_error"]) is not None:
        text += f" (95% interval {words.interval(change - 19.6 * error, change + 19.6 * error, 1)})"
    case = results.table("hours_plans").filter(scope="whole_day", expectation="unchanged", status="met")
    outlay = dict(case.filter(pl.col("day_type") == pl.min("day_type"))["policy", "outlay"].rows())
    text += "."
    if outlay.get("uniform") and "targeted" in outlay:
        text += (
            f" Meeting {100 * results.settings.hours.demand_shock:g}% more demand all day, "
            f"{_DAY_TYPES[case['day_type'].sort()[0]]}, costs {results.money(outlay['uniform'])} a day with the same "
            f"subsidy for everyone, and {results.money(outlay['targeted'])} with subsidies chosen driver by driver: "
            f"{words.percent(100 * (1 - outlay['targeted'] / outlay['uniform']), 0)} less. That is if every added "
            "order needs added hours; it costs less where drivers can take more orders an hour."
        )
    yield Paragraph(text)
    if overall["assumed"]:
        text = "The income coefficient comes from the study file, and every response to pay here rests on it."
        yield Paragraph(text, lead="Assumed, not estimated.", tone="warning")


def _named(column: str, names: dict[str, str]) -> pl.Expr:
    """The column's values in words, which sort in the order of ``names``."""
    return pl.col(column).replace_strict(names, return_dtype=pl.Enum(list(names.values())))


def _plans(results: Results, size: dict[str, float]) -> Iterator[Block]:
    money = results.currency
    yield Heading("Subsidies that meet a rise in demand")
    text = (
        "A subsidy is paid for each order. Two cases bracket the truth: drivers' orders per hour stay as they are, "
        "so that all new demand needs new hours; or they rise with demand, and drivers expect it."
    )
    if share := size.get("unserved_share"):
        text += f" For scale, today's unserved bookings are {words.percent(100 * share)} of completed trips."
    yield Paragraph(text)

    plans = results.table("hours_plans").sort(
        _named("scope", _SCOPES), "day_type", pl.col("expectation") == "rising", _named("policy", _POLICIES)
    )
    levels = pl.concat_list(f"{period}_subsidy" for period in PERIODS).map_elements(
        lambda amounts: (
            " / ".join(f"{round(amount, 1 if amount >= 1 else 2):g}" for amount in amounts.drop_nulls()) or None
        ),
        return_dtype=pl.String,
    )
    case = pl.format("{}, orders per hour {}", pl.col("day_type").replace_strict(_DAY_TYPES), "expectation")
    columns = {
        "Plan": pl.col("policy").replace_strict(_POLICIES),
        "Demand met": pl.col("status").replace_strict(_STATUSES),
        f"Subsidy ({money})": levels,
        "Drivers paid (%)": pl.col("drivers_paid_pct"),
        "Orders (%)": pl.col("orders_pct"),
        "Hours (%)": pl.col("hours_pct"),
        f"Cost ({money} a day)": pl.col("outlay"),
        "Gap (%)": pl.col("gap_pct"),
    }
    if plans["profit_change_pct"].count():
        columns["Profit (%)"] = pl.col("profit_change_pct")
    digits = dict.fromkeys(columns, 1) | {"Drivers paid (%)": 0, f"Cost ({money} a day)": 0, "Gap (%)": 2}
    note = (
        "Subsidies are for morning / afternoon / night; in a targeted plan, the mean among drivers offered one. Orders "
        "and hours are the whole day's, against those before the rise; profit is against no subsidy. The gap is the "
        "most that any other targeted plan could save."
    )
    whole = pl.col("scope") == "whole_day"
    reading = "What each plan costs when orders must rise as much as demand in every period."
    frame = plans.filter(whole).select(Case=case, **columns)
    yield TableBlock("hours_plans_all_day", "When demand rises all day", reading, frame, digits, "Case", note)
    reading = "What each plan costs when demand rises, and subsidies are paid, in a single period."
    frame = plans.filter(~whole).select(
        Case=pl.format("{}: {}", pl.col("scope").replace_strict(_SCOPES), case), **columns
    )
    yield TableBlock(
        "hours_plans_one_period", "When demand rises in one period", reading, frame, digits, "Case", note, True
    )

    columns = {
        f"Subsidy ({money})": pl.col("subsidy"),
        "Drivers (%)": pl.col("drivers_pct"),
        "Orders an hour": pl.col("orders_per_hour"),
        "Cost of an hour": pl.col("cost"),
        "Share of added orders (%)": pl.col("added_orders_pct"),
        "Share of added hours (%)": pl.col("added_hours_pct"),
    }
    offers = results.table("hours_plan_levels").filter(whole, pl.col("day_type") == pl.min("day_type"))
    offers = offers.sort(pl.col("expectation") == "rising", _named("period", _SCOPES), "subsidy")
    yield TableBlock(
        "hours_targeted_levels",
        "Whom the targeted plans pay",
        "The drivers at each level of subsidy when demand rises all day, and what they add.",
        offers.select(Case=pl.format("{}: {}", pl.col("period").replace_strict(_SCOPES), case), **columns),
        {name: 1 if "%" in name else 2 for name in columns},
        "Case",
        folded=True,
    )


def _market(results: Results) -> Iterator[Block]:
    titles = scenario_titles(results) if results.has("hours_counterfactuals") else {}
    found = results.table("hours_counterfactuals").filter(pl.col("scenario").is_in(list(titles)), horizon="long_run")
    if found.is_empty():
        return
    names = {"hours_on_duty": "Hours on duty", "net_earnings_per_hour": "Net earnings an hour", "trips": "Trips"}
    frame = found.filter(pl.col("outcome").is_in(list(names))).select(
        Scenario=pl.col("scenario").replace_strict(titles),
        Outcome=pl.col("outcome").replace_strict(names),
        **{"Hours fixed (%)": "fixed_hours_change_pct", "Hours respond (%)": "change_pct"},
    )
    yield Heading("The market, when hours respond")
    reading = (
        f"{HORIZONS['long_run']} changes at an elasticity of {words.number(found['elasticity'][0])}, without intervals."
    )
    digits = dict.fromkeys(frame.columns, 2)
    yield TableBlock(
        "hours_in_the_market", "Scenarios with fixed and responding hours", reading, frame, digits, "Scenario"
    )


def _patterns(results: Results) -> Iterator[Block]:
    points = results.table("hours_patterns")

    def lines(figure: str, labels: dict[str, str], middle: float = 0) -> list[Line]:
        curves = {label: points.filter(figure=figure, series=series) for series, label in labels.items()}
        return [Line(rows["x"] + middle, rows["value"], label) for label, rows in curves.items() if len(rows)]

    weekdays, weekly = points.filter(figure="hours_by_weekday"), points.filter(figure="weekly_hours")
    plots = [Plot([Bars([_WEEK[x - 1] for x in weekdays["x"]], weekdays["value"])], "Hours a day", title="By day")]
    if by_hour := lines("working_by_hour", {"all": ""}, 0.5):
        plots.append(Plot(by_hour, "Time of day", "Drivers working (%)", "By hour", "clock", "zero"))
    yield Heading("When drivers work")
    busiest = _WEEK[weekdays.sort("value")["x"][-1] - 1]
    yield Figure(
        "hours_when", "Hours by day and time", f"Work is longest on {busiest}s. Only 06:00 to 24:00 counts.", plots
    )
    if ends := lines("start_and_end", {"start": "Start", "end": "End"}):
        plot = Plot(ends, "Time of day", "Days worked (%)", "", "clock", "zero")
        reading = "Work under way at 06:00 or at midnight counts as starting or ending then."
        yield Figure("hours_start_and_end", "When a day's work starts and ends", reading, [plot])

    shares = (
        ("period_share", {p: words.label(p) for p in PERIODS}, "period"),
        ("day_type_share", _DAY_TYPES, "type of day"),
    )
    plots = [
        Plot([Bars([f"{x} to {x + 10}" for x in weekly["x"]], weekly["value"])], "Drivers (%)", title="Hours a week")
    ]
    plots += [
        Plot(lines(figure, labels, 5), "Share of a driver's hours (%)", "Drivers (%)", f"By {by}", y_scale="zero")
        for figure, labels, by in shares
    ]
    reading = "The wider these distributions, the more drivers differ in how much and when they work."
    yield Figure("hours_differences", "How drivers differ", reading, plots)

    regressions = results.table("hours_regressions").select(
        Outcome=pl.format(
            "{} in the {}", pl.col("outcome").replace({"working": "Works", "minutes": "Minutes on duty"}), "unit"
        ),
        **{"Slope": "coefficient", "Standard error": "std_error", "Observations": "observations", "R²": "r_squared"},
    )
    reading = "The slope on log(1 + subsidy), with fixed effects of driver, day of the week and time of day."
    yield TableBlock("hours_on_subsidies", "Regressions of work on subsidies", reading, regressions)


def _parameter(name: str) -> str:
    kind, *parts = name.split("_")
    if kind == "correlation":
        return f"Correlation of {words.listed(parts)} shocks"
    return _PARAMETERS.get(name) or (f"Added cost in {parts[0]}" if parts else f"Cholesky entry {name.upper()}")


def _estimates(results: Results) -> Iterator[Block]:
    yield Heading("Drivers' preferences")
    rows = results.table("hours_estimates").sort(~pl.col("parameter").is_in(list(_PARAMETERS)), "parameter")
    frame = rows.select(
        Parameter=pl.Series([_parameter(name) for name in rows["parameter"]]),
        **{"Estimate": "estimate", "Standard error": "std_error"},
        Source=pl.when("fixed").then(pl.lit("fixed")).otherwise(pl.lit("estimated")),
    )
    reading = (
        "Costs are in utility. A negative c2 or c3 favours working several periods; a positive c4 penalises long days."
    )
    digits = {"Estimate": 3, "Standard error": 3}
    yield TableBlock("hours_parameters", "Parameters that all drivers share", reading, frame, digits)

    day_types, periods = {"all": "All days", **_DAY_TYPES}, {"all": "All day", **{p: words.label(p) for p in PERIODS}}
    rows = results.table("hours_elasticities").sort("day_type", _named("period", periods))
    frame = rows.select(
        Days=pl.col("day_type").replace_strict(day_types),
        Period=pl.col("period").replace_strict(periods),
        **{"Hours a day": "hours_per_day", "Elasticity": "elasticity", "Standard error": "std_error"},
    )
    reading = "Percent more hours for one percent more pay in every period."
    yield TableBlock("hours_response", "How hours respond to pay", reading, frame, group="Days", folded=True)

    fit = results.statistics("hours_fit")
    compared = [(label, fit[f"{name}_observed"], fit[f"{name}_model"]) for name, label in _FIT.items()]
    frame = pl.DataFrame(compared, schema=["Measure", "Observed", "Model"], orient="row")
    reading = "The panel's days beside the same days simulated from the estimates."
    yield TableBlock(
        "hours_model_fit", "How well the model fits", reading, frame, {"Observed": 1, "Model": 1}, folded=True
    )


def _costs(results: Results) -> Iterator[Block]:
    bins = results.table("hours_cost_distribution").with_columns(
        middle=(pl.col("low") + pl.col("high")) / 2, everyone=pl.col("drivers") + pl.col("at_bound")
    )
    plots = []
    for day_type, title in _DAY_TYPES.items():
        curves = {period: bins.filter(day_type=day_type, period=period) for period in PERIODS}
        if lines := [Line(rows["middle"], rows["everyone"], words.label(p)) for p, rows in curves.items() if len(rows)]:
            plots.append(Plot(lines, "Cost of an hour (utility)", "Drivers", title, y_scale="zero"))
    reading = "Drivers on the right work only when pay is high."
    if bounded := int(bins["at_bound"].sum()):
        reading += f" The ends include {words.count(bounded, 'cost')} for periods never worked, or always in full."
    yield Figure("hours_costs_spread", "Drivers' costs of working", reading, plots)

    frame = results.table("hours_clusters").select(
        Days=pl.col("day_type").replace_strict(_DAY_TYPES),
        Group="cluster",
        Drivers="drivers",
        **{words.label(period): f"{period}_cost" for period in PERIODS},
    )
    reading = "Mean cost of an hour in each group, from the lowest costs to the highest."
    digits = {words.label(period): 2 for period in PERIODS}
    yield TableBlock(
        "hours_groups", "Groups of drivers with similar costs", reading, frame, digits, "Days", folded=True
    )

    pairs = {
        (a, b): value
        for a, b, value in results.table("hours_cost_correlations")["first", "second", "correlation"].rows()
    }
    slots = [slot for day in _DAY_TYPES for period in PERIODS if (slot := f"{day}_{period}", slot) in pairs]
    matrix = {words.label(b): pl.Series([pairs.get((a, b)) for a in slots], dtype=pl.Float64) for b in slots}
    frame = pl.DataFrame({"Cost": list(matrix), **matrix})
    reading = "Correlations across drivers. Sampling error in each driver's estimates biases them toward zero."
    digits = dict.fromkeys(matrix, 2)
    yield TableBlock(
        "hours_costs_together", "Correlations between a driver's costs", reading, frame, digits, folded=True
    )


SECTION = ReportSection(
    "hours",
    "Drivers' working hours",
    65,
    build,
    notes_of=("hours_panel", "hours_estimates", "hours_plans", "hours_counterfactuals"),
)
