"""The section on screening, beside a run whose sites are not those that were screened."""

import re
from dataclasses import replace

import pytest
from shapely import LineString

from flows.analyses.screen.screen_report import ScreenSection
from flows.steps.reporting import read_report_data
from hazplan import screen, solve
from planner.report.page.render import render_report
from tests.screening import exclusion, save, write_plain
from tests.studies import project_in

NAME = "<img src=x onerror=alert(1)> {{7*7}}"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """After screening, one proposal was added under another name, and candidate `moved` moved."""
    folder = tmp_path_factory.mktemp("screened")
    save(folder / "river.gpkg", [LineString([(1000, -9000), (1000, 9000)])])
    rules = "max_road_m = 900" + exclusion("river.gpkg", 500, f'name = "{NAME}"')
    places = {"wet": (800.5, 0), "moved": (6000, 0), "stray": (0, 400_000)}
    found = screen(write_plain(folder, rules, places), proposals=2)
    east = found.tables["proposals"].sort_values("lon").iloc[-1]
    del places["stray"]
    write_plain(folder, rules, places | {"moved": (7000, 0), "mine": (0, 0)})
    sites = folder / "sites.csv"
    sites.write_text(re.sub("mine,.*", f"mine,{east.lon:.5f},{east.lat:.5f}", sites.read_text()))
    solve(folder, opened="wet")
    return replace(
        read_report_data(project_in(folder / "results")),
        analyses=(found,),
        section_types={"screen": ScreenSection},
    )


@pytest.mark.slow
def test_it_stays_true_when_the_sites_have_changed(data):
    page = render_report(data)
    html = page[page.index('id="screen"') : page.index('id="trust"')]
    text = " ".join(re.sub("<[^>]*>", " ", html).split())
    assert "Of 3 candidate sites, 1 passed. 2 new sites were proposed." in text
    assert "wet fails screening, but is built in the plan." in text
    assert "1 site that this screening did not test: moved." in text
    assert "199 m away; the setback is 500 m." in text
    assert "1 candidate lies beyond the map." in text
    assert (text.count("Not chosen"), text.count("Not considered")) == (1, 3)
    assert "<img" not in html


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
def test_each_mark_lies_on_the_land_that_its_verdict_says(data, tmp_path, visit, width):
    (tmp_path / "report.html").write_text(render_report(data), "utf-8")
    seen = visit(tmp_path / "report.html", width=width).unfold()
    seen.page.locator("#screen .land").scroll_into_view_if_needed()
    script = """pins => pins.map(pin => {
        const box = pin.getBoundingClientRect();
        const below = document.elementsFromPoint(box.x + box.width / 2, box.y + box.height / 2);
        return [pin.title.split(":")[0], below.find(e => e.matches(".land > svg > :not(.roads)")).classList[0]];
    })"""
    lands = dict(seen.page.eval_on_selector_all("#screen .pin", script))
    assert lands == {"wet": "tint-0", "moved": "left", "P1": "left", "P2": "left"}
    assert seen.rows("#screen-rules")[0][:2] == [NAME, "500\N{NO-BREAK SPACE}m away"]
    assert seen.overflow_px() == 0


@pytest.mark.slow
def test_a_trial_that_leaves_no_land_says_so(data, tmp_path):
    found = screen(write_plain(tmp_path), homes_m=50_000)
    page = render_report(replace(data, analyses=(found,), section_types={"screen": ScreenSection}))
    for words in ("None of the", "none passed", "This screening was a trial"):
        assert words in page
