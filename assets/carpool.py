"""Matching rules compared request by request. These run on request."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from flagfall.assets.daily import CLOCK, PING_RULES, day_tracks
from flagfall.assets.stage import Note, Output, Step, stage
from flagfall.errors import UsageError
from flagfall.ingest.discover import resolve
from flagfall.parallel import Arrays
from flagfall.store.tables import carpool as tables
from flagfall.store.tables.panel import DAYS
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.carpool.study import Findings

_CONVENTIONS = ("date_order", "decimal", "encoding", "missing", "max_unreadable_share", "limits")
_RULES = tuple(
    f"carpool.{key}" for key in ("threshold", "thresholds", "batch_window_s", "batch_windows_s", "commission", "seed")
)
_RESULTS = (tables.CARPOOL_OUTCOMES, tables.CARPOOL_DIFFERENCES, tables.CARPOOL_TUNING)
_LOGS = ("days", "jobs", "pickups", "raw_pings", "zones")


def _enabled(settings: Settings) -> bool:
    return settings.carpool.enabled


def _named_files(folder: Path, settings: Settings) -> list[tuple[int, int] | None]:
    paths = [resolve(name, folder) for name in (*settings.carpool.requests.files, *settings.carpool.drivers.files)]
    return [(path.stat().st_size, path.stat().st_mtime_ns) if path.is_file() else None for path in paths]


def _output(findings: Findings, notes: list[Note], arrays: Arrays | None = None) -> Output:
    return Output(findings.tables, arrays or {}, [*(Note(*remark) for remark in findings.remarks), *notes])


@stage(
    group="carpool",
    settings=(
        "city.timezone",
        *(f"inputs.{key}" for key in _CONVENTIONS),
        *(
            f"carpool.{key}"
            for key in ("requests", "drivers", "simulated_days", "estimation", "parameter_vectors", "seed")
        ),
    ),
    watch=_named_files,
    writes=(
        tables.CARPOOL_PARAMETERS,
        tables.CARPOOL_CONFIDENCE_SET,
        tables.CARPOOL_SUMMARY,
        tables.CARPOOL_CHOICES,
        tables.CARPOOL_ANSWERS,
        tables.CARPOOL_LEDGER,
    ),
    on_request=_enabled,
)
def carpool_estimates(step: Step) -> Output:
    """Passengers' and drivers' preferences from a carpool platform's logs; without logs, the published ones."""
    from flagfall.carpool import files, logs, study, synthetic

    settings, notes = step.settings.carpool, []
    if settings.requests.files:
        found, warnings = files.read_logs(
            settings.requests,
            settings.drivers,
            folder=step.folder,
            inputs=step.settings.inputs,
            timezone=step.settings.city.timezone,
        )
        notes = [Note("warning", warning) for warning in warnings]
        model, findings = study.estimate(found, settings, step.map)
    elif settings.simulated_days:
        found = logs.Logs.from_frames(*synthetic.simulate_logs(days=settings.simulated_days, seed=settings.seed))
        notes = [Note("info", "The carpool logs are synthetic and in yuan, made from the published parameters.")]
        model, findings = study.estimate(found, settings, step.map)
    else:
        model, findings = study.published_model(settings)
    return _output(findings, notes, model.to_arrays())


@stage(
    group="carpool",
    reads=("carpool_estimates",),
    settings=(*_RULES, "carpool.agents"),
    writes=(*_RESULTS, tables.CARPOOL_NOISE, tables.CARPOOL_ANNOUNCEMENTS),
    version=2,
    on_request=_enabled,
)
def carpool_rules(step: Step) -> Output:
    """Every matching rule in the carpool market, on common random draws, over the set of plausible parameters."""
    from flagfall.carpool.study import Model, compare_rules

    return _output(
        compare_rules(Model.from_arrays(step.arrays("carpool_estimates")), step.settings.carpool, step.map), []
    )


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
    from flagfall.carpool.replay import Day
    from flagfall.carpool.scenario import replay_day

    settings = step.settings.carpool
    if not settings.replay.enabled:
        return Output()
    chosen = step.sql("carpool/day", day=settings.replay.day)
    if chosen.is_empty() and settings.replay.day:
        raise UsageError(
            f"carpool.replay.day: {settings.replay.day} is not a usable day with bookings and GPS. See table `days`."
        )
    if chosen.is_empty():
        days = step.read(DAYS)
        lacking = [what for what, column in (("spot bookings", "bookings"), ("GPS", "pings")) if not days[column].sum()]
        has = f"has no {' and no '.join(lacking)}" if lacking else "has no usable working day with both"
        text = f"No day was replayed under other matching rules: that needs bookings and GPS, and this study {has}."
        return Output(notes=[Note("left_out", text)])

    when, coverage = chosen.row(0)
    bookings = step.sql("carpool/bookings", day=when)
    with day_tracks(replace(step, partition=when)) as gps:
        day = Day.from_frames(
            bookings, gps.frames(), step.calendar.window(when), 60 * step.settings.cleaning.silence_min
        )
    notes = []
    if filled := bookings["fare_filled"].sum():
        notes.append(
            Note("assumed", f"{filled:,} replayed bookings gave no trip, and have the mean fare of like trips.")
        )
    if centred := bookings["at_centre"].sum():
        notes.append(
            Note("assumed", f"{centred:,} replayed bookings have no position, and stand at their zone's centre.")
        )
    if coverage is not None and coverage < 0.95:
        notes.append(
            Note(
                "warning", f"Taxis with GPS made {coverage:.0%} of the replayed day's jobs. The rest are not replayed."
            )
        )
    return _output(replay_day(day, when, step.sql("carpool/pickup", day=when).item(), settings, step.map), notes)
