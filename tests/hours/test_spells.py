from datetime import date

import numpy as np
import polars as pl

from flagfall.hours.settings import Hours
from flagfall.hours.spells import duty_spells, read_duty
from flagfall.panel.clock import MINUTE
from flagfall.panel.tracks import OCCUPIED, OFF, VACANT, Tracks

from support.hours import TIMEZONE, at, logs, minutes


def test_a_spell_ends_at_an_off_status_or_before_a_silence():
    pings = [(0, 0, VACANT), (0, 5, OCCUPIED), (0, 9, OFF), (0, 12, VACANT), (0, 20, VACANT), (0, 31, VACANT)]
    vehicle, minute, state = np.array([*pings, (1, 33, VACANT), (1, 40, VACANT)]).T
    tracks = Tracks(pl.Series(["a", "b"]), vehicle, minute * MINUTE, minute * 0.0, minute * 0.0, state, vehicle)
    spells = duty_spells([tracks], 10).with_columns(pl.col("start_at", "end_at").dt.minute())
    assert spells.rows() == [("a", 0, 9), ("a", 12, 20), ("b", 33, 40)]


def test_a_shared_cab_changes_hands_at_its_longest_break_or_halfway():
    spells = [("x", at("06:00"), at("09:00")), ("x", at("09:10"), at("10:00")), ("x", at("11:00"), at("16:00"))]
    trips = [("x", "ann", at("07:00"), at("07:30")), ("x", "bo", at("13:40"), at("14:00"))]
    trips += [("x", None, at("14:01"), at("14:10")), ("x", "cy", at("15:00"), at("15:10"))]
    duty = read_duty(logs(spells, trips), TIMEZONE, Hours())
    assert minutes(duty, "ann") == {6: 60, 7: 60, 8: 60, 9: 50}
    assert minutes(duty, "bo") == {11: 60, 12: 60, 13: 60, 14: 30}
    assert minutes(duty, "cy") == {14: 30, 15: 60}
    assert duty.hours.filter(driver_id="bo")["orders"].sum() == 2


def test_a_day_on_which_the_feed_fell_silent_is_left_out():
    stretches = [(2, "06:00", "12:00"), (3, "06:00", "08:00"), (3, "08:40", "12:00"), (4, "06:00", "12:00")]
    spells = [(f"cab{n}", at(start, day), at(end, day)) for n in range(25) for day, start, end in stretches]
    duty = read_duty(logs(spells, [("cab0", "ann", at("07:00"), at("07:10"))]), TIMEZONE, Hours())
    assert duty.silent_days == [date(2008, 6, 3)] and duty.dates == [date(2008, 6, 2), date(2008, 6, 4)]


def test_a_feed_that_loses_most_cabs_has_failed_but_a_quiet_day_has_not():
    stay = {2: 40, 3: 40, 4: 20, 5: 8, 9: 40}
    spells = [
        (f"cab{n}", at("06:00", day), at("12:00" if n < cabs else "09:00", day))
        for day, cabs in stay.items()
        for n in range(40)
    ]
    duty = read_duty(logs(spells, [("cab0", "ann", at("07:00"), at("07:10"))]), TIMEZONE, Hours())
    assert duty.silent_days == [date(2008, 6, 5)]


def test_hours_follow_the_local_clock_on_the_day_it_changes():
    spells = [("x", "2008-03-09 00:30", "2008-03-09 07:00")]
    duty = read_duty(logs(spells, [("x", "ann", "2008-03-09 06:10", "2008-03-09 06:20")]), TIMEZONE, Hours())
    assert minutes(duty, "ann") == {6: 60}
