from collections import Counter

import polars as pl
import pytest

from flagfall.panel.clock import MINUTE
from flagfall.panel.hires import HIRED, Hires, search_min
from flagfall.panel.tracks import VACANT
from flagfall.queues.spells import free_spells

from support import town
from support.town import booking, hail, ping


def spells_of(tmp_path, pings, street=(), bookings=()):
    gps, _ = town.track(pings, tmp_path)
    jobs = town.clean(street, bookings, gps).jobs
    return free_spells(jobs, gps, town.MAP, town.CLOCK, 10), jobs, gps


def test_one_taxis_morning(tmp_path):
    states = {0: "vacant", 3: "vacant", 5: "vacant", 8: "occupied", 14: "vacant", 18: "occupied", 27: "occupied"}
    states |= {31: "vacant", 35: "vacant", 37: "off", 40: "vacant", 42: "vacant"}
    pings = [ping("v", minute, "A" if minute < 3 else "D", state) for minute, state in states.items()]
    bookings = [
        booking("1", 2, status="unserved", rider_id="r", origin="B"),
        booking("2", 4, 6, 12, rider_id="r", origin="B", destination="C"),  # still shown vacant on the way
        booking("3", 20, 26, 30, origin="C", destination="B"),  # taken with a passenger aboard
    ]
    found, *_ = spells_of(tmp_path, pings, [hail("4", 16, 23, "D", "A")], bookings)
    assert found.select("period", "taxi_zone", "ending", "rider_zone", "taxi_min", "rider_min", "job_min").rows() == [
        (1, "A", "booking", "B", 4, 2, 8),
        (4, "C", "street", None, 4, 0, 7),
        (5, "A", "booking", "C", 0, 3, 7),
        (8, "B", "other", None, 5, 0, 0),
        (9, "D", "other", None, 2, 0, 0),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_untidy_logs_equal_a_count_ping_by_ping(seed, tmp_path):
    found, jobs, gps = spells_of(tmp_path, *town.random_logs(seed))
    (tracks,), silence, expected, minutes = gps, 10 * MINUTE, Counter(), 0.0
    hires = Hires.from_jobs(jobs.filter(HIRED), tracks, town.MAP)
    for taken, booked, length in zip(hires.taken, hires.booked, search_min(tracks, hires, silence), strict=True):
        if length == length and town.CLOCK.within(taken):
            expected["booking" if booked else "street"] += 1
            minutes += length
    rows = [*zip(tracks.vehicle, tracks.at, tracks.state, strict=True), (-1, 0, 0)]
    for (taxi, at, state), (next_taxi, next_at, next_state) in zip(rows, rows[1:], strict=False):  # noqa: RUF007
        next_at = next_at if next_taxi == taxi else float("inf")
        if state == VACANT and (next_state != VACANT or next_at - at > silence) and town.CLOCK.within(at + 1):
            own = hires.where(hires.vehicle == taxi)
            leads_in = (at < own.taken) & (own.taken <= min(next_at, at + silence + 1))
            expected["other"] += not (leads_in | ((own.taken <= at) & (at < own.end))).any()
    assert dict(found.group_by("ending").agg(pl.col("spells").sum()).rows()) == +expected
    assert found.filter(pl.col("ending") != "other")["taxi_min"].sum() == pytest.approx(minutes, abs=1e-4)
