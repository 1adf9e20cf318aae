"""Street riders' arrival rates λ and each region's matching friction α, from vacant taxis and street hails.

``v`` vacant taxis make ``m = v (1 - exp(-x/v))`` hails, with ``x = λ/α``. Mean matches give ``x`` in each period and
zone. Poisson arrivals give ``Var(m) = v² exp(-2x/v) (exp(x/(αv²)) - 1)``, which is about ``exp(-2x/v) x/α``, and so
α. In a queue zone ``m`` is the smooth minimum of ``v`` and ``λ``, and α plays no part.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from flagfall.errors import ConvergenceError, EstimationError, UsageError
from flagfall.market.arrays import Meeting, ratio, sum_by_hour
from flagfall.market.matching import QUEUE_EFFICIENCY
from flagfall.parallel import Arrays
from flagfall.study.sections.demand import MatchingSettings
from flagfall.typing import Flags, Floats, Ints

ROUNDING_VARIANCE = 1 / 6
MIN_SIGNAL = 5.0
"""The least predicted variance a day, about equal to its hails, at which a region gets its own estimate of α."""
MAX_ALPHA = 50.0


@dataclass(frozen=True)
class StreetCounts:
    """Day-level counts ``[day, period, zone]``, and the zones ``[zone]``."""

    vacant: Floats
    """Available taxis that took no booking."""
    matches: Floats
    observed: Flags
    """False where an outage masks the cell."""
    regions: tuple[str, ...]
    """The region of each zone."""
    is_queue: Flags
    coverage: Floats | float = 1.0
    """The share of the fleet that the counts cover, broadcastable to them. They are divided by it here."""
    rank_capacity: Floats | float = np.inf
    """The most pickups that each queue zone's rank allows in a period."""


@dataclass(frozen=True)
class MatchingFit:
    """Estimated arrival rates and friction. Cells are ``[period, zone]``; regions are in the order of ``regions``."""

    rate: Floats
    """λ."""
    effective_rate: Floats
    """x = λ/α; λ in a queue zone."""
    matches: Floats
    """Mean street hails."""
    pooled: Flags
    """Every taxi in the cell was hailed, so its rate has no finite estimate and is pooled with nearby periods."""
    zone_alpha: Floats
    """α of each zone; 1 in a queue zone."""
    regions: tuple[str, ...]
    alpha: Floats
    unbounded: Floats
    """α before the bound at 1; NaN where fixed."""
    fixed: Flags
    borrowed: Flags
    """The region has too few hails outside queues, and takes the α of the whole city."""

    @property
    def at_bound(self) -> Flags:
        return self.unbounded < 1

    @property
    def meeting(self) -> Meeting | None:
        """The density form's matching, dispatch and waits. The urn-ball form has none."""
        return None

    def street_served(self, hour: Ints, seen: Flags | bool = True) -> Floats:
        """[H, Z] The share of street riders who find a taxi, in the [T, Z] cells that were `seen`."""
        return ratio(sum_by_hour(hour, self.matches), sum_by_hour(hour, self.rate * seen), 1.0).clip(max=1)

    def to_arrays(self) -> Arrays:
        return {name: np.asarray(getattr(self, name)) for name in MatchingFit.__dataclass_fields__}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "MatchingFit":
        fields = {name: arrays[name] for name in cls.__dataclass_fields__ if name != "regions"}
        return cls(regions=tuple(arrays["regions"].tolist()), **fields)


def fixed_alphas(settings: MatchingSettings, regions: tuple[str, ...]) -> dict[str, float]:
    """The regions whose α the study file fixes."""
    if unknown := sorted(set(settings.region_alphas) - set(regions)):
        raise UsageError(
            f"matching.region_alphas names {', '.join(unknown)}, but the regions are {', '.join(sorted(set(regions)))}."
        )
    return (dict.fromkeys(regions, settings.alpha) if settings.alpha else {}) | settings.region_alphas


def fit_matching(
    counts: StreetCounts, weights: Floats | None = None, fixed: Mapping[str, float] | None = None
) -> MatchingFit:
    """Estimate λ and α with each day counted ``weights[day]`` times. ``fixed`` gives α for some regions."""
    fixed = fixed or {}
    weights = np.ones(len(counts.vacant)) if weights is None else np.asarray(weights, float)
    days = weights > 0
    coverage = np.broadcast_to(counts.coverage, counts.vacant.shape)[days]
    weight = weights[days, None, None] * (counts.observed[days] & (coverage > 0))
    coverage = np.where(weight > 0, coverage, 1.0)
    vacant = np.where(weight > 0, counts.vacant[days] / coverage, 0.0)
    matches = np.where(weight > 0, counts.matches[days] / coverage, 0.0)
    if not weight.any():
        raise EstimationError("No period of the sample was observed. Check the table `days` and the estimation dates.")

    rate, pooled = np.zeros(vacant.shape[1:]), np.zeros(vacant.shape[1:], bool)
    cap = np.where(counts.is_queue, counts.rank_capacity, np.inf)
    for zone, queue in enumerate(counts.is_queue):
        cells = _Cells(vacant[:, :, zone], matches[:, :, zone], weight[:, :, zone], bool(queue), cap[zone])
        rate[:, zone], pooled[:, zone] = _zone_rates(cells)

    regions, region_of = np.unique(counts.regions, return_inverse=True)
    is_fixed = np.array([region in fixed for region in regions])
    unbounded, borrowed = np.full(len(regions), np.nan), np.zeros(len(regions), bool)
    if not is_fixed.all():
        moment = _VarianceMoment.of(vacant, matches, weight, coverage, rate, ~pooled & ~counts.is_queue)
        for k in np.flatnonzero(~is_fixed):
            own = moment.alpha(region_of == k)
            borrowed[k] = own is None
            unbounded[k] = own or moment.alpha(np.ones(len(region_of), bool)) or _unidentified(regions[k])
    alpha = np.array([fixed.get(region, max(value, 1.0)) for region, value in zip(regions, unbounded, strict=True)])
    zone_alpha = np.where(counts.is_queue, 1.0, alpha[region_of])
    exposure = weight.sum(0)
    mean_matches = np.divide((weight * matches).sum(0), exposure, out=np.zeros_like(rate), where=exposure > 0)
    names = tuple(regions.tolist())
    return MatchingFit(
        rate * zone_alpha, rate, mean_matches, pooled, zone_alpha, names, alpha, unbounded, is_fixed, borrowed
    )


class UnidentifiedAlpha(EstimationError):
    """The variance of hails does not identify α."""


def _unidentified(region: str) -> float:
    raise UnidentifiedAlpha(
        f"The variance of street hails does not identify alpha in {region}: that needs at least two days with hails "
        "outside queue zones. Add days, or set matching.alpha in the study file."
    )


@dataclass(frozen=True)
class _Cells:
    """Observations ``[observation, cell]`` of one zone; each cell has one rate."""

    vacant: Floats
    matches: Floats
    weight: Floats
    queue: bool
    cap: float

    def total_and_room(self) -> tuple[Floats, Floats]:
        """Weighted matches, and their upper limit as the arrival rate grows."""
        return (self.weight * self.matches).sum(0), (self.weight * np.minimum(self.vacant, self.cap)).sum(0)

    def solve(self, target: Floats) -> Floats:
        """The rates at which weighted matches equal ``target``.

        Matches are concave in the rate, so Newton's method rises to the root from a start below it.
        """
        vacant = np.maximum(self.vacant, 1e-12)
        rate = target / np.maximum((self.weight * (self.vacant > 0)).sum(0), 1e-300)
        for _ in range(200):
            if self.queue:
                share = (1 + (rate / vacant) ** QUEUE_EFFICIENCY) ** (-1 / QUEUE_EFFICIENCY)
                mean = np.minimum(rate * share, self.cap)
                slope = share ** (QUEUE_EFFICIENCY + 1) * (mean < self.cap)
            else:
                slope = np.exp(-rate / vacant)
                mean = vacant * (1 - slope)
            gap = np.where(target > 0, target - (self.weight * mean).sum(0), 0.0)
            if np.all(gap <= 1e-10 * (1 + target)):
                return rate
            rate = rate + gap / np.maximum((self.weight * slope).sum(0), 1e-300)
        raise ConvergenceError("Arrival rates did not converge. Check `market_panel` for more hails than taxis.")


def _zone_rates(cells: _Cells) -> tuple[Floats, Flags]:
    """One zone's arrival rate in each period, and which periods are pooled.

    If every taxi in a period was hailed, its rate has no finite estimate. It is then estimated on the narrowest window
    of surrounding periods that includes an unmatched taxi.
    """
    total, room = cells.total_and_room()
    spare = room - total
    saturated = spare <= 1e-9 * (1 + room)
    rate = cells.solve(np.where(saturated, 0.0, total))
    periods = np.flatnonzero(saturated)
    if not len(periods):
        return rate, saturated

    cumulative = np.concatenate([[0], np.cumsum(spare)])
    reach, last = np.arange(1, len(total) + 1)[:, None], len(total)
    has_spare = cumulative[np.minimum(periods + reach + 1, last)] - cumulative[np.maximum(periods - reach, 0)] > 1e-6
    widths = np.where(has_spare.any(0), has_spare.argmax(0) + 1, last)
    offsets = np.arange(-widths.max(), widths.max() + 1)[:, None]
    window = periods + offsets
    inside = (np.abs(offsets) <= widths) & (window >= 0) & (window < last)
    window = window.clip(0, last - 1)
    shape = (-1, len(periods))
    wide = _Cells(
        cells.vacant[:, window].reshape(shape),
        cells.matches[:, window].reshape(shape),
        (cells.weight[:, window] * inside).reshape(shape),
        cells.queue,
        cells.cap,
    )
    total, room = wide.total_and_room()
    # Where no taxi went unmatched all day, half a spare taxi gives the least rate that the data allow.
    rate[periods] = wide.solve(np.where(has_spare.any(0), total, np.maximum(room - 0.5, 0)))
    return rate, saturated


@dataclass(frozen=True)
class _VarianceMoment:
    """The moment condition for α: the measured variance of hails by zone, and the terms of the predicted variance.

    It is measured on differences between adjacent periods of a day, from which slow demand shocks cancel.
    """

    measured: Floats
    scale: Floats
    exponent: Floats
    signal: Floats

    @classmethod
    def of(
        cls, vacant: Floats, matches: Floats, weight: Floats, coverage: Floats, rate: Floats, usable: Flags
    ) -> "_VarianceMoment":
        taxis = np.maximum(vacant, 1e-12)
        idle = vacant * np.exp(-rate / taxis)
        mean = vacant - idle
        pair = np.minimum(weight[:, 1:], weight[:, :-1]) * (usable[1:] & usable[:-1])
        days = np.maximum(pair.sum(0), 1e-300)
        # Residuals about a fitted mean keep 1 - Σw²/(Σw)² of the variance: (n-1)/n for n equal days.
        freedom = 1 - ((pair / days) ** 2).sum(0)
        pair = pair * (freedom > 1e-9)
        halves = 0.5 * pair * np.diff(matches - mean, axis=1) ** 2 / np.maximum(freedom, 1e-9)
        cell = np.zeros_like(weight)
        cell[:, 1:] += pair / 2
        cell[:, :-1] += pair / 2
        # Whole numbers add 1/6, except where next to no rider comes or next to no taxi is left.
        rounding = np.minimum(ROUNDING_VARIANCE * -np.expm1(-mean), idle)
        # Seeing only some taxis adds noise to the hails and, through the count of taxis, to their prediction.
        per_taxi = 1 - idle / taxis * (1 + rate / taxis)
        sampling = (mean * (1 - per_taxi) ** 2 + idle * per_taxi**2) * (1 - coverage) / coverage
        measured = halves.sum((0, 1)) - (cell * (rounding + sampling)).sum((0, 1))
        scale = cell * idle**2
        exponent = np.where(scale > 0, rate / np.maximum(vacant, 1) ** 2, 0.0)
        return cls(measured, scale, exponent, (scale * exponent).sum((0, 1)) / weight.max((1, 2)).sum())

    def alpha(self, zones: Flags) -> float | None:
        """The α at which the zones' predicted variance equals the measured one, or None if it is not identified."""
        measured, scale, exponent = self.measured[zones].sum(), self.scale[..., zones], self.exponent[..., zones]

        def excess(inverse: float) -> float:
            # Beyond 1/α = 1 the process does not exist; the linear part carries on, to show how far out the data are.
            within = min(inverse, 1.0)
            return float((scale * (np.expm1(within * exponent) + (inverse - within) * exponent)).sum() - measured)

        if self.signal[zones].sum() < MIN_SIGNAL or excess(1 / MAX_ALPHA) >= 0:
            return None
        return 1 / scipy.optimize.brentq(excess, 1 / MAX_ALPHA, 1.01 * measured / (scale * exponent).sum(), rtol=1e-10)
