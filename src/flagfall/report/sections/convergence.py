"""Convergence of the estimators from each starting value, and the bootstrap draws that failed."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Figure, Line, Paragraph, Plot, TableBlock
from flagfall.report.parameters import DRIVER_PARAMETERS
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

SMALLEST_GAP = 1e-3
"""Gaps in log-likelihood are drawn on a log scale, down to this."""
STAGES = {"alphas": "Matching", "demand_estimates": "Riders", "driver_costs": "Drivers", "counterfactuals": "Scenarios"}


def build(results: Results) -> Iterator[Block]:
    starts = results.table("driver_cost_starts")
    if len(starts):
        best, failed = int(starts["reached_best"].sum()), int((~starts["converged"]).sum())
        text = (
            f"Drivers' costs were searched for from {words.count(len(starts), 'starting value')}, "
            f"of which {best} reached the reported estimate."
        )
        if failed:
            text += f" {failed} did not converge."
        if best == 1:
            text += " One start alone cannot show that there is no better answer: raise estimation.starts."
        yield Paragraph(text, tone="warning" if best == 1 else "plain")
        yield _paths(results, starts)
        yield _starts(starts)
    riders = results.table("demand_starts")
    if len(riders):
        yield _rider_starts(riders)
    yield _draws(results)


def _paths(results: Results, starts: pl.DataFrame) -> Figure:
    paths = results.table("driver_cost_paths").sort("start", "step")
    paths = paths.with_columns(gap=(pl.col("log_likelihood").max() - pl.col("log_likelihood")).clip(SMALLEST_GAP))
    reached = set(starts.filter("reached_best")["start"])

    def lines(column: str) -> list[Line]:
        return [
            Line(path["step"], path[column], "Reached the estimate", style="thin")
            if start in reached
            else Line(path["step"], path[column], "Ended elsewhere", style="faint")
            for (start,), path in paths.group_by("start", maintain_order=True)
        ]

    plots = []
    if len(paths):
        plots.append(Plot(lines("gap"), "Step", "Log-likelihood below the best", "Fit", x_scale="count", y_scale="log"))
        estimated = set(results.table("driver_costs").filter(fixed=False)["parameter"])
        plots += [
            Plot(lines(name), "Step", words.capital(parameter.unit_in(results.currency)), parameter.label, "count")
            for name, parameter in DRIVER_PARAMETERS.items()
            if name in estimated and name in paths.columns
        ]
    reading = "Each line is one search; lines that begin apart and end together have found the same answer."
    return Figure("convergence", "The search for drivers' costs from each start", reading, plots)


def _starts(starts: pl.DataFrame) -> TableBlock:
    frame = starts.select(
        pl.col("start").alias("Start"),
        pl.col("log_likelihood").alias("Log-likelihood"),
        pl.col("steps").alias("Steps"),
        pl.col("converged").alias("Converged"),
        pl.col("reached_best").alias("Reached the estimate"),
        *([pl.col("failure").alias("Why it stopped")] if starts["failure"].is_not_null().any() else []),
    )
    reading = "The highest log-likelihood is the estimate reported. Start 1 begins at the two-step estimate."
    return TableBlock(
        "driver_cost_starts",
        "Where each search for drivers' costs ended",
        reading,
        frame,
        {"Log-likelihood": 2},
        folded=True,
    )


def _rider_starts(starts: pl.DataFrame) -> TableBlock:
    frame = starts.select(
        (pl.col("start").rank("dense")).alias("Start"),
        pl.col("start_sigma_taxi").alias("Taxi spread, from"),
        pl.col("sigma_taxi").alias("Taxi spread, to"),
        pl.col("start_sigma_fare").alias("Fare spread, from"),
        pl.col("sigma_fare").alias("Fare spread, to"),
        pl.col("objective").alias("GMM objective"),
        pl.col("converged").alias("Converged"),
    )
    reading = f"{starts['converged'].sum()} of {len(starts)} converged; the lowest objective is the estimate reported."
    digits = dict.fromkeys(frame.columns[1:-1], 3)
    return TableBlock(
        "demand_starts", "Where each search for riders' tastes ended", reading, frame, digits, folded=True
    )


def _draws(results: Results) -> TableBlock:
    counted = (
        results.table("bootstrap_draws")
        .group_by("stage")
        .agg(pl.col("succeeded").sum(), failed=(~pl.col("succeeded")).sum())
    )
    counts = {stage: (good, bad) for stage, good, bad in counted.sort("stage").rows()}
    for stage in ("alphas", "demand_estimates"):
        good, bad = (max(results.table(stage)[column], default=0) for column in ("draws", "failed_draws"))
        if good + bad:
            counts.setdefault(stage, (good, bad))
    order = [stage for stage in STAGES if stage in counts] + [stage for stage in counts if stage not in STAGES]
    rows = [(STAGES.get(stage, words.label(stage)), *counts[stage]) for stage in order]
    failed = sum(bad for _, bad in counts.values())
    reading = (
        f"{words.count(failed, 'resample')} failed; the intervals use the rest, and may be too narrow for it."
        if failed
        else "Every resample gave an answer."
    )
    frame = pl.DataFrame(rows, schema=["Stage", "Resamples that succeeded", "Resamples that failed"], orient="row")
    return TableBlock("bootstrap_draws", "Bootstrap draws behind the intervals", reading, frame)


SECTION = ReportSection("convergence", "Convergence", 55, build)
