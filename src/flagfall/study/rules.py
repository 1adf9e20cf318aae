"""The rules that drop a row or fill in a value: what each is called, and the setting that governs it."""

import re
from dataclasses import dataclass
from typing import Literal

ANNOUNCED_SHARE = 0.05
"""A rule that affects more than this share of a file's rows or fares gives a warning."""


@dataclass(frozen=True)
class CleaningRule:
    label: str
    when: str
    """When the rule applies, for the reference page."""
    advice: str
    """The settings to check. ``{feed}`` stands for the feed's section."""
    kind: Literal["warning", "left_out"] = "warning"
    """The kind of note. ``left_out`` is for a rule that also drops many rows of a correct log."""

    def advice_for(self, feed: str) -> str:
        return self.advice.format(feed=f"inputs.{feed}")


DROPS = {
    "duplicate_file": CleaningRule(
        "In a file delivered twice",
        "Every row of its file equals a row of another file.",
        "The table raw_files marks the file",
        "left_out",
    ),
    "summary_row": CleaningRule("A row of totals", "The row holds totals.", "It is no job", "left_out"),
    "excluded": CleaningRule(
        "Excluded by the study", "The row meets the mapping of `excluded`.", "See {feed}.columns.excluded", "left_out"
    ),
    "unreadable": CleaningRule(
        "Could not be read",
        "A time or number is garbled, or the row has too many or too few values.",
        "See inputs.max_unreadable_share",
    ),
    "missing_value": CleaningRule(
        "A needed value is blank",
        "A needed value, or the job number, is blank.",
        "A mapped column is blank, so check {feed}.columns",
    ),
    "unknown_status": CleaningRule("Unknown status", "No class lists the row's status.", "See {feed}.statuses"),
    "ambiguous_time": CleaningRule(
        "A time that the clocks skipped or repeated",
        "A change of the clocks skipped or repeated its hour. A trip from 01:55 to 01:05 is kept.",
        "Check {feed}.timezone",
    ),
    "outside_study_period": CleaningRule(
        "Outside the study's dates",
        "Its timestamp is outside `calendar.first_day` to `last_day`, by default 1990 to a year from today.",
        "Check calendar.first_day and calendar.last_day, which a preset may set",
    ),
    "bad_position": CleaningRule(
        "Impossible position",
        "It is at (0, 0), off the globe, or has its axes swapped. A job that has a postcode or zone id is kept.",
        "Check {feed}.columns and {feed}.crs",
    ),
    "open_trip": CleaningRule(
        "Trip cut off by the start or end of the log",
        "A spell of occupied pings is under way when the taxi's pings start or end.",
        "See inputs.gps.trips",
    ),
    "flag_flicker": CleaningRule(
        "Flicker of the meter, not a trip",
        "A spell of occupied pings is one ping, or is split from the last spell by one ping, within seconds.",
        "See inputs.gps.trips.flicker_seconds",
    ),
    "gps_silence": CleaningRule(
        "Trip across a gap in GPS",
        "A spell of occupied pings has a long gap.",
        "See inputs.gps.trips.max_silence_minutes",
    ),
    "duplicate": CleaningRule(
        "Repeats another row",
        "A job equals another in every field, ignoring seconds, or a taxi has two pings at one instant.",
        "Check the ids under {feed}.columns",
        "left_out",
    ),
    "superseded": CleaningRule(
        "Replaced by a later delivery",
        "A later delivery, such as `march (1).csv`, has the job's number, or omits it while repeating over half of "
        "that day's numbers. A ping is superseded if it lies between two of the taxi's pings in a later delivery.",
        "The table raw_files lists the deliveries",
        "left_out",
    ),
    "conflicting": CleaningRule(
        "Shares its job number with a different job",
        "Its job number occurs with other contents. All such rows are dropped, and listed in `job_conflicts`.",
        "See cleaning.job_numbers, or set {feed}.columns.job_no = []",
    ),
    "filtered_product": CleaningRule(
        "A product that the study excludes",
        "The study filters out its product or booking channel.",
        "Check the products and channels under [cleaning]",
        "left_out",
    ),
    "bad_duration": CleaningRule(
        "Implausible duration",
        "The trip is too short or too long, or began before it was booked.",
        "Check the columns of the times, cleaning.min_duration_s and cleaning.max_duration_min",
    ),
    "bad_fare": CleaningRule(
        "Implausible fare",
        "The fare is not positive, is far above the day's median, or is missing and cannot be filled in.",
        "Check the column of fares and cleaning.max_fare_ratio, or give a tariff",
    ),
    "bad_distance": CleaningRule(
        "Implausible distance",
        "The distance is not positive, is too long, or implies an impossible speed.",
        "Check {feed}.distance_unit and cleaning.max_distance_km",
    ),
    "no_zone": CleaningRule(
        "Lies in no zone",
        "Neither end is on the map, a postcode is unknown, or a booking's origin is off the map. A place is a zone "
        "id, else coordinates, else a postcode. An unknown id is tried again without case and leading zeros.",
        "Check the map, zones.id_field or the postcodes, and cleaning.keep_off_map",
    ),
    "retry": CleaningRule(
        "A rider's retry, joined to the request",
        "It was unserved or cancelled, and the same rider soon tried again.",
        "See cleaning.retry_min",
        "left_out",
    ),
    "jump": CleaningRule(
        "Position jumps implausibly",
        "The ping is one of a short run that impossible steps cut off from the taxi's track.",
        "See cleaning.jump_km and cleaning.jump_kmh",
    ),
    "day_not_stored": CleaningRule(
        "On a day that was not stored",
        "Its day failed a check, or has not been processed.",
        "`flagfall status` says why",
    ),
}
"""The rules that drop a row, in the order in which they apply."""

_OFF_MAP = "See cleaning.keep_off_map, or draw the missing places in zones.extra"
IMPUTATIONS = {
    "origin_from_gps": CleaningRule(
        "Origin from GPS", "The origin is the position of the taxi's nearest ping.", "See cleaning.zone_from_gps_min"
    ),
    "destination_from_gps": CleaningRule(
        "Destination from GPS",
        "The destination is the position of the taxi's nearest ping.",
        "See cleaning.zone_from_gps_min",
    ),
    "origin_off_map": CleaningRule(
        "Zone of an origin that is off the map or blank",
        "The origin takes the nearest zone, or without a position the destination's.",
        _OFF_MAP,
    ),
    "destination_off_map": CleaningRule(
        "Zone of a destination that is off the map or blank",
        "The destination takes the nearest zone, or without a position the origin's.",
        _OFF_MAP,
    ),
    "time_spread": CleaningRule(
        "Time within its rounding step",
        "A file's times count as rounded if ten or more jobs of a day all start on multiples of 5, 10, 15, 30 or 60 "
        "minutes, at five or more times, with some ties. Each job moves to a random instant of its step.",
        "See cleaning.spread_rounded_times",
    ),
    "request_time_assumed": CleaningRule(
        "Request time, assumed",
        "The request is the day's median pickup leg before the pickup.",
        "See cleaning.assumed_pickup_min",
    ),
    "pickup_time_assumed": CleaningRule(
        "Pickup time, assumed",
        "The pickup is the day's median pickup leg after the request, at most halfway to the drop-off.",
        "See cleaning.assumed_pickup_min",
    ),
    "drop_off_time_assumed": CleaningRule(
        "Drop-off time, from the distance",
        "A booking covers its distance at the day's median speed, or else at 25 km/h.",
        "Map {feed}.columns.end_at",
    ),
    "distance_from_line": CleaningRule(
        "Distance, from the two ends",
        "A multiple of the straight line or, with one end unknown, the duration at the day's median speed.",
        "See cleaning.impute_distance and cleaning.detour",
    ),
    "fare_from_tariff": CleaningRule(
        "Fare from the tariff",
        "The tariff's fare for the distance, with flat fares and surcharges, but without waiting time.",
        "See cleaning.impute_fare and tariffs",
    ),
    "fare_from_other_trips": CleaningRule(
        "Fare, at other files' rate a kilometre",
        "Without a tariff, a file that has no fares takes the day's mean fare a kilometre in other files.",
        "Map {feed}.columns.fare, or give tariffs",
    ),
    "fare_nominal": CleaningRule(
        "Nominal fare, for a log without any",
        "With no fare anywhere, 3 plus 1.5 a kilometre. Results in money then mean nothing.",
        "Map {feed}.columns.fare, or give tariffs",
    ),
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
