"""Detecting damage in the Parquet files under ``staged/`` before they are used."""

import json
import shutil
import zlib
from pathlib import Path

_MANIFEST = "checksums.json"


def is_whole(path: Path) -> bool:
    """Whether the Parquet file is there and decodes to its last row. Pages are checked against their checksums."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream, page_checksum_verification=True)
            return bool(sum(len(rows) for rows in file.iter_batches(use_threads=False)) == file.metadata.num_rows)
    except (OSError, ValueError, pa.ArrowException):
        return False


def seal(folder: Path) -> None:
    """Record the checksums of the files in ``folder``."""
    (folder / _MANIFEST).write_text(_checksums(folder))


def discard_if_damaged(folder: Path) -> None:
    """Delete a folder of rebuildable files if one of them has changed since `seal`."""
    if (manifest := folder / _MANIFEST).exists():
        whole = manifest.read_bytes() == _checksums(folder).encode()
    else:  # stored by a version that kept no checksums
        whole = all(map(is_whole, folder.glob("*.parquet")))
    if not whole:
        shutil.rmtree(folder, ignore_errors=True)


def _checksums(folder: Path) -> str:
    files = (path for path in sorted(folder.iterdir()) if path.is_file() and path.name != _MANIFEST)
    return json.dumps({path.name: _checksum(path) for path in files})


def _checksum(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        while block := file.read(1 << 18):  # small enough to stay in the processor's cache
            total = zlib.crc32(block, total)
    return total
