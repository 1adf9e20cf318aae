"""The UI and its daemon."""

import re
import shutil
import subprocess
from datetime import date
from pathlib import Path
from types import SimpleNamespace
from urllib.request import urlopen

import dagster as dg
import polars as pl
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

from flagfall.assets.engine import graph, lineage, partitions
from flagfall.definitions import build_definitions
from flagfall.resources.instance import open_instance
from flagfall.resources.study import Study
from flagfall.store.tables.daily import AVAILABILITY
from flagfall.store.warehouse import Warehouse

from support.commands import COMMAND, eventually, in_process, running, unused_port
from support.studies import AWKWARD_NAME, RECORD_ALERTS, alerts_of, configure, days_of, log_file, made_at, redone

PATIENCE_MS = 120_000
BACKFILLED = "hours_spells"
"""A daily asset that runs only on request, so that the sensor leaves it to the backfill."""
MANUAL = (Path(__file__).parents[2] / "docs/how-to/operating.md").read_text(encoding="utf-8")
OWN_ASSET = next(block for block in re.findall(r"```python\n(.*?)```", MANUAL, re.S) if "@dg.asset" in block)


@pytest.fixture(scope="module")
def page():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1600, "height": 1000})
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
        checks = {key.name for key in node.check_keys}
        assert {name for name in checks if name.endswith("_suite")} == {f"{table.name}_suite" for table in stage.writes}
        assert "up_to_date" in checks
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


def test_the_sensor_and_the_schedule_between_them_run_all_that_is_enabled(study):
    assert requested(study, "re_estimate") == set()
    configure(study, {"arrivals.settle_seconds": 0, "demand.model": "log-linear"})
    assert requested(study, "arrivals") == set()
    configure(study, {f"{group}.enabled": True for group in ("regulation", "hours", "carpool", "queues")})
    assert requested(study, "arrivals") == {"hours_spells", "queues_spells"}
    never_run = {stage.name for stage in graph.select((), Study.load(study).settings)} - {a for a, _ in made_at(study)}
    assert never_run - requested(study, "re_estimate") == {"hours_spells", "queues_spells"}


def test_a_broken_asset_of_the_users_is_named_and_stops_no_other(study):
    configure(study, {"arrivals.overdue_hours": 30})
    (study / "assets").mkdir()
    (study / "assets/broken.py").write_text("import dagster\nundefined\n")
    (study / "assets/takings.py").write_text(OWN_ASSET)
    with open_instance(Study.load(study)) as instance:
        repository = build_definitions(study).get_repository_def()
        assert repository.asset_graph.get(dg.AssetKey("takings")).parent_keys == {dg.AssetKey("trips")}
        assert repository.asset_graph.get(dg.AssetKey("raw_files")).freshness_policy.fail_window.days == 1
        context = dg.build_sensor_context(instance, repository_def=repository)
        assert "broken.py, line 2: NameError" in repository.get_sensor_def("health").evaluate_tick(context).skip_message


@pytest.fixture(scope="module")
def served(tiny_study, tmp_path_factory):
    """A study with its UI running, which the tests below share in their order. One day of `BACKFILLED` has failed."""
    study = shutil.copytree(tiny_study, tmp_path_factory.mktemp("ui") / AWKWARD_NAME)
    days, port = days_of(study), unused_port()
    file = log_file(study, "gps", days[1])
    away = file.rename(study / "away")
    for pings in ("gps", "assets/raw_pings"):
        shutil.rmtree(study / "staged" / pings / str(days[1]))
    in_process("run", study, "--select", BACKFILLED, "--to", days[2], exit_code=1)
    away.rename(file)
    (study / "assets").mkdir()
    (study / "assets/takings.py").write_text(OWN_ASSET)
    configure(study, {"arrivals.poll_seconds": 5, "arrivals.settle_seconds": 0, "alerts.command": RECORD_ALERTS})

    def answers():
        assert process.poll() is None
        try:
            return urlopen(f"{address}/server_info").status == 200
        except OSError:
            return False

    address, before = f"http://127.0.0.1:{port}", made_at(study)
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with running(*COMMAND, "ui", study, "--port", port, **output) as process:
        eventually(answers)
        with open_instance(Study.load(study)) as instance:
            yield SimpleNamespace(
                study=study, days=days, before=before, address=address, process=process, instance=instance
            )


@pytest.fixture
def visit(served, page):
    def visit(path, *texts):
        page.goto(served.address + path)
        for text in texts:
            expect(page.get_by_text(text).first).to_be_attached()
        return page

    yield visit
    page.goto("about:blank")  # an open page keeps the server busy


def await_check(served, asset, check, words):
    """Returns the path of the check's page, once its latest result has these words."""

    def says_so():
        record = served.instance.get_latest_asset_check_evaluation_record(dg.AssetCheckKey(dg.AssetKey(asset), check))
        return record and words in (getattr(record.event.dagster_event.event_specific_data, "description", "") or "")

    eventually(says_so)
    return f"/assets/{asset}?view=checks&checkDetail={check}"


def await_rest(served):
    eventually(lambda: all(run.is_finished for run in served.instance.get_runs()))


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_killed_run_of_the_sensor_raises_an_alert(served):
    """The sensor starts one at once, since a raw file has come back."""

    def started():
        runs = served.instance.get_runs(dg.RunsFilter(tags={"dagster/sensor_name": "arrivals"}))
        return runs and served.instance.all_logs(runs[-1].run_id, of_type=dg.DagsterEventType.RUN_START)

    psutil.Process(eventually(started)[0].dagster_event.pid).kill()
    eventually(lambda: re.search("A run stopped .*SIGKILL", alerts_of(served.study)))


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_file_of_garbled_fares_fails_a_check_that_names_it(served, visit):
    """A corrected file comes with it, for the next tests."""
    sound = log_file(served.study, "street", served.days[5])
    lines = sound.read_text().splitlines(keepends=True)
    rows = pl.read_csv("".join(lines[:50]).encode(), infer_schema=False)
    sound.with_stem("garbled").write_text(rows.with_columns(total_trip_fare=pl.lit("x7")).write_csv())
    sound.write_text("".join(lines[:-20]))
    cause = re.compile(r"garbled\.csv, line 2, column 'total_trip_fare'.* is not a number")
    visit(await_check(served, "raw_files", "files_readable", "garbled"), cause, "Failed")
    eventually(lambda: cause.search(alerts_of(served.study)))


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_corrected_file_reaches_the_panel_and_puts_the_results_out_of_date(served, visit):
    eventually(lambda: ("market_panel", None) in redone(served.study, served.before))
    assert {day for _, day in redone(served.study, served.before) if day} == {served.days[5]}
    pages = [
        await_check(served, asset, "up_to_date", "panel changed") for asset in ("alphas", "counterfactuals", "report")
    ]
    visit(pages[-1], re.compile("Out of date .*market_panel changed"))


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_raw_feed_shows_its_columns_rows_days_and_files(served, visit):
    staged = Warehouse(served.study).read("raw_file_days")
    rows, span = staged.filter(feed="street")["rows"].sum(), f"10 days ({served.days[0]} to {served.days[-1]})"
    visit(
        "/assets/raw_trips", "origin_postcode", f"{rows:,}", span, log_file(served.study, "street", served.days[0]).name
    )
    for asset, feed in ("raw_bookings", "booking"), ("raw_pings", "gps"):
        shown = served.instance.get_latest_materialization_event(dg.AssetKey(asset)).asset_materialization.metadata
        assert (shown["dagster/row_count"].value, shown["days"].value) == (staged.filter(feed=feed)["rows"].sum(), span)
        assert log_file(served.study, feed, served.days[0]).stem[-8:] in shown["files"].value


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_the_schedule_launched_by_hand_leads_to_the_report(served, visit):
    page = visit("/locations/flagfall.definitions/schedules/re_estimate")
    for button in ("Preview tick result", "Continue", "Launch all"):
        page.get_by_role("button", name=button).click()
    [run] = eventually(lambda: served.instance.get_runs(dg.RunsFilter(tags={"dagster/schedule_name": "re_estimate"})))
    page.goto("about:blank")
    eventually(lambda: served.instance.get_run_by_id(run.run_id).is_finished)
    assert served.instance.get_run_by_id(run.run_id).is_success
    await_check(served, "report", "up_to_date", "Nothing is wrong")
    report = (served.study / "report/index.html").read_text(encoding="utf-8")
    assert "1 log file could not be read" in report and ("counterfactuals", None) in redone(served.study, served.before)


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_backfill_of_the_failed_days_redoes_the_one_that_failed(served, visit):
    page = visit(f"/assets/{BACKFILLED}?view=partitions", "Failed (1)", "Materialized (2)")
    page.get_by_role("button", name="Materialize").first.click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_role("button", name="Failed", exact=True).click()
    dialog.get_by_role("button", name="Launch").click()
    expect(dialog).to_be_hidden()
    page.goto("about:blank")
    await_check(served, BACKFILLED, "days_succeeded", "Nothing is wrong")
    assert {day for asset, day in redone(served.study, served.before) if asset == BACKFILLED} == {served.days[1]}
    assert len(served.instance.get_materialized_partitions(dg.AssetKey(BACKFILLED))) == 3


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_an_asset_of_the_users_follows_its_table(served):
    eventually((served.study / "takings.csv").exists)
    await_rest(served)
    fares = pl.read_csv((served.study / "takings.csv").read_bytes())["fares"].sum()
    assert fares == pytest.approx(Warehouse(served.study).read("trips")["fare"].sum())


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_a_wrong_cron_line_is_named_in_the_ui_and_in_an_alert(served, visit):
    configure(served.study, {"arrivals.estimate_cron": "0 3 * *"})
    assert {sensor.name for sensor in build_definitions(served.study).sensors} >= {"arrivals", "health"}
    visit(await_check(served, "raw_files", "study_readable", "cron"), "arrivals.estimate_cron = '0 3 * *': write five")
    assert alerts_of(served.study).count("arrivals.estimate_cron") == 1
    (served.study / "flagfall.toml").write_text("[alerts")
    eventually(lambda: "The file is TOML" in alerts_of(served.study))


@pytest.mark.xdist_group("ui")
@pytest.mark.slow
def test_the_ui_says_so_when_its_daemon_dies(served):
    services = psutil.Process(served.process.pid).children(recursive=True)
    next(service for service in services if "dagster._daemon" in service.cmdline()).kill()
    printed = served.process.communicate(timeout=120)[0]
    assert served.process.returncode == 1 and "Traceback" not in printed
    assert "daemon was killed by SIGKILL" in printed and "daemon was killed" in alerts_of(served.study)
    assert not psutil.wait_procs(services, 5)[1]
