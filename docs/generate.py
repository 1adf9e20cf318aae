"""Write the reference pages from the code. A test fails when they are out of date: run `make docs`."""

import importlib
import inspect
import pkgutil
from itertools import groupby
from pathlib import Path

import typer.main

from flagfall import cli
from flagfall.assets.engine import graph
from flagfall.cli.app import app
from flagfall.store.tables import declared
from flagfall.study import presets, rules, template

GENERATED = "<!-- Written by `make docs` from the code. Edit the declarations, not this page. -->"

STUDY_FILE = """\
# The study file

A study is a folder with a `flagfall.toml`. Its keys lie over those of its `preset`, which lie over the defaults below.
`flagfall init --set KEY=VALUE` writes a key, and `flagfall run --set KEY=VALUE` changes it for one run. An empty string
clears a value that the preset gives. Relative paths start from the study folder. `NAME` is a name of your choice.
"""

TABLES = """\
# Tables

Read them with `flagfall.open(DIR).table(NAME)`, or from `warehouse.duckdb` with any DuckDB client from 1.4. `date` is
the local date, `period` counts from 1 within the work window, instants are `TIMESTAMPTZ`, and money is in the study's
currency. Private columns stay out of logs, the UI, the report and the default export. Tables not listed here are
working state and may change.
"""

CLEANING = f"""\
# Cleaning rules

A row is dropped by the first rule that it breaks, and is counted with its fare in `cleaning_ledger`. `raw_rejects`
gives the file and line of rows dropped while reading. A rule that affects over {rules.ANNOUNCED_SHARE:.0%} of a file
gives a warning. The thresholds are in the [study file](study-file.md#cleaning).
"""

PRESETS = """\
# Presets

`flagfall init --preset NAME` starts a study from the settings of a known layout.
"""

COMMANDS = """\
# Commands

`DIR` is a study's folder. `what-if`, `seek` and `backtest` also take each [lever](study-file.md#scenarios) as an
option. A lever that is a list has a singular option, such as `--surcharge`, which can be repeated, as can its `zone=`
and `weekday=`.
"""


def row(*cells):
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def study_file():
    lines = [GENERATED, STUDY_FILE]
    for section, found in groupby(template.entries(), key=lambda entry: entry.key.split(".")[0]):
        head, *keys = found
        lines += [f"## `{section}`", "", head.description, ""]
        if keys:
            lines += [row("Key", "Default", "Meaning"), "|---|---|---|"]
            lines += [row(f"`{key.key}`", f"`{key.default}`" if key.default else "", key.description) for key in keys]
            lines.append("")
    return "\n".join(lines)


def tables():
    groups = {}
    for stage in graph.stages().values():
        for table in stage.writes:
            groups.setdefault(table.name, stage.group)
    public = [table for table in declared().values() if table.role != "internal"]
    order = [*dict.fromkeys(groups.values()), "operations"]
    by_group = {group: [t for t in public if groups.get(t.name, "operations") == group] for group in order}
    by_group = {group: members for group, members in by_group.items() if members}
    lines = [GENERATED, TABLES, row("Group", "Tables"), "|---|---|"]
    lines += [row(g, ", ".join(f"[{t.name}](#{t.name})" for t in members)) for g, members in by_group.items()]
    for table in (table for members in by_group.values() for table in members):
        assets = " and ".join(f"`{stage.name}`" for stage in graph.stages().values() if table in stage.writes)
        facts = [f"Made by {assets}." if assets else "", f"Key: {', '.join(table.key)}." if table.key else ""]
        lines += ["", f"## {table.name}", "", " ".join(filter(None, [table.description, *facts])), ""]
        lines += [row("Column", "Type", "Meaning"), "|---|---|---|"]
        for column in table.columns:
            values = f" One of {', '.join(f'`{value}`' for value in column.values)}." if column.values else ""
            kind = column.kind.lower() + " or null" * column.nullable
            lines.append(row(f"`{column.name}`", kind, column.description + values + " Private." * column.private))
        if table.rules:
            lines += ["", "Checked on every row: " + "; ".join(f"`{rule.condition}`" for rule in table.rules) + "."]
    return "\n".join(lines) + "\n"


def cleaning():
    lines = [GENERATED, CLEANING]
    for title, named in ("Rows dropped", rules.DROPS), ("Values filled in", rules.IMPUTATIONS):
        lines += [f"## {title}", "", row("Rule", "Meaning", "If it affects many rows"), "|---|---|---|"]
        lines += [row(f"`{name}`", rule.when, rule.advice_for("FEED")) for name, rule in named.items()]
        lines.append("")
    return "\n".join(lines)


def preset_list():
    sections = (f"## `{name}`\n\n{presets.description(name)}\n" for name in presets.names())
    return "\n".join([GENERATED, PRESETS, *sections])


def commands():
    for module in pkgutil.iter_modules(cli.__path__):
        importlib.import_module(f"{cli.__name__}.{module.name}")
    lines = [GENERATED, COMMANDS]
    for name, command in sorted(typer.main.get_command(app).commands.items()):
        lines += [f"## `{name}`", "", inspect.cleandoc(command.help), ""]
        own = [option for option in command.params if option.param_type_name == "option" and option.expose_value]
        if own:
            lines += [row("Option", "Meaning"), "|---|---|"]
            records = (option.get_help_record(typer.Context(command)) for option in own)
            lines += [row(f"`{usage}`", " ".join(text.split())) for usage, text in records]
            lines.append("")
    return "\n".join(lines)


PAGES = {
    "reference/study-file.md": study_file,
    "reference/tables.md": tables,
    "reference/cleaning.md": cleaning,
    "reference/presets.md": preset_list,
    "reference/commands.md": commands,
}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parent / name).write_text(page(), encoding="utf-8")
