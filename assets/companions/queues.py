"""Assets of the queues model, in which waits clear the market. They run only when selected or enabled."""

from flagfall.assets.companions import keys, output
from flagfall.assets.daily import CLOCK, PING_RULES, day_tracks, zone_map
from flagfall.assets.stage import Output, Step, stage
from flagfall.queues import tables
from flagfall.store.tables.daily import JOBS
from flagfall.store.tables.demand import DEMAND_ESTIMATES
from flagfall.store.tables.panel import DAYS, MARKET_ZONES, OUTAGES
from flagfall.store.tables.supply import DRIVER_COSTS
from flagfall.store.tables.trips_only import DEMAND_GROUPS
from flagfall.study.settings import Settings


def _enabled(settings: Settings) -> bool:
    return settings.queues.enabled


@stage(
    group="queues_logs",
    daily=True,
    waits=True,
    reads=("jobs", "raw_pings", "zones"),
    settings=(*CLOCK, *PING_RULES),
    writes=(tables.QUEUES_SPELLS,),
    on_request=lambda settings: False,
)
def queues_spells(step: Step) -> Output:
    """A day's vacant spells of taxis, by the zone where they began and by how they ended."""
    from flagfall.panel.clock import DayClock
    from flagfall.queues.spells import JOB_COLUMNS, free_spells

    jobs, clock = step.read(JOBS, columns=JOB_COLUMNS), DayClock.of(step.calendar, step.day)
    if "booking" not in jobs["channel"]:
        return Output()
    with day_tracks(step) as gps:
        spells = free_spells(jobs, gps, zone_map(step), clock, step.settings.cleaning.silence_min)
    return Output({tables.QUEUES_SPELLS: spells})


@stage(
    group="queues",
    reads=("days", "market_zones", "jobs", "queues_spells"),
    settings=(
        *CLOCK,
        *keys("estimation", "from_ to last_days max_failed_share"),
        "cleaning.count_cancellations",
        *keys("queues", "band_hours min_bookings"),
    ),
    writes=(tables.QUEUES_ZONES, tables.QUEUES_PAIRS, tables.QUEUES_LEDGER),
    on_request=_enabled,
)
def queues_market(step: Step) -> Output:
    """Riders, taxis, matches and the hours that each side loses in queues, by time band and zone."""
    from flagfall.queues import study

    zones = step.read(MARKET_ZONES)["zone"].to_list()
    return output(study.queues_market(step.read(DAYS), step.read(OUTAGES), zones, step.settings, step.sql))


@stage(
    group="queues",
    reads=("queues_market",),
    uses=("demand_estimates", "driver_costs"),
    settings=(
        *(f"queues.{name}" for name in tables.VALUES),
        *("demand.value_of_time_per_hour", "demand.fare_elasticity", "drivers.sigma_accept", "unset_money"),
    ),
    writes=(tables.QUEUES_UTILITIES, tables.QUEUES_VALUES),
    on_request=_enabled,
)
def queues_utilities(step: Step) -> Output:
    """The values of time and money, and the utilities at which today's trips and waits are a stable matching."""
    from flagfall.queues import study

    market, demand, costs = step.arrays("queues_market"), step.read(DEMAND_ESTIMATES), step.read(DRIVER_COSTS)
    log_linear = step.read(DEMAND_GROUPS).height > 0
    return output(study.queues_utilities(market, demand, costs, step.settings, log_linear=log_linear))


@stage(
    group="queues",
    reads=("queues_market", "queues_utilities"),
    settings=keys("queues", "scenarios draws seed"),
    writes=(tables.QUEUES_OUTCOMES, tables.QUEUES_OUTCOMES_BY_ZONE, tables.QUEUES_FARES),
    on_request=_enabled,
)
def queues_scenarios(step: Step) -> Output:
    """The hours lost in queues under other fares, fleets and demand, and the market-clearing fares."""
    from flagfall.queues import study

    market, chosen = step.arrays("queues_market"), step.read(tables.QUEUES_VALUES)
    return output(study.queues_scenarios(market, chosen, step.settings.queues, step.map))
