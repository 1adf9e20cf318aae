"""Detecting a truncated fst file. The library reads past the end of one without noticing.

An fst file is a header, the column names, an index of where each column starts, and the columns. A column is stored in
blocks behind an index of its own, so the last column's index says where the file ends.
"""

import struct
from typing import BinaryIO

_TEXT, _FACTOR = 6, 7
_BYTES_PER_VALUE = {8: 4, 9: 8, 11: 8, 12: 1}  # integer, double, integer64, raw
_CHUNKSET_HEADER, _NAMES_HEADER, _CHUNK_INDEX, _DATA_INDEX = 80, 24, 96, 24
_OFFSET_BITS = (1 << 48) - 1


def _numbers(stream: BinaryIO, position: int, layout: str) -> tuple[int, ...]:
    stream.seek(position)
    return struct.unpack(f"<{layout}", stream.read(struct.calcsize(f"<{layout}")))


def _text_end(stream: BinaryIO, start: int, values: int) -> int:
    flags, block = _numbers(stream, start, "II")
    entry = 16 if flags & 1 else 8  # a compressed block's entry also names its method
    return start + _numbers(stream, start + 8 + entry * ((values - 1) // block), "Q")[0]


def _blocks_end(stream: BinaryIO, start: int, values: int, width: float) -> int:
    start += 4 + (_numbers(stream, start, "I")[0] & 0x7FFFFFFF)  # past the annotation, such as a time zone
    largest, block = _numbers(stream, start, "II")
    if not largest:  # not compressed, so there is no index
        return start + 8 + int(values * width)
    return start + (_numbers(stream, start + 8 + 8 * ((values - 1) // block + 1), "Q")[0] & _OFFSET_BITS)


def is_cut_short(stream: BinaryIO, rows: int, last_type: int) -> bool:
    """Whether the file ends before its last column does. ``last_type`` is that column's type code."""
    if not rows:
        return False
    try:
        columns, chunkset = _numbers(stream, 28, "IQ")
        names_end = _text_end(stream, chunkset + _CHUNKSET_HEADER + 8 * columns + _NAMES_HEADER, columns)
        (start,) = _numbers(stream, names_end + _CHUNK_INDEX + _DATA_INDEX + 8 * (columns - 1), "Q")
        if last_type == _TEXT:
            end = _text_end(stream, start, rows)
        elif last_type == _FACTOR:
            _, levels, codes = _numbers(stream, start, "IIQ")
            end = _blocks_end(stream, codes, rows, 1 if levels < 128 else 2) if levels else start
        else:
            end = _blocks_end(stream, start, rows, _BYTES_PER_VALUE.get(last_type, 0.25))  # a logical takes two bits
    except (struct.error, ZeroDivisionError, OverflowError, ValueError):
        return True
    return end > stream.seek(0, 2)
