"""The zones and groups of zones that gain and lose most, in money."""

from collections.abc import Iterator

import polars as pl

from flagfall.report.blocks import Block, Paragraph, TableBlock
from flagfall.report.change import UNCLEAR, amount_with_range
from flagfall.report.outcomes import scenario_titles
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection

MOST_AT_EACH_END = 4
PARTIES = {"riders": "Riders", "drivers": "Drivers", "all": "Everyone"}


def build(results: Results) -> Iterator[Block]:
    stored = results.table("gains").filter(~pl.col("thin"), horizon="long_run")
    if stored.is_empty():
        return
    yield Paragraph(
        f"Long-run changes in {results.currency} for the work window of a day, by where trips start, with ranges in "
        f"brackets. {UNCLEAR} marks one that could go either way. Places with few trips are not ranked."
    )
    groupings = sorted(set(stored["grouping"]), key=lambda grouping: (grouping == "zone", grouping))
    for number, grouping in enumerate(groupings, 1):
        rows = []
        for name, title in scenario_titles(results).items():
            own = stored.filter(scenario=name, grouping=grouping)
            names = own.filter(party="riders").sort("rank")["name"].to_list()
            for place in dict.fromkeys(names[:MOST_AT_EACH_END] + names[-MOST_AT_EACH_END:]):
                cells = {
                    row[0]: amount_with_range(*row[1:])
                    for row in own.filter(name=place)["party", "gain", "range_low", "range_high"].rows()
                }
                rows.append((title, place, *(cells[party] for party in PARTIES)))
        frame = pl.DataFrame(rows, ["Scenario", "Place", *PARTIES.values()], orient="row")
        reading = f"Ranked by riders' gain: the first and last {MOST_AT_EACH_END}. The table gains has them all."
        yield TableBlock(f"gains_{number}", f"By {grouping}", reading, frame, group="Scenario", folded=number > 1)


SECTION = ReportSection(
    "gains", "Who gains and who loses", 19, build, needs=("gains", "counterfactuals"), notes_of=("gains",)
)
