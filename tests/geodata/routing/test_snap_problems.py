"""Many sites that one cause strands get one problem, from which the gate still tells them all."""

import re

import pytest
import shapely

from flows.steps.region.refresh import refresh
from geodata.errors import InputError
from tests.geodata.routing.test_ferries import strait
from tests.geodata.toy import Toy, bypass, layer
from tests.studies import project_in

PIECES = [f"P{number}" for number in range(25)]


def pieces(folder, highway):
    """Each of the `PIECES` is beside a bit of road of its own, 3 km from the road from A to B."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.road((0, 0), (5000, 0), highway=highway)
    toy.road((5000, 0), (10_000, 0), highway=highway, name="East")
    toy.haul("A", "B")
    for number, site in enumerate(PIECES):
        toy.sites[site] = (400 * number, 3000)
        toy.road((400 * number, 3100), (400 * number, 9000), highway=highway, oneway="yes")
        toy.haul(site, "B", dangerous=bool(number % 2))
    toy.road((0, 0), (0, -100), highway=highway, hazmat="no")  # So that the two loads differ.
    return toy


def only_problem(toy, **keys):
    """The one problem of a refresh, and the sites that the gate finds in it."""
    request = toy.request(**keys)
    with pytest.raises(InputError) as error:
        refresh(project_in(toy.results), request)
    (problem,) = error.value.problems
    return problem, request.sites_in([problem])


def test_a_file_of_trunk_roads_is_named_as_the_cause_with_a_fix_that_works(tmp_path):
    toy = pieces(tmp_path, "trunk")
    toy.sites["field"] = (5000, 2000)
    toy.haul("field", "B")
    problem, sites = only_problem(toy, max_snap_m=900)
    assert sites == [*PIECES, "field"]
    assert re.search("only motorways and trunk roads.*26 sites: P0, P1", problem.message)
    enough = int(re.search(r"max_snap_m = (\d+)", problem.fix)[1])
    assert enough <= 4000
    assert len(toy.km(max_snap_m=enough)) == 27


def test_broken_off_pieces_of_any_file_share_a_problem(tmp_path):
    problem, sites = only_problem(pieces(tmp_path, "secondary"))
    assert sites == PIECES
    assert problem.message.startswith("25 sites are on an island or a broken-off piece")


def test_the_sites_of_an_island_share_the_advice_on_its_ferry(tmp_path):
    toy = strait(tmp_path, hgv="yes")
    toy.sites |= {"C": (9000, 0), "D": (500, 0), "E": (700, 0)}
    for site in "CDE":
        toy.haul("A", site)
    problem, sites = only_problem(toy)
    assert sites == ["B", "C"]
    assert "add ferries = true" in problem.fix


def test_the_ban_that_strands_a_site_is_named(tmp_path):
    toy = bypass(tmp_path)
    toy.road((6000, 0), (12_000, 0), ice_road="yes")
    toy.road((12_000, 0), (13_000, 0))
    toy.sites["C"] = (13_000, 0)
    toy.haul("C", "A")
    assert "is closed by ice_road=yes." in only_problem(toy)[0].message


def test_closures_that_cut_off_many_sites_name_them_all(tmp_path):
    toy = bypass(tmp_path)
    toy.road((6000, 0), (9000, 0))
    for number, site in enumerate(PIECES):
        toy.sites[site] = (7000 + 50 * number, 0)
        toy.haul(site, "A")
    (tmp_path / "shut.geojson").write_text(layer([shapely.Point(6500, 0)]).to_json())
    assert only_problem(toy, closures=["shut.geojson"])[1] == PIECES
