"""Reading R's fst files. A damaged one can crash the library that reads them, so that runs in a subprocess.

``ProcessPoolExecutor`` is not used: it reruns a user's unguarded ``__main__``, and cannot start in a Dask worker,
which is a daemonic process.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl
import pyarrow as pa

from flagfall.errors import InputError
from flagfall.ingest.fst_length import is_cut_short
from flagfall.ingest.layout import Cells, Layout, used
from flagfall.ingest.values import from_arrow

_CHILD = Path(__file__).with_name("fst_child.py")
_OLD_FORMAT_ID = (0xA91C12F8B245A71D).to_bytes(8, "little")
_RESAVE = "Copy it again. If R can read it, re-save it there with a current version of fst: write_fst(read_fst(f), f)."


def read_fst(
    path: Path, file: str, layout: Layout, batch_rows: int, check_unpacked: Callable[[int], None]
) -> Iterator[Cells]:
    """Yield the file's rows. The subprocess sends the metadata, receives the wanted columns, and streams Arrow."""
    with path.open("rb") as stream:
        if _OLD_FORMAT_ID in stream.read(256):
            raise InputError(file, "it is in the old fst format, from before version 0.8", _RESAVE)
    command = [sys.executable, "-P", str(_CHILD), str(path.absolute()), str(batch_rows)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        assert child.stdin and child.stdout
        try:
            about = json.loads(child.stdout.readline() or '{"error": "the reader crashed on it"}')
            if "error" in about:
                cause = f"it is damaged, half copied or in an old fst format ({about['error']})"
                raise InputError(file, cause, _RESAVE)
            names, row = about["names"], 1
            binding = layout.bind(names, file, "")
            positions = used(binding)
            with path.open("rb") as stream:
                if is_cut_short(stream, about["rows"], about["types"][-1]):
                    raise InputError(file, "it ends before its last column does, so it is only half copied", _RESAVE)
            check_unpacked(8 * about["rows"] * len(positions))
            child.stdin.write(json.dumps([names[position] for position in positions]).encode())
            child.stdin.close()
            with suppress(pa.ArrowException, OSError):  # the child has died, and the count below says so
                while row <= about["rows"]:
                    batch = pa.ipc.open_stream(child.stdout).read_all()
                    batch.validate(full=True)
                    columns = {position: from_arrow(batch[names[position]].combine_chunks()) for position in positions}
                    yield Cells(columns, pl.int_range(row, row + len(batch), eager=True), names, binding)
                    row += len(batch)
            if row != about["rows"] + 1 or child.wait():
                raise InputError(file, "it is damaged or only half copied", _RESAVE, f"from row {row}")
        finally:
            child.kill()
