"""Holding a stage to what it declares, since anything else that it reads could change and leave it "fresh"."""

import re
from dataclasses import dataclass, replace

from flagfall.assets.engine import graph
from flagfall.store.tables import declared, operations
from flagfall.store.warehouse import Warehouse
from flagfall.study.sections.base import Section

ACCOUNTS = {name for name, table in declared().items() if table in vars(operations).values()}


def strict(step, stage):
    """``step`` without the keys, tables, arrays and files that ``stage`` does not declare."""
    settings = step.settings.model_copy()
    for name, section in vars(step.settings).items():
        if isinstance(section, Section) and name not in stage.settings:
            vars(settings)[name] = part = section.model_copy()
            for key in vars(section):
                if f"{name}.{key}" not in stage.settings:
                    del vars(part)[key]
    assets = frozenset({stage.name, *graph.parents(stage)})
    return replace(step, settings=settings, warehouse=_Watched(step.folder, step.warehouse.settings, assets))


@dataclass(frozen=True)
class _Watched(Warehouse):
    assets: frozenset[str] = frozenset()

    def read(self, name, **options):
        self._allow_tables({name})
        return super().read(name, **options)

    def query(self, text, parameters=None, frames=None):
        code = re.sub(r"--.*", "", text)
        own = {*re.findall(r"(\w+) AS (?:MATERIALIZED )?\(", code), *(frames or ())}
        self._allow_tables(set(re.findall(r"\b(?:FROM|JOIN)\s+(\w+)", code)) & set(declared()) - own)
        return super().query(text, parameters, frames)

    def arrays(self, asset):
        assert asset in self.assets, f"the arrays of {asset} are read but not declared"
        return super().arrays(asset)

    def files(self, asset, day):
        assert asset in self.assets, f"the files of {asset} are read but not declared"
        return super().files(asset, day)

    def _allow_tables(self, names):
        others = names - ACCOUNTS - {table.name for asset in self.assets for table in graph.stages()[asset].writes}
        assert not others, f"{sorted(others)} are read but not declared"
