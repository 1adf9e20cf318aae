"""The report in a browser with no network."""

import re
from contextlib import contextmanager

import pytest

import flagfall
from flagfall.errors import FlagfallError
from flagfall.report.page import write_report

from support.stored_results import IDS, ZONES, results


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "index.html"
    write_report(results(), path)
    return path


@contextmanager
def opened(browser, path, width=1280, **options):
    """The page, which must ask for nothing but itself and report no error."""
    with browser.new_context(offline=True, viewport={"width": width, "height": 800}, **options) as context:
        page, errors, requests = context.new_page(), [], []
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
        assert errors == []
        assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def ranking(zone_map):
    rows = zone_map.locator(".ranking")
    return dict(zip(rows.locator("span").all_text_contents(), rows.locator("b").all_text_contents(), strict=True))


def fills(zone_map):
    return zone_map.locator("use[data-zone]").evaluate_all("shapes => shapes.map(s => s.getAttribute('fill'))")


def test_the_controls_show_the_stored_values(browser, town):
    with opened(browser, town) as page:
        today = page.locator("#map-map_today")
        assert ranking(today) == dict(zip(ZONES, ["15.0", "30.0", "45.0", "60.0"], strict=True))
        today.get_by_role("slider").press("ArrowRight")
        assert today.locator("output").text_content() == "06:00 to 07:00"
        assert ranking(today)[ZONES[0]] == "10.0"
        early = fills(today)
        today.get_by_role("slider").press("ArrowRight")
        assert ranking(today)[ZONES[0]] == "20.0"
        assert fills(today) != early
        today.get_by_label("Show").select_option("Street riders arriving")
        assert today.locator("output").text_content() == "07:00 to 08:00"
        assert set(ranking(today).values()) == {"48.0"}

        changes = page.locator("#map-map_changes")
        changes.get_by_label("Scenario").select_option("Fares up 10%")
        changes.get_by_label("Outcome").select_option("Riders' surplus")
        assert ranking(changes)[ZONES[1]] == "−18.0"
        changes.locator(".ranking li", has_text=ZONES[1]).hover()
        assert changes.locator(".readout").text_content() == "=1+1: −18.0"


def test_awkward_names_are_text(browser, town):
    with opened(browser, town) as page:
        page.locator("#table-zones summary").click()
        assert sorted(page.locator("#table-zones tbody td:first-child").all_inner_texts()) == sorted(ZONES)
        assert page.title().startswith("Test <Town>")
        assert page.locator("script:not([type])").count() == 1


@pytest.mark.parametrize("options", [{"java_script_enabled": False}, {}])
def test_maps_are_shown_still_in_print_and_without_scripts(browser, town, options):
    with opened(browser, town, **options) as page:
        if not options:
            assert not page.locator("#map-map_today .stills").is_visible()
            page.emulate_media(media="print")
        assert page.locator("#map-map_today .stills").is_visible()
        assert not page.locator("#map-map_today select").is_visible()


@pytest.mark.slow
def test_the_demo_works_on_a_phone(browser, demo_study):
    with opened(browser, demo_study / "report" / "index.html", width=360, has_touch=True) as page:
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        for zone_map in page.locator(".map").all():
            for menu in zone_map.locator("select").all():
                menu.select_option(index=menu.locator("option").count() - 1)
            zone_map.get_by_role("slider").press("End")
            assert len(ranking(zone_map)) > 1
        assert page.locator("figure").count() == page.locator("figure .stamp").count()
        assert not re.search(r"\b(nan|NaN|None|undefined|null)\b(?! of)", page.locator("main").inner_text())


@pytest.mark.slow
def test_san_francisco_says_what_it_assumed_and_names_no_cab(browser, san_francisco):
    cabs = set(flagfall.open(san_francisco).table("trips", ["vehicle_id"])["vehicle_id"])
    path = san_francisco / "report" / "index.html"
    assert len(cabs) > 400
    assert not cabs & set(re.findall("[a-z]+", path.read_text(encoding="utf-8")))
    with opened(browser, path) as page:
        assert "Partly assumed." in page.locator("#answer").inner_text()
        assert "Airport" in ranking(page.locator("#map-map_today"))
        assert page.locator("#table-outages tbody tr").count() >= 2


def test_only_a_synthetic_study_is_stamped(town):
    assert "Synthetic data" not in town.read_text(encoding="utf-8")


@pytest.mark.slow
def test_no_id_is_in_the_report(town, demo_study):
    assert not any(private in town.read_text(encoding="utf-8") for private in IDS.values())
    bookings = flagfall.open(demo_study).bookings
    ids = {value for column in ("driver_id", "vehicle_id", "rider_id") for value in bookings[column].drop_nulls()}
    page = (demo_study / "report" / "index.html").read_text(encoding="utf-8")
    assert len(ids) > 100
    assert not ids & set(re.findall(r"[\w-]+", page))
    assert len(page.encode()) < 10e6


def test_a_folder_that_cannot_be_made_is_explained(town):
    with pytest.raises(FlagfallError, match="Cannot write"):
        write_report(results(market_panel=None, counterfactuals=None, model_fit=None), town / "index.html")
    assert "The answer" in town.read_text(encoding="utf-8")
