"""The replay of a day as a study file asks for it: calibrated, run under each rule, with its assumptions listed."""

from datetime import date

import polars as pl

from flagfall.carpool.driver_moments import PAPER_MEAN_FARE
from flagfall.carpool.replay import Day, calibrate, replay
from flagfall.carpool.study import Contest, Findings, Remark
from flagfall.parallel import Mapper, serial
from flagfall.store.tables import carpool as tables
from flagfall.study.sections.carpool import Carpool

_ASSUMED = (
    "rider_horizon_min",
    "ride_value",
    "pickup_cost",
    "noise_sd",
    "driver_discount",
    "rider_discount",
    "radius_km",
)


def replay_day(
    day: Day, when: date, pickup_line_km: float | None, settings: Carpool, mapper: Mapper = serial
) -> Findings:
    """``pickup_line_km`` is the day's observed mean, which is not calibrated to and so checks the replay."""
    assumed, fare, served = settings.replay, float(day.fare.mean()), float(day.served.mean())
    contest = Contest.of(settings, fare / PAPER_MEAN_FARE)
    fitted = calibrate(day, assumed, contest.options)
    result = replay(
        day,
        assumed,
        fitted.intercept,
        contest.trials,
        options=contest.options,
        commission=settings.commission,
        mapper=mapper,
    )
    rows = [("replay", name, "assumed", getattr(assumed, name)) for name in _ASSUMED]
    rows.append(("replay", "intercept", "calibrated", fitted.intercept / fare))
    observed = {
        "date": when,
        "today": assumed.today,
        "bookings": len(day.fare),
        "free_spells": len(day.spells),
        "served_share": served,
        "mean_fare": fare,
        "pickup_line_km": pickup_line_km,
        "calibrated": fitted.met,
    }
    frames = {
        tables.CARPOOL_REPLAY: pl.DataFrame([observed]),
        tables.CARPOOL_PARAMETERS: pl.DataFrame(rows, schema=["market", "parameter", "source", "value"], orient="row"),
    }
    sentences = [
        "The replay is a calibrated scenario, not an estimate: taxi logs show neither which offers drivers turned down "
        "nor how long riders would have waited.",
        f"In the replay a rider waits {assumed.rider_horizon_min:g} minutes on average for a driver, and gains "
        f"{assumed.ride_value:.0%} of the fare from a ride, however far away the taxi is.",
        f"A driver gains a booking's fare, less {assumed.pickup_cost * fare:.3g} a km to the rider, plus a "
        f"personal liking with a deviation of {assumed.noise_sd * fare:.3g}, plus a constant, {fitted.intercept:.3g}. "
        f"The constant is calibrated: with it the {assumed.today} rule serves {fitted.served_share:.1%} of bookings, "
        f"against {served:.1%} on the day. No rule makes a driver take a loss.",
        f"A minute's wait costs a driver {60 * assumed.driver_discount:.1%} of that gain, and a rider "
        f"{60 * assumed.rider_discount:.1%} of theirs.",
        f"A booking is offered within {assumed.radius_km:g} km, to the {assumed.candidates} nearest free taxis and as "
        "many that become free while the rider waits.",
        "Taxis are free when and where GPS shows them so, whatever the rule did earlier in the day. One that took a "
        f"booking would have stayed free for another {day.mean_spell_s / 60:.1f} minutes on average. Street hails lost "
        "to bookings count only through the constant.",
    ]
    remarks: list[Remark] = [("assumed", sentence) for sentence in sentences]
    remarks.append(contest.remark("the replay"))
    if not fitted.met:
        advice = "Raise carpool.replay.radius_km, candidates or rider_horizon_min if it serves too few."
        remarks.append(("warning", f"The replay could not be calibrated to the share of bookings served. {advice}"))
    return Findings(contest.tables(result, "replay") | frames, remarks)
