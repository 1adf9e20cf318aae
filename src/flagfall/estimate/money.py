"""Defaults in money, scaled to a study's own fares so that they suit any currency and level of prices."""

from flagfall.estimate.sample import Sample
from flagfall.market.arrays import ratio
from flagfall.study.sections.spans import MONEY_DEFAULTS, USUAL_TRIP
from flagfall.study.settings import Settings


def in_study_money(settings: Settings, sample: Sample) -> Settings:
    """`settings` with each sum that the study file leaves out, and its span, in proportion to the sample's fares.

    An asset receives only the settings that it declares, so sections that are absent are skipped.
    """
    total = {name: values.sum() for name, values in sample.pair_totals().items()}
    trips = total["street_trips"] + total["bookings_served"]
    amounts = {"trip": trips, "km": total["distance_km_sum"], "minute": total["duration_min_sum"]}
    fares = (total["street_fare_sum"] + total["booking_fare_sum"]) / USUAL_TRIP["fare"]
    sections = dict(vars(settings))
    for name, (section, per) in MONEY_DEFAULTS.items():
        part, factor = sections.get(section), float(ratio(fares * USUAL_TRIP[per], amounts[per])) or 1.0
        if part is None or name not in vars(part) or name in part.model_fields_set:
            continue
        sections[section] = part.model_copy(update={name: _rounded(factor * getattr(part, name))})
        if (spans := sections.get("spans")) and name in vars(spans):
            ends = tuple(_rounded(factor * end) for end in getattr(spans, name))
            sections["spans"] = spans.model_copy(update={name: ends})
    return settings.model_copy(update=sections)


def _rounded(amount: float) -> float:
    """Round to two significant digits, since the sum is only assumed."""
    return float(f"{amount:.2g}")
