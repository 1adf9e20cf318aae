"""What the answer rests on: what was assumed, fixed or left out."""

from collections.abc import Iterator

import polars as pl

from flagfall.report import words
from flagfall.report.blocks import Block, Bullets, Heading, Paragraph
from flagfall.report.parameters import DRIVER_PARAMETERS, RIDER_PARAMETERS
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection, declared

SEE_CLEANING = "see “Cleaning and checks”."
KINDS = {
    "warning": "Take care",
    "assumed": "Assumed",
    "fixed": "Fixed, not estimated",
    "left_out": "Left out",
}
READING = ("raw_files", "cleaning_ledger")
"""The assets whose notes concern single files and rows. The cleaning section shows them, and this one counts them."""
OF_THE_MODEL = (
    "Drivers start and stop work as they do today, unless a scenario says otherwise. A change moves where "
    "taxis search and how busy they are, not how many work.",
    "Rival operators are not in the logs. They count among the ways of not taking a taxi, and do not react.",
    "Congestion, emissions and the operator's own costs are not counted as gains or losses.",
)


def build(results: Results) -> Iterator[Block]:
    if not results.has("days"):
        return
    notes = results.notes(*main_assets(results))
    points = {kind: [note.text for note in notes if note.kind == kind] for kind in KINDS}
    points["fixed"][:0] = _fixed(results)
    points["left_out"][:0] = _data_left_out(results)
    if warnings := sum(note.kind == "warning" for note in results.notes(*READING)):
        points["warning"].append(f"Reading the logs raised {words.count(warnings, 'warning')}: {SEE_CLEANING}")
    if results.has("counterfactuals"):
        yield Paragraph("The answer comes from a model fitted to the logs. This is what the logs did not settle.")
    for kind, title in KINDS.items():
        if points[kind]:
            yield Heading(title)
            yield Bullets(points[kind])
    if results.has("counterfactuals"):
        yield Heading("Beyond the model")
        yield Bullets(OF_THE_MODEL)


def main_assets(results: Results) -> list[str]:
    """The assets whose notes no other section shows."""
    claimed = {asset for section in declared() for asset in section.notes_of}
    return sorted(set(results.table("notes")["asset"]) - claimed)


def _fixed(results: Results) -> Iterator[str]:
    """The fixed parameters, read from the tables' own flags so that none can be missed."""
    for table, who, names in (
        ("driver_costs", "Drivers", DRIVER_PARAMETERS),
        ("demand_estimates", "Riders", {} if results.has("demand_groups") else RIDER_PARAMETERS),
    ):
        fixed = dict(results.table(table).filter("fixed").select("parameter", "estimate").rows())
        parts = [
            f"{parameter.label.lower()} {words.number(fixed[name])} ({parameter.unit_in(results.currency)})"
            for name, parameter in names.items()
            if name in fixed
        ]
        if parts:
            yield f"{who}: {words.listed(parts)}."
    if groups := results.table("demand_groups").filter("fixed").sort("place")["elasticity"].to_list():
        span = words.interval(min(groups), max(groups), 2) if len(set(groups)) > 1 else words.number(groups[0], 2)
        yield f"Riders: a fare elasticity of {span} in {words.count(len(groups), 'group')} of trips."
    if not results.by_density and (regions := results.table("alphas").filter("fixed")["region"].to_list()):
        yield f"Matching friction in {words.listed(regions, 6)}."


def _data_left_out(results: Results) -> Iterator[str]:
    parts = []
    if faulty := len(results.table("days").filter("working", ~pl.col("usable"))):
        parts.append(f"{words.count(faulty, 'working day')} with missing or faulty data")
    if outages := len(results.table("outages")):
        parts.append(words.count(outages, "outage") + " of a feed")
    if unread := len(results.table("raw_files").filter(state="failed")):
        parts.append(f"{words.count(unread, 'file')} that could not be read")
    jobs = results.table("cleaning_ledger").filter(pl.col("source") != "gps", pl.col("rule") != "retry")
    if dropped := int(jobs.filter(pl.col("rule") != "kept")["rows"].sum()):
        share = words.percent(100 * dropped / int(jobs["rows"].sum()))
        parts.append(f"{words.count(dropped, 'record')} of trips and bookings ({share}) dropped in cleaning")
    if parts:
        yield f"{words.listed(parts)}: {SEE_CLEANING}"


SECTION = ReportSection("assumptions", "What was assumed, fixed or left out", 15, build)
