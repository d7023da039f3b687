"""Measure the report and the exports of stored runs: size, time to write, and time to respond.

    python benchmarks/report.py [RESULTS ...]

Each is a results folder with a run in it. Without any, it runs the demo, and fails unless its page
is under 3 MB and the whole command for its Word file takes under 15 s. Chromium is found on PATH or
in HAZPLAN_BROWSER.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

import hazplan

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
_REPEATS = 9
_DEMO_PAGE_MB, _DEMO_WORD_S = 3, 15
# From the action until the frame that shows it has been drawn.
_TIMED = """async () => {{
    const start = performance.now();
    {};
    await new Promise(done => requestAnimationFrame(() => setTimeout(done)));
    return performance.now() - start;
}}"""
_ACTIONS = {
    "choose a plan": """const choice = document.getElementById("plan-choice");
        if (choice) {
            choice.selectedIndex = (choice.selectedIndex + 1) % choice.length;
            choice.dispatchEvent(new Event("change"));
        }""",
    "tap the map": 'window.hazplan?.map.fire("click", {latlng: hazplan.map.getCenter()})',
    "zoom": """const map = window.hazplan?.map;
        map?.setZoom(map.getZoom() + ((window.step = -(window.step || -1))), {animate: false})""",
}


def main() -> None:
    """Print a table for each run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", nargs="*", type=Path)
    folders = parser.parse_args().results
    chromium = os.environ.get("HAZPLAN_BROWSER") or shutil.which("chromium")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as scratch:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET.split())
        for results in folders or [_check_demo(Path(scratch, "demo"))]:
            print(f"{results}: {len(hazplan.load_run('.', results=results).plans)} plans")
            page = Path(tempfile.mkdtemp(dir=scratch), "report.html")
            # The first call also loads the libraries and the compiled code.
            for title in ("report, first call", "report"):
                _measure(title, partial(hazplan.report, ".", page, results=results))
            word = page.with_suffix(".docx")
            _measure(".docx", partial(hazplan.report, ".", word, results=results))
            _browse(browser, page)
            for suffix in (".gpkg", ".geojson", ".xlsx", ".csv"):
                out = page.with_suffix(suffix)
                _measure(suffix, partial(hazplan.export, ".", out, results=results))


def _check_demo(results: Path) -> Path:
    """Run the demo into a folder, and exit if its page is too large or its Word file too slow."""
    command, word = [sys.executable, "-m", "hazplan"], results / "report.docx"
    subprocess.run([*command, "demo", "--results", results], check=True, capture_output=True)
    page_mb, start = (results / "report.html").stat().st_size / 1e6, time.perf_counter()
    report = [*command, "report", ".", "--results", results, "--out", word]
    subprocess.run(report, check=True, capture_output=True)
    word_s = time.perf_counter() - start
    print(f"The demo's page has {page_mb:.2f} MB, and its Word file takes {word_s:.1f} s.")
    if page_mb >= _DEMO_PAGE_MB or word_s >= _DEMO_WORD_S:
        sys.exit(f"They must be under {_DEMO_PAGE_MB} MB and {_DEMO_WORD_S} s.")
    return results


def _measure(title: str, write: Callable[[], Path]) -> None:
    start = time.perf_counter()
    try:
        size_mb = write().stat().st_size / 1e6
    except hazplan.InputError as error:
        print(f"  {title:<20}{error}")
    else:
        print(f"  {title:<20}{time.perf_counter() - start:8.2f} s {size_mb:8.2f} MB")


def _browse(browser: Browser, path: Path) -> None:
    page = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True).new_page()
    start = time.perf_counter()
    page.goto(path.as_uri())
    page.evaluate("document.querySelector('.folium-map')?.scrollIntoView({block: 'center'})")
    page.evaluate(_TIMED.format(""))
    print(f"  {'open':<20}{time.perf_counter() - start:8.2f} s")
    for title, action in _ACTIONS.items():
        times_ms = [page.evaluate(_TIMED.format(action)) for _ in range(_REPEATS)]
        print(f"  {title:<20}{statistics.median(times_ms):8.0f} ms, at worst {max(times_ms):.0f}")
    page.context.close()


if __name__ == "__main__":
    main()
