"""What the map tells a resident: of a street, a place, a site, a change and a round."""

import re
import shutil

import pytest
import shapely

import hazplan
from tests.flows.analyses.test_phased_studies import FILLING
from tests.geodata.toy import layer, lonlat, osm_xml
from tests.planner.report import studies
from tests.planner.report.browsing import number
from tests.planner.report.confidential import (
    HOST,
    PRODUCERS,
    script_data,
    set_key,
    write_confidential,
)
from tests.planner.report.studies import NAMED
from tests.planner.tours.test_search import in_town
from tests.studies import write_study

PHONE = {"width": 360, "height": 640, "has_touch": True, "is_mobile": True}
_STREETS = (
    ("Avenida Costanera", [(0, 0), (2000, 0)]),
    ("Libertad", [(2000, 0), (4000, 0)]),
    ("Libertad", [(-6000, 0), (-6000, 2000)]),
    ("Costanera del Río", [(0, 0), (-6000, 0)]),
    ("Av. O'Higgins", [(2000, 0), (2000, -3000)]),
    ("Sauce", [(-6000, 0), (-6000, -1000)]),
    ("Ruta 43", [(2000, -3000), (4000, -3000)]),
    ("139", [(4000, -3000), (6000, -3000)]),
    ("Hauptstraße", [(-6000, 2000), (-5000, 2000)]),
    ("Brasil", [(4000, 0), (4000, 300), (8000, 300)]),
    ("Brasil", [(4000, 0), (4000, -300), (8000, -300)]),
    ("North Quay", [(8000, 300), (8000, 700), (11_500, 700)]),
    ("Avenida El Sauce", [(11_500, 700), (12_000, 700)]),
    ("South Quay", [(8000, -300), (8000, -700), (12_000, -700)]),
)


@pytest.fixture(scope="module")
def two_tips(tmp_path_factory):
    """100 loads go to the cheap tip in plan 1, and by other roads to the quiet one in plan 2."""
    places = {"works": (0, 0), "cheap": (12_000, 700), "quiet": (12_000, -700), "wet": (-6000, 0)}
    places |= {"shut": (6000, -3000), "dear": (2000, -3000)}
    people = {"cheap": 50_000, "quiet": 0}
    study = studies.write(
        tmp_path_factory.mktemp("tips"),
        f"{NAMED}[region]\nroads = 'roads.osm'\npopulation = 'people.geojson'\n"
        "population_column = 'people'\n[screening]\nproposals = 0\n"
        "[[screening.exclude]]\nname = 'Marsh'\nfile = 'marsh.geojson'\nsetback_m = 500\n",
        sites=[
            "site,lon,lat,people",
            *(
                "{},{},{},{}".format(s, *lonlat(*xy), people.get(s, 90_000))
                for s, xy in places.items()
            ),
        ],
        materials=["material,haul_cost,payload_t", "waste,1,10"],
        supply=["site,material,tonnes", "works,waste,1000"],
        technologies=["technology,role", "tip,disposal"],
        facilities=[
            "site,technology,status,fixed_cost",
            *(
                "cheap,tip,,100",
                "quiet,tip,,9000",
                "wet,tip,,1",
                "shut,tip,closed,1",
                "dear,tip,,1e6",
            ),
        ],
        recipes=["technology,input", "tip,waste"],
    )
    ways = [(points, {"highway": "secondary", "name": name}) for name, points in _STREETS]
    (study / "roads.osm").write_text(osm_xml(ways), "utf-8")
    land, marsh = shapely.box(-9000, -6000, 15_000, 5000), shapely.box(-6400, 200, -5600, 400)
    (study / "people.geojson").write_text(layer([land], people=[100]).to_json(), "utf-8")
    (study / "marsh.geojson").write_text(layer([marsh]).to_json(), "utf-8")
    assert len(hazplan.front(study, points=2).plans) == 2
    return hazplan.report(study)


def assert_the_search_agrees_with_the_table(reader):
    rows = reader.rows("#roads")
    assert len(rows) > 3
    for name, loads, _ in rows:
        reader.find(name)
        title, _, answer, *_ = reader.details().split("\n")
        in_all = number(loads.split("\n")[-1])
        assert (title, number(answer.removeprefix("At its busiest point:"))) == (name, in_all)
        assert reader.page.locator("path.found").count() == 1


def test_each_of_the_busiest_roads_is_found_with_its_own_loads(visit, valley_report):
    """One of them is a listed lane, which is on no road."""
    assert_the_search_agrees_with_the_table(visit(valley_report))


@pytest.mark.slow
def test_so_is_each_busiest_road_of_every_plan_for_a_real_city(visit, city_report):
    assert city_report.stat().st_size < 3e6
    reader = visit(city_report)
    for plan in "123":
        reader.page.select_option("#plan-choice", plan)
        assert_the_search_agrees_with_the_table(reader)
    for typed, street in (("Av. Costanera", "Avenida Costanera"), ("Brasil 455", "Brasil")):
        reader.find(typed)
        assert reader.details().split("\n")[0] == street


@pytest.mark.slow
def test_a_street_is_found_as_people_write_it(visit, two_tips):
    reader = visit(two_tips)
    for street, *spellings in (
        ("Avenida Costanera", "Av. Costanera", "avda costanera 12", "COSTANERA", "costan"),
        ("Av. O'Higgins", "Avenida OHiggins", "o\N{RIGHT SINGLE QUOTATION MARK}higgins"),
        ("Brasil", "Brasil 455", "455, Brasil", "Brasil N° 455, Costanera", "Calle Brasil 455"),
        ("Costanera del Río", "costanera rio"),
        ("Hauptstraße", "Hauptstr. 5a", "Haupt Strasse"),
        ("Ruta 43", "ruta 43"),
        ("Road 139", "139", "Rd 139"),
        ("North Quay", "12 N Quay"),
    ):
        for typed in spellings:
            reader.find(typed)
            assert reader.details().split("\n")[0] == street, typed
    for typed in ("Ruta 44", "Ruta 4", "Brasilia", "455", "East Quay", "?"):
        reader.find(typed)
        assert "no such street" in reader.text("#find-status"), typed
        assert reader.page.locator("path.found").count() == 0


@pytest.mark.slow
def test_a_street_does_not_get_the_trucks_of_its_namesake_or_its_neighbour(visit, two_tips):
    reader = visit(two_tips)
    reader.find("Libertad")
    assert "100 truckloads in plan 1, against 100 in plan 2. Trucks use 2 km" in reader.details()
    reader.page.get_by_text("Show the next").click()
    assert "No trucks use it in plan 1." in reader.details()
    assert "The nearest is Avenida Costanera, 6 km away." in reader.details()
    # Only one end of this street is near a route.
    reader.find("Costanera del Río")
    assert "No trucks use it in plan 1." in reader.details()
    assert "within 800 m is Avenida Costanera: 100 truckloads" in reader.details()


@pytest.mark.slow
@pytest.mark.parametrize("typed", ["Sauce", "sauce 100"])
def test_a_quiet_street_names_the_busy_one_that_may_be_meant(visit, two_tips, typed):
    reader = visit(two_tips)
    reader.find(typed)
    assert reader.details().split("\n\n")[:3] == [
        "Sauce",
        "No trucks use it in plan 1.",
        "Another match, Avenida El Sauce, has 100 truckloads at its busiest point.",
    ]
    reader.page.get_by_text("Show the next").click()
    assert reader.text("#find-status").startswith("Street 2 of 2")
    assert reader.details().startswith("Avenida El Sauce\n\nAt its busiest point: 100 truckloads")
    assert "Another match" not in reader.details()


@pytest.mark.slow
def test_a_street_that_only_a_round_follows_is_not_called_free_of_trucks(visit, tmp_path):
    """The tanker may not take Column 0 from A to B, and the van does."""
    hazplan.tours(study := in_town(tmp_path / "town"))
    page = hazplan.report(study)
    tours = script_data(page.read_text("utf-8"))["rounds"][0]["tours"]
    streets = {tour["vehicle"]: tour["streets"] for tour in tours}
    assert ["Column 0" in streets[vehicle] for vehicle in ("van", "<b>tanker")] == [True, False]
    reader = visit(page)
    reader.find("Column 0")
    _, rounds, direct, *_ = reader.details().split("\n\n")
    assert rounds.startswith("With collection rounds, 1 trip drives along it")
    assert direct.startswith("With direct hauls only:")


@pytest.mark.slow
def test_on_a_phone_the_answer_and_the_street_are_in_sight(visit, two_tips):
    reader = visit(two_tips, **PHONE)
    reader.page.locator("#street").evaluate("box => box.scrollIntoView({block: 'end'})")
    reader.find("Brasil")
    reader.details()
    bar, frame, popup, street = (
        reader.boxes(selector)[0]
        for selector in (".chooser", ".map-frame", ".leaflet-popup", "path.found")
    )
    assert bar["bottom"] < frame["top"] < popup["top"] < popup["bottom"] < street["bottom"]
    assert street["bottom"] < frame["bottom"] <= PHONE["height"] + 1
    for box in (popup, street):
        assert frame["left"] < box["left"] < box["right"] < frame["right"]


@pytest.mark.slow
def test_a_comparison_takes_each_plan_s_own_busiest_route(visit, two_tips):
    reader = visit(two_tips)
    assert "is North Quay: 100 truckloads in plan 1, against 100 in plan 2." in reader.tap(
        10_000, 0
    )
    assert "In plan 2 the busiest within 800 m is South Quay" in reader.details()
    reader.choose(2)
    assert "is South Quay: 100 truckloads in plan 2, against 100 in plan 1." in reader.details()
    assert "No truck route passes within 800 m." in reader.tap(10_000, 1400)
    assert "In plan 1 the busiest within 800 m is North Quay, with 100" in reader.details()
    # From this far, one finger covers both branches of Brasil.
    reader.page.evaluate("() => { hazplan.map.setZoom(10.7, {animate: false}) }")
    assert "Brasil\n\n100 truckloads in plan 2, against 100 in plan 1." in reader.tap(6000, -300)


@pytest.mark.slow
def test_a_change_is_shown_whole_and_named_on_a_phone(visit, two_tips):
    reader = visit(two_tips, **PHONE).unfold()
    whole = reader.page.evaluate("hazplan.map.getBounds().toBBoxString()")
    assert reader.page.locator("[data-change]:visible").count() == 0
    reader.find("Hauptstraße")
    reader.page.click("#map-change")
    assert reader.page.evaluate("hazplan.map.getBounds().toBBoxString()") == whole
    assert (reader.sites("is-opens"), reader.sites("is-closes")) == ({"cheap"}, {"quiet"})
    keys = reader.page.locator("#legend [data-change]:visible").all_inner_texts()
    assert [key.strip() for key in keys] == ["Opens", "Closes"]


@pytest.mark.slow
def test_many_changes_on_a_phone_are_said_in_a_word_each(visit, city_report):
    reader = visit(city_report, **PHONE).unfold()
    reader.page.select_option("#other-choice", "1")
    reader.page.select_option("#compared-choice", "3")
    reader.page.click("#map-change")
    words = reader.page.locator(".site-label").all_text_contents()
    assert words.count("opens") >= 0.7 * len(reader.sites("is-opens")) > 3


def site_text(reader, site):
    reader.page.evaluate("() => { hazplan.map.closePopup() }")
    reader.page.locator(f'.folium-map [title="{site}"]').dispatch_event("click")
    return reader.details()


@pytest.mark.slow
def test_a_site_says_why_it_is_not_built(visit, two_tips):
    reader = visit(two_tips)
    for site, text in {
        "cheap": "built in plan 1. It is new, and not yet built.",
        "quiet": "not built in plan 1. Plan 2 chooses it.",
        "dear": "not built in plan 1. It was considered, and no plan here chooses it.",
        "shut": "not built in plan 1. It was ruled out before the plans were made.",
        "wet": "not built in plan 1. It fails the screening. Marsh: 199 m away",
    }.items():
        assert f"tip: {text}" in site_text(reader, site)


@pytest.mark.slow
def test_a_site_gives_the_reason_that_screen_or_explain_found(visit, two_tips, tmp_path):
    study = shutil.copytree(two_tips.parents[1], tmp_path / "study")
    hazplan.screen(study, update=True)
    hazplan.explain(study, alternatives=0)
    reader = visit(hazplan.report(study))
    assert "It fails the screening. Marsh: 199 m away" in site_text(reader, "wet")
    # It costs 8,900 more to open, and the plan costs 100, and 12,700 for 1,000 t over 12.7 km.
    assert "Change in cost if the plan used it: +70%." in site_text(reader, "quiet")


@pytest.mark.slow
def test_a_site_says_whether_it_exists_today_or_is_not_yet_built(visit, tmp_path):
    hazplan.solve(write_study(tmp_path, **FILLING), gap=0)
    reader = visit(hazplan.report(tmp_path))
    assert "exists today, and stays in plan 1. It closes after 2030." in site_text(reader, "Old")
    reader.page.select_option("#period", label="2028")
    assert "not yet built in 2028. Plan 1 builds it in 2029 and 2031." in site_text(reader, "New")


@pytest.mark.slow
def test_rounds_are_shown_one_at_a_time_and_name_no_producer(visit, tmp_path):
    shops = [(f"Q{n}x", f"Shop {n}x", (300 * n, 3100), "acid", 1001.0 + n) for n in range(4, 20)]
    producers = [HOST, *shops, *PRODUCERS]
    study = write_confidential(tmp_path, producers)
    (study / "vehicles.csv").write_text("vehicle,capacity_t,km_cost\ntruck,2500,1\n")
    (study / "rules.csv").unlink()
    tables = hazplan.tours(study).tables
    public = hazplan.report(study).read_text("utf-8")
    (found,) = script_data(public)["rounds"]
    keys = {"tour", "site", "vehicle", "stops", "times", "km", "lines", "streets"}
    assert set(found["tours"][0]) == keys
    shown_times = re.findall(r"data-round=.*?</th>\s*<td[^>]*>([\d,]+)<", public, re.DOTALL)
    assert [tour["times"] for tour in found["tours"]] == list(map(number, shown_times))
    assert not any(name in public for _, name, *_ in producers[1:])

    set_key(study, "disclose_producers = true")
    reader = visit(hazplan.report(study))
    names = {site: name for site, name, *_ in producers}
    assert (reader.routes(), reader.page.locator("path.round").count()) == ([], 1)
    assert (tables["tours"]["stop_count"] > 1).sum() > 7
    reader.page.eval_on_selector_all("details", "all => all.forEach(d => d.open = true)")
    for tour, stops in tables["stops"].drop_duplicates(["tour", "stop"]).groupby("tour"):
        reader.page.locator(f'tr:has([data-round$="-{tour}"]) td').first.click()
        script = "all => all.map(stop => [stop.textContent, stop.parentNode.title])"
        marks = reader.page.eval_on_selector_all(".folium-map i.stop", script)
        assert marks == [[str(at), names[site]] for at, site in enumerate(stops["site"], start=1)]
        assert reader.text("#map-summary").startswith(f"Round {tour}: truck from")
        (frame,), (line,) = reader.boxes(".map-frame"), reader.boxes("path.round")
        assert 0 < frame["top"] < line["top"] < line["bottom"] < frame["bottom"] < 800
    script = "lines => lines.map(line => getComputedStyle(line).stroke)"
    colours = reader.page.eval_on_selector_all(".rounds path.tour", script)
    assert sum(colours.count(colour) > 1 for colour in set(colours)) <= 1  # the grey of the rest
    assert "With collection rounds," in reader.tap(3000, 500)
    reader.page.select_option("#round", "")
    assert reader.routes()
    assert reader.page.locator("path.round, .folium-map i.stop").count() == 0
