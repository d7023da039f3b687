"""What the report, the exports and the warehouse say of hauls by rail."""

import pytest

import hazplan
from flows.steps.reporting import read_report_data
from planner.report.disclosure.anonymise import anonymised
from planner.report.export import export_tables
from planner.report.page.render import render_report
from tests import railway
from tests.planner.report.word.reading import WordFile
from tests.studies import project_in


def tables_of(study):
    hazplan.solve(study)
    return export_tables(read_report_data(project_in(study / "results")))


def rows(table, *columns):
    return table[list(columns)].round(1).to_numpy().tolist()


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    study = railway.mapped(tmp_path_factory.mktemp("rail"), top="disclose_producers = true\n")
    return study, tables_of(study)


def test_listed_lanes_count_trucks_only_on_their_legs(tmp_path):
    tables = tables_of(railway.listed(tmp_path))
    assert rows(tables["plans"], "truckloads", "truck_km", "other_modes_t") == [[11, 50, 100]]
    assert tables["plans"]["releases"].item() == pytest.approx(50 * 5e-8)
    by_mode = [["road", 10, 500], ["rail", 100, 1500]]
    assert rows(tables["modes"], "mode", "tonnes", "tonne_km") == by_mode
    stored = hazplan.sql(tmp_path, "FROM mode_loads")
    assert rows(stored, "mode", "tonnes", "tonne_km") == by_mode


@pytest.mark.slow
def test_a_track_carries_tonnes_and_no_trucks(mapped):
    _, tables = mapped
    roads = tables["roads"].groupby(["name", "mode"], as_index=False).max(numeric_only=True)
    assert rows(roads.query("name != ''"), "name", "mode", "tonnes", "truckloads") == [
        ["Main Road", "road", 10, 1],
        ["North Line", "rail", 100, 0],
        ["West Road", "road", 100, 10],
    ]
    assert tables["road_classes"]["truck_km"].sum() == pytest.approx(50, abs=0.1)
    # With nobody near, the roads have their factor for the country.
    assert tables["plans"]["releases"].item() == pytest.approx(50 * 5e-8 * 2.92 / 0.684, rel=0.02)


@pytest.mark.slow
def test_people_and_places_by_the_track_and_the_terminal_are_counted(mapped):
    _, tables = mapped
    assert tables["plans"]["route_people"].item() == 570
    assert rows(tables["places"], "name", "truckloads", "rail_t") == [
        ["Roadside", 10, 0],
        ["Trackside", 0, 100],
        ["Yardside", 0, 100],
    ]


@pytest.mark.slow
def test_the_map_tells_trains_from_trucks(mapped, visit):
    reader = visit(hazplan.report(mapped[0]))
    assert reader.page.locator("path.route.carried").count() > 0
    assert reader.page.locator("path.railway").count() == 1
    assert reader.page.locator(".folium-map i.terminal").count() == 2
    assert {"Hauled by rail", "Railway"} <= {*map(str.strip, reader.text("#legend").splitlines())}
    assert "110 tonnes, of which 100 go by rail, and 11 truckloads" in reader.text("#map-summary")
    assert [row[0] for row in reader.rows("#roads")] == ["West Road", "Main Road"]
    on_the_track = reader.tap(3500, 5000)
    assert "Carries 100 t waste" in on_the_track
    assert "truckloads" not in on_the_track
    assert "Trains carry 100 t within 800 m" in reader.tap(3500, 4400)


@pytest.mark.slow
def test_a_terminal_that_is_a_producer_is_not_named_in_public(tmp_path):
    sites = "site,name,rail / A,, / Small,, / B,,siding / W,Wexford Acids,terminal / E,Eastyard,terminal"
    supply = "site,material,tonnes / A,waste,1234 / W,waste,7"
    lanes = "from,to,mode,km,truck_km,transloads,from_terminal / A,B,rail,19,4,1,W / W,B,,9,,,"
    hazplan.explain(railway.listed(tmp_path, sites=sites, supply=supply, lanes=lanes))
    page = hazplan.report(tmp_path).read_text("utf-8")
    assert "Eastyard" in page
    assert "Wexford" not in page
    assert "1,234" not in page


@pytest.mark.slow
def test_a_track_is_not_named_in_public(mapped):
    data = read_report_data(project_in(mapped[0] / "results"))
    assert "North Line" in render_report(data)
    page = render_report(anonymised(data))
    assert ("West Road" in page, "North Line" in page) == (True, False)


@pytest.mark.slow
def test_more_road_crashes_are_not_told_without_what_the_figure_leaves_out(tmp_path):
    study = hazplan.init(tmp_path / "study", example="railway")
    hazplan.front(study, points=3)
    page = hazplan.report(study, tmp_path / "r.html").read_text("utf-8")
    assert page.count("Accidents of trains and other modes are not in this figure.") == 2


@pytest.mark.slow
def test_a_plant_that_is_a_terminal_is_named_once_on_the_word_file_s_map(tmp_path):
    sites = (study := railway.listed(tmp_path)) / "sites.csv"
    sites.write_text(sites.read_text().replace("siding", "terminal"))
    hazplan.solve(study)
    word = WordFile(hazplan.report(study, tmp_path / "report.docx"))
    assert word.alt_texts[0].split().count("B") == 1
