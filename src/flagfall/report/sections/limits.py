"""What a study of trips without GPS cannot support."""

from collections.abc import Iterator

from flagfall.report import words
from flagfall.report.blocks import Block, Facts, Paragraph
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection


def build(results: Results) -> Iterator[Block]:
    zones, days = results.table("market_zones"), len(results.sample_days())
    joined = int(zones["members"].sum())
    yield Facts(
        [
            (words.number(float(zones["trips_per_day"].sum()), 0), "trips in a working day's window"),
            (words.number(days), "working days"),
            (words.number(len(zones)), "zones" + f", merged from {joined}" * (joined > len(zones))),
        ]
    )
    if joined > len(zones):
        aim = " ".join(note.text for note in results.notes("market_zones") if note.kind == "info")
        yield Paragraph(
            f"{aim} The zone with the fewest pickups goes first, and joins its thinnest neighbour, in its region if it "
            "can. Ranks stay apart. A merged zone bears the name of its busiest member."
        )
    for subject, reason in results.table("sample_limits").sort("place")["subject", "reason"].rows():
        yield Paragraph(reason, lead=f"{subject}.")
    groups = results.table("demand_groups")
    if (assumed := groups.filter("fixed")["riders"].sum()) > 0:
        share = words.percent(100 * float(assumed) / float(groups["riders"].sum()), 0)
        yield Paragraph(
            f"For {share} of riders the response to fares comes from the study file. A sample that spans a change of "
            "tariff could measure it. Until then, a best tariff or a gain to riders restates that assumption.",
            lead="What a change of fare would do.",
        )


SECTION = ReportSection("limits", "What these trips cannot support", 12, build, needs=("sample_limits", "market_zones"))
