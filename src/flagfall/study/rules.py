"""The rules that drop a row or fill in a value: what each is called, and the setting that governs it."""

import re
from dataclasses import dataclass
from typing import Literal

ANNOUNCED_SHARE = 0.05
"""A rule that affects more than this share of a file's rows or fares gives a warning."""


@dataclass(frozen=True)
class CleaningRule:
    label: str
    advice: str
    """The settings to check. ``{feed}`` stands for the feed's section."""
    kind: Literal["warning", "left_out"] = "warning"
    """The kind of note. ``left_out`` is for a rule that also drops many rows of a correct log."""

    def advice_for(self, feed: str) -> str:
        return self.advice.format(feed=f"inputs.{feed}")


DROPS = {
    "duplicate_file": CleaningRule("In a file delivered twice", "The table raw_files marks the file", "left_out"),
    "summary_row": CleaningRule("A row of totals", "It is no job", "left_out"),
    "excluded": CleaningRule("Excluded by the study", "See {feed}.columns.excluded", "left_out"),
    "unreadable": CleaningRule("Could not be read", "See inputs.max_unreadable_share"),
    "missing_value": CleaningRule("A needed value is blank", "A mapped column is blank, so check {feed}.columns"),
    "unknown_status": CleaningRule("Unknown status", "See {feed}.statuses"),
    "ambiguous_time": CleaningRule("A time that the clocks skipped or repeated", "Check {feed}.timezone"),
    "outside_study_period": CleaningRule(
        "Outside the study's dates", "Check calendar.first_day and calendar.last_day, which a preset may set"
    ),
    "bad_position": CleaningRule("Impossible position", "Check {feed}.columns and {feed}.crs"),
    "open_trip": CleaningRule("Trip cut off by the start or end of the log", "See inputs.gps.trips"),
    "flag_flicker": CleaningRule("Flicker of the meter, not a trip", "See inputs.gps.trips.flicker_seconds"),
    "gps_silence": CleaningRule("Trip across a gap in GPS", "See inputs.gps.trips.max_silence_minutes"),
    "duplicate": CleaningRule("Repeats another row", "Check the ids under {feed}.columns", "left_out"),
    "superseded": CleaningRule("Replaced by a later delivery", "The table raw_files lists the deliveries", "left_out"),
    "conflicting": CleaningRule(
        "Shares its job number with a different job", "See cleaning.job_numbers, or set {feed}.columns.job_no = []"
    ),
    "filtered_product": CleaningRule(
        "A product that the study excludes", "Check the products and channels under [cleaning]", "left_out"
    ),
    "bad_duration": CleaningRule(
        "Implausible duration", "Check the columns of the times, cleaning.min_duration_s and cleaning.max_duration_min"
    ),
    "bad_fare": CleaningRule(
        "Implausible fare", "Check the column of fares and cleaning.max_fare_ratio, or give a tariff"
    ),
    "bad_distance": CleaningRule("Implausible distance", "Check {feed}.distance_unit and cleaning.max_distance_km"),
    "no_zone": CleaningRule(
        "Lies in no zone", "Check the map, zones.id_field or the postcodes, and cleaning.keep_off_map"
    ),
    "retry": CleaningRule("A rider's retry, joined to the request", "See cleaning.retry_min", "left_out"),
    "jump": CleaningRule("Position jumps implausibly", "See cleaning.jump_km and cleaning.jump_kmh"),
    "day_not_stored": CleaningRule("On a day that was not stored", "`flagfall status` says why"),
}
"""The rules that drop a row, in the order in which they apply."""

_OFF_MAP = "See cleaning.keep_off_map, or draw the missing places in zones.extra"
IMPUTATIONS = {
    "origin_from_gps": CleaningRule("Origin from GPS", "See cleaning.zone_from_gps_min"),
    "destination_from_gps": CleaningRule("Destination from GPS", "See cleaning.zone_from_gps_min"),
    "origin_off_map": CleaningRule("Zone of an origin that is off the map or blank", _OFF_MAP),
    "destination_off_map": CleaningRule("Zone of a destination that is off the map or blank", _OFF_MAP),
    "time_spread": CleaningRule("Time within its rounding step", "See cleaning.spread_rounded_times"),
    "request_time_assumed": CleaningRule("Request time, assumed", "See cleaning.assumed_pickup_min"),
    "pickup_time_assumed": CleaningRule("Pickup time, assumed", "See cleaning.assumed_pickup_min"),
    "drop_off_time_assumed": CleaningRule("Drop-off time, from the distance", "Map {feed}.columns.end_at"),
    "distance_from_line": CleaningRule(
        "Distance, from the two ends", "See cleaning.impute_distance and cleaning.detour"
    ),
    "fare_from_tariff": CleaningRule("Fare from the tariff", "See cleaning.impute_fare and tariffs"),
    "fare_from_other_trips": CleaningRule(
        "Fare, at other files' rate a kilometre", "Map {feed}.columns.fare, or give tariffs"
    ),
    "fare_nominal": CleaningRule("Nominal fare, for a log without any", "Map {feed}.columns.fare, or give tariffs"),
}
"""The rules that impute a missing value."""

WITHOUT_FARES = (
    "The logs have no fares and the study has no tariff, so trips carry a nominal fare. Earnings, revenue, surplus, "
    "welfare and the effect of any change of fare cannot be answered. Counts of trips and their times can."
)


def discreet(path: str) -> str:
    """A file's path with every word that has a digit hidden, dates apart, since such a word may be a taxi's id."""
    dated = r"(?:19|20)\d\d(?:[-_]?[01]\d(?:[-_]?[0-3]\d)?)?(?![^\W_])"
    words = re.compile(rf"(?P<date>{dated})|\.(?:bz2|7z)$|(?P<word>[^\W_]+)")
    return words.sub(lambda match: "…" if re.search(r"\d", match["word"] or "") else match[0], path)
