"""Every table of the warehouse, declared in one module per area."""

import importlib
import pkgutil
from functools import cache

from flagfall.store.schema import Table


@cache
def declared() -> dict[str, Table]:
    """The tables of all modules of this package, by name."""
    modules = [importlib.import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
    return {table.name: table for module in modules for table in vars(module).values() if isinstance(table, Table)}
