"""Arrival rates, matching efficiency and riders' demand."""

from flagfall.store.schema import Column, Rule, Table
from flagfall.store.tables.columns import HOUR, INTERVAL, PERIOD, ZONE

MODES = ("street", "booking")
PARAMETERS = ("fare", "wait", "sigma_taxi", "sigma_fare")
MAX_INSTRUMENTS = 9

_UNCERTAINTY = (
    Column("std_error", "DOUBLE", "Bootstrap standard error; null when fixed.", nullable=True, low=0),
    *INTERVAL,
)
_DRAWS = (
    Column("draws", "BIGINT", "Bootstrap draws that succeeded.", low=0),
    Column("failed_draws", "BIGINT", "Bootstrap draws that failed.", low=0),
)

ALPHAS = Table(
    "alphas",
    "The urn-ball form's friction by region: v vacant taxis and λ riders make v(1 - exp(-λ/(αv))) street hails.",
    (
        Column("region", "VARCHAR", "Region, as in the zone file."),
        Column("alpha", "DOUBLE", "Riders per street hail when taxis are plentiful.", low=1),
        *_UNCERTAINTY,
        Column("at_bound", "BOOLEAN", "The unbounded estimate is below 1, so α is set to 1 and λ is a lower bound."),
        Column("fixed", "BOOLEAN", "Set by the study file, or held at 1 because hails are too few."),
        Column("pooled", "BOOLEAN", "The region has too few hails of its own, and takes the whole city's estimate."),
        Column("unbounded", "DOUBLE", "The estimate before the bound at 1.", nullable=True, low=0),
        *_DRAWS,
    ),
    key=("region",),
    min_rows=1,
)

LAMBDAS = Table(
    "lambdas",
    "Street riders' arrival rates on a working day.",
    (
        PERIOD,
        ZONE,
        Column("rate", "DOUBLE", "λ: street riders a period, served or not.", low=0),
        *_UNCERTAINTY,
        Column(
            "effective_rate",
            "DOUBLE",
            "λ/α in the urn-ball form, where drivers' payoffs depend on it alone; otherwise λ.",
            low=0,
        ),
        Column("matches", "DOUBLE", "Mean street hails a period.", low=0),
        Column(
            "pooled", "BOOLEAN", "Every taxi was hailed, so the rate is pooled with nearby periods or is a lower bound."
        ),
    ),
    key=("period", "zone"),
    min_rows=1,
)

DEMAND_MARKETS = Table(
    "demand_markets",
    "One row per mode in each hour × origin × destination market used to estimate demand, in PyBLP's column names.",
    (
        Column("market_ids", "BIGINT", "Number of the market.", low=0),
        Column("product_ids", "VARCHAR", "Mode.", values=MODES),
        HOUR,
        Column("origin", "VARCHAR", "Market zone of the pickup."),
        Column("destination", "VARCHAR", "Market zone of the drop-off."),
        Column("shares", "DOUBLE", "Would-be riders over the market's size.", low=0, high=1),
        Column("prices", "DOUBLE", "Mean fare.", low=0),
        Column("wait", "DOUBLE", "Modelled wait in minutes.", low=0),
        Column("riders", "DOUBLE", "Would-be riders a working day, served or not.", low=0),
        Column("market_size", "DOUBLE", "Travellers a working day, by taxi or otherwise.", low=0),
        Column("street_km", "DOUBLE", "Trip distance on street rows, else 0.", low=0),
        Column("booking_km", "DOUBLE", "Trip distance on booking rows, else 0.", low=0),
        Column("clustering_ids", "BIGINT", "Group within which demand shocks may be correlated.", low=0),
        *(Column(f"effect_ids{k}", "BIGINT", "Level of an absorbed effect; null if unused.", True) for k in range(6)),
        *(
            Column(f"demand_instruments{k}", "DOUBLE", "An excluded instrument; null if unused.", nullable=True)
            for k in range(MAX_INSTRUMENTS)
        ),
    ),
    key=("market_ids", "product_ids"),
    rules=(Rule("positive_share", "shares > 0 AND shares < 1", "A zero share has no mean utility."),),
    role="data",
)

DEMAND_ESTIMATES = Table(
    "demand_estimates",
    "Riders' utility per unit of fare and per minute of wait, and the standard deviations of the random "
    "coefficients on taking a taxi and on the fare. Under log-linear demand, `fare` is the mean elasticity and the "
    "rest are 0.",
    (
        Column("parameter", "VARCHAR", "Name of the coefficient.", values=PARAMETERS),
        Column("estimate", "DOUBLE", "GMM estimate, or the assumed value when fixed."),
        *_UNCERTAINTY,
        Column("fixed", "BOOLEAN", "Assumed, not estimated."),
        Column("at_bound", "BOOLEAN", "A standard deviation whose estimate is at a bound."),
        Column(
            "gmm_std_error", "DOUBLE", "The clustered GMM standard error alone; null at a bound.", nullable=True, low=0
        ),
        *_DRAWS,
    ),
    key=("parameter",),
    rules=(Rule("fares_repel", "parameter <> 'fare' OR estimate < 0", "Surplus needs a negative fare coefficient."),),
    min_rows=4,
)

DEMAND_STARTS = Table(
    "demand_starts",
    "The GMM search for the random coefficients from each starting value. Empty if none was estimated.",
    (
        Column("start", "BIGINT", "Number of the start.", low=0),
        Column("start_sigma_taxi", "DOUBLE", "Starting value."),
        Column("start_sigma_fare", "DOUBLE", "Starting value."),
        Column("sigma_taxi", "DOUBLE", "Final value.", nullable=True),
        Column("sigma_fare", "DOUBLE", "Final value.", nullable=True),
        Column("objective", "DOUBLE", "GMM objective.", nullable=True),
        Column("converged", "BOOLEAN", "The search met its tolerance."),
    ),
    key=("start",),
)

DEMAND_DIAGNOSTICS = Table(
    "demand_diagnostics",
    "Market counts, instrument strength, the over-identification test, least squares beside IV, and the value of time.",
    (
        Column("statistic", "VARCHAR", "Name of the figure."),
        Column("value", "DOUBLE", "The figure."),
        Column("std_error", "DOUBLE", "Its standard error, where it has one.", nullable=True, low=0),
        Column("fixed", "BOOLEAN", "Follows from assumed values."),
        Column("meaning", "VARCHAR", "How to read it."),
    ),
    key=("statistic",),
    min_rows=1,
)

DEMAND_ELASTICITIES = Table(
    "demand_elasticities",
    "Percent change in would-be riders of one mode for 1% more fare or wait of another, over all markets.",
    (
        Column("riders_of", "VARCHAR", "Mode whose riders respond.", values=(*MODES, "all")),
        Column("attribute", "VARCHAR", "What rises.", values=("fare", "wait")),
        Column("changed_for", "VARCHAR", "Mode for which it rises.", values=(*MODES, "all")),
        Column("elasticity", "DOUBLE", "Own where the two modes agree, cross where they differ."),
        *_UNCERTAINTY,
        Column("fixed", "BOOLEAN", "Follows from assumed values."),
    ),
    key=("riders_of", "attribute", "changed_for"),
    min_rows=2,
)

DEMAND_PROFILE = Table(
    "demand_profile",
    "The fit with sigma_taxi held at each value of a grid. Empty when demand is assumed.",
    (
        Column("sigma_taxi", "DOUBLE", "The value held.", low=0),
        Column("fare", "DOUBLE", "Fare coefficient at that value."),
        Column("wait", "DOUBLE", "Wait coefficient at that value."),
        Column("sigma_fare", "DOUBLE", "Standard deviation of the fare coefficient at that value.", low=0),
        Column("statistic", "DOUBLE", "Rise of the efficient GMM objective over its minimum: χ²(1).", low=0),
        Column("p_value", "DOUBLE", "The p-value of the test that this is the true value.", low=0, high=1),
        Column("rejected", "BOOLEAN", "Rejected at the 5% level."),
    ),
    key=("sigma_taxi",),
)

DEMAND_ALTERNATIVES = Table(
    "demand_alternatives",
    "Demand under other assumptions, each of which the sensitivity analysis solves in the long run.",
    (
        Column("alternative", "VARCHAR", "Name of the alternative."),
        Column(
            "assumption",
            "VARCHAR",
            "What it changes.",
            values=("sigma_taxi", "base_wait", "market_size", "cancellations", "fare_elasticity"),
        ),
        Column("setting", "DOUBLE", "The value that it takes."),
        *(Column(name, "DOUBLE", "Coefficient under this alternative.") for name in PARAMETERS),
        Column("fixed", "BOOLEAN", "The fare or the wait coefficient is assumed."),
    ),
    key=("alternative",),
)

STREET_WAITS = Table(
    "street_waits",
    "Riders' modelled wait for a street hail, beside taxis' observed search time.",
    (
        HOUR,
        ZONE,
        Column("riders", "DOUBLE", "Would-be street riders a working day.", low=0),
        Column("served_share", "DOUBLE", "Share of them who find a taxi.", low=0, high=1),
        Column("rider_wait_min", "DOUBLE", "Modelled, not observed.", low=0),
        Column("taxi_search_min", "DOUBLE", "Observed vacant time before a street hail.", nullable=True, low=0),
    ),
    key=("hour", "zone"),
)
