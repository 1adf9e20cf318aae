"""What the terminal says of a run."""

import polars as pl

from flagfall.cli.display.running import show_counterfactuals


def test_the_headline_marks_what_is_assumed_and_leaves_out_bookings_where_there_are_none(capsys):
    rows = [
        ("short_run", "trips", 100.0, 2.0, False),
        ("long_run", "trips", 100.0, 3.0, True),
        ("short_run", "booked_trips", 0.0, 0.0, False),
    ]
    results = pl.DataFrame(rows, ["horizon", "outcome", "baseline", "change_pct", "assumed"], orient="row")
    results = results.with_columns(scenario=pl.lit("more"), low=None, high=None)
    show_counterfactuals(results, synthetic=False)
    printed = capsys.readouterr().out
    assert {"+2.00", "+3.00†"} <= set(printed.split())
    assert "† Rests on" in printed and "Booked" not in printed

    show_counterfactuals(results.with_columns(baseline=1.0, assumed=pl.lit(None, pl.Boolean)), synthetic=False)
    printed = capsys.readouterr().out
    assert "Booked" in printed and "†" not in printed
