"""The UI and its daemon."""

import re
import shutil
from contextlib import contextmanager
from datetime import date
from types import SimpleNamespace
from urllib.request import urlopen

import dagster as dg
import pytest
from playwright.sync_api import expect, sync_playwright

from flagfall.assets.engine import graph, lineage, partitions
from flagfall.assets.engine.freshness import Snapshot
from flagfall.definitions import build_definitions
from flagfall.resources.study import Study
from flagfall.resources.workspace import open_instance
from flagfall.store.tables.daily import AVAILABILITY
from flagfall.store.warehouse import Warehouse

from support.commands import COMMAND, eventually, in_process, running, unused_port
from support.studies import AWKWARD_NAME, assert_same_tables, configure, days_of, log_file, made_at, redone

PATIENCE_MS = 120_000
BACKFILLED = "hours_spells"
"""A daily asset that runs only on request, so that the sensor leaves it to the backfill."""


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
    check = assets.get_check_spec(dg.AssetCheckKey(dg.AssetKey("availability"), "availability_suite"))
    assert "before they are stored" in check.description
    assert AVAILABILITY.rules[0].condition in check.description


def test_a_command_line_run_shows_counts_and_previews_without_ids(tiny_study):
    drivers = Warehouse(tiny_study).read("trips")["driver_id"].unique()
    with open_instance(Study.load(tiny_study)) as instance:
        assert instance.get_materialized_partitions(dg.AssetKey("availability")) == set(map(str, days_of(tiny_study)))
        for name in Warehouse(tiny_study).read("materialisations")["asset"].unique():
            shown = instance.get_latest_materialization_event(dg.AssetKey(name)).asset_materialization.metadata
            assert {"dagster/row_count", "preview"} <= set(shown) or name == "report"
            assert not any(driver in str(shown) for driver in drivers)


def test_a_preview_of_a_synthetic_city_says_so(tiny_study):
    assert lineage.stored(Study.load(tiny_study), graph.stages()["alphas"])["city"].endswith("(synthetic)")


def test_a_late_day_takes_its_place_in_a_range_of_partitions():
    days = [date(2017, 4, day) for day in range(3, 8)]
    with dg.DagsterInstance.ephemeral() as instance:
        partitions.synchronise(instance, [days[0], days[2], days[3], date(2017, 4, 9)])
        partitions.synchronise(instance, days)
        assert instance.get_dynamic_partitions(partitions.NAME) == [str(day) for day in days]
    stretches = [list(tags.values()) for tags in partitions.ranges(days, {days[0], days[1], days[3]})]
    assert stretches == [["2017-04-03", "2017-04-04"], ["2017-04-06", "2017-04-06"]]


def test_telemetry_is_off_in_a_folder_whose_name_is_a_pattern(study):
    with open_instance(Study.load(study)) as instance:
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


@pytest.fixture(scope="module")
def served(tiny_study, tmp_path_factory):
    """A study with its UI running, into which a day's missing GPS has just been dropped.

    The daemon mostly waits, so two tests share it: the backfill goes on while the sensor takes in the file.
    """
    study = shutil.copytree(tiny_study, tmp_path_factory.mktemp("ui") / AWKWARD_NAME)
    day = days_of(study)[4]
    file = log_file(study, "gps", day)
    file.unlink()
    in_process("withdraw", study, "--from", day)
    for feed in ("street", "booking"):
        with log_file(study, feed, day).open("a") as log:
            log.write("\n")
    in_process("run", study, "--select", "panel")
    assert day not in Warehouse(study).read("market_panel")["date"]
    configure(study, {"arrivals.poll_seconds": 1, "arrivals.settle_seconds": 1})
    before = made_at(study)
    with ui(study, unused_port()) as address:
        shutil.copy(log_file(tiny_study, "gps", day), file.with_stem("resent"))
        yield SimpleNamespace(study=study, address=address, day=day, before=before)


@pytest.mark.xdist_group("ui")
def test_lineage_leads_to_the_raw_assets_and_a_backfill_finishes(served, page):
    study, address = served.study, served.address
    page.goto(f"{address}/assets/{BACKFILLED}?view=partitions")
    page.get_by_role("button", name="Materialize").first.click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="All", exact=True).click()
    dialog.get_by_role("button", name="Launch backfill").click()
    expect(dialog).to_be_hidden()

    page.goto(f"{address}/assets/counterfactuals?view=lineage&lineageScope=upstream&lineageDepth=20")
    for name in ("driver_costs", "market_panel", "raw_trips", "raw_bookings", "raw_pings", "raw_files"):
        expect(page.get_by_text(name, exact=True).first).to_be_attached()

    page.goto("about:blank")  # an open page keeps the server busy
    with open_instance(Study.load(study)) as instance:
        eventually(lambda: instance.get_backfills()[0].backfill_end_timestamp)
    page.goto(f"{address}/runs?view=BACKFILLS")
    expect(page.get_by_text("Success", exact=True).first).to_be_visible()
    others = set(days_of(study)) - {served.day}
    assert {key for key in redone(study, served.before) if key[1] in others} == {(BACKFILLED, day) for day in others}
    assert others <= set(Warehouse(study).read(BACKFILLED)["date"])
    snapshot = Snapshot(Study.load(study))
    assert {snapshot.standing(graph.stages()[BACKFILLED], day).state for day in others} == {"fresh"}


@pytest.mark.xdist_group("ui")
def test_the_daemon_takes_a_dropped_file_to_the_panel(served, tiny_study):
    study = served.study
    eventually(lambda: served.day in Warehouse(study).read("market_panel", columns=["date"])["date"])
    assert {day for asset, day in redone(study, served.before) if day and asset != BACKFILLED} == {served.day}
    assert_same_tables(study, tiny_study, ["availability", "market_panel"])
