"""The report says what the tables hold, and no more."""

from dataclasses import replace

import polars as pl
import pytest

from flagfall.health import Health, Problem
from flagfall.report import sections
from flagfall.report.blocks import Bullets, Figure, FindingCards, Map, Paragraph, TableBlock
from flagfall.report.colours import CHANGES
from flagfall.report.maps import stills
from flagfall.report.results import Results
from flagfall.report.sections import ReportSection, compose
from flagfall.report.zones import zone_hours

from support.stored_results import BASELINES, ZONES, counterfactuals, frames, grid, results


def blocks(study, kind, chapter=None):
    chapters = [found for found in compose(study) if chapter in (None, found.name)]
    return [block for found in chapters for block in found.blocks if isinstance(block, kind)]


def finding(study, title):
    (found,) = [item for item in blocks(study, FindingCards)[0].items if item.title == title]
    return found, {effect.subject: effect for effect in found.effects}


def table(study, name):
    return next(block.frame for block in blocks(study, TableBlock) if block.name == name)


def opening(study):
    return " ".join(f"{block.lead} {block.text}" for block in blocks(study, Paragraph, "answer"))


def test_the_answer_comes_first_and_then_what_it_rests_on():
    assert [chapter.name for chapter in compose(results())][:3] == ["answer", "assumptions", "maps"]


def test_the_answer_says_who_gains_by_how_much_and_how_surely():
    found, effects = finding(results(), "10% more taxis")
    assert found.summary == "Drivers lose; riders gain."
    assert effects["Drivers"].sentence == "Net earnings fall by 6.0%, from $20.00 to $18.80 an hour."
    assert effects["Drivers"].sureness == "95% interval: −7.0% to −5.0%."
    assert effects["Riders"].sentence == "Their surplus rises by 3.0%, or $1,500 a day."


def test_the_answer_follows_the_sign_of_the_results():
    mirrored = counterfactuals().with_columns(
        change_pct=-pl.col("change_pct"), low=-pl.col("high"), high=-pl.col("low")
    )
    assert finding(results(counterfactuals=mirrored), "10% more taxis")[0].summary == "Drivers gain; riders lose."


def test_an_interval_that_includes_zero_names_no_winner():
    found, effects = finding(results(), "Fares up 10%")
    assert found.summary == "Riders lose; the data cannot tell whether drivers gain or lose."
    assert effects["Drivers"].verdict == "unclear"
    assert "includes zero" in effects["Drivers"].sureness


def test_absent_intervals_are_said_to_be_absent():
    study = results(counterfactuals=counterfactuals().drop("low", "high"))
    assert finding(study, "Fares up 10%")[1]["Drivers"].sureness == "No interval was computed."
    assert "No intervals were computed" in opening(study)
    assert set(table(study, "counterfactuals")["Long run 95% interval"]) == {"none"}


def test_a_direction_that_another_assumption_reverses_is_flagged():
    others = pl.DataFrame(
        {"assumption": ["main", "base_wait"], "setting": ["", "5"], "change_pct": [3.0, -0.5]}
    ).with_columns(scenario=pl.lit("fleet_up_10"), outcome=pl.lit("rider_surplus"))
    found, effects = finding(results(sensitivity=others), "10% more taxis")
    assert found.summary == "Drivers lose; whether riders gain or lose depends on assumptions about riders."
    assert (effects["Drivers"].verdict, effects["Riders"].verdict) == ("loss", "unclear")
    assert "depends on assumptions" in effects["Riders"].sureness
    assert "depends on assumptions" not in effects["Drivers"].sureness


def test_assumed_running_costs_are_owned_up_front():
    estimated = frames()["driver_costs"].with_columns(fixed=False)
    assert "Costs assumed." in opening(results())
    assert "Costs assumed." not in opening(results(driver_costs=estimated))


def test_no_star_marks_an_interval_that_includes_zero():
    (shown,) = [block for block in blocks(results(), TableBlock) if block.name == "counterfactuals"]
    assert [text for text in shown.frame["Long run 95% interval"] if not text[-1].isdigit()] == ["−0.60 to +1.40‡"]
    assert "‡" in shown.note


def test_a_zone_that_nets_almost_nothing_is_not_mapped_as_the_worst_hit():
    zones = pl.DataFrame({"zone": ZONES[:2], "baseline": [1.0, 30.0], "value": [0.4, 27.0]})
    zones = zones.with_columns(change_pct=100 * (pl.col("value") / pl.col("baseline") - 1))
    zones = zones.join(grid(scenario=["fleet_up_10"], horizon=["long_run"], outcome=list(BASELINES)), how="cross")
    _, changes = blocks(results(counterfactuals_by_zone=zones), Map, "maps")
    layers = {layer.choice[1]: layer for layer in changes.layers}
    assert layers["Net earnings"].unit == "change from today ($ an hour)"
    assert f"a fall in 2 zones, most in {ZONES[1]} (−$3.00)" in layers["Net earnings"].reading
    assert f"most in {ZONES[0]} (−60.0%)" in layers["All trips"].reading
    colours = {name: stills(replace(changes, layers=[layer]))[0].fills[ZONES[0]] for name, layer in layers.items()}
    assert (colours["All trips"], colours["Street wait"]) == (CHANGES[0], CHANGES[-1])


def test_a_users_scenario_is_described_by_the_levers_that_were_run():
    renamed = counterfactuals().with_columns(pl.col("scenario").replace("fleet_up_10", "my_plan"))
    levers = pl.DataFrame(
        {"scenario": ["my_plan"], "fleet": 0.8, "fare": 1.0, "booking_fee": 2.0, "dispatch": "auto-accept"}
    ).with_columns(same_pickups=False, hours_elasticity=0.0)
    titles = [item.title for item in blocks(results(counterfactuals=renamed, scenarios=levers), FindingCards)[0].items]
    assert titles == ["Fares up 10%", "my_plan: auto-accept, 20% fewer taxis, booking fee up $2.00"]


@pytest.mark.parametrize(
    ("changed", "warning"),
    [
        ({"synthetic": True}, "A synthetic city."),
        ({"counterfactuals": counterfactuals().with_columns(assumed=True)}, "Partly assumed."),
        ({"model_fit": pl.DataFrame({"statistic": ["vacant_r2"], "value": [0.4]})}, "The model fits poorly."),
    ],
)
def test_the_opening_warns_only_when_there_is_cause(changed, warning):
    assert warning in opening(results(**changed))
    assert warning not in opening(results())


@pytest.mark.parametrize(
    ("health", "warning"),
    [
        (Health(out_of_date={"alphas": {"days": "jobs changed"}}), "alphas (days: jobs changed)"),
        (Health([Problem("step", "jobs", "SH1234.csv is bad.", "2017-04-03")]), "failed for jobs, on 2017-04-03"),
        (Health([Problem("file", "raw_files", "SH1234.csv is bad.")]), "1 log file could not be read"),
        (Health([Problem("day", "days", "Too few trips.", "2017-04-03")]), "Estimation skips 2017-04-03"),
        (Health([Problem("feed", "raw_files", "The gps feed is overdue.")]), "The gps feed is overdue."),
    ],
)
def test_the_report_opens_with_the_account_of_health_and_names_no_file(health, warning):
    text = " ".join(block.text for block in blocks(replace(results(), health=health), Paragraph)[:3])
    assert warning in text and "SH1234" not in text


def test_fixed_numbers_are_marked_in_their_table_and_listed_up_front():
    remarks = dict(table(results(), "driver_costs").select("Parameter", "Remark").rows())
    assert remarks == {
        "Cost of distance ($ a km)": "assumed, not estimated",
        "Spread of taste for places ($)": "no interval",
    }
    listed = " ".join(text for block in blocks(results(), Bullets, "assumptions") for text in block.items)
    assert "cost of distance 0.120" in listed
    assert "taste for places" not in listed
    assert f"{ZONES[0]} has one value." in listed


def test_failed_draws_and_starts_are_counted():
    assert table(results(), "bootstrap_draws").rows() == [("Matching", 30, 0), ("Riders", 29, 1)]
    assert "1 did not converge" in blocks(results(), Paragraph, "convergence")[0].text


def test_the_ledger_adds_up():
    assert table(results(), "cleaning_ledger").rows() == [("Read", 600), ("Implausible fare", 24), ("Kept", 576)]


@pytest.mark.parametrize(
    ("names", "shown"),
    [
        (["gps/day_20170403.csv", "gps/day_20170404.csv", "gps/day_20170405.csv"], "gps/day_20170403.csv"),
        (["new_abboip.txt", "new_abcoij.txt", "new_abdremlu.txt"], "new_….txt"),
        ([f"{cab}/2017-04-0{day}.csv" for cab in (7731, 7732) for day in (3, 4, 5)], "…/2017-04-03.csv"),
    ],
)
def test_an_unreadable_file_is_named_without_its_taxi(names, shown):
    files = frames()["raw_files"].drop("file").join(pl.DataFrame({"file": names}), how="cross")
    files = files.with_columns(state=pl.when(file=names[0]).then("state").otherwise(pl.lit("ok")))
    assert table(results(raw_files=files), "raw_files").select("Files", "Names").rows() == [(1, shown)]


def test_zone_hours_are_rates_an_hour_and_skip_outages():
    outage = (pl.col("period") == 1) & (pl.col("date") == pl.col("date").min())
    panel = frames()["market_panel"].with_columns(
        observed=~outage, taxis=pl.when(outage).then(0).otherwise("taxis"), coverage=0.5
    )
    rows = zone_hours(results(market_panel=panel)).filter(zone=ZONES[0])
    assert rows.select("hour", "available_taxis").rows() == [(None, 30), (6, 20), (7, 40)]
    whole = rows.row(0, named=True)
    assert (whole["street_riders_per_hour"], whole["unserved_street_riders_pct"]) == (48, 25)
    assert whole["unserved_bookings_pct"] == pytest.approx(100 / 7)


@pytest.mark.parametrize("absent", sorted(set(frames()) - {"trips", "notes"}))
def test_any_one_table_may_be_absent(absent):
    names = [chapter.name for chapter in compose(results(**{absent: None}))]
    assert names[0] == "answer"
    assert ("fit" in names) == (absent != "model_fit")


def test_an_empty_study_says_that_there_is_no_answer():
    empty = Results.from_frames(results().settings, {})
    assert [chapter.name for chapter in compose(empty)] == ["answer"]
    assert "No change of dispatch, fare or fleet has been solved" in opening(empty)


def test_a_further_section_takes_its_own_notes(monkeypatch):
    extra = ReportSection(
        "extra", "Extra", 70, lambda _: [Paragraph("Hello.")], needs=("alphas",), notes_of=("alphas",)
    )
    everything = [*sections.declared(), extra]
    for module in ("sections", "sections.assumptions"):
        monkeypatch.setattr(f"flagfall.report.{module}.declared", lambda: everything)
    note = f"{ZONES[0]} has one value."
    assert blocks(results(), Bullets, "extra") == [Bullets([note])]
    assert all(note not in block.items for block in blocks(results(), Bullets, "assumptions"))
    assert not blocks(results(alphas=None), Paragraph, "extra")


@pytest.mark.slow
def test_every_exhibit_of_the_demo_has_a_reading_units_and_a_name_of_its_own(demo_study):
    exhibits = blocks(Results.open(demo_study), TableBlock | Figure | Map)
    names = [(isinstance(block, TableBlock), block.name) for block in exhibits]
    assert len(set(names)) == len(names)
    assert {"alphas", "demand_estimates", "driver_costs", "counterfactuals", "convergence", "summary_trips"} <= {
        name for _, name in names
    }
    for block in exhibits:
        if isinstance(block, Map):
            assert all(layer.unit and layer.reading for layer in block.layers)
        else:
            assert block.reading
        if isinstance(block, Figure):
            assert all(plot.x for plot in block.plots)


def with_ranges(margin):
    reach = margin * (pl.col("scenario") != "no_change")
    return counterfactuals().with_columns(
        range_low=pl.col("change_pct") - reach, range_high=pl.col("change_pct") + reach
    )


def test_the_answer_leads_with_the_range_and_rounds_to_it():
    study = results(counterfactuals=with_ranges(3.7))
    found, effects = finding(study, "10% more taxis")
    assert found.summary == "Drivers lose; for riders it could go either way."
    assert effects["Drivers"].sentence == "Net earnings fall by between 2% and 10%."
    assert effects["Drivers"].sureness == "The best guess is −6%, from $20.00 to $18.80 an hour."
    assert effects["Riders"].sentence == "Their surplus could go either way, from −1% to +7%."
    assert "−1 to +7‡" in table(study, "counterfactuals")["Long run range"]


def test_the_strongest_assumption_comes_first_with_the_value_at_which_the_sign_flips():
    names = ["cost_per_km", "fare_elasticity"]
    spans = pl.DataFrame({"assumption": names, "low": [0.05, -1.3], "value": [0.12, -0.8], "high": [0.3, -0.2]})
    ends = {"assumption": names + names[1:], "value": [0.3, -1.3, -0.2], "change_pct": [0.9, -1.6, 4.0]}
    ends = pl.DataFrame(ends).with_columns(scenario=pl.lit("fare_up_10"), outcome=pl.lit("net_earnings_per_hour"))
    study = results(assumptions=spans, assumption_effects=ends)
    (figure,) = blocks(study, Figure, "ranges")
    assert figure.plots[0].marks[0].categories == ["Fare elasticity", "Cost of a kilometre"]
    assert "the sign flips near −0.90 (fare elasticity)" in figure.reading
    assert table(study, "assumptions")["Source of the span"].str.contains("Schaller").to_list() == [False, True]


def test_a_thin_zone_is_grey_and_never_the_worst_hit():
    changes = pl.DataFrame({"zone": ZONES[:2], "baseline": 10.0, "value": [4.0, 9.0], "change_pct": [-60.0, -10.0]})
    changes = changes.with_columns(scenario=pl.lit("fleet_up_10"), horizon=pl.lit("long_run"), outcome=pl.lit("trips"))
    zones = frames()["market_zones"].with_columns(trips_per_day=pl.Series([20.0, 250, 250, 250]))
    study = results(counterfactuals_by_zone=changes, market_zones=zones)
    (layer,) = blocks(study, Map, "maps")[1].layers
    assert ZONES[0] not in layer.frame["zone"] and f"most in {ZONES[1]}" in layer.reading
    assert "left grey in 1 zone" in blocks(study, Paragraph, "maps")[0].text


def test_fares_from_the_tariff_are_owned_up_front():
    ledger = pl.DataFrame({"source": ["street"], "rule": ["kept"], "rows": [200]})
    for rows, said in (200, True), (2, False):
        filled = ledger.with_columns(rule=pl.lit("fare_from_tariff"), rows=rows)
        assert ("no fare for" in opening(results(cleaning_ledger=ledger, imputations=filled))) == said


def test_sensitivity_gives_surplus_in_money_and_no_row_that_cannot_differ():
    rows = {
        "assumption": ["main", "market_size", "base_wait"],
        "baseline": [1000.0, 4000, 1000],
        "value": [900.0, 3880, 900],
    }
    rows = pl.DataFrame(rows).with_columns(
        change_pct=100 * (pl.col("value") / pl.col("baseline") - 1), setting=pl.lit("2")
    )
    study = results(sensitivity=rows.with_columns(scenario=pl.lit("fare_up_10"), outcome=pl.lit("rider_surplus")))
    (shown,) = [block for block in blocks(study, TableBlock) if block.name == "sensitivity"]
    assert shown.frame["Riders' surplus ($ a day)"].to_list() == ["−100", "−120"]
    assert "do not depend on base street wait" in shown.note
