import os
import shutil
from pathlib import Path

import pytest

import hazplan
from flows.steps.reporting import read_report_data
from tests.planner.report import studies
from tests.planner.report.browsing import Visit
from tests.studies import project_in

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync "
    # Each window would load the address bar's own pages, which take as long as the report.
    "--disable-features=WebUIOmniboxPopup,WebUIOmniboxAimPopup,InitialWebUI,WebUIReloadButton,"
    "PreloadTopChromeWebUI,SpareRendererForSitePerProcess,"
    # This flag replaces Playwright's own, which keeps these off the network.
    "MediaRouter,DialMediaRouteProvider,OptimizationHints,Translate"
)
# Playwright would wait for ever for a page that comes back from Firefox's memory.
_FIREFOX_PREFS = {"browser.sessionhistory.max_total_viewers": 0}


@pytest.fixture(scope="session")
def valley(tmp_path_factory):
    return studies.solved(studies.valley(tmp_path_factory.mktemp("valley")), points=4)


@pytest.fixture(scope="session")
def market(tmp_path_factory):
    return studies.solved(studies.market(tmp_path_factory.mktemp("market")), points=16)


@pytest.fixture(scope="session")
def valley_data(valley):
    return read_report_data(project_in(valley))


@pytest.fixture(scope="session")
def market_data(market):
    return read_report_data(project_in(market))


@pytest.fixture(scope="session")
def village_results(tmp_path_factory):
    return studies.solved(studies.village(tmp_path_factory.mktemp("village")), points=2)


@pytest.fixture(scope="session")
def village_data(village_results):
    return read_report_data(project_in(village_results))


@pytest.fixture(scope="session")
def valley_report(valley):
    return hazplan.report(valley.parent)


@pytest.fixture(scope="session")
def market_report(market):
    return hazplan.report(market.parent)


@pytest.fixture(scope="session")
def city_report(tmp_path_factory):
    """Three plans for the demo's city, with its real streets, and the burden on its 133 zones."""
    study = tmp_path_factory.mktemp("city") / "study"
    shutil.copytree(Path(hazplan.__file__).parent / "examples" / "coquimbo", study)
    hazplan.front(study, points=3, gap=0.02)
    hazplan.burden(study)
    return hazplan.report(study)


# Not for the session: Playwright's event loop would get in the way of other tests.
@pytest.fixture(scope="module")
def browser():
    """Chromium, or the browser that HAZPLAN_BROWSER names or points to."""
    wanted = os.environ.get("HAZPLAN_BROWSER")
    found = shutil.which(wanted or "chromium") or shutil.which(wanted or "chromium-browser")
    if not found:
        reason = f"{wanted or 'Chromium'} is not on PATH. HAZPLAN_BROWSER can give a path."
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        if "firefox" in Path(found).name:
            # This channel drives an ordinary Firefox, through WebDriver BiDi.
            running = playwright.firefox.launch(
                executable_path=found, channel="moz-firefox", firefox_user_prefs=_FIREFOX_PREFS
            )
        else:
            running = playwright.chromium.launch(executable_path=found, args=_QUIET.split())
        yield running
        running.close()


@pytest.fixture
def visit(browser):
    """Opens a report offline. The test fails if the page asks for anything or logs an error."""
    visits = []

    def open_report(path, **options):
        visits.append(Visit(browser, path, **options))
        return visits[-1]

    yield open_report
    for each in visits:
        each.page.context.close()
        assert each.requests == []
        assert each.errors == []
