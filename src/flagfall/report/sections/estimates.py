"""Matching friction, riders' demand and drivers' costs, with the diagnostics that a referee would ask for."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Guide, Heading, Line, Mark, Paragraph, Plot, Points, TableBlock
from flagfall.report.parameters import DRIVER_PARAMETERS, RIDER_PARAMETERS, Parameter
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

CHI2_95 = 3.841
DIAGNOSTICS = {
    "first_stage_f_fare": "First-stage F, fare",
    "first_stage_f_wait": "First-stage F, wait",
    "overidentification_j": "Over-identification, J",
    "overidentification_df": "Its degrees of freedom",
    "overidentification_p": "Its p-value",
    "fare_iv": "Fare, instrumented",
    "fare_least_squares": "Fare, least squares",
    "wait_iv": "Wait, instrumented",
    "wait_least_squares": "Wait, least squares",
    "gmm_objective": "GMM objective",
    "value_of_time_per_hour": "Value of waiting time",
    "taxi_share": "Taxis' share",
    "markets_used": "Markets used",
    "markets_small": "Markets too small",
    "markets_zero_share": "Markets with a zero share",
}
MODES = {"street": "Street hail", "booking": "Booking", "all": "All taxi"}


def build(results: Results) -> Iterator[Block]:
    if results.has("alphas"):
        if not results.by_density:
            yield Heading("How street riders and taxis find each other")
            yield _alphas(results.table("alphas"))
        yield _waits(results.table("street_waits").filter(pl.col("riders").sum() > 0))
    if results.has("demand_estimates"):
        yield Heading("What riders want")
        yield from _log_linear(results) if results.has("demand_groups") else _riders(results)
    if results.has("driver_costs"):
        yield Heading("What driving costs")
        yield _drivers(results)


def _estimate(row: dict[str, Any], column: str = "estimate") -> dict[str, Any]:
    """The cells of one estimate. A remark notes an interval that is missing or includes zero."""
    low, high = row["low"], row["high"]
    has_interval = low is not None and high is not None and not row["fixed"]
    remarks = {
        "assumed, not estimated": row["fixed"],
        "at its bound": row.get("at_bound") and not row["fixed"],
        "whole city's value": row.get("pooled"),
        "no interval": not (has_interval or row["fixed"]),
        "interval includes zero": has_interval and low <= 0 <= high,
    }
    digits = min(4, max(2, words.decimals(row[column])))
    return {
        "Estimate": words.number(row[column], digits),
        "Standard error": words.number(None if row["fixed"] else row["std_error"], digits),
        "95% interval": words.interval(low, high, digits) if has_interval else words.MISSING,
        "Remark": "; ".join(remark for remark, applies in remarks.items() if applies),
    }


def _frame(rows: list[dict[str, Any]]) -> pl.DataFrame:
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return frame if not rows or any(row["Remark"] for row in rows) else frame.drop("Remark")


def _parameter_rows(
    stored: pl.DataFrame, names: dict[str, Parameter], currency: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    rows = {row["parameter"]: row for row in stored.to_dicts()}
    for name in [*(name for name in names if name in rows), *(name for name in rows if name not in names)]:
        yield (
            f"{names[name].label} ({names[name].unit_in(currency)})" if name in names else words.label(name),
            rows[name],
        )


def _alphas(alphas: pl.DataFrame) -> TableBlock:
    rows = [{"Region": row["region"], **_estimate(row, "alpha")} for row in alphas.to_dicts()]
    reading = "α is would-be riders per street hail when taxis are plentiful: 1 is the least friction possible."
    note = "At the bound of 1, riders' arrivals and unmet demand are lower bounds." if alphas["at_bound"].any() else ""
    return TableBlock("alphas", "Matching friction α by region", reading, _frame(rows), note=note)


def _waits(waits: pl.DataFrame) -> Figure:
    def mean(column: str) -> pl.Expr:
        weight = pl.col("riders") * pl.col(column).is_not_null()
        return ((pl.col(column) * weight).sum() / weight.sum()).alias(column)

    hourly = waits.group_by("hour").agg(mean("rider_wait_min"), mean("taxi_search_min")).sort("hour")
    lines = [Line(hourly["hour"], hourly["rider_wait_min"], "Riders' wait (modelled)")]
    cells = waits.filter(pl.col("taxi_search_min").is_not_null(), pl.col("riders") > 0)
    if len(cells):
        lines.append(Line(hourly["hour"], hourly["taxi_search_min"], "Taxis' search (observed)"))
    plots = [Plot(lines, "Hour starting", "Minutes", "Through the day", "clock", "zero")] if len(waits) else []
    if len(cells):
        dots = Points(cells["taxi_search_min"], cells["rider_wait_min"])
        plots.append(Plot([dots], "Taxis' search (minutes)", "Riders' wait (minutes)", "Each zone and hour"))
    reading = (
        "No log records how long a street rider waits; if the model is right, waits are long where searches are short."
    )
    if cells.is_empty():
        return Figure("street_waits", "Riders' street waits", "No log records them: they are modelled.", plots)
    return Figure("street_waits", "Riders' street waits beside taxis' search times", reading, plots)


def _riders(results: Results) -> Iterator[Block]:
    stored = results.table("demand_estimates")
    value = dict(stored.select("parameter", "estimate").rows())
    source = {name: "is assumed" if fixed else "is estimated" for name, fixed in stored["parameter", "fixed"].rows()}
    elasticities = results.table("demand_elasticities")
    overall = elasticities.filter(riders_of="all", attribute="fare", changed_for="all")["elasticity"]
    sentences = [
        f"A rise of 1% in every fare {source['fare']} to turn away {words.percent(-elasticity, 2)} of would-be riders."
        for elasticity in overall
    ]
    worth = results.money(60 * value["wait"] / value["fare"], 2)
    sentences.append(f"An hour of waiting {source['wait']} to be worth {worth} to the mean rider.")
    yield Paragraph(" ".join(sentences))
    rows = [
        {"Coefficient": label, **_estimate(row)}
        for label, row in _parameter_rows(stored, RIDER_PARAMETERS, results.currency)
    ]
    reading = (
        "Negative coefficients mean that dearer or slower taxis lose riders. A spread is a standard deviation "
        "across riders."
    )
    note = "" if stored["fixed"].all() else "Random-coefficient logit, by GMM with instruments for fares and waits."
    yield TableBlock("demand_estimates", "Riders' demand", reading, _frame(rows), note=note)
    yield _elasticities(elasticities)
    yield _diagnostics(results.table("demand_diagnostics"))
    yield _profile(results.table("demand_profile"))


def _log_linear(results: Results) -> Iterator[Block]:
    fare = results.table("demand_estimates").filter(parameter="fare").row(0, named=True)
    yield Paragraph(
        f"A rise of 1% in every fare {'is assumed' if fare['fixed'] else 'is estimated'} to turn away "
        f"{words.percent(-fare['estimate'], 2)} of would-be riders. Each group of trips has one elasticity at any fare."
    )
    groups = results.table("demand_groups").sort("place")
    rows = []
    for row in groups.to_dicts():
        cells = _estimate(row, "elasticity")
        remark = "; ".join(filter(None, ["" if row["fixed"] else f"from the {row['source']}", cells.pop("Remark")]))
        riders = words.number(row["riders"], 0)
        rows.append({"Trips": words.capital(row["trips"]), "Riders a day": riders, **cells, "Remark": remark})
    frame = _frame(rows).drop(["Standard error", "95% interval"] if groups["fixed"].all() else [])
    reading = "The percent change in would-be riders when the fare rises by 1%."
    note = "Stations are those in the trip's origin." * groups["trips"].str.contains("station").any()
    yield TableBlock("demand_groups", "Fare elasticities", reading, frame, note=note)

    found = groups.select(
        pl.col("trips").map_elements(words.capital, pl.String).alias("Trips"),
        pl.col("fare_change_pct").alias("Fare change (%)"),
        pl.col("tariff_change").alias("From the change"),
        pl.col("tariff_change_error").alias("Its error"),
        pl.col("cross_section").alias("Across markets"),
        pl.col("cross_section_error").alias("Their error"),
    )
    found = found.select(column for column in found if column.count())
    reading = (
        "A change of tariff compares each market with itself. A comparison across markets also picks up that long "
        "trips are rarer at any fare, so it is no measure of what a change of fare would do."
    )
    if found.width > 1:
        digits = dict.fromkeys(found.columns[1:], 2)
        yield TableBlock("demand_evidence", "What the data say of each elasticity", reading, found, digits, folded=True)
    slopes = results.table("demand_coefficients").filter(~pl.col("term").is_in(["log fare", "km"]))
    slopes = groups.select("trips").join(slopes, "trips", maintain_order="left_right")
    headings = {"trips": "Trips", "term": "Covariate", "estimate": "Estimate", "std_error": "Standard error"}
    reading = "The change in log would-be riders for one unit more of the origin's covariate, across markets."
    yield TableBlock("demand_coefficients", "Covariates", reading, slopes.rename(headings), group="Trips", folded=True)


def _elasticities(stored: pl.DataFrame) -> TableBlock:
    rows = [
        {
            "Cause": f"When the {MODES[row['changed_for']].lower()} {row['attribute']} rises by 1%".replace(
                "the all", "every"
            ),
            "Riders": f"{MODES[row['riders_of']]} riders",
            **_estimate(row, "elasticity"),
        }
        for row in stored.sort("attribute", "changed_for", "riders_of").to_dicts()
    ]
    reading = "The percent change in would-be riders; a positive figure is riders switching from the other mode."
    return TableBlock(
        "demand_elasticities", "Own and cross elasticities", reading, _frame(rows), group="Cause", folded=True
    )


def _diagnostics(stored: pl.DataFrame) -> TableBlock:
    order = {name: place for place, name in enumerate(DIAGNOSTICS)}
    rows = [
        {
            "Statistic": DIAGNOSTICS.get(row["statistic"]) or words.label(row["statistic"]),
            "Value": words.number(row["value"], 0 if row["value"].is_integer() else None),
            "Standard error": "fixed" if row["fixed"] else words.number(row["std_error"]),
            "How to read it": row["meaning"],
        }
        for row in sorted(stored.to_dicts(), key=lambda row: order.get(row["statistic"], len(order)))
    ]
    reading = "Whether the instruments are strong and agree with each other, and how least squares would have differed."
    return TableBlock("demand_diagnostics", "Demand diagnostics", reading, pl.DataFrame(rows))


def _profile(profile: pl.DataFrame) -> Figure:
    kept = profile.filter(rejected=False)["sigma_taxi"].to_list()
    reading = (
        f"Values from {words.interval(min(kept), max(kept), 2)} are not rejected: there the curve is under the line."
        if kept
        else "The data reject every value tried."
    )
    x, spread = profile["sigma_taxi"], "Spread of taste for taxis (utility)"
    test: list[Mark] = [
        Line(x, profile["statistic"]),
        Points(x, profile["statistic"]),
        Guide(y=CHI2_95, label="Rejected at 5% above"),
    ]
    plots = [
        Plot(test, spread, "Rise in the GMM objective (χ²)", "Test of each value", y_scale="zero"),
        Plot(
            [Line(x, profile["fare"]), Points(x, profile["fare"])],
            spread,
            "Utility per unit of fare",
            "Fare coefficient at each value",
        ),
    ]
    return Figure(
        "demand_profile",
        "How well the spread of taste for taxis is pinned down",
        reading,
        plots if len(profile) else [],
    )


def _drivers(results: Results) -> TableBlock:
    rows = []
    for label, row in _parameter_rows(results.table("driver_costs"), DRIVER_PARAMETERS, results.currency):
        *figures, remark = _estimate(row).items()
        two_step = words.number(None if row["fixed"] else row["two_step"])
        rows.append({"Parameter": label, **dict(figures), "Two-step": two_step, **dict([remark])})
    if results.has("sample_limits"):
        reading = "Trips cannot show drivers' costs. With vehicle ids, the spells between trips show how they search."
        return TableBlock("driver_costs", "Drivers' costs and search", reading, _frame(rows).drop("Two-step"))
    reading = "The costs that best explain where drivers search and which bookings they take."
    note = (
        "The estimate is by maximum likelihood with a nested fixed point; the two-step takes supply from the data, "
        "for comparison. A spread is the scale of drivers' logit shocks: how much their choices turn on things that "
        "the logs do not show."
    )
    return TableBlock("driver_costs", "Drivers' costs", reading, _frame(rows), note=note)


SECTION = ReportSection("estimates", "Estimates", 50, build)
