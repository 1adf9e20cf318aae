"""Calibrating straight lines to road distance and time, by hour and origin.

From the served bookings, with ``line`` the straight line from the taxi that came:

    pickup_km  = detour(hour, zone) * line
    pickup_min = boarding + pace(hour, zone) * line

``boarding`` is the intercept of one regression over the whole city: the part of the time that no nearer taxi saves.
The nearest taxi's leg is the same two lines at its own distance.
"""

from collections.abc import Sequence

import polars as pl

from flagfall.study.sections.cleaning import Pickups


def calibrate(sums: pl.DataFrame, hours: Sequence[int], zones: Sequence[str], rules: Pickups) -> pl.DataFrame:
    """The table ``pickup_legs``, from the totals of ``sql/panel/pickup_sums.sql``."""
    if not sums["bookings"].sum():
        return pl.DataFrame()
    cells = (
        pl.DataFrame({"hour": sorted(set(hours))})
        .join(pl.DataFrame({"zone": zones}), how="cross")
        .join(sums, on=["hour", "zone"], how="left", maintain_order="left")
        .fill_null(0)
    )

    def mean(total: str, count: str = "located") -> pl.Expr:
        """A cell's mean, shrunk toward its zone's, which is shrunk toward the city's."""
        value, n, prior = pl.col(total), pl.col(count), rules.prior_bookings
        zone = (value.sum().over("zone") + prior * value.sum() / n.sum()) / (n.sum().over("zone") + prior)
        return (value + prior * zone) / (n + prior)

    cells = cells.with_columns(pickup_min=mean("all_minutes", "bookings"))
    if not sums["line"].sum():
        km = pl.col("pickup_min") * rules.assumed_kmh / 60
        legs = cells.with_columns(pickup_km=km, nearest_km=km, nearest_min="pickup_min", calibrated=False)
    else:
        closer = mean("nearest") / mean("line")
        boarding = pl.min_horizontal(pl.lit(_boarding_min(sums)), "pickup_min")
        legs = cells.with_columns(
            pickup_km=mean("road"),
            nearest_km=mean("road") * closer,
            nearest_min=boarding + (pl.col("pickup_min") - boarding) * closer,
            line_km=mean("line"),
            nearest_line_km=mean("nearest"),
            taxis_around=mean("around"),
            calibrated=True,
        )
    return legs.with_columns(pl.col(pl.Float64).round(9))


def _boarding_min(sums: pl.DataFrame) -> float:
    """The intercept of pickup minutes on line distance, with a within-cell slope that is at least zero."""
    cells = sums.filter(pl.col("located") > 0)
    n, line, minutes = cells["located"], cells["line"], cells["minutes"]
    spread = float((cells["line_squared"] - line * line / n).sum())
    together = float((cells["line_minutes"] - line * minutes / n).sum())
    if spread <= 1e-6 * float(cells["line_squared"].sum()):
        return 0.0
    return max(0.0, (float(minutes.sum()) - max(together / spread, 0.0) * float(line.sum())) / float(n.sum()))
