"""The Dagster resource through which assets reach their study, and the study's own Dagster instance."""

import glob
import json
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import dagster as dg

from flagfall.resources import alerts
from flagfall.resources.cluster import Cluster
from flagfall.resources.observer import Observer
from flagfall.resources.study import Study

HELD_FILES_TAG = "flagfall/held_files"

INSTANCE_SETTINGS = """\
telemetry:
  enabled: false
nux:
  enabled: false
concurrency:
  runs:
    max_concurrent_runs: 1
"""


@dataclass(frozen=True)
class Workspace:
    """What the assets of one run share."""

    study: Study
    cluster: Cluster
    observer: Observer
    forced: frozenset[str] = frozenset()


def from_folder(load: Callable[[], Study]) -> dg.ResourceDefinition:
    """A resource that reads the study file anew for each run, so that an edit needs no reload of the UI."""

    @dg.resource(description="The study's settings, its warehouse and its Dask cluster.")
    def workspace(context: dg.InitResourceContext) -> Iterator[Workspace]:
        held = json.loads(context.run.tags.get(HELD_FILES_TAG, "[]")) if context.run else []
        study = replace(load(), held_files=frozenset(held))
        observer = Observer()
        with Cluster(study.settings.dask) as cluster:
            yield Workspace(study, cluster, observer)
        if observer.error:
            alerts.send_error(study, observer.error)

    return workspace


@contextmanager
def open_instance(study: Study) -> Iterator[dg.DagsterInstance]:
    with home_for_dagster(study) as home, dg.DagsterInstance.from_config(str(home)) as instance:
        yield instance


def home_for_dagster(study: Study) -> AbstractContextManager[Path]:
    """The folder of Dagster's run history. It is made aside, so that a kill never leaves half of its databases."""
    home = study.folder / ".dagster"
    if not home.exists():
        with study.exclusive():
            draft = study.work / "dagster"
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(parents=True)
            (draft / "dagster.yaml").write_text(INSTANCE_SETTINGS)
            with _plainly_named(draft) as link:
                dg.DagsterInstance.from_config(str(link)).dispose()
            if not home.exists():
                draft.replace(home)
    return _plainly_named(home)


@contextmanager
def _plainly_named(home: Path) -> Iterator[Path]:
    """Dagster finds its settings by a glob. Under a name such as "study [2]" it finds none, and turns telemetry on."""
    if glob.escape(str(home)) == str(home):
        yield home
        return
    with TemporaryDirectory() as folder:
        link = Path(folder) / "dagster"
        link.symlink_to(home, target_is_directory=True)
        yield link
