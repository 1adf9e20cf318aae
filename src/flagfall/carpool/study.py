"""The work behind each of the carpool assets: from settings and logs to tables and notes."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from flagfall.carpool import describe, fit, paper, tables
from flagfall.carpool.announce import announce_or_wait
from flagfall.carpool.compare import compare, interval, noise_trials
from flagfall.carpool.confidence import NAMES, search_confidence_set
from flagfall.carpool.driver_moments import PAPER_MEAN_FARE, DriverMoments, MomentDesign, money_scale
from flagfall.carpool.files import read_logs
from flagfall.carpool.parameters import PUBLISHED, Parameters, PassengerPreferences
from flagfall.carpool.passenger_estimates import ESTIMATED, answer_hazard, estimate_passengers, horizon_bounds
from flagfall.carpool.replay import calibrate, replay
from flagfall.carpool.sample import Logs
from flagfall.carpool.settings import Carpool
from flagfall.carpool.simulation import CarpoolCity, Economy, paper_city, simulate
from flagfall.carpool.spells import ReplayDay
from flagfall.carpool.synthetic import simulate_logs
from flagfall.carpool.trials import TrialSet, means
from flagfall.companion import Findings, absent_logs, missing
from flagfall.errors import ConvergenceError, EstimationError, UsageError
from flagfall.notes import Note
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.study.settings import Settings
from flagfall.typing import Floats

_REPLAY_ASSUMES = (
    *("rider_horizon_min", "ride_value", "pickup_cost", "noise_sd"),
    *("driver_discount", "rider_discount", "radius_km"),
)


def carpool_estimates(settings: Settings, folder: Path, mapper: Mapper = serial) -> Findings:
    """Estimates from the named logs, or else from simulated ones. Without either, the published parameters."""
    own = settings.carpool
    if own.requests.files:
        logs, warnings = read_logs(
            own.requests, own.drivers, folder=folder, inputs=settings.inputs, timezone=settings.city.timezone
        )
        notes: list[Note] = [Note("warning", warning) for warning in warnings]
    elif own.simulated_days:
        logs = Logs.from_frames(*simulate_logs(days=own.simulated_days, seed=own.seed))
        notes = [Note("info", "The carpool logs are synthetic and in yuan, made from the published parameters.")]
    else:
        return _published(own)
    found = _estimated(logs, own, mapper)
    return replace(found, notes=found.notes + notes)


def _flat(parameters: Parameters) -> dict[str, float]:
    """The parameters under the names that the tables use."""
    values = asdict(parameters)
    return {
        f"{side[:-1]}_{name}": value for side in ("drivers", "passengers") for name, value in values.pop(side).items()
    } | values


def _published(settings: Carpool) -> Findings:
    """The paper's market, for a study that has no carpool logs."""
    ranges = {f"driver_{name}": ends for name, ends in paper.TABLE_4.items()}
    ranges["passenger_horizon_rate"] = paper.PASSENGER_HORIZON_RATE
    rows = [
        {"parameter": name, "value": value, **dict(zip(("low", "high"), ranges.get(name, (None, None)), strict=True))}
        for name, value in _flat(PUBLISHED).items()
    ]
    frame = pl.DataFrame(rows).with_columns(market=pl.lit("published"), source=pl.lit("published"))
    text = (
        "No carpool logs are named (carpool.requests.files and carpool.drivers.files), so no preferences are "
        "estimated. The carpool market is synthetic, in yuan, with the parameters that Liu, Wan and Yang publish; the "
        "spread of its routes was tuned to their match rates. Its ranges are over the box of their intervals, which "
        "is larger than their confidence set."
    )
    economy = Economy("published", paper_city(), paper.published_vectors(settings.parameter_vectors, settings.seed))
    return Findings({tables.CARPOOL_PARAMETERS: frame}, [Note("assumed", text)], economy.to_arrays())


def _passengers(
    logs: Logs, settings: Carpool, found: dict[str, dict[str, Any]], notes: list[Note]
) -> PassengerPreferences:
    """Passengers' preferences, or the paper's if the logs do not identify them. Adds to ``found`` and ``notes``."""
    given = settings.estimation.answer_hazard or (
        PUBLISHED.passengers.answer_hazard if settings.simulated_days else None
    )
    belief, long_km = given or answer_hazard(logs), settings.estimation.long_trip_km
    found["passenger_answer_hazard"] = {"source": "assumed" if given else "estimated"}
    try:
        estimate = estimate_passengers(logs, belief=belief, long_trip_km=long_km)
    except ConvergenceError:
        raise
    except EstimationError as error:
        notes.append(Note("assumed", f"{error} The paper's valuations are used, scaled by the mean fare."))
        money = {name: getattr(PUBLISHED.passengers, name) * money_scale(logs.city()) for name in ESTIMATED[:3]}
        return replace(PUBLISHED.passengers, **money, answer_hazard=belief, long_trip_km=long_km)
    for name, error_size in estimate.std_errors.items():
        value = getattr(estimate.preferences, name)
        if np.isnan(error_size):
            text = f"The logs do not identify passenger_{name}: it stays where the search stopped, {value:.3g}."
            notes.append(Note("fixed", text))
        else:
            ends = {"low": value - 1.96 * error_size, "high": value + 1.96 * error_size}
            found[f"passenger_{name}"] = {"source": "estimated", "std_error": error_size, **ends}
    return estimate.preferences


def _estimated(logs: Logs, settings: Carpool, mapper: Mapper) -> Findings:
    """Passengers by GMM, their horizon by bounds, and the drivers' confidence set."""
    chosen, market = settings.estimation, "synthetic" if settings.simulated_days else "estimated"
    found: dict[str, dict[str, Any]] = {"vanish_rate": {"source": "estimated"}}
    notes: list[Note] = []
    passengers, horizon = _passengers(logs, settings, found, notes), horizon_bounds(logs)
    found["passenger_horizon_rate"] = {"source": "estimated", "low": horizon.low, "high": horizon.high}
    rest = Parameters(
        passengers=passengers,
        driver_horizon_rate=1 / (60 * chosen.driver_horizon_min),
        passenger_horizon_rate=horizon.middle,
        vanish_rate=1 / float(logs.duration[logs.covered].mean()),
    )
    believed = replace(rest, vanish_rate=PUBLISHED.vanish_rate) if settings.simulated_days else rest
    design = MomentDesign(
        believed, chosen.draws, chosen.arrival_window_s, seed=settings.seed, inequalities=chosen.inequalities
    )
    moments = DriverMoments.from_logs(logs, design)
    box = {str(name): ends for name, ends in chosen.box.items()}
    region = search_confidence_set(moments, box=box, points=chosen.points, rounds=chosen.rounds, mapper=mapper)
    vectors = region.vectors(settings.parameter_vectors, believed, (horizon.low, horizon.high))
    if settings.simulated_days:
        del found["vanish_rate"]
    for name, (low, high), at_edge, width in zip(
        NAMES, region.projection().T, region.at_edge(), np.ptp(region.box, axis=0), strict=True
    ):
        if width:
            found[f"driver_{name}"] = {"source": "estimated", "low": low, "high": high, "at_edge": bool(at_edge)}
        if at_edge:
            text = f"The interval of driver_{name} reaches the edge of the search: widen carpool.estimation.box."
            notes.append(Note("warning", text))

    truth = _flat(PUBLISHED) if settings.simulated_days else {}
    rows = [
        {"market": market, "parameter": name, "source": "assumed", "value": value, "truth": truth.get(name)}
        | found.get(name, {})
        for name, value in _flat(vectors[0]).items()
    ]
    members = int(region.accepted.sum())
    notes += [
        Note("assumed", f"Carpool drivers plan to search for {chosen.driver_horizon_min:g} minutes on average."),
        Note(
            "info" if members >= 30 else "warning",
            f"Of {len(region.points):,} vectors of drivers' preferences tested against {moments.count:,} inequalities, "
            f"{members:,} were accepted. The search aims at the set's edges, so that share says nothing of its size. A "
            "longer search (carpool.estimation.rounds) can only widen the intervals.",
        ),
    ]
    if lost := logs.ledger.filter(pl.col("rule") != "kept", pl.col("rows") > 0).rows():
        counts = ", ".join(f"{rows:,} {source} ({rule.replace('_', ' ')})" for source, rule, rows in lost)
        notes.append(Note("left_out", f"Rows left out of the carpool logs: {counts}."))
    tested = pl.DataFrame(region.points, schema=list(NAMES), orient="row").with_row_index("point", 1)
    frames = {
        tables.CARPOOL_PARAMETERS: pl.DataFrame(rows),
        tables.CARPOOL_CONFIDENCE_SET: tested.with_columns(
            statistic=region.statistics, critical_value=region.critical_value, accepted=region.accepted
        ),
        tables.CARPOOL_SUMMARY: describe.summary(logs),
        tables.CARPOOL_PLACES: describe.places(logs),
        tables.CARPOOL_CHOICES: describe.choices(logs),
        tables.CARPOOL_ANSWERS: fit.answer_curve(logs, moments, vectors[0].drivers),
        tables.CARPOOL_LEDGER: logs.ledger,
    }
    return Findings(frames, notes, Economy(market, moments.city, vectors).to_arrays())


def _shares_waiting(job: tuple[CarpoolCity, int, int], parameters: Parameters) -> Floats:
    city, agents, seed = job
    found = announce_or_wait(simulate(city, parameters, agents=agents, seed=seed), seed=seed)
    return np.append(found.share_waiting, found.share_waiting_by_ease())


def carpool_rules(fitted: Arrays, settings: Carpool, mapper: Mapper = serial) -> Findings:
    """Tables 5 and 6, Figure 3, the best threshold and window, and Appendix F, in the `Economy` of ``fitted``."""
    economy = Economy.from_arrays(fitted)
    own = economy.market == "estimated"
    trial_set, noisy = (
        TrialSet.of(settings, money_scale(economy.city) if own else 1.0, own_currency=own),
        noise_trials(),
    )
    result = compare(
        economy.city,
        economy.vectors,
        [*trial_set.trials, *noisy],
        options=trial_set.options,
        agents=settings.agents,
        commission=settings.commission,
        mapper=mapper,
    )
    job = economy.city, settings.agents, settings.seed
    shares = np.array(mapper(_shares_waiting, job, list(economy.vectors), label="announce or wait"))
    label = {"market": economy.market}
    waiting = pl.DataFrame(
        [{**label, "quarter": quarter, **interval(column)} for quarter, column in enumerate(shares.T)]
    )
    frames = {
        tables.CARPOOL_NOISE: pl.DataFrame([{**label, **trial.changes, **means(result, trial)} for trial in noisy]),
        tables.CARPOOL_ANNOUNCEMENTS: waiting.fill_nan(None),
    }
    return Findings(trial_set.tables(result, economy.market) | frames, [trial_set.note("the carpool market")])


def carpool_replay(
    day: ReplayDay,
    when: date,
    bookings: pl.DataFrame,
    coverage: float | None,
    pickup_line_km: float | None,
    settings: Carpool,
    mapper: Mapper = serial,
) -> Findings:
    """The day under every rule, with its assumptions. ``bookings`` comes from ``sql/bookings.sql``.

    ``pickup_line_km`` is the day's observed mean distance to the rider, which calibrates an unset ``offer_share``.
    """
    assumed, fare, served = settings.replay, float(day.fare.mean()), float(day.served.mean())
    trial_set = TrialSet.of(settings, fare / PAPER_MEAN_FARE)
    fitted = calibrate(day, assumed, trial_set.options, pickup_line_km)
    result = replay(
        day,
        assumed.model_copy(update={"offer_share": fitted.offer_share}),
        fitted.intercept,
        trial_set.trials,
        options=trial_set.options,
        commission=settings.commission,
        mapper=mapper,
    )
    rows = [("replay", name, "assumed", getattr(assumed, name)) for name in _REPLAY_ASSUMES]
    rows.append(("replay", "intercept", "calibrated", fitted.intercept / fare))
    thinned = assumed.offer_share is None and fitted.offer_share < 1
    rows.append(("replay", "offer_share", "calibrated" if thinned else "assumed", fitted.offer_share))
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
        f"random term with standard deviation {assumed.noise_sd * fare:.3g}, plus a constant, {fitted.intercept:.3g}. "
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
    notes: list[Note] = [Note("assumed", sentence) for sentence in sentences]
    if fitted.offer_share < 1:
        why = ", which is calibrated to the day's distance to the rider" if thinned else ""
        text = (
            f"A booking can reach only {fitted.offer_share:.0%} of free taxis{why}. Every rule has that limit, so the "
            "gains leave out what offering to all the nearest taxis would add (carpool.replay.offer_share = 1)."
        )
        notes.append(Note("assumed", text))
    notes.append(trial_set.note("the replay"))
    if not fitted.met:
        advice = "Raise carpool.replay.radius_km, candidates or rider_horizon_min if it serves too few."
        notes.append(Note("warning", f"The replay could not be calibrated to the share of bookings served. {advice}"))
    return Findings(trial_set.tables(result, "replay") | frames, [*notes, *_on_day(bookings, coverage)])


def _on_day(bookings: pl.DataFrame, coverage: float | None) -> Iterator[Note]:
    if filled := bookings["fare_filled"].sum():
        yield Note("assumed", f"{filled:,} replayed bookings had no trip, and get the mean fare of similar trips.")
    if centred := bookings["at_centre"].sum():
        yield Note("assumed", f"{centred:,} replayed bookings have no position, and are placed at their zone's centre.")
    if coverage is not None and coverage < 0.95:
        yield Note(
            "warning", f"Taxis with GPS made {coverage:.0%} of the replayed day's jobs. The rest are not replayed."
        )


def no_replay(days: pl.DataFrame, wanted: date | None) -> Findings:
    """Why no day can be replayed. It is an error if the study file names one."""
    if wanted:
        raise UsageError(f"carpool.replay.day: {wanted} is not a usable day with bookings and GPS. See table `days`.")
    reason = absent_logs(days) or "this study has no usable working day with both"
    return missing("No day was replayed under other matching rules", "spot bookings and GPS", reason)
