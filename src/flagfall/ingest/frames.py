"""The schemas into which every file layout is read."""

import polars as pl

STATE = pl.Enum(["vacant", "booked", "occupied", "off"])
INSTANT = pl.Datetime("us", "UTC")

_JOB: dict[str, pl.DataType] = {
    **dict.fromkeys(("job_no", "vehicle_id", "driver_id"), pl.String()),
    **dict.fromkeys(("start_at", "end_at"), INSTANT),
    **dict.fromkeys(("origin_postcode", "destination_postcode"), pl.String()),
    **dict.fromkeys(("origin_lon", "origin_lat", "destination_lon", "destination_lat"), pl.Float64()),
    **dict.fromkeys(("origin_zone_id", "destination_zone_id"), pl.String()),
    **dict.fromkeys(("fare", "distance_km"), pl.Float64()),
}
_REQUEST: dict[str, pl.DataType] = {
    "rider_id": pl.String(),
    **dict.fromkeys(("booked_at", "requested_at"), INSTANT),
    **dict.fromkeys(("booking_channel", "product", "status"), pl.String()),
}
_PROVENANCE: dict[str, pl.DataType] = {"file": pl.String(), "line": pl.Int64(), "copy": pl.Int32()}

CONTENT: dict[str, dict[str, pl.DataType]] = {
    "gps": {"vehicle_id": pl.String(), "at": INSTANT, "lon": pl.Float64(), "lat": pl.Float64(), "state": STATE},
    "street": _JOB,
    "booking": _JOB | _REQUEST,
}
"""The content columns of each feed. A day's content hash covers these columns and no others."""

DISPATCH: dict[str, pl.DataType] = {"dispatched": pl.Boolean(), "booked_at": INSTANT}
"""The extra columns of a street file that marks some of its trips as dispatched."""

SCHEMAS: dict[str, pl.Schema] = {
    "gps": pl.Schema(CONTENT["gps"] | {"copy": pl.Int32()}),
    "street": pl.Schema(CONTENT["street"] | DISPATCH | _PROVENANCE),
    "booking": pl.Schema(CONTENT["booking"] | _PROVENANCE),
}
"""The schema of a staged day, by feed: the content and its provenance."""

DATED_BY = {"gps": "at", "street": "start_at", "booking": "booked_at"}
"""The instant whose local date is a row's day."""

KILOMETRES = {"km": 1.0, "m": 0.001, "mi": 1.609344}
"""The length of each ``distance_unit``."""
