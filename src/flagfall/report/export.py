"""Results as files: tables for a spreadsheet or a program, exhibits for a paper, and zones for a GIS."""

import difflib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import polars.selectors as cs

from flagfall import __version__
from flagfall.errors import FlagfallError, UsageError
from flagfall.report import blocks, latex, words
from flagfall.report.files import replacing
from flagfall.report.results import Results
from flagfall.report.sections import compose
from flagfall.report.spreadsheets import spreadsheet_safe, with_small_shapes
from flagfall.store.schema import Column
from flagfall.store.tables import declared

FORMATS = ("csv", "parquet", "latex", "geojson", "svg", "pdf")
GUIDE = "about-these-tables.txt"
MOST_LATEX_ROWS = 5000


@dataclass(frozen=True)
class Request:
    """What to export. Without ``tables`` or ``everything``, the result tables; in LaTeX, those of the report."""

    formats: Sequence[str] = ("csv",)
    tables: Sequence[str] = ()
    everything: bool = False
    """The cleaned data as well as the results."""
    private: bool = False
    """Keep the columns that identify drivers, riders, vehicles and jobs."""
    verbatim: bool = False
    """Write CSV text exactly, even where a spreadsheet would take it for a formula."""


@dataclass
class Exported:
    files: list[Path] = field(default_factory=list)
    guarded_cells: int = 0
    """CSV cells that were given a leading apostrophe."""
    simplified_shapes: int = 0
    """CSV cells whose outline had more points than a spreadsheet's cell can hold."""
    withheld: set[str] = field(default_factory=set)
    """Private columns that were left out."""


def export(results: Results, folder: Path, request: Request) -> Exported:
    """Write the requested files into ``folder``, replacing those of the same names and touching no other."""
    if unknown := [name for name in request.formats if name not in FORMATS]:
        raise UsageError(f"There is no format {unknown[0]!r}. Choose from {', '.join(FORMATS)}.")
    if request.tables and not {"csv", "parquet", "latex"} & set(request.formats):
        raise UsageError("--table chooses among tables, so it needs --format csv, parquet or latex.")
    chapters = compose(results) if {"latex", "svg", "pdf"} & set(request.formats) else []
    report = [block for chapter in chapters for block in chapter.blocks]
    exhibits = {block.name: block for block in report if isinstance(block, blocks.TableBlock)}
    names = _chosen_tables(results, request, exhibits)
    done = Exported()
    for name in dict.fromkeys(request.formats):
        before = len(done.files)
        if name in ("csv", "parquet"):
            _write_tables(results, folder, names, name, request, done)
        elif name == "latex":
            done.files += _write_latex(results, folder, request, exhibits)
        elif name == "geojson":
            done.files += _write_geojson(results, folder)
        else:
            done.files += _write_figures(results, folder, name, report)
        if len(done.files) == before:
            raise FlagfallError(f"The study has nothing to export as {name} yet. Finish `flagfall run` on it first.")
    done.files = list(dict.fromkeys(done.files))
    return done


def _chosen_tables(results: Results, request: Request, exhibits: Mapping[str, blocks.TableBlock]) -> list[str]:
    """The stored tables to export. LaTeX also accepts the names of ``exhibits``, the report's own tables."""
    offered = sorted(name for name in results.stored if declared()[name].role != "internal")
    known = offered if {"csv", "parquet"} & set(request.formats) else sorted({*offered, *exhibits})
    for name in request.tables:
        if name not in known:
            close = difflib.get_close_matches(name, known, 1)
            hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(known)}."
            raise UsageError(f"The study has no table {name!r} to export. {hint}")
    if request.everything:
        return offered
    return list(dict.fromkeys(request.tables)) or [name for name in offered if declared()[name].role == "result"]


def _columns(name: str, request: Request) -> list[Column]:
    return [column for column in declared()[name].columns if request.private or not column.private]


def _stamp(results: Results) -> str:
    return "Synthetic data." if results.synthetic else ""


def _write_tables(
    results: Results, folder: Path, names: Sequence[str], suffix: str, request: Request, done: Exported
) -> None:
    origin = f"{results.settings.city.name}, by Flagfall {__version__}. {_stamp(results)}".strip()
    guide = [origin, f"Money is in {results.currency}. Instants are in UTC; dates and hours are local."]
    guide.append("In CSV, an outline too long for a spreadsheet's cell is simplified. Parquet has every point.")
    for name in names:
        columns = _columns(name, request)
        done.withheld |= {column.name for column in declared()[name].columns if column not in columns}
        frame = results.read(name, [column.name for column in columns])
        path = folder / f"{name}.{suffix}"
        with replacing(path) as draft, draft.open("wb") as stream:
            if suffix == "parquet":
                frame.write_parquet(stream, metadata={"flagfall": origin})
            else:
                if not request.verbatim:
                    frame, guarded = spreadsheet_safe(frame)
                    frame, simplified = with_small_shapes(frame)
                    done.guarded_cells += guarded
                    done.simplified_shapes += simplified
                frame.with_columns(cs.binary().as_expr().bin.encode("hex")).write_csv(stream)
        done.files.append(path)
    if names:
        described = [
            name for name in sorted(results.stored) if any((folder / f"{name}.{s}").exists() for s in FORMATS[:2])
        ]
        for name in described:
            guide += ["", f"{name}: {declared()[name].description}"]
            guide += [f"    {column.name}: {column.description}" for column in _columns(name, request)]
        done.files.append(_write_text(folder / GUIDE, "\n".join(guide) + "\n"))


def _write_latex(
    results: Results, folder: Path, request: Request, exhibits: Mapping[str, blocks.TableBlock]
) -> list[Path]:
    chosen = [exhibits.get(name) or _plain_exhibit(results, name) for name in request.tables] or list(exhibits.values())
    paths = [_write_text(folder / f"{table.name}.tex", latex.table_source(table, _stamp(results))) for table in chosen]
    if paths:
        paths.append(_write_text(folder / "all_tables.tex", latex.document_source([table.name for table in chosen])))
    return paths


def _plain_exhibit(results: Results, name: str) -> blocks.TableBlock:
    frame = results.table(name).drop(cs.binary())
    if len(frame) > MOST_LATEX_ROWS:
        raise UsageError(f"{name} has {len(frame):,} rows, too many to typeset. Export it as csv or parquet.")
    return blocks.TableBlock(name, words.label(name), declared()[name].description, frame.rename(words.label))


def _write_geojson(results: Results, folder: Path) -> list[Path]:
    from flagfall.report.zones import feature_collection

    if not results.has("zones", "market_zones"):
        return []
    text = json.dumps(feature_collection(results), ensure_ascii=False, allow_nan=False)
    return [_write_text(folder / "zones.geojson", text)]


def _write_figures(results: Results, folder: Path, suffix: str, report: Sequence[blocks.Block]) -> list[Path]:
    from flagfall.report import maps, plots, shapes

    outlines = shapes.flatten(shapes.zone_shapes(results))
    paths = []
    for block in report:
        if isinstance(block, blocks.Figure | blocks.Map):
            paths.append(folder / f"{block.name}.{suffix}")
            with replacing(paths[-1]) as draft:
                if isinstance(block, blocks.Figure):
                    plots.save_figure(block, draft, _stamp(results))
                else:
                    maps.save_map(block, outlines, draft, _stamp(results))
    return paths


def _write_text(path: Path, text: str) -> Path:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return path
