"""The whole analysis as a study file asks for it: from logs to estimates, and from estimates to tables of results."""

from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass, field, fields, replace
from typing import Any, Literal

import numpy as np
import polars as pl

from flagfall.carpool import fit, published
from flagfall.carpool.announce import announce_or_wait
from flagfall.carpool.city import City, paper_city, simulate
from flagfall.carpool.compare import (
    THRESHOLDS,
    WINDOWS_S,
    Comparison,
    Trial,
    compare,
    interval,
    noise_trials,
    standard_trials,
    threshold_trials,
    window_trials,
)
from flagfall.carpool.confidence import NAMES, search_confidence_set
from flagfall.carpool.driver_moments import Design, DriverMoments, money_scale
from flagfall.carpool.logs import Logs
from flagfall.carpool.parameters import HYBRID_THRESHOLD, PUBLISHED, DriverPreferences, Parameters, PassengerPreferences
from flagfall.carpool.passenger_estimates import ESTIMATED, answer_hazard, estimate_passengers, horizon_bounds
from flagfall.carpool.rules import Options
from flagfall.errors import ConvergenceError, EstimationError
from flagfall.parallel import Arrays, Mapper, serial
from flagfall.store.schema import Table
from flagfall.store.tables import carpool as tables
from flagfall.study.sections.carpool import Carpool
from flagfall.typing import Floats

Remark = tuple[Literal["assumed", "fixed", "left_out", "warning", "info"], str]


@dataclass(frozen=True)
class Findings:
    """Frames for the warehouse's tables, and what must be said about them."""

    tables: dict[Table, pl.DataFrame] = field(default_factory=dict)
    remarks: list[Remark] = field(default_factory=list)


@dataclass(frozen=True)
class Model:
    """A market to simulate: its name in the tables, its city, and parameter vectors with the central one first."""

    market: str
    city: City
    vectors: Sequence[Parameters]

    def to_arrays(self) -> Arrays:
        rows = [(*astuple(v.drivers), *astuple(v.passengers), *astuple(v)[2:]) for v in self.vectors]
        city = {name: np.asarray(value) for name, value in vars(self.city).items()}
        return {"market": np.array([self.market]), "vectors": np.array(rows), **city}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Model":
        first, second = len(NAMES), len(NAMES) + len(fields(PassengerPreferences))
        vectors = [
            Parameters(DriverPreferences(*row[:first]), PassengerPreferences(*row[first:second]), *row[second:])
            for row in arrays["vectors"].tolist()
        ]
        parts: dict[str, Any] = {f.name: arrays[f.name] for f in fields(City)}
        parts |= {f.name: arrays[f.name].item() for f in fields(City) if f.type is float}
        return cls(str(arrays["market"][0]), City(**parts), vectors)


def flat(parameters: Parameters) -> dict[str, float]:
    """The parameters under the names that the tables use."""
    values = asdict(parameters)
    return {
        f"{side[:-1]}_{name}": value for side in ("drivers", "passengers") for name, value in values.pop(side).items()
    } | values


def published_model(settings: Carpool) -> tuple[Model, Findings]:
    """The paper's market, for a study that has no carpool logs."""
    ranges = {f"driver_{name}": ends for name, ends in published.TABLE_4.items()}
    ranges["passenger_horizon_rate"] = published.PASSENGER_HORIZON_RATE
    rows = [
        {"parameter": name, "value": value, **dict(zip(("low", "high"), ranges.get(name, (None, None)), strict=True))}
        for name, value in flat(PUBLISHED).items()
    ]
    frame = pl.DataFrame(rows).with_columns(market=pl.lit("published"), source=pl.lit("published"))
    text = (
        "No carpool logs are named (carpool.requests.files and carpool.drivers.files), so no preferences are "
        "estimated. The carpool market is synthetic, in yuan, with the parameters that Liu, Wan and Yang publish; the "
        "spread of its routes was tuned to their match rates. Its ranges are over the box of their intervals, which "
        "is larger than their confidence set."
    )
    model = Model("published", paper_city(), published.published_vectors(settings.parameter_vectors, settings.seed))
    return model, Findings({tables.CARPOOL_PARAMETERS: frame}, [("assumed", text)])


def _passengers(
    logs: Logs, settings: Carpool, found: dict[str, dict[str, Any]], remarks: list[Remark]
) -> PassengerPreferences:
    """Their preferences, or the paper's where the logs do not identify them. Adds to ``found`` and ``remarks``."""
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
        remarks.append(("assumed", f"{error} The paper's are used, scaled by the mean fare."))
        money = {name: getattr(PUBLISHED.passengers, name) * money_scale(logs.city()) for name in ESTIMATED[:3]}
        return replace(PUBLISHED.passengers, **money, answer_hazard=belief, long_trip_km=long_km)
    for name, error_size in estimate.std_errors.items():
        value = getattr(estimate.preferences, name)
        if np.isnan(error_size):
            remarks.append(
                ("fixed", f"The logs do not identify passenger_{name}: it stays where the search stopped, {value:.3g}.")
            )
        else:
            ends = {"low": value - 1.96 * error_size, "high": value + 1.96 * error_size}
            found[f"passenger_{name}"] = {"source": "estimated", "std_error": error_size, **ends}
    return estimate.preferences


def estimate(logs: Logs, settings: Carpool, mapper: Mapper = serial) -> tuple[Model, Findings]:
    """Passengers by GMM, their horizon by bounds, and the drivers' confidence set."""
    chosen, market = settings.estimation, "synthetic" if settings.simulated_days else "estimated"
    found: dict[str, dict[str, Any]] = {"vanish_rate": {"source": "estimated"}}
    remarks: list[Remark] = []
    passengers, horizon = _passengers(logs, settings, found, remarks), horizon_bounds(logs)
    found["passenger_horizon_rate"] = {"source": "estimated", "low": horizon.low, "high": horizon.high}
    rest = Parameters(
        passengers=passengers,
        driver_horizon_rate=1 / (60 * chosen.driver_horizon_min),
        passenger_horizon_rate=horizon.middle,
        vanish_rate=1 / float(logs.duration[logs.covered].mean()),
    )
    believed = replace(rest, vanish_rate=PUBLISHED.vanish_rate) if settings.simulated_days else rest
    moments = DriverMoments.from_logs(logs, Design(believed, chosen.draws, chosen.arrival_window_s, seed=settings.seed))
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
            remarks.append(
                (
                    "warning",
                    f"The interval of driver_{name} reaches the edge of the search: widen carpool.estimation.box.",
                )
            )

    truth = flat(PUBLISHED) if settings.simulated_days else {}
    rows = [
        {"market": market, "parameter": name, "source": "assumed", "value": value, "truth": truth.get(name)}
        | found.get(name, {})
        for name, value in flat(vectors[0]).items()
    ]
    members = int(region.accepted.sum())
    remarks += [
        ("assumed", f"Carpool drivers plan to search for {chosen.driver_horizon_min:g} minutes on average."),
        (
            "info" if members >= 30 else "warning",
            f"Of {len(region.points):,} vectors of drivers' preferences tested against {moments.count:,} inequalities, "
            f"{members:,} were accepted. A longer search (carpool.estimation.rounds) can only widen the intervals.",
        ),
    ]
    if lost := logs.ledger.filter(pl.col("rule") != "kept", pl.col("rows") > 0).rows():
        counts = ", ".join(f"{rows:,} {source} ({rule.replace('_', ' ')})" for source, rule, rows in lost)
        remarks.append(("left_out", f"Rows left out of the carpool logs: {counts}."))
    tested = pl.DataFrame(region.points, schema=list(NAMES), orient="row").with_row_index("point", 1)
    frames = {
        tables.CARPOOL_PARAMETERS: pl.DataFrame(rows),
        tables.CARPOOL_CONFIDENCE_SET: tested.with_columns(
            statistic=region.statistics, critical_value=region.critical_value, accepted=region.accepted
        ),
        tables.CARPOOL_SUMMARY: fit.summary(logs),
        tables.CARPOOL_CHOICES: fit.choices(logs),
        tables.CARPOOL_ANSWERS: fit.answer_curve(logs, moments, vectors[0].drivers),
        tables.CARPOOL_LEDGER: logs.ledger,
    }
    return Model(market, moments.city, vectors), Findings(frames, remarks)


@dataclass(frozen=True)
class Contest:
    """The rules with their settings, and the other settings to try."""

    options: Options
    thresholds: list[Trial]
    windows: list[Trial]

    @classmethod
    def of(cls, settings: Carpool, scale: float, *, own_currency: bool = True) -> "Contest":
        """``scale`` converts the paper's yuan. The study's thresholds apply only to a market in its own currency."""
        given = settings.threshold if own_currency else None
        threshold = round(HYBRID_THRESHOLD * scale, 4) if given is None else given
        levels = (settings.thresholds if own_currency else ()) or [round(level * scale, 4) for level in THRESHOLDS]
        options = Options(threshold=threshold, window=settings.batch_window_s, seed=settings.seed)
        windows = window_trials([*(settings.batch_windows_s or WINDOWS_S), options.window])
        return cls(options, threshold_trials([*levels, threshold]), windows)

    @property
    def trials(self) -> list[Trial]:
        return [*standard_trials(), *self.thresholds, *self.windows]

    def tables(self, result: Comparison, market: str) -> dict[Table, pl.DataFrame]:
        rows = []
        for trials, key in ((self.thresholds, "threshold"), (self.windows, "window")):
            best = result.only(trials).best()
            rows += [
                {"rule": t.rule, "setting": t.changes[key], "best": t is best, **_means(result, t)} for t in trials
            ]
        rules = result.only(standard_trials())
        frames = {
            tables.CARPOOL_OUTCOMES: rules.outcomes(),
            tables.CARPOOL_DIFFERENCES: rules.differences(),
            tables.CARPOOL_TUNING: pl.DataFrame(rows),
        }
        return {table: frame.with_columns(market=pl.lit(market)) for table, frame in frames.items()}

    def remark(self, where: str) -> Remark:
        threshold, window = self.options.threshold, self.options.window
        return (
            "fixed",
            f"In {where}, the hybrid rules' threshold is {threshold:.3g}, and batches are {window:g} seconds apart.",
        )


def _means(result: Comparison, trial: Trial) -> dict[str, float]:
    return {name: float(result.of(trial.name, name).mean()) for name in ("surplus_per_agent", "passenger_match_rate")}


def _shares_waiting(job: tuple[City, int, int], parameters: Parameters) -> Floats:
    city, agents, seed = job
    found = announce_or_wait(simulate(city, parameters, agents=agents, seed=seed), seed=seed)
    return np.append(found.share_waiting, found.share_waiting_by_ease())


def compare_rules(model: Model, settings: Carpool, mapper: Mapper = serial) -> Findings:
    """Tables 5 and 6, Figure 3, the best threshold and window, and Appendix F, over the model's parameter vectors."""
    own = model.market == "estimated"
    contest, noisy = Contest.of(settings, money_scale(model.city) if own else 1.0, own_currency=own), noise_trials()
    result = compare(
        model.city,
        model.vectors,
        [*contest.trials, *noisy],
        options=contest.options,
        agents=settings.agents,
        commission=settings.commission,
        mapper=mapper,
    )
    job = model.city, settings.agents, settings.seed
    shares = np.array(mapper(_shares_waiting, job, list(model.vectors), label="announce or wait"))
    label = {"market": model.market}
    waiting = pl.DataFrame(
        [{**label, "quarter": quarter, **interval(column)} for quarter, column in enumerate(shares.T)]
    )
    frames = {
        tables.CARPOOL_NOISE: pl.DataFrame([{**label, **trial.changes, **_means(result, trial)} for trial in noisy]),
        tables.CARPOOL_ANNOUNCEMENTS: waiting.fill_nan(None),
    }
    return Findings(contest.tables(result, model.market) | frames, [contest.remark("the carpool market")])
