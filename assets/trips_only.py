"""Vacant taxis and arrivals inferred from trips, and the zones' traits for log-linear demand."""

from pathlib import Path

import polars as pl

from flagfall.assets.stage import Output, Step, stage
from flagfall.assets.supply import pipeline_of
from flagfall.errors import UsageError
from flagfall.ingest import discover
from flagfall.store.tables import trips_only as tables
from flagfall.store.tables.reference import ZONES
from flagfall.study.settings import Settings


def _watch_traits(folder: Path, settings: Settings) -> object:
    stops = discover.fingerprint(discover.listing(settings.inputs, folder, ("train_stops",))["train_stops"])
    path = discover.resolve(settings.demand.zone_file, folder)
    return [stops, [path.stat().st_size, path.stat().st_mtime_ns] if path.is_file() else None]


@stage(
    group="reference",
    reads=("zones",),
    settings=("inputs", "demand.zone_file", "demand.covariates"),
    writes=(tables.ZONE_TRAITS,),
    watch=_watch_traits,
    on_request=lambda settings: False,
)
def zone_traits(step: Step) -> Output:
    """Each zone's train stations, and the covariates of log-linear demand. demand.zone_file overrides the stops."""
    from flagfall.geo.traits import STATIONS, count_stations, read_traits

    inputs, demand, zones = step.settings.inputs, step.settings.demand, step.read(ZONES)
    traits = tables.ZONE_TRAITS.empty()
    if demand.zone_file:
        if not (path := discover.resolve(demand.zone_file, step.folder)).is_file():
            raise UsageError(f"demand.zone_file: there is no file at {path}.")
        traits = tables.ZONE_TRAITS.conform(read_traits(path, demand.covariates, inputs, zones))
    stops = discover.listing(inputs, step.folder, ("train_stops",))["train_stops"]
    if stops and STATIONS not in traits["trait"]:
        traits = pl.concat([traits, count_stations(stops, inputs, zones)])
    return Output({tables.ZONE_TRAITS: traits})


@stage(
    group="estimates",
    reads=("estimation_sample",),
    settings=("model", "drivers", "unset_money", "matching", "estimation.seed", "estimation.bootstrap_draws"),
    writes=(tables.FLEET_SENSITIVITY, tables.SEARCH_MOMENTS, tables.RANK_QUEUES, tables.SAMPLE_LIMITS),
)
def inferred_supply(step: Step) -> Output:
    """Without GPS: vacant taxis, riders' arrivals and drivers' search, from the trips and the number on duty."""
    return Output(*pipeline_of(step).supply(step.arrays("estimation_sample")))
