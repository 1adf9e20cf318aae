"""The explorer as its users meet it: the command's server, and its page in Chromium."""

import asyncio
import json
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.error import HTTPError, URLError
from urllib.request import ProxyHandler, Request, build_opener

import pytest
from filelock import FileLock

import flagfall
from flagfall.errors import ConvergenceError
from flagfall.explore.loaded import Keeper
from flagfall.explore.server import application
from flagfall.explore.views import _earlier
from flagfall.report.change import Change
from flagfall.study.sections.scenarios import levers

from support.commands import COMMAND, eventually, in_process, running, unused_port
from support.studies import configure

pytestmark = pytest.mark.xdist_group("explorer")
LEVERS = {"fare": 1.07, "fleet": 0.95}


class Explorer:
    def __init__(self, folder, port):
        self.folder, self.url = folder, f"http://127.0.0.1:{port}"

    def get(self, path, body=None, **headers):
        request = Request(self.url + path, body if body is None else json.dumps(body).encode(), headers)
        try:
            with build_opener(ProxyHandler({})).open(request, timeout=240) as response:
                return response.status, response.read()
        except HTTPError as refusal:
            return refusal.code, refusal.read()
        except URLError:
            return None, b""

    def ask(self, action, status=200, **body):
        code, text = self.get(f"/api/{action}", body)
        assert code == status, text
        return json.loads(text)


@pytest.fixture(scope="module")
def explorer(tiny_study, tmp_path_factory):
    folder, port = shutil.copytree(tiny_study, tmp_path_factory.mktemp("explore") / "study"), unused_port()
    with running(*COMMAND, "explore", folder, "--port", port):
        eventually(lambda: Explorer(folder, port).get("/")[0] == 200)
        yield Explorer(folder, port)


@contextmanager
def opened(browser, explorer, query="", width=1280):
    """The page, which must fetch nothing from elsewhere and raise no error."""
    with browser.new_context(viewport={"width": width, "height": 800}) as context:
        page, errors, requests = context.new_page(), [], []
        page.set_default_timeout(240_000)
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(f"{explorer.url}/{query}")
        yield settled(page)
        assert errors == [] and all(explorer.url in url or url.startswith("data:") for url in requests)


def settled(page):
    page.wait_for_selector("#results[data-state=done]")
    return page


def cell(view, outcome, horizon="long_run"):
    return next(row for row in view["rows"] if row["outcome"] == outcome)[horizon]


@pytest.mark.slow
def test_page_memo_what_if_and_python_agree(explorer, tmp_path):
    view, rows = explorer.ask("range", levers=LEVERS), flagfall.open(explorer.folder).what_if(**LEVERS)
    for row in rows.to_dicts():
        for column in "value", "change_pct", "range_low", "range_high":
            assert cell(view, row["outcome"], row["horizon"])[column] == pytest.approx(row[column], abs=1e-9)
    earnings = cell(view, "net_earnings_per_hour")
    assert earnings["range_low"] < earnings["change_pct"] < earnings["range_high"]
    assert earnings["text"] in in_process("what-if", explorer.folder, "--fare", 1.07, "--fleet", 0.95)
    if shutil.which("pdftotext"):
        (tmp_path / "memo.pdf").write_bytes(explorer.get("/api/memo", {"levers": LEVERS})[1])
        text = subprocess.check_output(["pdftotext", "-raw", tmp_path / "memo.pdf", "-"], text=True)
        assert earnings["amount"] in " ".join(text.split())


@pytest.mark.parametrize("header", [{"Host": "other.test"}, {"Origin": "http://other.test"}, {"Origin": "null"}])
def test_another_site_can_neither_read_nor_save(explorer, header):
    assert explorer.get("/api/study", **header)[0] == 403
    assert explorer.get("/api/save", {"levers": LEVERS, "name": "foreign"}, **header)[0] == 403
    assert "foreign" not in flagfall.open(explorer.folder).settings.scenarios


def test_it_serves_its_page_alone_and_no_ids(explorer):
    for path in "/flagfall.toml", "/../flagfall.toml", "/%2e%2e/server.py", "/warehouse.duckdb", "/api/trips":
        assert explorer.get(path)[0] == 404
    served = explorer.get("/api/study")[1].decode() + json.dumps(explorer.ask("answer", levers=LEVERS))
    trips = flagfall.open(explorer.folder).trips
    assert not [name for name in {*trips["driver_id"], *trips["vehicle_id"]} if name and f'"{name}"' in served]
    assert {control["name"] for control in json.loads(explorer.get("/api/study")[1])["controls"]} == set(levers())


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"levers": {"fleet": 500}}, "fleet = 500 is out of range"),
        ({"levers": {"fare": -1}}, "greater than 0"),
        ({"levers": {"fares": 1.1}}, "Did you mean fare?"),
        ({"levers": {"shocks": [{"factor": 1e6}]}}, "factor = 1e+06 is out of range"),
        ({"levers": {"surcharges": [{"amount": 1, "zones": ["Atlantis"]}]}}, "no zone 'Atlantis'"),
        ({"assume": {"weather": 1}}, "weather is not assumed"),
        ({"levers": []}, "levers: Input should be"),
    ],
)
def test_a_wrong_lever_gets_a_sentence(explorer, body, cause):
    assert cause in explorer.ask("answer", 400, **body)["error"]


def test_it_answers_while_the_warehouse_is_locked(explorer):
    with FileLock(explorer.folder / ".warehouse.lock"):
        assert cell(explorer.ask("range", levers={"fleet": 1.03}), "trips")["range_high"] > 0
        assert explorer.get("/api/memo", {"levers": {"fleet": 1.1}})[1].startswith(b"%PDF")


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.slow
def test_the_keyboard_moves_a_lever_and_a_link_reproduces_it(browser, explorer, width):
    with opened(browser, explorer, width=width) as page:
        page.get_by_label("Fleet, slider").focus()
        for _ in range(10):
            page.keyboard.press("ArrowRight")
        assert settled(page).inner_text("#title") == "10% more taxis" and page.url.endswith("?fleet=1.1")
        stored = cell(explorer.ask("range", levers={"fleet": 1.1}), "rider_surplus")["text"]
        assert page.inner_text(".card[data-outcome=rider_surplus] b").rstrip("†").split() == stored.split()
        page.get_by_role("button", name="Compare").press("Enter")
        page.fill("input[name=fleet]", "1")
        page.fill("input[name=fare]", "1.1")
        compared = settled(page).inner_text("#comparison")
        assert "A. 10% more taxis" in compared and "B. Fares up 10%" in compared and stored in compared
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.goto(page.url)
        assert settled(page).inner_text("#comparison") == compared


def test_a_slow_answer_does_not_overwrite_a_newer_one(browser, explorer):
    with opened(browser, explorer) as page:
        held = []
        page.route("**/api/answer", lambda route: held.append(route), times=1)
        with page.expect_request("**/api/answer"):
            page.fill("input[name=fare]", "1.3")
        page.fill("input[name=fare]", "1.1")
        settled(page)
        held[0].fulfill(json=explorer.ask("answer", levers={"fare": 1.3}))
        page.wait_for_timeout(300)
        assert page.inner_text("#title") == "Fares up 10%"


def test_a_scenario_without_an_answer_shows_why_and_no_old_figures(browser, explorer):
    with opened(browser, explorer, "?fleet=1.1") as page:
        page.fill("input[name=fleet]", "90")
        assert "out of range" in settled(page).inner_text("#warnings") and not page.locator(".card").count()
        page.fill("input[name=fleet]", "1.6")
        page.wait_for_selector("#warnings :text('far outside the data')")


def test_a_goal_moves_its_lever(browser, explorer):
    with opened(browser, explorer) as page:
        page.click("text=Seek a goal")
        page.select_option("#goal [name=lever]", "fleet")
        page.fill("#goal [name=change]", "3")
        page.click("text=Find it")
        page.wait_for_selector("#goal-note:has-text('takes')")
        found = {"fleet": float(settled(page).input_value("input[name=fleet]"))}
        assert cell(explorer.ask("answer", levers=found), "net_earnings_per_hour")["change_pct"] == pytest.approx(
            3, abs=0.1
        )


@pytest.mark.slow
def test_a_surcharge_picked_on_the_map_is_saved_beside_the_comments(browser, explorer):
    before = (explorer.folder / "flagfall.toml").read_text(encoding="utf-8")
    with opened(browser, explorer) as page:
        page.get_by_label("Add to Surcharges").click()
        page.fill("input[name=amount]", "2")
        page.check("input[name=taxed]")
        zone = page.locator("#map path").last
        zone.click()
        name = zone.get_attribute("data-zone")
        assert name in settled(page).inner_text("#title") and "gain" in page.inner_text("[data-outcome=tax_revenue]")
        with page.expect_download() as memo:
            page.click("#memo")
        assert memo.value.path().read_bytes().startswith(b"%PDF")
        page.click("text=Save this scenario")
        page.fill("#save [name=scenario]", 'a "toll".1')
        page.click("text=Save to the study")
        page.wait_for_selector("#save-note:has-text('Saved')")
    (saved,) = flagfall.open(explorer.folder).settings.scenarios['a "toll".1'].surcharges
    assert (saved.amount, saved.zones, saved.taxed) == (2, (name,), True)
    assert set(before.splitlines()) <= set((explorer.folder / "flagfall.toml").read_text(encoding="utf-8").splitlines())
    assert "already" in explorer.ask("save", 400, levers=LEVERS, name='a "toll".1')["error"]
    eventually(lambda: "out of date" in str(explorer.ask("answer", levers=LEVERS)["warnings"]))


@pytest.mark.slow
def test_it_keeps_its_answers_during_a_run_and_then_takes_up_the_new_ones(explorer):
    def view():
        return explorer.ask("answer", levers=LEVERS)

    before = view()["version"]
    configure(explorer.folder, {"scenarios.dearer.fare": 1.03})
    with FileLock(explorer.folder / ".run.lock"):
        eventually(lambda: "A run is updating the study" in str(view()["warnings"]))
    in_process("run", explorer.folder, "--select", "gains")
    eventually(lambda: view()["version"] != before)
    assert "dearer" in json.loads(explorer.get("/api/study")[1])["scenarios"]


def test_a_moved_assumption_is_compared_in_money_where_it_moves_the_baseline():
    usual = {"outcome": "rider_surplus", "baseline": 200.0, "value": 190.0, "change_pct": -5.0, "assumed": True}
    assert _earlier(Change(100, 89, -11, None, None, True), usual) == "−11.0, against −10.0"
    assert _earlier(Change(200, 180, -10, None, None, True), usual) == "−5.00%"
    assert _earlier(Change.of(usual), usual) is None


def test_no_equilibrium_gets_a_sentence(tiny_study, monkeypatch):
    def unsolvable(*_):
        raise ConvergenceError("No equilibrium was found in 900 sweeps.")

    async def receive():
        return {"type": "http.request", "body": b'{"levers": {"fare": 1.2}}'}

    async def send(message):
        sent.append(message)

    sent, app = [], application(Keeper(tiny_study), None)
    monkeypatch.setattr("flagfall.policy.what_if.run_scenarios", unsolvable)
    request = {"type": "http", "method": "POST", "path": "/api/answer", "headers": [(b"host", b"localhost")]}
    with ThreadPoolExecutor(1) as thread:  # Playwright has this thread's event loop
        thread.submit(asyncio.run, app(request, receive, send)).result()
    assert sent[0]["status"] == 422 and b"finds no equilibrium for this scenario" in sent[1]["body"]
