"""A study in Python: its tables, and the command line's queries as methods."""

import difflib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from flagfall.commands import command
from flagfall.errors import UsageError
from flagfall.health import Health
from flagfall.store.tables import declared
from flagfall.store.warehouse import Warehouse
from flagfall.study import file
from flagfall.study.settings import Settings

if TYPE_CHECKING:
    from flagfall.inference.goal import Sought
    from flagfall.report.results import Results
    from flagfall.report.zone_map import ChangeMap


class NoSuchTableError(UsageError, AttributeError, KeyError):
    """Also an `AttributeError` and a `KeyError`, since a table can be an attribute or an item."""

    def __str__(self) -> str:
        return str(self.args[0])


class ScenarioWarning(UserWarning):
    """A scenario goes far outside the data, or has a lever that does nothing."""


class HealthWarning(UserWarning):
    """A result is older than its inputs, or the study has a failed file or day or an overdue feed."""


class Study:
    """A study folder. ``study.table("alphas")``, ``study["alphas"]`` and ``study.alphas`` are the same.

    Each call opens the warehouse, copies what it needs and closes it, so a notebook never blocks a run, and always
    sees the latest stored results. Unlike the report and the exports, tables here keep their ids.
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().resolve()
        self._warehouse = Warehouse(self.folder, self.settings.warehouse)
        self._assessed: tuple[object, Health] | None = None

    @property
    def health(self) -> Health:
        """What is failing or overdue now, and which results are older than their inputs, as `flagfall status` says."""
        from flagfall.assets.engine.freshness import Snapshot
        from flagfall.assets.engine.health import assess
        from flagfall.resources.study import Study as Loaded

        self._assessed = self._last_change(), assess(Snapshot(Loaded.load(self.folder)))
        return self._assessed[1]

    @property
    def settings(self) -> Settings:
        """The study file as it is now, merged over its preset."""
        return file.load(self.folder)

    @property
    def tables(self) -> list[str]:
        """The names of the stored tables, except internal ones."""
        return [name for name in self._stored() if declared()[name].role != "internal"]

    def table(self, name: str, columns: Sequence[str] | None = None) -> pl.DataFrame:
        """A table in the order of its key: all its columns, or those named.

        A table that is older than its inputs gives a `HealthWarning`.
        """
        if name not in self._stored():
            raise NoSuchTableError(self._why_absent(name))
        known = declared()[name].schema.names()
        if unknown := [column for column in columns or () if column not in known]:
            raise UsageError(f"{name} has no column {unknown[0]!r}. It has: {', '.join(known)}.")
        self._warn_if_out_of_date(name)
        return self._warehouse.read(name, columns=columns)

    def describe(self, name: str) -> pl.DataFrame:
        """The name, type and meaning of each column of a table, whether or not it is stored yet."""
        if name not in declared():
            raise NoSuchTableError(self._why_absent(name))
        rows = [(column.name, column.kind, column.description) for column in declared()[name].columns]
        return pl.DataFrame(rows, ["column", "type", "description"], orient="row")

    def sql(self, query: str, parameters: Mapping[str, Any] | None = None) -> pl.DataFrame:
        """The result of a read-only DuckDB query, with ``$parameters`` bound."""
        return self._warehouse.query(query, parameters)

    def what_if(
        self,
        scenario: str | None = None,
        *,
        horizon: str | None = None,
        ranges: bool = True,
        annual: bool = False,
        by: str | None = None,
        assume: Mapping[str, float] | None = None,
        **levers: Any,
    ) -> pl.DataFrame:
        """What one scenario would do, from the stored estimates: ``what_if(fleet=1.1, dispatch="auto-accept")``.

        ``levers`` are the keys of ``[scenarios.NAME]``, overriding those of the study's ``scenario`` if one is named.
        The rows are like those of ``counterfactuals``, with ranges and without intervals. A range solves the scenario
        on every stored draw, which ``ranges=False`` skips. ``annual`` answers for a year, ``by`` for each ``"zone"``,
        ``"hour"`` or ``"zone_hour"``, and ``assume`` under other values of the table ``assumptions``.

        Nothing is stored. A scenario far outside the data gives a `ScenarioWarning`, and a problem in `health` that
        affects the answer gives a `HealthWarning`.
        """
        from flagfall.assets.engine.asking import Asked  # here, since reading tables needs no solver
        from flagfall.inference.what_if import Question
        from flagfall.policy.what_if import horizons_of

        asked = Asked.of(self.folder)
        question = Question(asked.scenario(levers, scenario), horizons_of(horizon), ranges, assume, by, annual)
        rows, remarks = asked.model.table(question)
        _warn(asked.warnings(annual), remarks)
        return rows

    def seek(
        self,
        lever: str,
        outcome: str,
        *,
        change_pct: float | None = None,
        level: float | None = None,
        scenario: str | None = None,
        horizon: str = "long_run",
        ranges: bool = True,
        **levers: Any,
    ) -> "Sought":
        """The value of ``lever`` at which ``outcome`` changes by ``change_pct`` or reaches ``level``, and its range.

        Other ``levers``, and those of ``scenario``, are held. If no value reaches it, ``reached`` is false.
        """
        from flagfall.assets.engine.asking import Asked
        from flagfall.inference.goal import Goal, seek

        asked, goal = Asked.of(self.folder), Goal(lever, outcome, change_pct, level, horizon)
        found, remarks = seek(asked.model, goal, asked.scenario(levers, scenario), ranges)
        _warn(asked.warnings(), remarks)
        return found

    def map(self, by_zone: pl.DataFrame, outcome: str = "rider_surplus", horizon: str = "long_run") -> "ChangeMap":
        """A map, which a notebook shows, of one outcome's change in ``what_if(..., by="zone")``."""
        from flagfall.report.results import Results
        from flagfall.report.zones import change_map

        if "zone" not in by_zone.columns or "hour" in by_zone.columns or by_zone["scenario"].n_unique() != 1:
            raise UsageError('A map needs the rows of one scenario by zone, such as those of what_if(..., by="zone").')
        return change_map(Results.from_warehouse(self._warehouse, self.settings), by_zone, outcome, horizon)

    def backtest(
        self, at: date | str, *, scenario: str | None = None, weeks: int | None = None, **levers: Any
    ) -> pl.DataFrame:
        """As `flagfall backtest`: predict the change of that date from the days before. Returns the table."""
        from flagfall.policy.what_if import scenario_of

        pulled = scenario_of(self._warehouse, self.settings, levers, scenario)
        given = {f"backtest.levers.{key}": pulled.model_dump(mode="json")[key] for key in pulled.pulled()}
        command("backtest", self.folder, {"at": at, "weeks": weeks}, given)
        return self.table("backtest")

    def memo(self, *scenarios: str, out: str | PathLike[str] | None = None) -> Path:
        """As `flagfall memo`. Returns the path of the PDF."""
        from flagfall.report.memo import LOCATION, write_memo

        path = Path(out) if out else self.folder / LOCATION
        return write_memo(self._results_for(path), scenarios, path)

    def export(
        self,
        *formats: str,
        out: str | PathLike[str] | None = None,
        tables: Sequence[str] = (),
        everything: bool = False,
        include_private: bool = False,
        verbatim: bool = False,
    ) -> list[Path]:
        """As `flagfall export`, in CSV unless ``formats`` are named. Returns the files."""
        from flagfall.report.export import Request, export

        target = Path(out) if out else self.folder / "export"
        request = Request(formats or ("csv",), tables, everything, include_private, verbatim)
        return export(self._results_for(target), target, request).files

    def __getitem__(self, name: str) -> pl.DataFrame:
        return self.table(name)

    def __getattr__(self, name: str) -> pl.DataFrame:
        if name.startswith("_"):
            raise AttributeError(name)
        return self.table(name)

    def __contains__(self, name: object) -> bool:
        return name in self._stored()

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __enter__(self) -> "Study":
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close."""

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"

    def _repr_html_(self) -> str:
        city, stored = self.settings.city, self._stored()
        heading = f"<b>{escape(city.name)}</b>{' (synthetic city)' * city.synthetic}: {len(stored)} stored tables"
        return f"<p>{heading}, in {escape(str(self.folder))}</p>" + "".join(
            f"<p>Warning: {escape(text)}</p>" for text in self.health.warnings()
        )

    def _results_for(self, target: Path) -> "Results":
        from flagfall.assets.engine.asking import stored_results

        results = stored_results(self.folder, target)
        for text in results.health.warnings(results.out_of_date()):
            warnings.warn(text, HealthWarning, stacklevel=3)
        return results

    def _last_change(self) -> object:
        return [
            path.stat().st_mtime_ns for path in (self._warehouse.path, self.folder / file.FILE_NAME) if path.exists()
        ]

    def _warn_if_out_of_date(self, name: str) -> None:
        """`health` is slower than reading most tables, so it is cached until the warehouse or study file changes."""
        from flagfall.assets.engine import graph

        writers = [stage.name for stage in graph.stages().values() if declared()[name] in stage.writes][:1]
        if not writers:
            return
        try:
            health = self._assessed[1] if self._assessed and self._assessed[0] == self._last_change() else self.health
        except UsageError as error:  # the tables can be read while the study file is being edited
            warnings.warn(f"{name} may be out of date. {error}", HealthWarning, stacklevel=3)
            return
        if why := health.why(*writers):
            warnings.warn(f"{name} is out of date ({why}).", HealthWarning, stacklevel=3)

    def _stored(self) -> list[str]:
        return [name for name in self._warehouse.tables() if name in declared()]

    def _why_absent(self, name: str) -> str:
        if name in declared():
            return f"{self.folder} has not stored {name} yet. `flagfall status` says what is left to run."
        close = difflib.get_close_matches(str(name), list(declared()), 1)
        return f"There is no table {name!r}. " + (f"Did you mean {close[0]}?" if close else "`.tables` lists them.")


def _warn(on_health: Sequence[str], on_scenario: Sequence[str]) -> None:
    for category, texts in (HealthWarning, on_health), (ScenarioWarning, on_scenario):
        for text in texts:
            warnings.warn(text, category, stacklevel=3)
