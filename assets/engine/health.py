"""What is wrong with a study now: for the end of a run, for `flagfall status` and for alerts."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from flagfall.assets.engine import arrivals, graph
from flagfall.resources.study import Study


@dataclass(frozen=True)
class Problem:
    asset: str
    message: str
    days: str = ""
    stops: bool = True
    """It makes a run exit with 1. A day that estimation merely skips, or a late feed, does not."""

    def __str__(self) -> str:
        if self.asset == graph.CATALOGUE:
            return self.message
        return f"{self.asset}{f' on {self.days}' if self.days else ''}: {self.message}"


def problems(study: Study) -> list[Problem]:
    warehouse = study.warehouse
    files = warehouse.read("raw_files").filter(state="failed")
    failures = warehouse.read("failures")
    odd_days = warehouse.read("days").filter("failed").join(failures, on="date", how="anti")
    return [
        *(Problem(graph.CATALOGUE, message) for message in files["error"]),
        *(Problem(row["asset"], row["message"], str(row["date"] or "")) for row in failures.to_dicts()),
        *(Problem("days", f"{row['reason']}", str(row["date"]), stops=False) for row in odd_days.to_dicts()),
        *_overdue(study),
    ]


def grouped(found: Sequence[Problem]) -> list[Problem]:
    """``found``, with one entry for a problem that many days share."""
    days = defaultdict(list)
    for problem in found:
        days[replace(problem, days="")].append(problem.days)
    return [replace(problem, days=abridged(dates)) for problem, dates in days.items()]


def abridged(days: Sequence[object]) -> str:
    return ", ".join(map(str, days)) if len(days) <= 3 else f"{len(days)} days ({days[0]} to {days[-1]})"


def _overdue(study: Study) -> Iterator[Problem]:
    hours = study.settings.arrivals.overdue_hours
    if hours is None:
        return
    newest = dict.fromkeys(study.warehouse.read("raw_files")["feed"], 0.0) | arrivals.newest_by_feed(study)
    for feed, written in sorted(newest.items()):
        if time.time() - written > hours * 3600:
            last = (
                f"was written on {datetime.fromtimestamp(written, UTC):%Y-%m-%d at %H:%M} UTC" if written else "is gone"
            )
            message = f"The {feed} feed is overdue: its newest file {last}, and one is due every {hours:g} hours."
            yield Problem(graph.CATALOGUE, message, stops=False)
