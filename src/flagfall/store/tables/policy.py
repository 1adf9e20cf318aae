"""The tables of counterfactuals."""

from flagfall.store.schema import Column, Kind, Rule, Table
from flagfall.store.tables.columns import HOUR, ZONE, number
from flagfall.study.sections.scenarios import Scenario, lever_type, levers

_SCENARIO = Column("scenario", "VARCHAR", "The scenario's name.")
_HORIZON = Column(
    "horizon", "VARCHAR", "Riders' arrivals are fixed in the short run only.", values=("short_run", "long_run")
)
_OUTCOME = Column("outcome", "VARCHAR", "What is measured. Totals are for the hours that the table covers.")
_COMPARISON = (
    Column("baseline", "DOUBLE", "In the model's baseline; null where undefined.", nullable=True),
    Column("value", "DOUBLE", "Under the scenario.", nullable=True),
    Column("change_pct", "DOUBLE", "The change, in percent of the baseline's size.", nullable=True),
)

COUNTERFACTUALS = Table(
    "counterfactuals",
    "Each scenario's outcomes beside the model's baseline, in the work window of a mean working day.",
    (
        _SCENARIO,
        _HORIZON,
        _OUTCOME,
        *_COMPARISON,
        Column("low", "DOUBLE", "Lower end of the 95% interval of change_pct.", nullable=True),
        Column("high", "DOUBLE", "Upper end of the 95% interval of change_pct.", nullable=True),
        Column("std_error", "DOUBLE", "Bootstrap standard error of change_pct, over days.", nullable=True, low=0),
        Column("assumed", "BOOLEAN", "Rests on a number that the logs did not give.", nullable=True),
        Column(
            "range_low", "DOUBLE", "Lower end of its range: days, assumptions and the model's error.", nullable=True
        ),
        Column("range_high", "DOUBLE", "Upper end of that range.", nullable=True),
        number("change_low", "The same range for value less baseline, in the outcome's own unit.", nullable=True),
        number("change_high", "Its upper end.", nullable=True),
    ),
    key=("scenario", "horizon", "outcome"),
    rules=(Rule("ordered", "low <= high", "An interval is upside down. Report this as a bug."),),
    min_rows=1,
    shared=True,
)

COUNTERFACTUALS_BY_ZONE = Table(
    "counterfactuals_by_zone",
    "Outcomes by the zone in which trips start.",
    (_SCENARIO, _HORIZON, _OUTCOME, ZONE, *_COMPARISON),
    key=("scenario", "horizon", "outcome", "zone"),
    shared=True,
)

COUNTERFACTUALS_BY_HOUR = Table(
    "counterfactuals_by_hour",
    "Outcomes by the hour in which trips start.",
    (_SCENARIO, _HORIZON, _OUTCOME, HOUR, *_COMPARISON),
    key=("scenario", "horizon", "outcome", "hour"),
    shared=True,
)

COUNTERFACTUALS_BY_ZONE_HOUR = Table(
    "counterfactuals_by_zone_hour",
    "Outcomes by the zone and hour in which trips start.",
    (_SCENARIO, _HORIZON, _OUTCOME, ZONE, HOUR, *_COMPARISON),
    key=("scenario", "horizon", "outcome", "zone", "hour"),
    shared=True,
)


def _lever_column(name: str) -> Column:
    """A lever's column. It is null in a row that was stored before the lever existed."""
    kinds: dict[type, Kind] = {float: "DOUBLE", bool: "BOOLEAN"}
    text = " ".join(str(Scenario.model_fields[name].description).split()) + " As JSON." * (lever_type(name) is tuple)
    return Column(name, kinds.get(lever_type(name), "VARCHAR"), text, nullable=True)


SCENARIOS = Table(
    "scenarios",
    "The levers of each scenario, as it was run.",
    (_SCENARIO, *map(_lever_column, levers())),
    key=("scenario",),
    shared=True,
)

SENSITIVITY = Table(
    "sensitivity",
    "Long-run results under other assumptions about riders, one changed at a time.",
    (
        Column("assumption", "VARCHAR", "What was changed; `main` is the reported model."),
        Column("setting", "VARCHAR", "What it was changed to."),
        _SCENARIO,
        _OUTCOME,
        *_COMPARISON,
    ),
    key=("assumption", "setting", "scenario", "outcome"),
)

_ASSUMPTION = Column("assumption", "VARCHAR", "Its name under [spans], or demand_form, which is 1 for the other form.")

ASSUMPTIONS = Table(
    "assumptions",
    "The assumptions that the logs leave open, and the spans over which ranges draw them.",
    (
        _ASSUMPTION,
        number("low", "The low end of its span."),
        number("value", "The value behind change_pct."),
        number("high", "The high end. All three are equal if the study file gives it as known."),
    ),
    key=("assumption",),
)

ASSUMPTION_EFFECTS = Table(
    "assumption_effects",
    "Long-run changes with one open assumption at an end of its span.",
    (
        _ASSUMPTION,
        number("value", "That end."),
        _SCENARIO,
        _OUTCOME,
        number("change_pct", "The change. That of riders' surplus or welfare is in percent of the reported baseline."),
    ),
    key=("assumption", "value", "scenario", "outcome"),
)

GAINS = Table(
    "gains",
    "Who gains and who loses, in money a working day's window, by the zone or group of zones in which trips start.",
    (
        _SCENARIO,
        _HORIZON,
        Column(
            "party", "VARCHAR", "Riders' surplus, drivers' profit, or welfare.", values=("riders", "drivers", "all")
        ),
        Column("grouping", "VARCHAR", "`zone`, `region`, or a column named under [groups]."),
        Column("name", "VARCHAR", "The zone or group."),
        number("gain", "Negative for a loss."),
        number("range_low", "Lower end of its range.", nullable=True),
        number("range_high", "Upper end of that range.", nullable=True),
        Column("rank", "BIGINT", "1 for the largest gain in its grouping; null if it is thin.", nullable=True, low=1),
        number("trips", "Trips a day that start there."),
        Column("thin", "BOOLEAN", "It has too few trips in the sample to be ranked."),
    ),
    key=("scenario", "horizon", "party", "grouping", "name"),
)

ZONE_GROUPS = Table(
    "zone_groups",
    "The group of each zone of the map, under every grouping.",
    (
        Column("grouping", "VARCHAR", "`region`, or a column named under [groups]."),
        Column("zone", "VARCHAR", "Zone as in the zone file."),
        Column("name", "VARCHAR", "Its group."),
    ),
    key=("grouping", "zone"),
)
