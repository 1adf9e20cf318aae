"""Assets of the carpool model, which compares matching rules. They run only when selected or enabled."""

from dataclasses import replace
from pathlib import Path

from flagfall.assets.companions import keys, output, stamps
from flagfall.assets.daily import CLOCK, PING_RULES, day_tracks
from flagfall.assets.stage import Output, Step, stage
from flagfall.carpool import tables
from flagfall.store.tables.panel import DAYS
from flagfall.study.settings import Settings

_RULES = keys("carpool", "threshold thresholds batch_window_s batch_windows_s commission seed")
_RESULTS = (tables.CARPOOL_OUTCOMES, tables.CARPOOL_DIFFERENCES, tables.CARPOOL_TUNING)
_LOGS = ("days", "jobs", "pickups", "raw_pings", "zones")


def _enabled(settings: Settings) -> bool:
    return settings.carpool.enabled


def _named_files(folder: Path, settings: Settings) -> object:
    return stamps(folder, (*settings.carpool.requests.files, *settings.carpool.drivers.files))


@stage(
    group="carpool",
    settings=(
        "city.timezone",
        *keys("inputs", "date_order decimal encoding missing max_unreadable_share limits"),
        *keys("carpool", "requests drivers simulated_days estimation parameter_vectors seed"),
    ),
    watch=_named_files,
    writes=(
        tables.CARPOOL_PARAMETERS,
        tables.CARPOOL_CONFIDENCE_SET,
        tables.CARPOOL_SUMMARY,
        tables.CARPOOL_PLACES,
        tables.CARPOOL_CHOICES,
        tables.CARPOOL_ANSWERS,
        tables.CARPOOL_LEDGER,
    ),
    on_request=_enabled,
)
def carpool_estimates(step: Step) -> Output:
    """Passengers' and drivers' preferences, estimated from carpool logs or else taken from the paper."""
    from flagfall.carpool import study

    return output(study.carpool_estimates(step.settings, step.folder, step.map))


@stage(
    group="carpool",
    reads=("carpool_estimates",),
    settings=(*_RULES, "carpool.agents"),
    writes=(*_RESULTS, tables.CARPOOL_NOISE, tables.CARPOOL_ANNOUNCEMENTS),
    version=2,
    on_request=_enabled,
)
def carpool_rules(step: Step) -> Output:
    """Each matching rule's outcomes in a simulated market, on common random numbers, over the confidence set."""
    from flagfall.carpool import study

    return output(study.carpool_rules(step.arrays("carpool_estimates"), step.settings.carpool, step.map))


@stage(
    group="carpool",
    uses=_LOGS,
    asks=lambda settings: _LOGS if settings.carpool.replay.enabled else (),
    settings=(*_RULES, "carpool.replay", *CLOCK, *PING_RULES),
    writes=(tables.CARPOOL_REPLAY, *_RESULTS, tables.CARPOOL_PARAMETERS),
    on_request=_enabled,
)
def carpool_replay(step: Step) -> Output:
    """One day's bookings and free taxis, matched again under every rule. It is a calibrated scenario."""
    from flagfall.carpool import study
    from flagfall.carpool.spells import ReplayDay

    settings = step.settings.carpool
    if not settings.replay.enabled:
        return Output()
    chosen = step.sql("carpool/day", day=settings.replay.day)
    if chosen.is_empty():
        return output(study.no_replay(step.read(DAYS), settings.replay.day))
    when, coverage = chosen.row(0)
    bookings = step.sql("carpool/bookings", day=when)
    with day_tracks(replace(step, partition=when)) as gps:
        day = ReplayDay.from_frames(
            bookings, gps.frames(), step.calendar.window(when), 60 * step.settings.cleaning.silence_min
        )
    pickup_line_km = step.sql("carpool/pickup", day=when).item()
    return output(study.carpool_replay(day, when, bookings, coverage, pickup_line_km, settings, step.map))
