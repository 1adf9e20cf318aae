"""Making CSV tables safe to open in a spreadsheet."""

import polars as pl
import polars.selectors as cs

FORMULA = r"^(\s*[=+\-@]|[\t\r\n])"
"""Matches text that a spreadsheet would run as a formula."""
PLAIN_NUMBER = r"^[+-]?\d+(\.\d+)?$"
MOST_CELL_CHARACTERS = 32_767


def spreadsheet_safe(frame: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Put an apostrophe before text that would be run as a formula, and count the cells so changed."""
    risky = cs.string().as_expr().str.contains(FORMULA) & ~cs.string().as_expr().str.contains(PLAIN_NUMBER)
    guarded = frame.with_columns(
        pl.when(risky).then(cs.string().as_expr().str.replace("^", "'")).otherwise(cs.string())
    )
    return guarded, sum(int(column.sum()) for column in frame.select(risky))


def with_small_shapes(frame: pl.DataFrame) -> tuple[pl.DataFrame, int]:
    """Simplify each ``geometry`` whose hexadecimal text would overflow a cell, and count them."""
    if "geometry" not in frame.columns:
        return frame, 0
    shapes = pl.Series("geometry", [shape and _small(shape) for shape in frame["geometry"]], pl.Binary)
    return frame.with_columns(shapes), int((shapes != frame["geometry"]).sum())


def _small(wkb: bytes) -> bytes:
    import shapely

    whole = shapely.from_wkb(wkb)
    for tolerance in (1e-6 * 2**step for step in range(32)):  # in degrees, from about 10 cm
        if 2 * len(wkb) <= MOST_CELL_CHARACTERS:
            break
        wkb = whole.simplify(tolerance, preserve_topology=tolerance < 1e-3).wkb
    return wkb
