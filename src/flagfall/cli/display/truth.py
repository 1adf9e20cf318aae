"""A synthetic study's estimates beside its truth."""

from flagfall import synth
from flagfall.cli.display.console import say, table
from flagfall.resources.study import Study


def show_recovery(study: Study) -> None:
    truth = synth.read_truth(study.folder)
    rows = [
        [row["quantity"], f"{row['truth']:.3f}", _number(row["estimate"]), _number(row["std_error"]), _interval(row)]
        for row in synth.compare(truth, study.warehouse.read).to_dicts()
    ]
    headings = ["Quantity", "Truth", "Estimate", "Std. error", "95% interval"]
    table("Estimates from the raw files, beside the truth (synthetic city)", headings, rows)
    missed = synth.ledger_differences(truth, study.warehouse.read("cleaning_ledger"))
    if missed.is_empty():
        say("\nThe cleaning ledger counts exactly the faulty rows that were planted.")
    else:
        table(
            "The cleaning ledger differs from the faulty rows that were planted",
            missed.columns,
            (list(map(str, r)) for r in missed.rows()),
        )


def _number(value: float | None) -> str:
    return "" if value is None else f"{value:.3f}"


def _interval(row: dict[str, float | None]) -> str:
    return "" if row["low"] is None else f"{row['low']:.2f} to {row['high']:.2f}"
