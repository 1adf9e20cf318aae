import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest
from numba.extending import is_jitted

from flagfall import carpool
from flagfall.companion import absent_logs, missing
from flagfall.compiling import source_digest
from flagfall.report.blocks import Bullets
from flagfall.report.results import Results
from flagfall.report.sections import compose
from flagfall.study.settings import Settings


@pytest.mark.parametrize("asset", ["hours_plans", "carpool_replay", "queues_market"])
def test_the_report_has_a_models_section_only_if_there_is_something_to_say(asset):
    def chapters(frames):
        found = compose(Results.from_frames(Settings(), frames))
        return [chapter for chapter in found if chapter.name == asset.partition("_")[0]]

    (note,) = missing("Nothing was made", "GPS", absent_logs(pl.DataFrame({"bookings": 3, "pings": 0}))).notes
    assert not chapters({})
    (chapter,) = chapters({"notes": pl.DataFrame({"asset": asset, "kind": note.kind, "text": note.text})})
    assert chapter.blocks[1:] == (Bullets(["Nothing was made: that needs GPS, and this study has no GPS."]),)


def test_the_settings_and_the_table_declarations_load_no_model():
    script = (
        "import sys, flagfall.study.settings; from flagfall.store.tables import declared;"
        "print('hours_panel' in declared(), {'numpy', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "True set()\n"


def test_the_kernels_are_cached_until_any_of_the_models_source_changes():
    """They call each other across files, and Numba's own cache watches only one."""
    modules = pkgutil.iter_modules(carpool.__path__, "flagfall.carpool.")
    found = (value for module in modules for value in vars(importlib.import_module(module.name)).values())
    kernels = set(filter(is_jitted, found))
    assert len(kernels) == 6
    for kernel in kernels:
        assert kernel.stats.cache_path and kernel.__qualname__.endswith(source_digest("carpool"))


def test_the_three_pages_have_the_same_headings():
    pages = [
        Path(__file__).parents[1] / "docs" / "companions" / f"{name}.md" for name in ("hours", "carpool", "queues")
    ]
    first, *others = (re.findall("^## (.*)", page.read_text(encoding="utf-8"), re.MULTILINE) for page in pages)
    assert first and others == [first, first]
