"""Log-linear demand: each group's elasticity from the best available source, with bootstrap draws."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from flagfall.errors import EstimationError, UsageError
from flagfall.estimate.demand.model import FLATTEST, DemandModel
from flagfall.estimate.drawn import Drawn
from flagfall.estimate.false_dates import Drift
from flagfall.estimate.log_linear import change
from flagfall.estimate.log_linear.cross_section import LOG_FARE, Coefficient, regress
from flagfall.estimate.log_linear.groups import Traits, TripGroups
from flagfall.estimate.log_linear.tariffs import Tariffs
from flagfall.estimate.matching import MatchingFit, fit_matching
from flagfall.estimate.sample import Sample
from flagfall.estimate.supply.costs import Costs
from flagfall.estimate.trips.inversion import invert_day
from flagfall.market.arrays import Record, ratio, sum_by_hour
from flagfall.parallel import Arrays, Mapper, failure, serial
from flagfall.study.sections.demand import Demand
from flagfall.study.settings import Settings
from flagfall.typing import Floats

Source = Literal["tariff change", "tariff change, all groups", "cross-section", "study file"]
_NORMAL_REACH = 1.96


@dataclass(frozen=True)
class Elasticities(Record):
    values: Floats
    """[G]"""


@dataclass(frozen=True)
class LogLinearFit:
    """Arrays are [G]."""

    groups: TripGroups
    tariffs: Tariffs
    riders: Floats
    """Would-be riders a working day."""
    fare_change: Floats
    """From the first tariff to the last, in percent. NaN without a change."""
    by_change: tuple[Floats, Floats]
    """Estimates and standard errors from the change of tariff; NaN where it identifies none."""
    by_cross_section: tuple[Floats, Floats]
    coefficients: list[Coefficient]
    sources: tuple[Source, ...]
    errors: Floats
    """The analytic standard errors of the estimates that are used."""
    elasticities: Drawn[Elasticities]
    drift: Drift
    drift_errors: Floats
    """The part of `errors` that comes from the placebo dates, which the bootstrap cannot reproduce."""

    @property
    def assumed(self) -> np.ndarray:
        return np.array(self.sources) == "study file"

    def mean(self, found: Elasticities) -> float:
        """The elasticity of all riders to all fares."""
        return float(found.values @ self.riders / self.riders.sum())

    def models(self, settings: Demand) -> Drawn[DemandModel]:
        def model(found: Elasticities) -> DemandModel:
            by_pair = found.values[self.groups.of]
            return DemandModel.log_linear(by_pair, settings.value_of_time_per_hour, settings.street_base_wait_min)

        return self.elasticities.map(model)


def estimate_log_linear(
    sample: Sample,
    matching: Drawn[MatchingFit],
    costs: Drawn[Costs] | None,
    traits: Traits,
    settings: Settings,
    mapper: Mapper = serial,
) -> LogLinearFit:
    """Estimate the elasticities, with one draw for each of `matching`'s. Give `costs` in a study without GPS, where
    supply is inferred again under each tariff.
    """
    wanted, matrices, everyday = settings.demand, sample.matrices(), np.ones(sample.days)
    groups = TripGroups.among(sample.zones.tolist(), sample.is_queue, matrices["move_km"], traits.stations, wanted)
    if unknown := sorted(set(wanted.elasticities) - set(groups.names)):
        raise UsageError(f"demand.elasticities names {unknown[0]!r}, but the groups are {list(groups.names)}.")
    tariffs, size = Tariffs.of(sample, groups, settings), len(groups.names)
    served = matching.estimate.street_served(sample.hour).clip(1e-3)
    riders = _would_be(sample, served, matching.estimate).sum(axis=0)
    if not riders.any():
        raise EstimationError("The sample has no trips, so riders' demand cannot be set. Check `market_flows`.")

    fares = matrices["street_fare"]
    if tariffs.since:
        days = np.bincount(tariffs.of_day[tariffs.of_day >= 0])
        fares = np.tensordot(days / days.sum(), tariffs.fares, 1)
    coefficients = regress(riders, fares, matrices["move_km"], sample.is_queue, groups, traits)
    across = np.full((2, size), np.nan)
    for found in (found for found in coefficients if found.term == LOG_FARE):
        across[:, found.group] = found.estimate, found.std_error

    own, pooled, rise = np.full((2, size), np.nan), np.full((2, size), np.nan), np.full(size, np.nan)
    drift = tariffs.drift(sample) if tariffs.changed and wanted.weeks_around_change else Drift()
    strays = np.zeros((2, size))
    if tariffs.changed:
        panel = _panel(sample, tariffs, matching.estimate, costs.estimate if costs else None, everyday)
        own[:], pooled[:] = _from_change(panel, groups)
        paid = np.array([groups.total(riders * fares) for fares in tariffs.fares])
        rise = 100 * ratio(paid[-1], paid[0], np.nan) - 100
        for k, (estimate, totals) in enumerate([(own, paid), (pooled, paid.sum(axis=1, keepdims=True))]):
            steps = np.linalg.norm(np.diff(np.log(totals + 1e-9), axis=0), axis=0)
            strays[k] = drift.reach / _NORMAL_REACH / np.maximum(steps, 1e-9)
            estimate[1] = np.hypot(estimate[1], strays[k])
    sources, values, errors = _choose(groups, own, pooled, across, wanted)
    lacking = [name for name, source in zip(groups.names, sources, strict=True) if source == "study file"]
    if wanted.method == "estimate" and (lacking := [name for name in lacking if name not in wanted.elasticities]):
        raise EstimationError(
            f"No change of tariff in the sample gives an elasticity for trips of {'; '.join(lacking)}. Give them in "
            'demand.elasticities, set demand.cross_section = true, or set demand.method = "auto".'
        )

    per_day = groups.total(riders) / sample.observed.mean(axis=(1, 2)).sum()
    fit = LogLinearFit(
        groups,
        tariffs,
        per_day,
        rise,
        (own[0], own[1]),
        (across[0], across[1]),
        coefficients,
        sources,
        errors,
        Drawn(Elasticities(values)),
        drift,
        _by_source(sources, strays[0], strays[1], np.zeros(size)),
    )
    draws = range(len(matching.draws))
    shared = sample, matching, costs, fit, settings.estimation.seed
    run = serial if fit.assumed.all() else mapper
    results = run(_draw, shared, draws, label="demand draws") if draws else []
    return replace(fit, elasticities=Drawn.gather(fit.elasticities.estimate, results))


def _choose(
    groups: TripGroups, own: Floats, pooled: Floats, across: Floats, settings: Demand
) -> tuple[tuple[Source, ...], Floats, Floats]:
    """Each group's first precise estimate. If that is above `FLATTEST`, the study file's value is used instead."""
    candidates: dict[Source, Floats] = {"tariff change": own, "tariff change, all groups": pooled}
    if settings.cross_section:
        candidates["cross-section"] = across
    chosen: list[tuple[Source, float, float]] = []
    for k, name in enumerate(groups.names):
        found = [(source, values[0, k], values[1, k]) for source, values in candidates.items()]
        precise = [estimate for estimate in found if estimate[2] <= settings.max_elasticity_error]
        if precise and precise[0][1] <= FLATTEST and settings.method != "fixed" and name not in settings.elasticities:
            chosen.append(precise[0])
        else:
            chosen.append(("study file", settings.elasticities.get(name, settings.fare_elasticity), np.nan))
    sources, values, errors = zip(*chosen, strict=True)
    return sources, np.array(values), np.array(errors)


def _draw(shared: tuple[Sample, Drawn[MatchingFit], Drawn[Costs] | None, LogLinearFit, int], draw: int) -> Arrays:
    """One bootstrap draw. Resampling misses the drift and the cross-section's error, so they are drawn as normal."""
    sample, matching, costs, fit, seed = shared
    sources, values = np.array(fit.sources), fit.elasticities.estimate.values
    rng = np.random.default_rng([seed, 2, draw])
    noise = rng.standard_normal(len(values))
    values = np.where(sources == "cross-section", values + noise * fit.errors, values)
    if any(source.startswith("tariff change") for source in fit.sources):
        if (arrivals := matching.draws[draw]) is None:
            return failure("Arrival rates could not be estimated on these days.")
        try:
            weights = sample.resampled(seed, draw)
            panel = _panel(sample, fit.tariffs, arrivals, costs.draws[draw] if costs else None, weights)
            own, pooled = _from_change(panel, fit.groups)
        except EstimationError as error:
            return failure(error)
        values = _by_source(fit.sources, own[0], pooled[0], values) + rng.standard_normal() * fit.drift_errors
    if np.isnan(values).any():
        return failure("These days lack trips on one side of the change of tariff.")
    return Elasticities(np.where(fit.assumed, values, np.minimum(values, FLATTEST))).to_arrays()


def _by_source(sources: tuple[Source, ...], own: Floats, pooled: Floats, otherwise: Floats) -> Floats:
    kinds = np.array(sources)
    return np.select([kinds == "tariff change", kinds == "tariff change, all groups"], [own, pooled], otherwise)


def _from_change(panel: change.Panel, groups: TripGroups) -> tuple[Floats, Floats]:
    """Estimates and errors, [2, G] by group and [2, 1] for all groups together."""
    own = change.elasticities(panel, groups.of, len(groups.names))
    return np.array(own), np.array(change.elasticities(panel, np.zeros_like(groups.of), 1))


def _panel(
    sample: Sample, tariffs: Tariffs, matching: MatchingFit, costs: Costs | None, weights: Floats
) -> change.Panel:
    """The panel of would-be riders. Arrivals are estimated again under each tariff, since dearer fares free taxis and
    raise the share served.
    """
    served, weights = np.ones((sample.days, *sample.pickup_km.shape)), weights * tariffs.near
    for k in range(len(tariffs.since)):
        if not (own := weights * (tariffs.of_day == k)).any():
            continue
        if meeting := matching.meeting:
            day = sample.weighted(own)
            idle = (
                day.idle if costs is None else invert_day(day, costs.drivers, costs.pull, None, 1e-5).equilibrium.idle
            )
            riders = matching.rate + 1e-9
            served[tariffs.of_day == k] = _served(sample, riders * meeting.matching.served(idle, sample.hour), riders)
            continue
        if costs is None:
            again = fit_matching(sample.street_counts(), own, dict(zip(matching.regions, matching.alpha, strict=True)))
            matches, rate = again.matches, again.effective_rate
        else:
            found = invert_day(sample.weighted(own), costs.drivers, costs.pull, tolerance=1e-5)
            matches, rate = found.matches, found.market.street_rate
        served[tariffs.of_day == k] = _served(sample, matches, rate * matching.zone_alpha)
    seen = sum_by_hour(sample.hour, sample.observed.transpose(1, 0, 2).astype(float)).transpose(1, 0, 2)
    days = weights > 0
    return change.Panel(
        tariffs.of_day[days],
        weights[days],
        _would_be(sample, served, matching)[days],
        (seen / np.bincount(sample.hour)[:, None])[days, ..., None],
        np.log(np.maximum(tariffs.fares, 1e-2)),
    )


def _served(sample: Sample, matches: Floats, rate: Floats) -> Floats:
    """[H, Z] The share of street riders who find a taxi."""
    return ratio(sum_by_hour(sample.hour, matches), sum_by_hour(sample.hour, rate), 1.0).clip(1e-3, 1)


def _would_be(sample: Sample, served: Floats, matching: MatchingFit) -> Floats:
    """[D, H, Z, Z] Street riders, served or not, and every booking. One who books and then hails counts once."""
    street, booked, failed = map(sample.daily_pairs, ("street_trips", "bookings_served", "bookings_failed"))
    fallback = matching.meeting.matching.fallback if matching.meeting else 0.0
    return street / served[..., None] + booked + (1 - fallback) * failed
