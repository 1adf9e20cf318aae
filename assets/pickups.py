"""Pickup legs of bookings: as driven, and had the nearest vacant taxi been sent."""

import polars as pl

from flagfall.assets.daily import CLOCK, PING_RULES, day_tracks, days_with_pings, zone_map
from flagfall.assets.panel import sample_days
from flagfall.assets.stage import Output, Step, stage
from flagfall.notes import Note
from flagfall.store.tables.daily import JOBS, PICKUPS
from flagfall.store.tables.panel import MARKET_ZONES, PICKUP_LEGS


@stage(
    group="daily",
    daily=True,
    batched=True,
    waits=True,
    reads=("jobs", "raw_pings", "zones"),
    settings=(*PING_RULES, "pickups.radius_km"),
    writes=(PICKUPS,),
    version=2,
)
def pickups(step: Step) -> Output:
    """Where rider and driver were at each of a day's bookings, the vacant taxis around, and the nearest one."""
    from flagfall.panel.pickups import locate_pickups

    silence_min, radius_km = step.settings.cleaning.silence_min, step.settings.pickups.radius_km
    zones, jobs, heard = zone_map(step), step.read(JOBS), days_with_pings(step)
    found = [locate_pickups(jobs.filter(~pl.col("date").is_in(heard)), (), zones, silence_min, radius_km)]
    for day in heard:
        with day_tracks(step.on(day)) as gps:
            found.append(locate_pickups(jobs.filter(date=day), gps, zones, silence_min, radius_km))
    return Output({PICKUPS: found})


@stage(group="panel", reads=("pickups", "days", "market_zones"), settings=(*CLOCK, "pickups"), writes=(PICKUP_LEGS,))
def pickup_legs(step: Step) -> Output:
    """Pickup distance and time by hour and origin, for the taxi that came and for the nearest vacant one."""
    from flagfall.panel.legs import calibrate

    hours, rules = step.calendar.period_hours, step.settings.pickups
    sums = step.sql("panel/pickup_sums", days=sample_days(step), period_hours=hours)
    legs = calibrate(sums, hours, step.read(MARKET_ZONES)["zone"].to_list(), rules)
    notes = []
    if legs.height and not legs["calibrated"].all():
        text = f"No GPS shows the way to booked riders, so taxis are taken to drive it at {rules.assumed_kmh:g} km/h."
        notes.append(Note("assumed", text))
    return Output({PICKUP_LEGS: legs}, notes=notes)
