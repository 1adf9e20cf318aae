"""Matching a day's jobs to their taxis' GPS tracks: who was hired when, and whether the two agree."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import polars as pl

from flagfall.geo import ZoneMap
from flagfall.panel.clock import MINUTE, DayClock, micros
from flagfall.panel.tracks import BOOKED, OCCUPIED, VACANT, Tracks
from flagfall.study.sections.cleaning import Checks
from flagfall.typing import Flags, Floats, Ints

HIRED = (pl.col("status") == "completed") & ~pl.col("advance")
"""The jobs that a taxi takes in the spot market."""
HIRE_COLUMNS = ("status", "advance", "channel", "vehicle_id", "taken_at", "end_at", "origin", "destination")


@dataclass(frozen=True)
class Hires:
    """The spot jobs [m] of one bucket's taxis, sorted by vehicle and time. Zones are rows of the zones table."""

    row: Ints
    """The job's row index in its source frame; -1 if it was derived from GPS."""
    vehicle: Ints
    taken: Ints
    end: Ints
    origin: Ints
    destination: Ints
    booked: Flags

    @classmethod
    def from_jobs(cls, jobs: pl.DataFrame, tracks: Tracks, zones: ZoneMap) -> Self:
        own = (
            jobs.select(HIRE_COLUMNS)
            .with_columns(row=pl.int_range(pl.len()), vehicle=tracks.codes(jobs["vehicle_id"]))
            .filter(HIRED, pl.col("vehicle") >= 0)
            .sort("vehicle", "taken_at", "end_at", "row")
        )
        origin, destination = (
            own[end].cast(pl.Enum(zones.names)).to_physical().cast(pl.Int32).to_numpy()
            for end in ("origin", "destination")
        )
        times = micros(own["taken_at"]), micros(own["end_at"])
        booked = (own["channel"] == "booking").to_numpy()
        return cls(own["row"].to_numpy(), own["vehicle"].to_numpy(), *times, origin, destination, booked)

    @classmethod
    def from_statuses(cls, tracks: Tracks, zones: ZoneMap, silence: float, keep_off_map: bool = False) -> Self:
        """Derive jobs from runs of occupied pings, for logs whose trips name no vehicle.

        A job ends at the next ping, and is a booking if booked pings precede it. A run that begins or ends in
        silence is left out. So is one with both ends off the map, or with one unless ``keep_off_map``.
        """
        linked = tracks.linked(silence)
        begins = np.append(True, ~linked[:-1] | (tracks.state[1:] != tracks.state[:-1]))
        firsts = np.flatnonzero(begins)
        lasts = np.append(firsts[1:], len(begins)) - 1
        run = np.flatnonzero((tracks.state[firsts] == OCCUPIED) & linked[firsts - 1] & linked[lasts])
        booked = tracks.state[firsts[run] - 1] == BOOKED
        pickup, taken, end = firsts[run], firsts[run - booked], lasts[run] + 1
        origin, destination = (zones.locate(tracks.lon[ping], tracks.lat[ping]) for ping in (pickup, end))
        for zone, other, ping in ((origin, destination.copy(), pickup), (destination, origin.copy(), end)):
            off = (zone < 0) & (other >= 0) & keep_off_map
            zone[off] = zones.nearest(tracks.lon[ping[off]], tracks.lat[ping[off]])
        times = tracks.at[taken], tracks.at[end]
        hires = cls(np.full(len(run), -1), tracks.vehicle[pickup], *times, origin, destination, booked)
        return hires.where((origin >= 0) & (destination >= 0))

    def where(self, kept: Flags) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    def of_next(self, values: Ints, otherwise: int) -> Ints:
        """[m]: the value of the same vehicle's next job."""
        result = np.full(len(values), otherwise, dtype=np.int64)
        result[:-1] = np.where(self.vehicle[1:] == self.vehicle[:-1], values[1:], otherwise)
        return result


def anonymous(jobs: pl.DataFrame) -> bool:
    """Whether the day has trips and none of them names its vehicle."""
    vehicles = jobs.filter(HIRED)["vehicle_id"]
    return len(vehicles) > 0 and vehicles.null_count() == len(vehicles)


def heard(tracks: Tracks, clock: DayClock) -> Flags:
    """[vehicles]: whether each sent a ping in the work window. A silent taxi would seem to be always hired."""
    return np.bincount(tracks.vehicle[clock.within(tracks.at)], minlength=len(tracks.ids)) > 0


def search_min(tracks: Tracks, hires: Hires, silence: float) -> Floats:
    """[m]: minutes for which each taxi had been vacant when it took its job; NaN if GPS does not show it.

    The search starts at the first of the unbroken vacant pings before the job, or at the last drop-off if that
    leads straight into them or into the job.
    """
    vacant = tracks.state == VACANT
    goes_on = np.append(False, (tracks.linked(silence) & vacant)[:-1]) & vacant
    run_starts = np.flatnonzero(~goes_on)
    ping = tracks.last_until(hires.vehicle, hires.taken - 1, silence)
    searching = (ping >= 0) & vacant[ping]
    first = run_starts[np.searchsorted(run_starts, ping, side="right") - 1]
    since = np.where(searching, tracks.at[first], hires.taken)
    before = np.where(searching, first - 1, ping)
    last_other = np.where((before >= 0) & (tracks.vehicle[before] == hires.vehicle), tracks.at[before], 0)
    drop_off = np.where(np.diff(hires.vehicle, prepend=-1) == 0, np.roll(hires.end, 1), -1)
    straight = (drop_off >= last_other) & (since - drop_off <= silence)
    minutes = np.maximum(hires.taken - np.where(straight, drop_off, since), 0) / MINUTE
    return np.where(searching | straight, minutes, np.nan)


def compare_with_gps(
    jobs: pl.DataFrame, gps: Iterable[Tracks], zones: ZoneMap, clock: DayClock, silence_min: float, checks: Checks
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """``jobs`` with their search times, and the day's row of ``gps_coverage``: none if the window has no ping."""
    searches = np.full(jobs.height, np.nan)
    pickups = micros(jobs["start_at"])
    counts: Counter[str] = Counter()
    for tracks in gps:
        hires = Hires.from_jobs(jobs, tracks, zones)
        searches[hires.row] = search_min(tracks, hires, silence_min * MINUTE)
        present = heard(tracks, clock)
        hires = hires.where(present[hires.vehicle] & clock.within(hires.taken))
        slot = clock.slot(hires.taken)
        start = pickups[hires.row]
        middle = tracks.nearest(hires.vehicle, (start + hires.end) // 2, np.inf)
        during = (tracks.at[middle] >= start) & (tracks.at[middle] < hires.end)
        counts.update(
            pings=int(clock.within(tracks.at).sum()),
            covered=len(slot),
            second=int((hires.of_next(slot, -1) == slot).sum()),
        )
        counts.update(compared=int(during.sum()), agreed=int((tracks.state[middle[during]] == OCCUPIED).sum()))
    jobs = jobs.with_columns(search_min=pl.Series(searches, nan_to_null=True))
    if not counts["pings"]:
        return jobs, pl.DataFrame()
    total = int(clock.within(micros(jobs.filter(HIRED)["taken_at"])).sum())
    from_statuses = anonymous(jobs)
    coverage = {
        "date": clock.day,
        "jobs": total,
        "covered_jobs": counts["covered"],
        "second_jobs": counts["second"],
        "coverage": counts["covered"] / total if total and not from_statuses else 1.0,
        "compared_trips": counts["compared"],
        "agreement": counts["agreed"] / counts["compared"] if counts["compared"] else None,
        "from_statuses": from_statuses,
        "min_coverage": checks.min_coverage * (min(total, counts["pings"]) >= checks.min_count),
        "min_agreement": checks.min_agreement * (counts["compared"] >= checks.min_count),
    }
    return jobs, pl.DataFrame([coverage])
