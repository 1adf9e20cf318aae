"""Native Dagster assets and checks: those in this package's ``assets/``, and those in a study's."""

import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

import dagster as dg

from flagfall.assets.engine import graph


def own_assets(ours: dg.Definitions, folder: Path) -> tuple[dg.Definitions, str]:
    """The definitions to add to ``ours``, and a line for each file that does not load. Other files still load."""
    found, faults = _definitions(graph.modules()), []
    for path in sorted((folder / "assets").glob("*.py")):
        try:
            more = dg.Definitions.merge(found, _definitions([_import(path)]))
            dg.Definitions.validate_loadable(dg.Definitions.merge(ours, more))
        except Exception as error:  # noqa: BLE001 (it is the user's code)
            lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
            place = f"{path}, line {lines[-1]}" if lines else path
            cause = " ".join(f"{type(error).__name__}: {error}".split()).rstrip(".")
            faults.append(f"{place}: {cause}. Its assets are left out: correct it, then reload the definitions.")
        else:
            found = more
    return found, "\n".join(faults)


def _definitions(modules: list[ModuleType]) -> dg.Definitions:
    assets = dg.load_assets_from_modules(modules, include_specs=True)
    return dg.Definitions(assets=assets, asset_checks=dg.load_asset_checks_from_modules(modules))


def _import(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"flagfall_study_assets_{path.stem}", path)
    assert spec and spec.loader, "a path that ends in .py has both"
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
