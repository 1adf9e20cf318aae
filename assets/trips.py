"""The shifts, trips and bookings of all days, and the cleaning ledger."""

import polars as pl

from flagfall.assets import batches
from flagfall.assets.stage import Output, Step, stage
from flagfall.notes import Note
from flagfall.store import fingerprint
from flagfall.store.tables.daily import JOB_CONFLICTS, JOB_LEDGER, RAW_PINGS
from flagfall.store.tables.trips import BOOKINGS, CLEANING_LEDGER, IMPUTATIONS, SHIFTS, TRIPS

_FILES_NAMED = 6
_CABS_AS_DRIVERS = (
    "The logs name cabs but no drivers, so a cab stands in for a driver. "
    "A cab that changes hands without a long rest shows as one long shift."
)


@stage(group="panel", reads=("jobs",), settings=("cleaning.shift_gap_hours", "city.timezone"), writes=(SHIFTS,))
def shifts(step: Step) -> Output:
    """Each driver's shifts: runs of jobs without a long gap, across days and vehicles."""
    from flagfall.panel.shifts import build_shifts

    sizes = dict(step.sql("panel/trip_days").filter(pl.col("with_person") > 0).select("date", "with_person").rows())
    days = ((batch[-1], step.sql("panel/shift_pieces", days=batch)) for batch in batches.split(sizes, sizes))
    built = build_shifts(days, step.settings.cleaning.shift_gap_hours, step.settings.city.timezone)
    notes = [Note("assumed", _CABS_AS_DRIVERS)] if step.sql("panel/cabs_as_drivers").item() else []
    return Output({SHIFTS: built}, notes=notes)


@stage(group="panel", reads=("jobs", "shifts"), writes=(TRIPS,), version=2)
def trips(step: Step) -> Output:
    """Every clean, completed trip, with its zones and its shift."""
    taken, jobs, worked = (
        step.sql("panel/trip_days"),
        step.digests("jobs"),
        dict(step.sql("panel/shift_digests").rows()),
    )
    keys = {day: [[jobs.get(d) for d in under], worked.get(day)] for day, under in taken["date", "stored_under"].rows()}
    sizes = dict(taken["date", "trips"].rows())
    return Output({TRIPS: batches.ByDay(keys, sizes, lambda days: step.sql("panel/trips", days=days))})


@stage(
    group="panel",
    reads=("jobs",),
    settings=("cleaning.impute_fare", "cleaning.count_cancellations"),
    writes=(BOOKINGS,),
    version=2,
)
def bookings(step: Step) -> Output:
    """Every booking request, with retries merged. An unserved one has its fare imputed by hour and zones."""
    from flagfall.panel.remarks import on_outcomes

    outcomes, jobs = step.sql("panel/booking_outcomes"), step.digests("jobs")
    unpriced = set(outcomes.filter(pl.col("status") != "completed")["date"])
    fares = step.sql("panel/usual_fares", wanted=bool(unpriced) and step.settings.cleaning.impute_fare)
    sizes, usual = dict(outcomes.group_by("date").agg(pl.col("requests").sum()).rows()), fingerprint.of_rows(fares)
    keys = {day: [jobs.get(day), day in unpriced and usual] for day in sizes}
    rows = batches.ByDay(keys, sizes, lambda days: step.sql("panel/bookings", {"fares": fares}, days=days))
    by_status = dict(outcomes.group_by("status").agg(pl.col("requests").sum()).rows())
    return Output({BOOKINGS: rows}, notes=[*on_outcomes(by_status, step.settings.cleaning.count_cancellations)])


@stage(
    group="panel",
    reads=("raw_files", "raw_pings", "jobs"),
    settings=("cleaning.spread_destinations", "cleaning.impute_fare"),
    writes=(CLEANING_LEDGER, IMPUTATIONS),
    version=2,
)
def cleaning_ledger(step: Step) -> Output:
    """Rows and fares by the cleaning rule that dropped or kept them, and counts of imputed values."""
    from flagfall.panel.remarks import on_fares, on_rules, on_vacant_pings

    ledger, rules = step.sql("panel/cleaning_ledger"), step.settings.cleaning
    imputations = step.sql("panel/imputations", spread=rules.spread_destinations, impute=rules.impute_fare)
    pings = step.read(RAW_PINGS, columns=["duplicate", "superseded", "jump", "kept"])
    pings = pings.unpivot(variable_name="rule", value_name="rows").with_columns(source=pl.lit("gps"), imputed=False)
    cleaned = pl.concat([step.read(JOB_LEDGER), pings], how="diagonal")
    notes = [*on_fares(cleaned), *on_rules(cleaned), *_conflict_notes(step)]
    notes += on_vacant_pings(*step.read(RAW_PINGS, columns=["vacant", "outside"]).sum().row(0))
    return Output({CLEANING_LEDGER: ledger, IMPUTATIONS: imputations}, notes=notes)


def _conflict_notes(step: Step) -> list[Note]:
    if step.read(JOB_CONFLICTS, columns=["date"]).is_empty():
        return []
    files = step.sql("panel/conflict_files")
    names = files.filter(~pl.col("names_someone"))["file"].head(_FILES_NAMED).to_list()
    if more := files.height - len(names):
        names.append(f"{more} {'more ' * bool(names)}file{'s' * (more > 1)}")
    text = (
        f"{files['rows'].sum():,} rows were dropped because their job number also occurs with other contents, in "
        f"{', '.join(names)}. The table job_conflicts gives each file and line."
    )
    return [Note("left_out", text)]
