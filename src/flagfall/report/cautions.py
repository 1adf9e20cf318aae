"""The warnings above the answer: what is assumed or imputed, and where the model fits poorly."""

from collections.abc import Iterator

import polars as pl

from flagfall.estimate.supply.notes import GOOD_R2, LARGE_CORRECTION
from flagfall.policy.outcomes import ON_THE_LEASE
from flagfall.report import words
from flagfall.report.backtest import BacktestSummary
from flagfall.report.blocks import Paragraph
from flagfall.report.change import ASSUMED
from flagfall.report.results import Results
from flagfall.study.rules import WITHOUT_FARES
from flagfall.study.sections.scenarios import EXPERIMENTS

MANY_FARES = 0.05
"""If a larger share of fares comes from the tariff, the answer says so."""


def cautions(results: Results) -> Iterator[Paragraph]:
    if results.has("backtest", "backtest_change") and (test := BacktestSummary.of(results)).missed:
        text = (
            f"The model mispredicted what followed {words.day(test.change['at'])}. See “Tested against a past change”."
        )
        yield Paragraph(text, lead="A failed backtest.", tone="warning")
    fixed = set(results.table("demand_estimates").filter("fixed")["parameter"])
    causes = [f"{name}s" for name in ("fare", "wait") if name in fixed]
    streets_assumed = results.table("street_parameters").filter(parameter="wait_min")["assumed"].any()
    on_the_lease = pl.col("outcome").is_in(ON_THE_LEASE)
    marked = (
        results.table("counterfactuals").filter(~pl.col("scenario").is_in(EXPERIMENTS), ~on_the_lease)["assumed"].any()
    )
    if causes:
        yield Paragraph(
            f"How riders respond to {words.listed(causes)} comes from the study file, not from these data. "
            "Long-run results and riders' surplus rest on that assumption.",
            lead="Partly assumed.",
            tone="warning",
        )
    elif marked and not streets_assumed:
        text = f"Some results rest on a number that the logs did not give. The tables below mark them {ASSUMED}."
        yield Paragraph(text, lead="Partly assumed.", tone="warning")
    if streets_assumed:
        text = (
            "The logs do not show how long street riders wait, or how many give up. Every result rests on the figures "
            "under “How riders and taxis meet”."
        )
        yield Paragraph(text, lead="Street waits assumed.", tone="warning")
    if {"cost_per_km", "cost_per_min"} & set(results.table("driver_costs").filter("fixed")["parameter"]):
        text = "Drivers' running costs come from the study file, not from these data. Net earnings rest on them."
        yield Paragraph(text, lead="Costs assumed.", tone="warning")
    filled = results.table("imputations").filter(rule="fare_from_tariff")["rows"].sum()
    kept = results.table("cleaning_ledger").filter(pl.col("source") != "gps", rule="kept")["rows"].sum()
    if any(note.text == WITHOUT_FARES for note in results.notes("cleaning_ledger")):
        yield Paragraph(WITHOUT_FARES, lead="No fares.", tone="warning")
    elif results.settings.inputs.gps.trips.enabled:
        text = "Street trips are read off GPS, so each of their fares is worked out from the tariff, without tips."
        yield Paragraph(text, lead="Fares computed.", tone="warning")
    elif filled > MANY_FARES * float(kept):
        share = words.percent(min(100 * float(filled) / max(float(kept), 1), 100), 0)
        text = (
            f"The logs have no fare for {share} of trips. "
            "Those fares are worked out from the tariff and the distance, without waiting time or tips."
        )
        yield Paragraph(text, lead="Fares computed.", tone="warning")
    if results.has("sample_limits"):
        thin = ", and the sample is thin" * results.table("sample_limits")["thin"].any()
        text = (
            f"Vacant taxis were inferred from a given fleet, not counted{thin}. See “What these trips cannot support”."
        )
        yield Paragraph(text, lead="Trips only.", tone="warning")
    fit = results.statistics("model_fit").get("vacant_r2")
    if fit is not None and fit < GOOD_R2:
        text = (
            f"Its R² for available taxis by zone and hour is only {words.number(fit, 2)}. Treat these results as rough."
        )
        yield Paragraph(text, lead="The model fits poorly.", tone="warning")
    moved = max(
        results.statistics("model_fit").get(f"{kind}_trips_corrected_share", 0) for kind in ("street", "booked")
    )
    if moved > LARGE_CORRECTION:
        text = (
            f"The model gives today's trips only after a correction of up to {words.percent(100 * moved, 0)}. "
            "Treat these results as rough."
        )
        yield Paragraph(text, lead="A large correction.", tone="warning")
