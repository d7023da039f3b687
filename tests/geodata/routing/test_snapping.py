"""Hauls between neighbours, joins that closures must not move, and bans that end."""

from dataclasses import replace
from datetime import date

import pytest
import shapely

import hazplan
from flows.steps.region.refresh import refresh
from geodata.errors import InputError
from tests.geodata.grid_town import grid_town, write_settings, write_sites
from tests.geodata.toy import Toy, bypass, layer
from tests.studies import project_in
from warehouse.queries import region


def closing(toy, *shapes):
    (toy.folder / "closed.geojson").write_text(layer(shapes).to_json())
    return {"closures": "closed.geojson"}


def far_from_a_trunk_road(folder, **sites):
    toy = Toy(folder, sites={"A": (0, 4000)} | sites)
    toy.road(*((x, 0) for x in range(-5000, 14_001, 1000)), highway="trunk")
    for site in sites:
        toy.haul("A", site)
    return toy


def test_neighbours_do_not_drive_out_to_a_distant_road(tmp_path):
    toy = far_from_a_trunk_road(tmp_path, B=(63, 4000), C=(6000, 4000), D=(9000, 4000))
    toy.town(2900, 3900, 3100, 4100, 500)
    lanes = toy.refresh(max_snap_m=5000)
    assert lanes["km"].tolist() == pytest.approx([0.063, 6, 17], rel=0.001)
    assert lanes["hours"][1] == pytest.approx(6 / 30, rel=1e-3)
    assert lanes["people"][1] == pytest.approx(500 + 6 * 1.6 + 2, abs=2)
    assert shapely.length(lanes["line"].to_numpy()) == pytest.approx([63, 6000, 17_000], rel=0.001)


def test_neighbours_with_a_river_between_them_go_by_the_road(tmp_path):
    toy = far_from_a_trunk_road(tmp_path, B=(500, 4000))
    toy.way((250, -1000), (250, 9000), waterway="river")
    assert toy.km(max_snap_m=5000) == {"AB": 8.5}


def test_sites_along_a_street_use_it(tmp_path):
    toy = Toy(tmp_path, sites={"A": (100, 60), "B": (200, 60)})
    toy.road((0, 0), (1000, 0))
    toy.haul("A", "B")
    assert toy.km() == {"AB": 0.22}


def test_a_plan_with_a_haul_next_door_has_its_burden_and_its_report(tmp_path):
    town = grid_town(tmp_path)
    write_settings(town, max_snap_m=3000)
    write_sites(town, A=(-900, 0), Near=(-900, 150))
    (plan,) = hazplan.solve(town, closed=["Far"]).plans
    assert plan.shipments.set_index("from").at["A", "km"] == pytest.approx(0.15, abs=0.001)
    (summary,) = hazplan.burden(town).tables["summary"].to_dict("records")
    assert summary["lane_risk"] + summary["site_risk"] == pytest.approx(plan.totals["risk"])
    assert hazplan.report(town).exists()
    assert hazplan.sql(town, "FROM route_roads('A', 'Near')").empty


def one_way_bridge(folder):
    """A stands just past a one-way bridge, 150 m from another road. Its haul goes on eastward."""
    toy = Toy(folder, sites={"A": (1200, 10), "B": (5000, 0)})
    toy.road((0, 0), (1000, 0), oneway="yes", bridge="yes")
    toy.road((1000, 0), (5000, 0), oneway="yes")
    toy.road((5000, 0), (5000, 3000), (1200, 3000), (1200, 160), (0, 160), (0, 0))
    toy.haul("A", "B")
    return toy


def test_a_closure_changes_no_haul_that_never_crossed_it(tmp_path):
    toy = one_way_bridge(tmp_path)
    before = toy.refresh()
    assert before["km"].round(2).tolist() == [3.81]
    assert toy.refresh(**closing(toy, shapely.Point(500, 0))).equals(before)


def test_a_site_does_not_hop_over_a_closure_that_cuts_it_off(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 40), "B": (5000, 0)})
    toy.road((0, 0), (5000, 0))
    toy.haul("A", "B")
    with pytest.raises(InputError, match=r"row 2: Site 'A' is cut off from B: the closures leave"):
        toy.refresh(**closing(toy, shapely.Point(100, 0)))


def test_a_site_between_two_roads_takes_the_other_only_for_hauls_that_must(tmp_path):
    toy = one_way_bridge(tmp_path)
    toy.sites["A"] = (1200, 75)
    toy.haul("B", "A")
    assert toy.km() == {"AB": 3.88, "BA": 12.28}
    assert toy.km(**closing(toy, shapely.Point(500, 0))) == {"AB": 3.88, "BA": 9.73}
    assert "these sites use a second road that is about as near: A." in toy.notes()


def divided(folder, apart_m, names=("Avenue", "Avenue"), **tags):
    """From A to B and back it is 6 km by a divided road, and 10 km round it."""
    toy = bypass(folder, oneway="yes", name=names[0], **tags)
    west = [(5000, 0), (4900, -apart_m), (1100, -apart_m), (1000, 0)]
    toy.road(*west, oneway="yes", name=names[1], **tags)
    toy.haul("B", "A")
    return toy


@pytest.mark.parametrize(
    ("apart_m", "north_m", "highway"),
    [(20, 3, "primary"), (20, -19, "primary"), (50, -25, "primary"), (120, 0, "trunk")],
)
def test_a_point_closes_both_carriageways(tmp_path, apart_m, north_m, highway):
    toy = divided(tmp_path, apart_m, highway=highway)
    assert toy.km(**closing(toy, shapely.Point(2000, north_m))) == {"AB": 10, "BA": 10}
    assert not toy.notes()


def test_a_point_leaves_the_next_one_way_street_open(tmp_path):
    toy = divided(tmp_path, 50, names=("First Street", "Second Street"))
    assert toy.km(**closing(toy, shapely.Point(2000, 0))) == {"AB": 10, "BA": 6.02}


def test_a_line_closes_one_carriageway_and_says_so(tmp_path):
    toy = divided(tmp_path, 50)
    eastward, westward = (shapely.LineString([(2000, y), (2500, y)]) for y in (0, -50))
    assert toy.km(**closing(toy, eastward)) == {"AB": 10, "BA": 6.02}
    assert "a line closes only one carriageway of a divided road (rows 1)" in toy.notes()
    assert toy.km(**closing(toy, eastward, westward)) == {"AB": 10, "BA": 10}
    assert not toy.notes()


def test_a_site_is_not_joined_across_a_harbour(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (1000, 400), "C": (2000, 150)})
    toy.road((0, 0), (4000, 0), (4000, 1900), (0, 1900))
    toy.way((-3000, 300), (3000, 300), (3000, 100), (-3000, 100), natural="coastline")
    toy.haul("A", "B")
    toy.haul("A", "C")  # It lies a little off the quay.
    assert toy.km() == {"AB": 10.4, "AC": 2.15}


def test_a_ban_that_has_ended_is_lifted_in_an_old_warehouse(tmp_path):
    toy = bypass(tmp_path, hgv__conditional="no @ (2031 Jan 10-2031 Mar 31)")

    def on(*day):
        toy.snapshot_id = refresh(project_in(toy.results), replace(toy.request(), today=date(*day)))
        return toy.snapshot_id, round(toy.read(region.read_lanes)["km"][0])

    during, last_day, after, later = on(2031, 2, 1), on(2031, 3, 31), on(2031, 4, 1), on(2040, 1, 1)
    assert (during[1], after[1]) == (10, 6)
    assert (last_day, later) == (during, after)
