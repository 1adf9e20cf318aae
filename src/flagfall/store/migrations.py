"""The warehouse's format version, and how an older warehouse is brought up to date.

New tables and new columns need no migration: they are added from their declarations. Anything else (a rename, a new
type, a new meaning) raises `FORMAT` by one and adds ``sql/migrations/<new version>.sql``.
"""

from collections.abc import Iterable

import duckdb

from flagfall import __version__, sql
from flagfall.errors import WarehouseError
from flagfall.store.schema import Table

FORMAT = 1


def version_of(connection: duckdb.DuckDBPyConnection, where: object) -> int:
    """Return the warehouse's format version, or raise if it is newer than `FORMAT`."""
    try:
        [(version, written_by)] = connection.execute("SELECT version, written_by FROM flagfall_format").fetchall()
    except duckdb.CatalogException:
        raise WarehouseError(f"{where} is not a Flagfall warehouse. Move it out of the study folder.") from None
    if version > FORMAT:
        raise WarehouseError(
            f"{where} has format {version}, written by Flagfall {written_by}, but this Flagfall ({__version__}) reads "
            f"up to format {FORMAT}. Upgrade Flagfall; the warehouse is untouched."
        )
    return int(version)


def initialise(connection: duckdb.DuckDBPyConnection) -> None:
    connection.execute("CREATE TABLE flagfall_format AS SELECT ? AS version, ? AS written_by", [FORMAT, __version__])


def upgrade(connection: duckdb.DuckDBPyConnection, version: int) -> None:
    """Apply the migrations after ``version``, inside the caller's transaction."""
    for step in range(version + 1, FORMAT + 1):
        connection.execute(sql.load(f"migrations/{step}"))
        connection.execute("UPDATE flagfall_format SET version = ?, written_by = ?", [step, __version__])


def ensure_tables(connection: duckdb.DuckDBPyConnection, tables: Iterable[Table]) -> None:
    """Create the tables and columns that are declared but not yet there."""
    stored = set(
        connection.execute("SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal").fetchall()
    )
    names = {name for name, _ in stored}
    for table in tables:
        kinds = {column.name: column.kind for column in table.columns} | ({"asset": "VARCHAR"} if table.shared else {})
        if table.name not in names:
            columns = ", ".join(f'"{name}" {kind}' for name, kind in kinds.items())
            connection.execute(f'CREATE TABLE "{table.name}" ({columns})')
            continue
        for name, kind in kinds.items():
            if (table.name, name) not in stored:
                connection.execute(f'ALTER TABLE "{table.name}" ADD COLUMN "{name}" {kind}')
