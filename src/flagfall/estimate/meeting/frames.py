"""The street curve and the dispatch rule as table rows, and their notes for the report."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from flagfall.estimate.meeting.dispatch import PARAMETERS, DispatchRule
from flagfall.estimate.meeting.streets import StreetCurve
from flagfall.market.matching import CURVES
from flagfall.notes import Note
from flagfall.study.sections.model import Dispatch

_SCHEMA = pl.Schema({"parameter": pl.String, "value": pl.Float64, "assumed": pl.Boolean})

_GIVEN = ("automatic", "time_out_min", "fallback_share")


def street_parameters(curve: StreetCurve) -> pl.DataFrame:
    assumed, served = bool(curve.why_assumed), curve.served_share
    elasticity = curve.steepness * float(CURVES[curve.curve].elasticity(np.asarray(served)))
    rows = [
        ("served_share", curve.served_share, assumed),
        ("wait_min", curve.wait_min, curve.wait_assumed),
        ("hail_elasticity", elasticity, assumed),
        ("wait_elasticity", -elasticity / (1 - served) * curve.wait_exponent, assumed),
        ("patience_min", curve.patience_min, assumed),
    ]
    return pl.DataFrame(rows, _SCHEMA, orient="row").drop_nulls()


def dispatch_parameters(rule: DispatchRule) -> pl.DataFrame:
    values = {name: getattr(rule, name) for name in PARAMETERS}
    rows = [(name, float(value), name in rule.assumed) for name, value in values.items() if value is not None]
    return pl.DataFrame(rows, _SCHEMA, orient="row")


def on_streets(curve: StreetCurve) -> Iterator[Note]:
    if curve.why_assumed:
        yield Note(
            "assumed",
            f"How street riders fare today is assumed, not measured: {curve.why_assumed}. {curve.served_share:.0%} are "
            f"taken to find a taxi, with {curve.wait_min:g} minutes of waiting for each ride. Every result rests on "
            "this. The ranges allow for it, and the intervals do not. Set "
            "matching.street_served_share and matching.street_wait_min if you know them.",
        )
    elif curve.wait_assumed:
        yield Note("fixed", f"Today's street wait, {curve.wait_min:g} minutes, comes from the study file.")


def on_dispatch(rule: DispatchRule, settings: Dispatch, *, has_hails: bool) -> Iterator[Note]:
    given = [f"{key} = {value}" for key in _GIVEN if (value := getattr(settings, key)) is not None]
    if given:
        yield Note("fixed", f"Taken from [dispatch] in the study file: {', '.join(given).lower()}.")
    if rule.automatic and settings.automatic is None:
        yield Note(
            "assumed",
            "Nearly every booking with a taxi near is served, so the nearest taxi is taken to be sent already, and "
            "auto-accept changes nothing. If the log leaves out failed bookings, add them. If drivers can refuse, set "
            "dispatch.automatic = false.",
        )
    if "time_out_min" in rule.assumed and settings.time_out_min is None:
        yield Note(
            "assumed",
            f"The log does not say when failed bookings ended, so each is taken to last {rule.time_out_min:g} "
            "minutes. Booking waits rest on this. Set dispatch.time_out_min to the operator's time-out.",
        )
    if "fallback" in rule.assumed and settings.fallback_share is None and has_hails and not rule.automatic:
        yield Note(
            "assumed",
            "The logs do not show how many riders hail after a failed booking, so none is taken to. If some do, "
            "auto-accept adds fewer trips than is shown. Set dispatch.fallback_share if you know it.",
        )
    if rule.nearest is None and not rule.automatic:
        yield Note(
            "assumed",
            f"No positions show the taxis around each booking, so {rule.reach_share:.0%} of bookings are taken to have "
            "one in range, and the other failures to be refusals. What auto-accept gains rests on this; see "
            "dispatch.reach_share.",
        )
