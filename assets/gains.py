"""Who gains and who loses, by zone and by the groups of zones that the study names."""

from dataclasses import replace
from pathlib import Path

import polars as pl

from flagfall.assets import reference
from flagfall.assets.stage import Output, Step, stage
from flagfall.errors import InputError, UsageError
from flagfall.ingest import discover
from flagfall.store.tables import policy as tables
from flagfall.store.tables.panel import MARKET_ZONES, ZONE_MERGES
from flagfall.store.tables.reference import ZONES
from flagfall.store.tables.supply import ESTIMATION_SAMPLE
from flagfall.study.settings import Settings

NO_GROUP = "(no group)"


def _watch_groups(folder: Path, settings: Settings) -> object:
    path = discover.resolve(settings.groups.file, folder)
    if settings.groups.file:
        return path.is_file() and [path.stat().st_size, path.stat().st_mtime_ns]
    return bool(settings.groups.columns) and reference.zones.watch and reference.zones.watch(folder, settings)


@stage(
    group="reference",
    reads=("zones",),
    settings=("groups", "zones", "inputs"),
    writes=(tables.ZONE_GROUPS,),
    watch=_watch_groups,
)
def zone_groups(step: Step) -> Output:
    """Each zone's group under every grouping: the map's regions, and the columns named under [groups]."""
    from flagfall.geo.traits import read_groups

    wanted, zones = step.settings.groups, step.read(ZONES)
    found = [zones.select("zone", trait=pl.lit("region"), value="region")] * (zones["region"].n_unique() > 1)
    if wanted.file:
        if not (path := discover.resolve(wanted.file, step.folder)).is_file():
            raise UsageError(f"groups.file: there is no file at {path}.")
        found.append(read_groups(path, wanted.columns or ("group",), step.settings.inputs, zones))
    else:
        found += [_from_the_map(step, column) for column in dict.fromkeys(wanted.columns)]
    if not found:
        return Output()
    named = pl.concat(found).unique(["zone", "trait"], keep="last", maintain_order=True)
    every = (
        zones.select("zone").join(named.select("trait").unique(), how="cross").join(named, ["zone", "trait"], "left")
    )
    return Output(
        {tables.ZONE_GROUPS: every.select("zone", grouping="trait", name=pl.col("value").fill_null(NO_GROUP))}
    )


@stage(
    group="policy",
    reads=("counterfactuals", "estimation_sample", "market_zones", "zone_groups"),
    writes=(tables.GAINS,),
)
def gains(step: Step) -> Output:
    """Each scenario's gains and losses in money, ranked and with ranges, by zone and by group of zones."""
    from flagfall.inference import gains as method

    money, zones = method.ZoneMoney.from_arrays(step.arrays("counterfactuals"), "money."), step.read(MARKET_ZONES)
    own = method.each_zone(zones)
    grouped = step.read(tables.ZONE_GROUPS).join(step.read(ZONE_MERGES).drop_nulls("market_zone"), "zone")
    members = pl.concat([own, grouped.select(own.columns).filter(pl.col("grouping") != "zone").sort(own.columns)])
    days = int(step.read(ESTIMATION_SAMPLE)["used"].sum())
    return Output({tables.GAINS: method.gains(money, zones["zone"].to_list(), members, days)})


def _from_the_map(step: Step, column: str) -> pl.DataFrame:
    """Reads a grouping from the zone file, by running the asset ``zones`` with that column as the region."""
    by_column = step.settings.zones.model_copy(update={"region_field": column})
    try:
        made = reference.zones.function(replace(step, settings=step.settings.model_copy(update={"zones": by_column})))
    except InputError as error:
        raise InputError(error.file, error.cause, "Correct groups.columns.") from None
    zones = made.tables[ZONES]
    assert isinstance(zones, pl.DataFrame), "the map comes whole"
    return zones.select("zone", trait=pl.lit(column), value="region")
