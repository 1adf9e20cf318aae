"""Fields that are mapped to an expression over a file's columns, in Polars' SQL."""

import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import combinations, islice

import polars as pl

MAX_LENGTH = 2000
_QUOTED = r"""'[^']*'|"[^"]*\""""
_MOST_TRIES = 5000


@lru_cache(maxsize=1024)
def parse(text: str) -> pl.Expr | str:
    """Parse ``text``, or return why it is invalid. Subqueries are refused first: Polars opens their files to parse."""
    if len(text) > MAX_LENGTH:
        return f"it is longer than {MAX_LENGTH:,} characters"
    if re.search(r"\b(select|from|over)\b|--|/\*", re.sub(_QUOTED, " ", text), re.I) or re.search(
        r"read_(csv|ipc|json|parquet)", text, re.I
    ):
        return "it may use only the columns of its own row"
    try:
        expression = pl.sql_expr(f"({text})")  # without brackets, the header `Pickup point` would pass for an alias
    except pl.exceptions.PolarsError as error:
        return str(error).split("\n")[0]
    return expression if expression.meta.root_names() or "'" in text else "it names no column"


def columns(text: str) -> list[str] | None:
    """The headers that an expression uses; None if the text is no expression."""
    return None if isinstance(expression := parse(text), str) else list(dict.fromkeys(expression.meta.root_names()))


def evaluate(text: str, values: Sequence[pl.Series], rows: int) -> pl.Series:
    """Evaluate the expression on ``values``, one for each of its `columns`. A constant is repeated."""
    named = dict(zip(columns(text) or (), values, strict=True))
    frame = pl.DataFrame(named or {"": pl.repeat(None, rows, eager=True)})
    return frame.with_columns(parse(text).alias(" result"))[" result"]  # type: ignore[union-attr]


@lru_cache(maxsize=1024)
def numeric(text: str, gives_number: bool) -> tuple[bool, ...] | None:
    """Whether each column of the expression is numeric or text. None if no choice of types is valid.

    A text file has no types, and a Parquet file's must not change the result, so Polars' type checker decides.
    """
    places = range(len(columns(text) or ()))

    def result(texts: set[int]) -> pl.DataType | None:
        blanks = [pl.Series([None], dtype=pl.String if place in texts else pl.Float64) for place in places]
        try:
            return evaluate(text, blanks, 1).dtype
        except pl.exceptions.PolarsError:
            return None

    choices = (set(some) for size in range(len(places) + 1) for some in combinations(places, size))
    texts = next((choice for choice in islice(choices, _MOST_TRIES) if result(choice) is not None), None)
    if texts is None:
        return None
    for place in places:
        if (kind := result(texts | {place})) is not None and (kind == result(texts) or not gives_number):
            texts.add(place)
    return tuple(place not in texts for place in places)
