"""The health warnings at the top of the report. Messages that may name a taxi's file are left out."""

from collections.abc import Iterator

from flagfall.health import abridged
from flagfall.report import words
from flagfall.report.blocks import Paragraph
from flagfall.report.results import Results


def health_warnings(results: Results) -> Iterator[Paragraph]:
    def warning(lead: str, text: str) -> Paragraph:
        return Paragraph(text, lead=lead, tone="warning")

    if behind := results.out_of_date():
        yield warning(
            "Partly out of date.",
            f"These results are older than their inputs: {words.listed(behind, 6)} ({results.health.why(*behind)}). "
            "They are the earlier ones until they are run again.",
        )
    files, steps, days, feeds = (
        [problem for problem in results.health.problems if problem.kind == kind and problem.asset != "report"]
        for kind in ("file", "step", "day", "feed")
    )
    if files:
        text = f"{words.count(len(files), 'log file')} could not be read. See “Cleaning and checks”."
        yield warning("Not everything was read.", text)
    if steps:
        assets, dates = {step.asset for step in steps}, sorted({step.days for step in steps} - {""})
        failed = words.listed(sorted(assets), 6) + (f", on {abridged(dates)}" if dates else "")
        yield warning("Not everything ran.", f"The last attempt failed for {failed}. See “Cleaning and checks”.")
    if days:
        text = f"Estimation skips {abridged([day.days for day in days])}. See “Cleaning and checks”."
        yield warning("Faulty days.", text)
    if feeds:
        yield warning("Late data.", " ".join(feed.message for feed in feeds))
