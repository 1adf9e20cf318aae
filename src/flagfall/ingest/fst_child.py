"""The process that reads an fst file: see `flagfall.ingest.fst`. Run as a script, with the file and a batch size."""

import faulthandler
import json
import sys

import fstio
import pyarrow as pa

_PATIENCE_SECONDS = 120  # for one batch: a damaged file can send the library round in circles


def main(path: str, batch_rows: int) -> None:
    out = sys.stdout.buffer
    try:
        table = fstio.FstFile(path)
    except (fstio.FstError, ValueError, MemoryError) as error:
        print(json.dumps({"error": str(error).rstrip(".")}), flush=True)
        return
    rows = table.metadata.num_rows
    types = [column.type_code for column in table.metadata.columns]
    print(json.dumps({"rows": rows, "names": table.metadata.column_names, "types": types}), flush=True)
    columns = json.load(sys.stdin)
    for start in range(0, rows, batch_rows):
        stop = min(start + batch_rows, rows)
        faulthandler.dump_traceback_later(_PATIENCE_SECONDS, exit=True)
        read = table.read(columns, start, stop, as_dataframe=False, threads=1)
        faulthandler.cancel_dump_traceback_later()
        batch = pa.table({name: pa.array(values, from_pandas=True) for name, values in read.items()})
        if len(batch) != stop - start:
            sys.exit(1)
        with pa.ipc.new_stream(out, batch.schema) as writer:
            writer.write_table(batch)
        out.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
