"""Repairing a damaged warehouse, and marking what the next run must recompute."""

from flagfall.assets.engine import graph
from flagfall.errors import DamageError
from flagfall.resources.study import Study
from flagfall.store import writer
from flagfall.store.salvage import Losses, Salvage, salvage
from flagfall.store.warehouse import Warehouse


def repair_warehouse(study: Study) -> Salvage | None:
    """Salvage the readable parts of the warehouse. Returns None if it is undamaged."""
    daily = [table.name for stage in graph.stages().values() if stage.daily for table in stage.writes]
    try:
        days = study.warehouse.read("materialisations", columns=["date"])["date"].drop_nulls().unique().sort().to_list()
    except DamageError:
        daily, days = [], []
    return salvage(study.warehouse, daily, days, _forget)


def _forget(warehouse: Warehouse, losses: Losses) -> None:
    writer.commit(warehouse, [])  # recreates lost bookkeeping tables, empty
    with warehouse.connect(write=True) as connection:
        for stage in graph.stages().values():
            for lost in (losses[table.name] for table in stage.writes if table.name in losses):
                text = "DELETE FROM materialisations WHERE asset = ? AND (date IS NULL OR ? OR list_contains(?, date))"
                connection.execute(text, [stage.name, lost is None, lost or []])
                if stage.name == graph.CATALOGUE:  # its tables are only valid together
                    connection.execute("; ".join(f"DROP TABLE IF EXISTS {table.name}" for table in stage.writes))
        if any(table.name in losses for table in writer.ACCOUNTS):
            connection.execute("UPDATE materialisations SET fingerprint = 'amended'")
