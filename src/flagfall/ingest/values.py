"""Parsing ids, words and numbers from any usual text or binary form."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from flagfall.study.sections.inputs import spelling

_FEW = 1000
_ROUNDED_ID = r"^\d([.,]\d+[eE]\+?|[eE]\+)\d+$"
_GROUPED_DIGITS = r"^[1-9]\d{0,2}((,\d{3})+|(\.\d{3})+)$"  # a number format applied to a column of ids
_MONEY = r"[A-Z]{3}|[元円圆块원]|zł|Kč|Ft|lei|(?:kr|руб|грн|Rs|Rp|RM)\.?"
_CURRENCY = rf"^(-?)\s*(?:[A-Za-z]{{0,3}}\p{{Sc}}|{_MONEY})\s*|\s*(?:\p{{Sc}}|{_MONEY})$"
SUMMARY = r"(?i)\(?(?:(?:grand |sub)?totals?\b|summe\b|sum\b|合计|总计|合計|\d+ rows)"
"""The pattern that begins a row of totals."""


def by_distinct(values: pl.Series, convert: Callable[[pl.Series], pl.DataFrame]) -> pl.DataFrame:
    """``convert(values)``, worked out once for each distinct value. Logs repeat their ids, words and hours."""
    if isinstance(values.dtype, pl.Enum):  # already dictionary-encoded
        distinct = values.dtype.categories.extend_constant(None, 1)
        return convert(distinct)[values.to_physical().cast(pl.UInt32).fill_null(len(distinct) - 1)]
    distinct = values.unique()
    if 2 * len(distinct) > len(values) > _FEW:  # job numbers, where looking each one up would cost more than it saves
        return convert(values)
    return convert(distinct)[values.replace_strict(distinct, pl.int_range(len(distinct), dtype=pl.UInt32, eager=True))]


def recurring(hashes: NDArray[np.uint64]) -> pl.Series:
    """The values that occur more than once. It sorts ``hashes``, which is several times faster than grouping them."""
    hashes.sort()
    return pl.Series(np.unique(hashes[1:][hashes[1:] == hashes[:-1]]))


def recurs(hashes: pl.Series) -> pl.Series:
    return hashes.is_in(recurring(np.array(hashes)).implode())


def from_arrow(column: pa.Array) -> pl.Series:
    """Convert an Arrow column. Dictionary-encoded text becomes an Enum, since decoding is most of the cost."""
    if not pa.types.is_dictionary(column.type):
        return pl.Series(column)
    words, index = pl.Series(column.dictionary), pl.Series(column.indices)
    if words.dtype == pl.String and not words.has_nulls() and words.n_unique() == len(words) > 0:
        words = words.cast(pl.Enum(words))
    return words.gather(index) if len(words) else pl.Series([None] * len(index), dtype=pl.String)


def as_text(values: pl.Series, missing: Sequence[str]) -> pl.Series:
    """Trimmed text with one spelling for each accent, space and digit; null where blank or a word for missing."""
    text = values.cast(pl.String)
    if (text.str.len_bytes() != text.str.len_chars()).any():
        text = text.str.normalize("NFKC")
    text = text.str.strip_chars()
    words = ["", *(word.lower() for word in missing)]
    short = (text.str.len_chars() <= max(map(len, words))).arg_true()
    blank = short.filter(text.gather(short).str.to_lowercase().is_in(words))
    return text.scatter(blank, None) if len(blank) else text


def identifiers(values: pl.Series, missing: Sequence[str]) -> tuple[pl.Series, int | None]:
    """Ids as exact text, and the first row, if any, whose digits a conversion to floating point has destroyed."""
    if values.dtype.is_integer():
        return values.cast(pl.String), None
    if values.dtype.is_float():
        values = values.fill_nan(None)
        rounded = values.abs() >= (2**24 if values.dtype == pl.Float32 else 2**53)
        if rounded.any():
            return values.cast(pl.String), rounded.arg_true()[0]
    read = by_distinct(values, lambda distinct: _tidy_ids(as_text(distinct, missing)))
    return read["id"], read["rounded"].arg_true()[0] if read["rounded"].any() else None


def _tidy_ids(text: pl.Series) -> pl.DataFrame:
    """Undo what spreadsheets do to ids: ="007", '007, 7.0 and 1,234."""
    ids, odd = text.alias("id"), text.str.contains(r"""[='.,+]""").arg_true()
    rounded = pl.repeat(False, len(text), eager=True)
    if len(odd):
        clean = text[odd].str.replace(r"""^(?:="(.*)"|'(\d+)|(\d+)[.,]00?)$""", "${1}${2}${3}")
        clean = clean.str.replace_all(r"\D", "").zip_with(clean.str.contains(_GROUPED_DIGITS), clean)
        ids, rounded = ids.scatter(odd, clean), rounded.scatter(odd, clean.str.contains(_ROUNDED_ID))
    return pl.DataFrame({"id": ids, "rounded": rounded})


def codes(ids: pl.Series, digits: int) -> pl.Series:
    """Postcodes and stop codes: capitals, no spaces, and the leading zeros that a spreadsheet took off."""
    code = pl.first().str.to_uppercase().str.replace_all(r"\s", "")
    padded = pl.when(code.str.contains(r"^\d+$")).then(code.str.zfill(digits)).otherwise(code)
    return by_distinct(ids, lambda distinct: distinct.to_frame().select(padded)).to_series()


def statuses(
    values: pl.Series, words: Mapping[str, Sequence[str]], missing: Sequence[str], unknown: Counter[str]
) -> tuple[pl.Series, pl.Series]:
    """Each row's class, and whether its word is in none. Such words are added to ``unknown``."""
    classes = {spelling(word): name for name, listed in words.items() for word in listed}
    for truth, digit in (("true", "1"), ("false", "0")):
        if digit in classes:
            classes.setdefault(truth, classes[digit])

    def classify(distinct: pl.Series) -> pl.DataFrame:
        text = as_text(distinct, [word for word in missing if spelling(word) not in classes])
        text = text.str.replace(r"^(-?\d+)[.,]0+$", "${1}")
        found = pl.Series([word and classes.get(spelling(word)) for word in text], dtype=pl.Enum(list(words)))
        return pl.DataFrame({"class": found, "unknown": found.is_null() & text.is_not_null()})

    found = by_distinct(values, classify)
    if found["unknown"].any():
        counts = values.filter(found["unknown"]).cast(pl.String).str.strip_chars().alias("word").value_counts()
        unknown.update(dict(counts.sort("count", "word", descending=True).head(1000).rows()))
    return found["class"], found["unknown"]


def ordinate(values: pl.Series, is_longitude: bool) -> pl.Series:
    """The longitude or latitude of each WKT point, such as ``POINT (103.8 1.3)``. Other values stay as they are."""
    if values.dtype != pl.String or not values.str.contains("(", literal=True).any():
        return values
    point = r"(?i)^\s*(?:SRID=4326;)?POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+).*\)\s*$"
    return values.str.replace(point, "${1}" if is_longitude else "${2}")


@dataclass
class Marks:
    """The evidence on one column's decimal mark."""

    certain: set[str] = field(default_factory=set)
    """Marks that some value can only have as its decimal mark."""
    doubtful: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For a mark that might as well separate thousands, as in 1,250: the place and text of the first such value."""


def numbers(
    values: pl.Series, missing: Sequence[str], decimal: str, marks: Marks | None, place: Callable[[int], str]
) -> tuple[pl.Series, pl.Series]:
    """Finite numbers, and which rows hold something else.

    A value that shows its own decimal mark (12,5 or 1,250.00) is read by it. One that does not (1,250) has ``decimal``
    as its mark, or, if that is empty, the mark that it contains; it is then recorded in ``marks`` for the caller to
    settle once the whole file has been seen. Without ``marks`` there are no thousands, as in degrees.
    """
    if values.dtype.is_numeric():
        number = values.cast(pl.Float64).fill_nan(None)
        infinite = number.is_infinite().fill_null(False)
        return (number.set(infinite, None) if infinite.any() else number), infinite
    values = values.cast(pl.String)
    if marks is None:
        number = values.cast(pl.Float64, strict=False)
        if number.null_count() == values.null_count() and number.is_finite().all():
            return number, pl.repeat(False, len(values), eager=True)
    read = by_distinct(values, lambda distinct: _spelled(as_text(distinct, missing), decimal, marks is not None))
    if marks is not None:
        marks.certain.update(read["certain"].drop_nulls().unique())
        for mark in set(read["doubtful"].drop_nulls().unique()) - set(marks.doubtful):
            row = (read["doubtful"] == mark).arg_true()[0]
            marks.doubtful[mark] = (place(row), values[row])
    return read["number"], read["bad"]


def _spelled(text: pl.Series, decimal: str, has_thousands: bool) -> pl.DataFrame:
    bare = (
        pl.first()
        .str.replace(r"^[−–]", "-")
        .str.replace(r"^\((.*)\)$", "-${1}")
        .str.replace_all(_CURRENCY, "${1}")
        .str.replace_all(r"['’\s](\d{3})\b", "${1}")
        .str.strip_chars("°'")
    )
    frame = text.to_frame().select(given=pl.first().is_not_null(), bare=bare)
    bare = pl.col("bare")
    doubtful = pl.when(has_thousands).then(bare.str.extract(r"^[-+]?[1-9]\d{0,2}([.,])\d{3}$"))
    certain = (
        pl.when(doubtful.is_not_null())
        .then(None)
        .when(bare.str.contains(r"^[-+]?(\d*,\d+([eE][-+]?\d+)?|\d{1,3}(\.\d{3})+,\d+|\d{1,3}(\.\d{3}){2,})$"))
        .then(pl.lit(","))
        .when(bare.str.contains(r"^[-+]?(\d*\.\d+|\d{1,3}(,\d{2,3})+\.\d+|\d{1,3}(,\d{3}){2,})$"))
        .then(pl.lit("."))
    )
    mark = pl.coalesce(certain, pl.when(doubtful.is_not_null()).then(pl.lit(decimal) if decimal else doubtful))
    plain = (
        pl.when(mark == ",")
        .then(bare.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True))
        .when(mark == ".")
        .then(bare.str.replace_all(",", "", literal=True))
        .otherwise(bare)
        .cast(pl.Float64, strict=False)
    )
    number = pl.when(plain.is_finite()).then(plain)
    return frame.select(number=number, bad=pl.col("given") & number.is_null(), certain=certain, doubtful=doubtful)
