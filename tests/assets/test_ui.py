"""The UI and its daemon."""

import re
import shutil
from contextlib import contextmanager
from urllib.request import urlopen

import dagster as dg
import pytest
from playwright.sync_api import expect, sync_playwright

from flagfall.assets.engine import graph
from flagfall.definitions import build_definitions
from flagfall.resources.study import Study
from flagfall.resources.workspace import home_for_dagster, open_instance
from flagfall.store.warehouse import Warehouse

from support.commands import COMMAND, eventually, in_process, running
from support.studies import assert_same_tables, configure, days_of, log_file, made_at, redone

PATIENCE_MS = 120_000


@contextmanager
def ui(study, port):
    def answers():
        assert process.poll() is None
        try:
            return urlopen(f"{address}/server_info").status == 200
        except OSError:
            return False

    address = f"http://127.0.0.1:{port}"
    with running(*COMMAND, "ui", study, "--port", port) as process:
        eventually(answers)
        yield address
        process.terminate()
        assert process.wait(120) == 0


@pytest.fixture
def page():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 2400, "height": 1400})
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page.add_locator_handler(page.get_by_role("button", name="Skip"), lambda skip: skip.click())  # a welcome
        page.set_default_timeout(PATIENCE_MS)
        expect.set_options(timeout=PATIENCE_MS)
        yield page


def test_every_asset_is_described_and_every_table_has_a_check(tiny_study):
    definitions = build_definitions(tiny_study)
    dg.Definitions.validate_loadable(definitions)
    assets = definitions.resolve_asset_graph()
    for name, stage in graph.stages().items():
        node = assets.get(dg.AssetKey(name))
        assert node.description and node.group_name != "default"
        assert {key.name for key in node.check_keys} == {f"{table.name}_suite" for table in stage.writes}
        assert "dagster/column_schema" in node.metadata or not stage.writes


def test_a_command_line_run_shows_counts_and_previews_without_ids(tiny_study):
    drivers = Warehouse(tiny_study).read("trips")["driver_id"].unique()
    with open_instance(Study.load(tiny_study)) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey("availability")) == set(map(str, days_of(tiny_study)))
        for name in Warehouse(tiny_study).read("materialisations")["asset"].unique():
            shown = instance.get_latest_materialization_event(dg.AssetKey(name)).asset_materialization.metadata
            assert {"dagster/row_count", "preview"} <= set(shown) or name == "report"
            assert not any(driver in str(shown) for driver in drivers)


def test_telemetry_is_off_in_a_folder_whose_name_is_a_pattern(study):
    with open_instance(Study.load(study)) as instance:
        assert not instance.telemetry_enabled
    with home_for_dagster(Study.load(study)) as home, dg.DagsterInstance.from_config(str(home)) as instance:
        assert not instance.telemetry_enabled
        assert instance.get_runs()


def requested(study, automation):
    """The assets that one tick of the sensor or the schedule asks for."""
    with open_instance(Study.load(study)) as instance:
        repository = build_definitions(study).get_repository_def()
        if automation == "arrivals":
            context = dg.build_sensor_context(instance, repository_def=repository)
            tick = repository.get_sensor_def(automation).evaluate_tick(context)
        else:
            context = dg.build_schedule_context(instance, repository_def=repository)
            tick = repository.get_schedule_def(automation).evaluate_tick(context)
    return {key.to_user_string() for request in tick.run_requests for key in request.asset_selection}


def test_the_schedule_re_estimates_only_after_the_panel_changes(study):
    assert requested(study, "re_estimate") == set()
    in_process("withdraw", study, "--from", days_of(study)[0])
    in_process("run", study, "--select", "market_panel")
    assert {"alphas", "driver_costs", "counterfactuals", "report"} <= requested(study, "re_estimate")


def test_the_sensor_and_the_schedule_between_them_run_all_that_is_enabled(study):
    configure(study, {"arrivals.settle_seconds": 0, "demand.model": "log-linear"})
    assert requested(study, "arrivals") == set()
    configure(study, {f"{group}.enabled": True for group in ("regulation", "hours", "carpool", "queues")})
    assert requested(study, "arrivals") == {"hours_spells", "queues_spells"}
    never_run = {stage.name for stage in graph.select((), Study.load(study).settings)} - {a for a, _ in made_at(study)}
    assert never_run - requested(study, "re_estimate") == {"hours_spells", "queues_spells"}


def test_lineage_leads_to_the_raw_assets_and_a_backfill_finishes(study, page, free_port, tmp_path):
    configure(study, {"arrivals.watch": False, "calendar.window_end": "15:00"})
    before = made_at(study)
    with ui(study, free_port) as address:
        page.goto(f"{address}/assets/counterfactuals?view=lineage&lineageScope=upstream&lineageDepth=20")
        for name in ("driver_costs", "market_panel", "raw_trips", "raw_bookings", "raw_pings", "raw_files"):
            expect(page.get_by_text(name, exact=True).first).to_be_attached()
        page.screenshot(path=tmp_path / "lineage.png")

        page.goto(f"{address}/assets/availability?view=partitions")
        page.get_by_role("button", name="Materialize").first.click()
        dialog = page.get_by_role("dialog")
        dialog.get_by_role("button", name="All", exact=True).click()
        dialog.get_by_role("button", name="Launch backfill").click()
        eventually(lambda: redone(study, before))
        page.goto(f"{address}/runs?view=BACKFILLS")
        expect(page.get_by_text("Success", exact=True).first).to_be_visible()
        page.screenshot(path=tmp_path / "backfill.png")
    assert redone(study, before) == {("availability", day) for day in days_of(study)}
    assert Warehouse(study).read("availability")["period"].max() == 108


def test_the_daemon_takes_a_dropped_file_to_the_panel(study, tiny_study, free_port):
    day = days_of(study)[4]
    file = log_file(study, "gps", day)
    file.unlink()
    in_process("withdraw", study, "--from", day)
    for feed in ("street", "booking"):
        with log_file(study, feed, day).open("a") as log:
            log.write("\n")
    in_process("run", study, "--select", "panel", exit_code=0)
    assert day not in Warehouse(study).read("market_panel")["date"]
    configure(study, {"arrivals.poll_seconds": 1, "arrivals.settle_seconds": 1})
    before = made_at(study)
    with ui(study, free_port):
        shutil.copy(log_file(tiny_study, "gps", day), file.with_stem("resent"))
        eventually(lambda: day in Warehouse(study).read("market_panel", columns=["date"])["date"])
    assert {date for _, date in redone(study, before) if date} == {day}
    assert_same_tables(study, tiny_study, ["availability", "market_panel"])
