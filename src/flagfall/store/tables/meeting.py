"""How riders and taxis meet in the density form of the model. These tables are empty under the urn-ball form."""

from flagfall.store.schema import Column, Table
from flagfall.store.tables.columns import amount, count, number

_VALUE = (
    Column("parameter", "VARCHAR", "The parameter's name."),
    number("value", "Its value."),
    Column("assumed", "BOOLEAN", "A default or the study file's value, not measured."),
)

STREET_PARAMETERS = Table(
    "street_parameters",
    "Street riders today, outside ranks: served_share, wait_min for each ride, patience_min, and the elasticities of "
    "hails and of the wait to idle taxis. Empty under the urn-ball form, and without street hails.",
    _VALUE,
    key=("parameter",),
)

STREET_GAPS = Table(
    "street_gaps",
    "A vacant taxi's chance of a street hail, by the time since the last one came to that square of the map.",
    (
        amount("gap_min", "The shortest gap of the band."),
        count("visits", "Vacant taxis' visits, in squares and hours that have a hail."),
        count("hails", "Street hails on those visits."),
        amount("chance", "Hails per visit, net of square-by-hour effects."),
        amount("fitted_chance", "The same under the fitted patience; null if none was fitted.", nullable=True),
    ),
    key=("gap_min",),
)

DISPATCH_PARAMETERS = Table(
    "dispatch_parameters",
    "Today's dispatch: automatic (1 or 0), time_out_min, fallback (the share who hail after failing), reach_share and "
    "range_km, boarding_min, nearest_drive (from the nearest taxi, against today's), and the elasticities to idle "
    "taxis of pickup legs and of the drivers asked. Empty under the urn-ball form, and without bookings.",
    _VALUE,
    key=("parameter",),
)
