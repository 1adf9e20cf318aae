"""Write the reference pages from the code. A test fails when they are out of date: run `make docs`."""

from itertools import groupby
from pathlib import Path

from flagfall.assets.engine import graph
from flagfall.store.tables import declared
from flagfall.study import template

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


PAGES = {"reference/study-file.md": study_file, "reference/tables.md": tables}

if __name__ == "__main__":
    for name, page in PAGES.items():
        (Path(__file__).parent / name).write_text(page(), encoding="utf-8")
