"""A backtest on a past change: its days, its size, and the observed outcomes beside the predicted ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, Self

import numpy as np
import polars as pl

from flagfall.errors import UsageError
from flagfall.estimate.false_dates import BeforeAfter, Drift
from flagfall.estimate.fare_changes import LEAST_FARE_CHANGE
from flagfall.study.calendar import WorkCalendar
from flagfall.study.sections.city import Tariff
from flagfall.study.sections.scenarios import NewSurcharge, Scenario

SIZE_WEEKS = 2
"""A fare change is measured on this many weeks after it, so that later data never move the prediction."""
FEWEST_DAYS = 3
_SAME_CHANGE = timedelta(3)
"""A tariff that starts this near the date, as over a weekend, is the change being tested."""
_ROUNDING = 1e-4

Outcomes = dict[str, tuple[pl.Expr, pl.Expr]]


@dataclass(frozen=True)
class Episode:
    """The days from `first` to `last`, cut short at any other change of tariff."""

    first: date
    at: date
    last: date
    listed: bool
    """The study file has a new tariff from `at`."""
    others: tuple[date, ...]
    """The first days of the study's other tariffs."""

    @classmethod
    def around(cls, at: date, weeks: int, tariffs: Sequence[Tariff]) -> Self:
        others, span = tuple(t.since for t in tariffs if abs(t.since - at) > _SAME_CHANGE), timedelta(weeks=weeks)
        if not date.min + span < at < date.max - span:
            raise UsageError(f"The backtest's date, {at}, lies outside the log.")
        first = max([at - span, *(day for day in others if day < at)])
        end = min([at + span, *(day for day in others if day > at)])
        return cls(first, at, end - timedelta(1), len(others) < len(tariffs), others)

    def sides(self, days: pl.Series) -> tuple[pl.Series, pl.Series]:
        """Splits `days` into those before the change and those after it."""
        before = days.filter(days.is_between(self.first, self.at, "left"))
        after = days.filter(days.is_between(self.at, self.last))
        if min(len(before), len(after)) < FEWEST_DAYS:
            logged = (
                f"Those of the log run from {days.min()!s} to {days.max()!s}." if len(days) else "The log has none."
            )
            near = [day for day in self.others if day in (self.first, self.last + timedelta(1))]
            cut = f" The tariff of {near[0]} cuts the comparison short." if near else ""
            raise UsageError(
                f"A backtest needs {FEWEST_DAYS} working days without outages on each side of {self.at}. There are "
                f"{len(before)} from {self.first}, and {len(after)} until {self.last}. {logged}{cut} "
                "Choose another date."
            )
        return before, after

    def days_for_size(self, calendar: WorkCalendar) -> dict[str, list[date]]:
        """The days that measure a fare change. They ignore which days are usable, since new data can change that."""
        last = min(self.last, self.at + timedelta(weeks=SIZE_WEEKS, days=-1))
        days = [day for day in pl.date_range(self.first, last, eager=True) if calendar.is_working(day)]
        return {"before": [day for day in days if day < self.at], "after": [day for day in days if day >= self.at]}


def like_for_like(cells: pl.DataFrame) -> float | None:
    """The relative change in a Laspeyres index of fares. `cells` come from ``sql/backtest/fares.sql``."""
    before, after = (float((cells["trips"] * cells[side]).sum()) for side in ("before", "after"))
    return after / before - 1 if before else None


def with_fares(scenario: Scenario, cells: pl.DataFrame, listed: bool) -> Scenario:
    """The scenario with each channel's fare change, as an amount and a share that fit short and long trips.

    It is unchanged if it sets prices itself, or if no tariff is `listed` and traffic could explain the change.
    """
    channels = cells.partition_by("channel")
    moved = any(abs(like_for_like(own) or 0) >= LEAST_FARE_CHANGE for own in channels)
    if any(lever.prices for lever in scenario.pulled().values()) or not (listed or moved):
        return scenario
    extras = []
    for own in channels:
        trips, before, after = own.sort("band", "hour")["trips", "before", "after"].to_numpy().T
        longer = np.cumsum(trips) > trips.sum() / 2
        longer = longer - np.average(longer, weights=trips)
        spread = float(trips @ (longer * before))
        told_apart = spread > 0.02 * (trips @ before)
        share = max(trips @ (longer * after) / spread - 1, -1) if told_apart else like_for_like(own) or 0.0
        amount = np.average(after - (1 + share) * before, weights=trips)
        channel: Any = own["channel"][0] if len(channels) > 1 else "any"
        extras.append(NewSurcharge(amount=round(amount, 2), share=round(share, 3), channel=channel))
    return scenario.model_copy(update={"surcharges": tuple(extras)})


def observable(failure_min: float) -> Outcomes:
    """Each observable outcome as a ratio of two daily totals. A failed booking costs its rider `failure_min`."""
    total, day = pl.col, pl.lit(1.0)
    return {
        **{name: (total(name), day) for name in ("trips", "street_trips", "booked_trips")},
        "fare_revenue": (total("fares"), day),
        "bookings_served_share": (total("booked_trips"), total("booked_trips") + total("failed")),
        "booking_wait_min": (total("pickup_min") + failure_min * total("failed"), total("booked_trips")),
        "utilisation": (total("occupied_hours"), total("hours_on_duty")),
        "gross_earnings_per_hour": (total("fares"), total("hours_on_duty")),
    }


def observe(episode: Episode, totals: pl.DataFrame, outcomes: Outcomes) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The observed columns of ``backtest``, and ``backtest_days``. `totals` has every usable day of the log."""
    dates, rows, daily = totals["date"], [], []
    before, after = (dates.is_in(side.implode()).to_numpy() for side in episode.sides(dates))
    breaks = np.searchsorted(dates.to_numpy(), np.array(sorted([episode.at, *episode.others]), "datetime64[D]"))
    one_channel = not (totals["street_trips"].sum() and totals["booked_trips"].sum())
    for name, (top, bottom) in outcomes.items():
        days = totals.select(top=top, bottom=bottom).cast(pl.Float64).fill_null(0).to_numpy()
        repeats_trips = one_channel and name in ("street_trips", "booked_trips")
        if repeats_trips or not (days[before].sum(axis=0).all() and days[after].sum(axis=0).all()):
            continue
        if np.allclose(days[:, 0], days[:, 1] * days[:, 0].sum() / days[:, 1].sum(), rtol=1e-6):
            continue  # a constant was imputed, not logged, such as the wait where no pickup time is known
        step = BeforeAfter.between(days[before], days[after])
        drift = Drift.at_false_dates(np.split(days, breaks), int(before.sum()), int(after.sum()))
        changes = 100 * np.expm1([step.change, *drift.interval(step)])
        rows.append((name, *changes.tolist(), step.before, step.after, drift.dates))
        level = pl.when(bottom > 0).then(top / bottom)
        daily.append(totals.filter(before | after).select(outcome=pl.lit(name), date="date", value=level))
    schema = ["outcome", "observed_pct", "observed_low", "observed_high", "before", "after", "false_dates"]
    return pl.DataFrame(rows, schema, orient="row"), pl.concat(daily)


def compare(observed: pl.DataFrame, predicted: pl.DataFrame) -> pl.DataFrame:
    """``backtest``. `predicted` has the scenario's rows of ``counterfactuals`` at one horizon."""
    wanted = predicted.select("outcome", "range_low", "range_high", "assumed", predicted_pct="change_pct")
    low, high = (pl.coalesce(end, "predicted_pct") for end in ("range_low", "range_high"))
    agrees = (low <= pl.col("observed_high") + _ROUNDING) & (high >= pl.col("observed_low") - _ROUNDING)
    return observed.join(wanted.drop_nulls("predicted_pct"), "outcome").with_columns(agrees=agrees)
