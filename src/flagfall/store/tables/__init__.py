"""Every table of the warehouse, declared in one module per area."""

import importlib
import pkgutil
from functools import cache

from flagfall import COMPANIONS
from flagfall.store.schema import Table


@cache
def declared() -> dict[str, Table]:
    """The tables of this package's modules and of the companion models, by name."""
    names = [f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__)]
    modules = map(importlib.import_module, [*names, *(f"flagfall.{name}.tables" for name in COMPANIONS)])
    return {table.name: table for module in modules for table in vars(module).values() if isinstance(table, Table)}
