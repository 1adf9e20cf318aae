"""Which results a study's feeds can support, as far as a sample shows."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import polars as pl

from flagfall.preflight.sample import RawSample
from flagfall.study import tariff
from flagfall.study.calendar import WorkCalendar
from flagfall.study.settings import Settings

FEWEST_DAYS = 2


class Support(NamedTuple):
    result: str
    verdict: Literal["yes", "assumed", "no"]
    why: str


def supported(sample: RawSample, settings: Settings) -> Iterator[Support]:
    trips, bookings = sample.jobs.filter(status="completed"), sample.jobs.filter(channel="booking")
    has_gps = "gps" in sample.logs and settings.supply.source == "gps"
    yield _estimates(sample, settings, has_gps)
    if has_gps:
        yield Support("Vacant taxis", "yes", "GPS counts them")
    else:
        yield Support("Vacant taxis", "assumed", "they are inferred from the trips and supply.fleet")

    filled = {rule: sample.ledger.filter(rule=rule)["rows"].sum() for rule in ("fare_nominal", "fare_from_tariff")}
    money = "Earnings, surplus and fare changes"
    if trips.is_empty() or 2 * filled["fare_nominal"] > trips.height:
        yield Support(money, "no", "the logs have no fares: map them, or give tariffs")
    elif settings.inputs.gps.trips.enabled or 2 * filled["fare_from_tariff"] > trips.height:
        yield Support(money, "assumed", "fares are worked out from the tariff")
    else:
        yield Support(money, "yes", "the logs have fares")

    failing = ["unserved", *["cancelled"] * settings.cleaning.count_cancellations]
    has_failures = bookings["status"].is_in(failing).any()
    if not has_failures:
        why = "no booking in the logs failed" if bookings.height else "there are no bookings"
        yield Support("Changes of dispatch", "no", why)
    elif has_gps:
        yield Support("Changes of dispatch", "yes", "the logs have served and failed bookings, and GPS")
    else:
        yield Support("Changes of dispatch", "assumed", "without GPS, which bookings drivers take is assumed")
    if has_gps and has_failures:
        yield Support("Drivers' costs", "yes", "GPS shows which bookings drivers take")
    else:
        yield Support("Drivers' costs", "assumed", "measuring them takes GPS and failed bookings")

    if trips.filter(channel="street").is_empty():
        yield Support("Street waits", "no", "there are no street hails")
    elif has_gps:
        yield Support("Street waits", "yes", "if GPS shows riders waiting; otherwise they are assumed")
    else:
        yield Support("Street waits", "assumed", "measuring them takes GPS")
    if sample.days and tariff.changes(settings.tariffs, sample.days[0], sample.days[-1]):
        yield Support("Riders' response to fares", "yes", "the logs span a change of tariff")
    elif has_gps and bookings.height and trips.height > bookings.height:
        yield Support("Riders' response to fares", "yes", "if fares and waits vary enough; otherwise it is assumed")
    else:
        yield Support("Riders' response to fares", "assumed", "the logs span no change of tariff")
    if trips.select(pl.coalesce("driver_id", "vehicle_id").count()).item():
        yield Support("Shifts", "yes", "trips name their driver or taxi")
    else:
        yield Support("Shifts", "no", "trips name neither driver nor taxi")


def _estimates(sample: RawSample, settings: Settings, has_gps: bool) -> Support:
    result, calendar = "Any scenario", WorkCalendar(settings.city, settings.calendar)
    if not sample.jobs.filter(status="completed")["period"].count():
        return Support(result, "no", "the sample has no clean trip in the work window")
    if not has_gps and (settings.supply.source == "gps" or settings.supply.fleet is None):
        return Support(result, "no", 'without GPS, set supply.source = "trips" and supply.fleet, the taxis on duty')
    days = sum(map(calendar.is_working, sample.jobs.drop_nulls("period")["date"].unique()))
    if days < FEWEST_DAYS and all(log.is_whole for log in sample.logs.values()):
        return Support(result, "no", f"estimation needs {FEWEST_DAYS} working days, and the logs have {days}")
    return Support(result, "yes", f"the sample has trips in the window of {days} working day{'s' * (days != 1)}")
