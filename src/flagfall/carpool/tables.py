"""The tables of the carpool model."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import DATE, number, share

_MARKET = Column(
    "market",
    "VARCHAR",
    "published: a synthetic city at the paper's parameters. estimated: simulated from the carpool logs and their "
    "estimates. synthetic: the same from synthetic logs. replay: a day of bookings, a calibrated scenario.",
    values=("published", "estimated", "synthetic", "replay"),
)
_RULE = Column("rule", "VARCHAR", "The matching rule.")
_OUTCOME = Column("outcome", "VARCHAR", "What is measured.")
_SIDE = Column("side", "VARCHAR", "The side of the market.", values=("drivers", "passengers"))
_ORDERED = Rule("ordered", "low <= high", "An interval ends before it starts. This is a fault in Flagfall.")


_RANGE = (
    number("value", "At the central parameter vector, or in a replay's first draw.", nullable=True),
    number("low", "The least over the parameter vectors, or over a replay's draws.", nullable=True),
    number("high", "The greatest over the same.", nullable=True),
)

CARPOOL_OUTCOMES = Table(
    "carpool_outcomes",
    "What each matching rule achieves.",
    (_MARKET, _RULE, _OUTCOME, *_RANGE),
    key=("market", "rule", "outcome"),
    rules=(
        _ORDERED,
        Rule("rate", "outcome NOT LIKE '%match_rate' OR value BETWEEN 0 AND 1", "Somebody was matched twice."),
    ),
    shared=True,
)

CARPOOL_DIFFERENCES = Table(
    "carpool_differences",
    "One rule's outcome less another's, on the same parameters and random draws.",
    (_MARKET, _RULE, Column("against", "VARCHAR", "The rule subtracted."), _OUTCOME, *_RANGE),
    key=("market", "rule", "against", "outcome"),
    rules=(_ORDERED,),
    shared=True,
)

CARPOOL_TUNING = Table(
    "carpool_tuning",
    "The hybrid rule at each threshold, and batching at each window.",
    (
        _MARKET,
        _RULE,
        number("setting", "The threshold in money, or the window in seconds."),
        Column("best", "BOOLEAN", "This setting gives the rule its largest surplus."),
        number("surplus_per_agent", "Mean over the parameter vectors or draws."),
        share("passenger_match_rate", "Mean over the parameter vectors or draws."),
    ),
    key=("market", "rule", "setting"),
    shared=True,
)

CARPOOL_NOISE = Table(
    "carpool_noise",
    "The hybrid rule when the platform mispredicts how long people will wait.",
    (
        _MARKET,
        share("early_share", "Share of agents whose horizon is underpredicted."),
        share("noise", "The largest error, as a share of the horizon."),
        number("surplus_per_agent", "Mean over the parameter vectors."),
        share("passenger_match_rate", "Mean over the parameter vectors."),
    ),
    key=("market", "early_share", "noise"),
)

CARPOOL_ANNOUNCEMENTS = Table(
    "carpool_announcements",
    "The share of drivers who, under the patient rule, would rather wait a minute than claim to be leaving.",
    (_MARKET, Column("quarter", "BIGINT", "1 is hardest to match and 4 easiest; 0 is all.", low=0, high=4), *_RANGE),
    key=("market", "quarter"),
    rules=(_ORDERED,),
)

CARPOOL_PARAMETERS = Table(
    "carpool_parameters",
    "The parameters behind each market, and where each comes from. Rates are per second.",
    (
        _MARKET,
        Column("parameter", "VARCHAR", "The parameter's name."),
        Column(
            "source",
            "VARCHAR",
            "Where its value comes from.",
            values=("estimated", "published", "assumed", "calibrated"),
        ),
        number("value", "The estimate, or a central member of the confidence set."),
        number("std_error", "Standard error, for point estimates.", nullable=True),
        number("low", "Lower end of the 95% interval.", nullable=True),
        number("high", "Upper end of the 95% interval.", nullable=True),
        Column("at_edge", "BOOLEAN", "The interval reaches the edge of the range searched.", nullable=True),
        number("truth", "The true value, for synthetic logs.", nullable=True),
    ),
    key=("market", "parameter"),
    rules=(_ORDERED,),
    shared=True,
)

CARPOOL_CONFIDENCE_SET = Table(
    "carpool_confidence_set",
    "Each vector of drivers' preferences that was tested against the moment inequalities.",
    (
        Column("point", "BIGINT", "The order of testing.", low=1),
        number("intercept", "The constant in a driver's utility of a request."),
        number("detour_cost", "Cost of a km of detour."),
        number("route_length", "Utility of a km of the driver's own route."),
        number("detour_sd", "Standard deviation of the cost of detours across drivers."),
        number("noise_sd", "Standard deviation of a pair's utility shock."),
        number("discount", "Discount rate, per second."),
        number("statistic", "The largest studentised moment."),
        number("critical_value", "The test's critical value at the 5% level."),
        Column("accepted", "BOOLEAN", "The vector is in the confidence set."),
    ),
    key=("point",),
)

CARPOOL_CHOICES = Table(
    "carpool_choices",
    "Each request that a logged driver answered.",
    (
        share("compatibility", "1 less the detour's share of the driver's whole trip."),
        share("best_compatibility", "The highest compatibility among the requests then waiting."),
        number("detour_km", "The detour."),
        number("fare", "The fare."),
        number("route_km", "The length of the driver's own route."),
    ),
    role="data",
)

CARPOOL_ANSWERS = Table(
    "carpool_answers",
    "The share of logged drivers who had answered, by time since arrival, and the model's bounds on it.",
    (
        number("after_s", "Time since arrival."),
        Column("drivers", "BIGINT", "Drivers observed for that long.", low=1),
        share("answered", "The share in the logs."),
        share("low", "The lower bound at the central parameter vector."),
        share("high", "The upper bound."),
    ),
    key=("after_s",),
)

CARPOOL_SUMMARY = Table(
    "carpool_summary",
    "Summary statistics of the carpool logs.",
    (
        _SIDE,
        Column("variable", "VARCHAR", "What is measured. The means of `matched` and `took_alternative` are shares."),
        Column("n", "BIGINT", "Searches or requests.", low=1),
        number("mean", "Their mean."),
        number("std_dev", "Their standard deviation."),
    ),
    key=("side", "variable"),
)

CARPOOL_PLACES = Table(
    "carpool_places",
    "Where the logged trips begin and end, in squares of 0.02 degrees.",
    (
        _SIDE,
        Column("place", "VARCHAR", "Which end of the trip.", values=("origin", "destination")),
        number("lon", "Longitude of the square's centre."),
        number("lat", "Its latitude."),
        share("share", "Share of that side's trips."),
    ),
    key=("side", "place", "lon", "lat"),
)

CARPOOL_LEDGER = Table(
    "carpool_ledger",
    "Rows of the carpool logs by the first rule that dropped them. With `kept`, they add up to the rows read.",
    (
        Column("source", "VARCHAR", "The log.", values=("requests", "drivers")),
        Column("rule", "VARCHAR", "The rule."),
        Column("rows", "BIGINT", "Rows.", low=0),
    ),
    key=("source", "rule"),
)

CARPOOL_REPLAY = Table(
    "carpool_replay",
    "The day that was replayed, as it happened. Empty if the study has no day with both bookings and GPS.",
    (
        DATE,
        Column("today", "VARCHAR", "The rule that stands for today's dispatch."),
        Column("bookings", "BIGINT", "Spot requests in the work window.", low=1),
        Column("free_spells", "BIGINT", "Spells in which a taxi was free.", low=1),
        share("served_share", "Share of the requests that a driver accepted."),
        number("mean_fare", "Mean fare of the requests."),
        number("pickup_line_km", "Mean straight-line distance from the taxi that came.", nullable=True),
        Column("calibrated", "BOOLEAN", "The replay of today's rule serves that share, within 0.01."),
    ),
    key=("date",),
)
