"""Sites beyond the roads, which are served through gateways."""

from dataclasses import replace

import pytest

import hazplan
from flows.steps.region.refresh import refresh
from geodata.errors import InputError
from tests.geodata.grid_town import SITES, ask, grid_town
from tests.geodata.toy import Toy, lonlat
from tests.studies import project_in
from warehouse.queries import region


def km_through(toy, *gateways, moved=None):
    request = replace(toy.request(routes=1), gateways=frozenset(gateways))
    if moved:
        request.sites.loc[request.sites["site"] == "A", ["lon", "lat"]] = moved
    toy.snapshot_id = refresh(project_in(toy.results), request)
    lanes = toy.read(region.read_lanes)
    return dict(zip(lanes["from"] + lanes["to"], lanes["km"].round(1), strict=True))


@pytest.fixture
def line(tmp_path):
    """A road of 10 km with a gateway at each end, and a plant 3 km along it."""
    toy = Toy(tmp_path)
    toy.road((0, 0), (10_000, 0))
    toy.sites = {"W": (0, 0), "E": (10_000, 0), "P": (3000, 0), "A": (900_000, 0)}
    toy.haul("A", "P")
    return toy


def test_a_far_sender_comes_through_the_nearest_gateway_and_exposes_nobody(line):
    assert km_through(line, "W", "E") == {"AP": 7}
    assert line.read(region.read_gateways) == {"W": "W", "E": "E", "A": "E"}
    people = line.read(region.read_site_counts).set_index("site")["people"]
    assert list(people.index[people > 0]) == ["P"]
    assert "1 site, namely A (" in line.notes()


def test_without_gateways_the_error_names_them(line):
    with pytest.raises(InputError, match="add a site with gateway = true"):
        km_through(line)


@pytest.mark.parametrize("moved", [(49.5, 8.55), (-8.55, 49.5), (0, 0), (8.55, 4.95)])
def test_mistyped_coordinates_make_no_import(line, moved):
    with pytest.raises(InputError, match="Site 'A'"):
        km_through(line, "W", "E", moved=moved)


def test_a_gateway_must_be_on_the_roads(line):
    line.sites["E"] = (50_000, 0)
    with pytest.raises(InputError, match="Site 'E' is outside the roads"):
        km_through(line, "W", "E")


def test_a_gateway_uses_both_carriageways_of_a_motorway_that_is_cut_off(tmp_path):
    toy = Toy(tmp_path)
    toy.road((0, 0), (0, 30), (0, 1000), (9000, 1000))
    toy.road((8000, 0), (0, 0), highway="motorway", oneway="yes")
    toy.road((0, 30), (8000, 30), highway="motorway", oneway="yes")
    toy.sites = {"G": (8000, 15), "P": (0, 500), "A": (90_000, 0)}
    toy.haul("A", "P")
    toy.haul("P", "A")
    assert km_through(toy, "G") == {"AP": 8.5, "PA": 8.5}


@pytest.mark.slow
def test_a_study_plans_its_imports_and_maps_them_at_the_gateway(tmp_path):
    places = SITES | {"B": (-2_000_000, 2000), "G": (0, 2000)}
    rows = ("{},{},{},{}\n".format(site, *lonlat(*at), site == "G") for site, at in places.items())
    (grid_town(tmp_path) / "sites.csv").write_text("site,lon,lat,gateway\n" + "".join(rows))
    assert not any("km from" in text for text in hazplan.check(tmp_path))
    assert hazplan.solve(tmp_path).plans[0].totals["cost"] == pytest.approx(1550, abs=1)
    assert ask(tmp_path, "SELECT gateway FROM snapshot_sites WHERE site = 'B'") == [["G"]]
    hazplan.report(tmp_path)
    page = (tmp_path / "results" / "report.html").read_text()
    assert f"{lonlat(*places['B'])[0]:.3f}"[:-1] not in page
