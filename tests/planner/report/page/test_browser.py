"""The report in a real browser, offline. Every visit also fails on a request or a logged error."""

import itertools
import re

import pytest
import shapely

import hazplan
from planner.report.page.render import render_report
from tests.flows.analyses.test_phased_studies import FILLING
from tests.geodata.toy import lonlat
from tests.planner.report import studies
from tests.planner.report.browsing import number, shown, shown_index
from tests.planner.report.confidential import set_key
from tests.planner.report.studies import BREAKOUT, BYPASS, FORMULA, JINJA, MARKUP, SCRIPT, sql
from tests.planner.tours.test_search import in_town
from tests.studies import write_study

IN_TOWN, ON_HIGH_STREET, ON_BYPASS = (2400, 450), (2000, 0), (3000, 3000)


@pytest.mark.slow
def test_the_figures_shown_are_those_in_the_warehouse(visit, valley, valley_report):
    reader = visit(valley_report)
    plans = sql(valley, "SELECT plan, cost, risk FROM plans ORDER BY plan")
    for (plan, cost, risk), row in zip(plans, reader.rows("#plans"), strict=True):
        reader.choose(plan)
        assert [reader.figure("cost"), reader.figure("risk")] == [shown(cost), shown_index(risk)]
        assert [number(cell) for cell in row[:3]] == [plan, shown(cost), shown_index(risk)]

        def stored(column, table, by, plan=plan):
            mean = f"sum({column} * if(scenario = '-calm', 0.75, 0.25))"
            query = f"SELECT {mean} AS v FROM {table} WHERE plan = ? GROUP BY {by} HAVING v > 0"
            show = shown_index if column == "risk" else shown
            return [show(value) for (value,) in sql(valley, f"{query} ORDER BY v", plan)]

        def seen(table, column):
            return sorted(number(row[column]) for row in reader.rows(table))

        assert seen("#parts-cost", 2) == stored("cost", "plan_parts", "part")
        assert seen("#parts-risk", 2) == stored("risk", "plan_parts", "part")
        assert seen("#facilities", 1) == stored("tonnes", "plan_processing", "site")
        assert seen("#loads", 1) == stored("tonnes", "plan_shipments", "material")
        query = "SELECT sum(cost) FROM plan_parts WHERE plan = ? GROUP BY scenario ORDER BY 1"
        assert seen("#scenarios", 2) == [shown(cost) for (cost,) in sql(valley, query, plan)]


def test_choosing_a_point_changes_the_folium_map(visit, valley_report):
    reader = visit(valley_report)
    assert reader.page.locator(".folium-map.leaflet-container .leaflet-control-scale").is_visible()
    assert reader.page.locator(".leaflet-backdrop-pane path").count() >= 3
    reader.choose(1)
    cheapest = reader.routes()
    assert (reader.sites("built"), reader.sites("unused")) == ({JINJA, FORMULA}, {BREAKOUT})
    assert len({width for _, width, _, _ in cheapest}) > 2
    assert any(dashes for _, _, dashes, _ in cheapest)
    reader.choose(4)
    assert reader.routes() != cheapest
    assert (reader.sites("built"), reader.sites("unused")) == ({BREAKOUT, FORMULA}, {JINJA})


def test_the_map_is_filtered_by_material_period_and_future(visit, valley, valley_report):
    reader = visit(valley_report)
    reader.choose(1)
    tests, values = [], []
    for column, value, label in (
        ("scenario", f"+{SCRIPT}", f"+{SCRIPT}"),
        ("period", 2, "2"),
        ("material", FORMULA, FORMULA),
    ):
        before = reader.routes()
        reader.page.select_option(f"#{column}", label=label)
        tests, values = [*tests, f"{column} = ?"], [*values, value]
        query = f"SELECT sum(tonnes) FROM plan_shipments WHERE plan = 1 AND {' AND '.join(tests)}"
        tonnes = re.search(r"([\d,.]+) tonnes", reader.text("#map-summary"))[1]
        assert number(tonnes) == shown(sql(valley, query, *values)[0][0])
    assert reader.routes() != before


def test_the_band_is_as_wide_as_on_the_ground(visit, valley_report):
    page = visit(valley_report).page
    script = """zoom => {
        const map = hazplan.map.setZoom(zoom, {animate: false});
        const line = [...document.querySelectorAll('.leaflet-band-pane [fill=none]')].at(-1);
        const px = line.getAttribute('stroke-width');
        return map.distance(map.getCenter(), map.containerPointToLatLng(map.getSize()
            .divideBy(2).add([Number(px), 0])));
    }"""
    assert [page.evaluate(script, zoom) for zoom in (12, 14)] == pytest.approx([1600] * 2, rel=0.03)
    page.uncheck("#show-band")
    assert page.locator(".leaflet-band-pane path").count() == 0


def test_a_tap_says_what_the_plan_means_there(visit, valley_report):
    reader = visit(valley_report)
    reader.choose(4)
    reader.page.select_option("#other-choice", "1")
    assert "No truck route passes within 800 m" in reader.tap(*IN_TOWN)
    reader.choose(1)
    assert "is High Street: 105 truckloads in plan 1, against 0 in plan 4" in reader.details()
    assert f"The nearest facility is {JINJA} ({JINJA}), 3.6 km away" in reader.details()
    assert f"Carries 1,050 t {SCRIPT}." in reader.tap(*ON_HIGH_STREET)
    assert f"{JINJA}: built in plan 1" in reader.tap(*studies.PLACES["near"])
    assert f"Sends 840 t {SCRIPT}." in reader.tap(*studies.PLACES["works"])


def test_a_resident_finds_their_street(visit, valley_report):
    reader = visit(valley_report, width=375)
    find = reader.find
    find("nunoa")
    assert reader.details().startswith(BYPASS)
    find("mill lane")
    first = reader.details()
    reader.page.get_by_text("Show the next").click()
    assert reader.text("#find-status").startswith("Street 2 of 2")
    assert reader.details() != first
    for _ in range(2):
        find("Nowhere")
        assert "no such street" in reader.text("#find-status")


def test_two_plans_are_compared(visit, valley, valley_report):
    reader = visit(valley_report)
    reader.choose(4)
    assert reader.text("#facility-changes .changes").split("\n") == [
        *("Opens", f"{BREAKOUT}: {JINJA}"),
        *("Closes", f"{JINJA}: {JINJA}, which would not be built"),
    ]
    assert reader.rows("#gaining-roads")[0] == [BYPASS, "0", "105"]
    assert reader.rows("#losing-roads")[0] == ["High Street", "105", "0"]
    extra = sql(valley, "SELECT max(cost) - min(cost) FROM plans")[0][0]
    assert number(reader.rows("#figure-changes")[0][1]) == shown(extra)
    reader.page.click("#map-change")
    assert len({colour for colour, *_ in reader.routes()}) == 3
    assert reader.sites("changed") == {BREAKOUT, JINJA}
    assert "0 truckloads in plan 4, against 105 in plan 1" in reader.tap(*ON_HIGH_STREET)


def test_any_two_plans_can_be_compared(visit, market, market_report):
    reader = visit(market_report)
    costs = dict(sql(market, "SELECT plan, cost FROM plans"))
    script = """pairs => pairs.map(pair => {
        const lists = [...document.querySelectorAll("#compare select")];
        lists.forEach((list, at) => list.value = pair[at]);
        lists[0].dispatchEvent(new Event("change", {bubbles: true}));
        return document.querySelector("#comparison :is(td, p)").textContent;
    })"""
    pairs = list(itertools.product(costs, repeat=2))
    assert len(pairs) > 9
    for (before, after), text in zip(pairs, reader.page.evaluate(script, pairs), strict=True):
        if before == after:
            assert text == "Choose two different plans."
        else:
            change = float(text.replace("\N{MINUS SIGN}", "-").replace(",", ""))
            assert change == pytest.approx(costs[after] - costs[before], rel=0.005)


def test_names_stay_text(visit, valley_report):
    reader = visit(valley_report)
    assert reader.page.title() == reader.text("h1") == f"{MARKUP} {JINJA} {SCRIPT}"
    reader.choose(4)
    assert reader.tap(*ON_BYPASS).startswith(BYPASS)
    assert reader.tap(*studies.PLACES["far"]).startswith(BREAKOUT)
    assert all(name in reader.text("main") for name in studies.NAMES)
    assert reader.page.locator("img, r, b:text-is('& Sons')").count() == 0


def test_it_works_by_keyboard(visit, valley_report):
    reader = visit(valley_report)
    keys = reader.page.keyboard

    def tab_to(selector, key="Tab"):
        for _ in range(40):
            keys.press(key)
            if reader.page.evaluate("s => document.activeElement.matches(s)", selector):
                return
        pytest.fail(f"Tab never reaches {selector}")

    tab_to(".dot")
    keys.press("ArrowRight")
    assert reader.text("#figures h2") == "Plan 4 · Safest"
    tab_to(".folium-map", "Shift+Tab")
    keys.press("Enter")
    assert reader.details().startswith("East Road")
    keys.press("Escape")
    tab_to(".leaflet-marker-icon")
    keys.press("Enter")
    assert reader.details().startswith(BREAKOUT)


@pytest.mark.slow
@pytest.mark.parametrize("report", ["valley_report", "market_report"])
def test_it_fits_a_phone(visit, request, report):
    reader = visit(request.getfixturevalue(report), width=375, has_touch=True, is_mobile=True)
    assert "user-scalable" not in reader.page.get_attribute("meta[name=viewport]", "content")
    for plan in (1, 4):
        reader.touch(reader.page.locator(f'.dot[data-plan="{plan}"]').last)
        reader.page.eval_on_selector_all("details", "all => all.forEach(d => d.open = true)")
        assert reader.text("#figures h2").startswith(f"Plan {plan}")
        assert reader.page.evaluate("innerWidth") == 375
        assert reader.overflow_px() == 0


def test_roles_differ_in_shape_and_text_stands_out(visit, valley_report):
    page = visit(valley_report).page
    script = "paths => paths.map(path => path.getAttribute('d'))"
    assert len(set(page.eval_on_selector_all("#legend [data-role] path", script))) == 2
    script = """() => [...document.querySelectorAll('body *')]
        .filter(e => e.checkVisibility() && !e.closest('.folium-map')
            && [...e.childNodes].some(node => node.nodeType == 3 && node.data.trim()))
        .map(e => {
            let under = e;
            const ground = () => getComputedStyle(under).backgroundColor;
            while (ground().startsWith('rgba')) under = under.parentElement;
            return [getComputedStyle(e).color, ground()].join('|');
        })"""
    for pair in set(page.evaluate(script)):
        dark, light = sorted(map(luminance, pair.split("|")))
        assert (light + 0.05) / (dark + 0.05) >= 4.5, pair


def luminance(colour):
    channels = [int(part) / 255 for part in re.findall(r"\d+", colour)]
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def test_it_prints_on_a4_and_the_screen_is_left_as_it_was(visit, valley_report):
    reader = visit(valley_report, width=680)
    before = reader.routes()
    sizes = [(page.mediabox.width, page.mediabox.height) for page in reader.printed()]
    assert sizes == [pytest.approx((595, 842), abs=1)] * len(sizes)
    reader.page.wait_for_selector("html:not(.printing)")
    assert reader.routes() == before
    assert reader.page.locator("details[open]").count() == 0
    if reader.is_firefox:  # It cannot be made to show the styles for print on a screen.
        return
    reader.page.emulate_media(media="print")
    reader.page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert reader.page.locator(".chooser").is_hidden()
    assert reader.page.locator("#assumptions table").first.is_visible()
    frame = reader.page.locator(".map-frame").bounding_box()
    for site in reader.page.locator(".site").all():
        assert 0 < site.bounding_box()["x"] - frame["x"] < frame["width"]
    assert reader.overflow_px() <= 1


def test_without_coordinates_there_is_all_but_the_map(visit, market, market_report):
    reader = visit(market_report)
    assert reader.page.locator(".folium-map").count() == 0
    assert reader.page.locator(".chart").count() == 3
    for plan, *totals in sql(market, "SELECT plan, cost, co2, nuisance FROM plans"):
        reader.choose(plan)
        assert [reader.figure(m) for m in ("cost", "co2", "nuisance")] == list(map(shown, totals))
        assert reader.page.locator(f'.dot[aria-pressed="true"][data-plan="{plan}"]').count() == 3
    assert reader.rows("#gaining-roads")[0][0].endswith("→ " + reader.rows("#facilities")[0][0][0])


def test_without_scripts_the_answer_and_one_plan_remain(visit, valley_report):
    reader = visit(valley_report, java_script_enabled=False)
    if reader.is_firefox:
        pytest.skip("Playwright cannot turn Firefox's scripts off")
    for selector in ("#headline", ".plot", "#figures", ".flow", "#comparison", "#plans", "#trust"):
        assert reader.page.locator(selector).is_visible()
    assert reader.text("#compare .finding").startswith("Going from Plan 1 · Cheapest to Plan")
    assert reader.page.locator("#map-panel").is_hidden()
    assert reader.page.locator("#other-choice").is_hidden()


def test_coordinates_without_a_region_give_straight_dashed_lines(visit, tmp_path):
    study = studies.market(tmp_path)
    sites = "site,lon,lat\nyard,8,49\na,8.1,49\nb,8,49.1\nc,8.1,49.1\nd,8.2,49\nmill,,\n"
    (study / "sites.csv").write_text(sites)
    hazplan.solve(study, minimize="env_cost")
    reader = visit(hazplan.report(study, tiles=True))
    assert reader.text(".lede").endswith("This is the plan with the least environmental cost.")
    assert [bool(dashes) for _, _, dashes, _ in reader.routes()] == [True]
    assert "want of coordinates: 1 site" in reader.text(".credit")
    assert not reader.page.is_checked("#show-tiles")


@pytest.mark.slow
def test_a_plan_that_builds_and_ships_nothing(visit, tmp_path):
    study = studies.valley(tmp_path)
    (study / "markets.csv").write_text(
        f"material,direction,price\n{SCRIPT},sell,0\n{FORMULA},sell,0\n"
    )
    hazplan.solve(study, scenario_values=False)
    reader = visit(hazplan.report(study))
    assert reader.text("#headline") == "The plan uses no facility and costs 0."
    assert "nothing is hauled" in reader.text("#map-summary")
    assert (reader.routes(), reader.sites("built")) == ([], set())
    assert "The plan has nothing near here." in reader.tap(*IN_TOWN)
    assert hazplan.export(study, tmp_path / "plan.gpkg").exists()


def test_very_long_names_do_not_widen_the_page(visit, valley_data, tmp_path):
    page = render_report(valley_data)
    page = page.replace(JINJA, "Sonderabfallverbrennungsanlagenbetriebsgesellschaft")
    (tmp_path / "long.html").write_text(page, "utf-8")
    assert visit(tmp_path / "long.html", width=375).overflow_px() == 0


@pytest.fixture(scope="module")
def village_report(village_results):
    return hazplan.report(village_results.parent)


@pytest.mark.parametrize("width", [360, 1280])
def test_the_first_two_screens_hold_the_answer_and_the_map(visit, valley_report, width):
    reader = visit(valley_report, width=width)
    (frame,), (card,) = reader.boxes(".map-frame"), reader.boxes(".card.chosen")
    assert 0 <= card["left"] < card["right"] <= width
    assert card["bottom"] < frame["top"]
    assert frame["top"] + 0.8 * frame["height"] < 2 * 800


def test_the_map_has_water_and_towns_and_no_name_covers_another(visit, village_report):
    reader = visit(village_report)
    assert (
        reader.page.locator("path.water").count() == reader.page.locator("path.river").count() == 1
    )
    script = """([lon, lat]) => {
        const {x, y} = hazplan.map.latLngToLayerPoint([lat, lon]);
        return document.querySelector("path.water").isPointInFill(new DOMPoint(x, y));
    }"""
    is_wet = [reader.page.evaluate(script, lonlat(5000, north)) for north in (-1800, -1200)]
    assert is_wet == [True, False]
    for _ in range(3):
        names = reader.boxes(".town-label span, .site-label span")
        shapes = [shapely.box(b["left"], b["top"], b["right"], b["bottom"]) for b in names]
        assert not any(a.intersects(b) for a, b in itertools.combinations(shapes, 2))
        assert {"Ayton", BREAKOUT} <= set(reader.page.locator(".town-label").all_text_contents())
        reader.page.evaluate("() => { hazplan.map.zoomOut(0.3, {animate: false}) }")


def test_the_worst_stretches_and_the_places_passed_are_on_the_map(visit, village_report):
    reader = visit(village_report)
    marks = reader.page.locator(".folium-map i.worst")
    assert marks.count() == len(reader.rows("#worst-stretches")) > 0
    assert "140 truckloads (2.7 a week)" in reader.text("#map-summary")
    reader.page.check("#show-places")
    reader.page.locator('[title="General"]').click()
    assert "100 truckloads (1.9 a week) pass in plan 1" in reader.details()
    reader.choose(2)
    assert marks.count() == reader.page.locator('[title="General"]').count() == 0


def test_the_timeline_tells_what_happens_and_the_map_follows_the_period(visit, tmp_path):
    hazplan.solve(write_study(tmp_path, **FILLING), gap=0)
    set_key(tmp_path, "disclose_producers = true")
    reader = visit(hazplan.report(tmp_path), width=360).unfold()
    assert "New: New (burn) from 2029." in reader.text(".card")
    assert reader.text(".events").split("\n") == [
        *("2029", "Old (burn) fills up. New (burn) opens."),
        *("2030", "Old (burn) closes at the end of the year."),
        *("2031", "New (burn) grows to 2 units."),
    ]
    reader.page.get_by_text("The room left as a table").click()
    assert [row[1] for row in reader.rows("#room")] == ["150", "50", "150", "50", "150"]
    assert reader.sites("built") == {"Old", "New"}
    for year, standing in (("2028", {"Old"}), ("2030", {"Old", "New"}), ("2031", {"New"})):
        reader.page.select_option("#period", label=year)
        assert reader.sites("built") == standing
        assert f"all materials, {year}: 100 tonnes" in reader.text("#map-summary")
    reader.page.locator('[title="New"]').click()
    assert "2 units built in plan 1, in 2029 and 2031" in reader.details()
    assert reader.overflow_px() <= 0


def test_the_rounds_are_drawn_as_lines_and_fit_a_phone(visit, tmp_path):
    tables = hazplan.tours(in_town(tmp_path)).tables
    reader = visit(hazplan.report(tmp_path), width=360).unfold()
    script = "lines => lines.map(line => getComputedStyle(line)).map(s => [s.fill, s.stroke])"
    drawn = reader.page.eval_on_selector_all(".rounds path.tour", script)
    assert [fill for fill, _ in drawn] == ["none", "none"]
    assert len({stroke for _, stroke in drawn}) == 2
    tours, alone, _ = reader.rows("#ways-1")
    assert [number(tours[1]), number(tours[2])] == [2, shown(tables["tours"]["km"].sum())]
    assert number(alone[1]) == 4
    assert "2 trips of 22 km in all serve 2 sources" in reader.text("#remarks")
    assert reader.overflow_px() <= 0
