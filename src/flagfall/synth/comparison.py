"""A synthetic study's results beside its truth."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import polars as pl

from flagfall.errors import InputError

TRUTH_FILE = "truth.json"
HEADLINE_SCENARIOS = ("auto_accept", "auto_accept_same_pickups", "fleet_up_10", "fare_up_10")
HEADLINE_OUTCOMES = ("booked_trips", "net_earnings_per_hour", "rider_surplus")
SCHEMA = pl.Schema(
    {
        "table": pl.String,
        "quantity": pl.String,
        "truth": pl.Float64,
        "estimate": pl.Float64,
        "std_error": pl.Float64,
        "low": pl.Float64,
        "high": pl.Float64,
    }
)

Reader = Callable[[str], pl.DataFrame | None]


def read_truth(folder: Path) -> dict[str, Any]:
    path = Path(folder) / TRUTH_FILE
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            path, f"cannot be read ({error})", "`flagfall synth` writes it, for synthetic cities."
        ) from None


def compare(truth: dict[str, Any], read: Reader, *, everything: bool = False) -> pl.DataFrame:
    """Rows of `SCHEMA`: every parameter, the pickup legs, and changes in percent.

    ``read`` gives a result table by name; one that is None or empty is passed over. The changes are the headline
    ones of the short run, or with ``everything`` each outcome at both horizons.
    """
    rows = [*_parameters(truth, read), *_pickups(truth, read), *_changes(truth, read, everything)]
    return pl.DataFrame(rows, schema=SCHEMA)


def ledger_differences(truth: dict[str, Any], ledger: pl.DataFrame) -> pl.DataFrame:
    """``source``, ``rule``, ``planted`` and ``found`` wherever the cleaning ledger is not exactly as planted."""
    planted = pl.DataFrame(
        [(source, rule, rows) for source, rules in truth["cleaning_ledger"].items() for rule, rows in rules.items()],
        schema=["source", "rule", "planted"],
        orient="row",
    )
    found = ledger.group_by("source", "rule").agg(found=pl.col("rows").sum())
    both = planted.join(found, ["source", "rule"], "full", coalesce=True).fill_null(0)
    return both.filter(pl.col("planted") != pl.col("found")).sort("source", "rule")


def _rows(read: Reader, table: str) -> list[dict[str, Any]]:
    frame = read(table)
    return [] if frame is None else frame.to_dicts()


def _parameters(truth: dict[str, Any], read: Reader) -> Iterator[dict[str, Any]]:
    for table, key, column, label in (
        ("alphas", "region", "alpha", "alpha, {}"),
        ("demand_estimates", "parameter", "estimate", "{}"),
        ("driver_costs", "parameter", "estimate", "{}"),
    ):
        found = {row[key]: row for row in _rows(read, table)}
        for name, value in truth[table].items():
            if row := found.get(name):
                yield row | {"table": table, "quantity": label.format(name), "truth": value, "estimate": row[column]}


def _pickups(truth: dict[str, Any], read: Reader) -> Iterator[dict[str, Any]]:
    """True and estimated pickup legs, both averaged over the study's bookings."""
    true_legs = {(row["hour"], row["zone"]): row for row in truth["pickup_legs"]}
    legs = [row for row in _rows(read, "pickup_legs") if row["bookings"] and (row["hour"], row["zone"]) in true_legs]
    bookings = sum(row["bookings"] for row in legs)
    for name in ("pickup_km", "pickup_min", "nearest_km", "nearest_min") if legs else ():
        yield {
            "table": "pickup_legs",
            "quantity": name,
            "truth": sum(row["bookings"] * true_legs[row["hour"], row["zone"]][name] for row in legs) / bookings,
            "estimate": sum(row["bookings"] * row[name] for row in legs) / bookings,
        }


def _changes(truth: dict[str, Any], read: Reader, everything: bool) -> Iterator[dict[str, Any]]:
    found = {(row["scenario"], row["horizon"], row["outcome"]): row for row in _rows(read, "counterfactuals")}
    for true in truth["counterfactuals"]:
        scenario, horizon, outcome = key = true["scenario"], true["horizon"], true["outcome"]
        headline = scenario in HEADLINE_SCENARIOS and horizon == "short_run" and outcome in HEADLINE_OUTCOMES
        if (everything or headline) and (row := found.get(key)):
            names = {"table": "counterfactuals", "quantity": f"{scenario}, {horizon}: {outcome} (%)"}
            yield row | names | {"truth": true["change_pct"], "estimate": row["change_pct"]}
