import itertools

import networkx as nx
import numpy as np
import pytest
import shapely

from benchmarks.region_reference import people_near
from flows.steps.region.refresh import refresh
from geodata.errors import InputError
from tests.geodata.toy import Toy, bypass, layer, lonlat
from tests.studies import project_in
from warehouse.queries.region import read_site_counts


def test_the_way_round_a_town_is_offered_beside_the_way_through(tmp_path):
    toy = bypass(tmp_path)
    toy.town(2500, -500, 3500, 500, people=5000)
    shortest, safest = toy.refresh().itertuples()
    assert (shortest.route, safest.route) == ("main", "least exposed")
    assert (shortest.km, safest.km) == pytest.approx((6, 10), abs=0.001)
    assert (shortest.people, safest.people) == pytest.approx((5012, 18), abs=3)


def test_a_resident_whom_a_route_passes_twice_counts_once(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (0, 1000)}, zones=[(shapely.Point(2000, 500), 70)])
    toy.road((0, 0), (2000, 0), (5000, 0))
    toy.road((5000, 0), (5000, 1000), (2000, 1000), (0, 1000))
    toy.haul("A", "B")
    assert toy.refresh()[["km", "people"]].to_numpy().tolist() == [[pytest.approx(11, 1e-4), 70]]


def test_sites_are_counted_even_if_nothing_is_hauled(tmp_path):
    toy = Toy(
        tmp_path, sites={"A": (0, 0), "far": (0, 4500)}, zones=[(shapely.Point(0, 1000), 100)]
    )
    toy.road((0, 0), (100, 0))
    assert toy.refresh(outside_people_per_km2=0).empty
    assert toy.read(read_site_counts).round(1).to_numpy().tolist() == [
        ["A", 100, 80, False, 0],
        ["far", 0, 30, False, 0],
    ]


@pytest.mark.parametrize("seed", range(2))
def test_shortest_routes_agree_with_networkx_on_a_random_town(tmp_path, seed):
    random = np.random.default_rng(seed)
    toy, graph = Toy(tmp_path), nx.DiGraph()
    corner = {
        at: tuple(np.array(at) * 600 + random.integers(-150, 150, 2)) for at in np.ndindex(7, 7)
    }
    for start, end in nx.grid_2d_graph(7, 7).edges:
        a, b = corner[start], corner[end]
        oneway = random.choice(["no", "no", "yes", "-1"])
        toy.road(a, b, oneway=oneway)
        places = [a, *(tuple(np.add(a, np.subtract(b, a) * share)) for share in (0.3, 0.6)), b]
        for p, q in itertools.pairwise(places):
            steps = [(p, q)] * (oneway != "-1") + [(q, p)] * (oneway != "yes")
            graph.add_edges_from(steps, km=np.hypot(*np.subtract(p, q)) / 1000)
    for x, y in corner.values():
        toy.town(x, y, x + 300, y + 300, people=random.lognormal(4, 2))
    connected = sorted(max(nx.strongly_connected_components(graph), key=len))
    toy.sites = {f"S{n}": connected[n] for n in random.choice(len(connected), 14, replace=False)}
    for start, end in itertools.permutations(toy.sites, 2):
        if random.random() < 0.6:
            toy.haul(start, end)
    lanes = toy.refresh()
    zones = layer([shape for shape, _ in toy.zones], people=[people for _, people in toy.zones])
    for lane in lanes.itertuples():
        start, end = toy.sites[lane[1]], toy.sites[lane.to]
        assert shapely.get_coordinates(lane.line)[[0, -1]] == pytest.approx(
            np.array([start, end]), abs=0.01
        )
        assert lane.line.length / 1000 == pytest.approx(lane.km, abs=0.001)
        if lane.route == "shortest":
            assert lane.km == pytest.approx(
                nx.shortest_path_length(graph, start, end, "km"), abs=0.002
            )
    for lane in lanes.sample(8, random_state=seed).itertuples():
        exact = people_near(layer([lane.line]).geometry[0], zones, 800)
        assert lane.people == pytest.approx(exact, rel=0.02, abs=40)


def test_sites_on_one_ring_road_go_round_it_the_way_it_runs(tmp_path):
    toy = Toy(tmp_path, sites={"A": (300, -10), "B": (700, -10), "C": (700, -10), "D": (700, 20)})
    toy.road((0, 0), (1000, 0), (1000, 1000), (0, 1000), (0, 0), oneway="yes")
    for pair in ("AB", "BA", "BC", "BD", "CA"):
        toy.haul(*pair)
    lanes = toy.refresh()
    assert lanes["km"].round(2).tolist() == [0.42, 3.62, 0, 0.03, 3.62]
    assert shapely.length(lanes["line"].to_numpy()) == pytest.approx(1000 * lanes["km"], abs=0.1)


def test_the_shorter_of_parallel_roads_is_taken(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (800, 0), "C": (800, 0)})
    toy.road((0, 0), (400, 300), (800, 0))
    toy.road((0, 0), (800, 0))
    toy.haul("A", "B")
    toy.haul("B", "C")
    assert toy.km() == {"AB": 0.8, "BC": 0}


def test_a_weak_bridge_is_avoided_unless_the_truck_is_light_enough(tmp_path):
    toy = bypass(tmp_path, maxweight="7.5")
    assert toy.km() == {"AB": 10}
    assert "4.0 of 14 km (maxweight 4.0 km)" in toy.notes("info")
    assert toy.km(vehicle_weight_t=7.5) == {"AB": 6}


def test_an_unreadable_limit_is_avoided_and_reported(tmp_path):
    toy = bypass(tmp_path, maxheight="low")
    assert toy.km() == {"AB": 10}
    assert "close 1 road: maxheight=low. See the OSM ways 2." in toy.notes()


def test_materials_get_their_own_lanes_only_where_a_ban_parts_them(tmp_path):
    toy = bypass(tmp_path, hazmat__adr_tunnel_cat="D")
    toy.sites["C"] = (500, 0)
    toy.haul("A", "B", "rubble", dangerous=False)
    toy.haul("A", "B", "paint", tunnel_code="E")
    toy.haul("A", "C")
    toy.haul("A", "C", "rubble", dangerous=False)
    assert toy.km() == {"AB acid": 10, "AB paint": 6, "AB rubble": 6, "AC": 0.5}


def test_a_destination_road_serves_only_the_first_or_last_stretch(tmp_path):
    toy = bypass(tmp_path, hgv="destination")
    toy.sites["M"] = (2000, 0)
    for pair in ("AM", "MB", "BM"):
        toy.haul(*pair)
    assert toy.km() == {"AB": 10, "AM": 2, "MB": 4, "BM": 4}


def test_one_destination_road_gives_no_right_to_the_next(tmp_path):
    toy = bypass(tmp_path, hazmat="destination")
    toy.road((1000, 0), (1000, -500), hazmat="destination")
    toy.road((1000, -500), (1000, -900))
    toy.sites["Y"] = (1000, -900)
    toy.haul("Y", "B")
    toy.haul("B", "Y")
    assert toy.km() == {"AB": 10, "YB": 9.9, "BY": 9.9}


def test_a_district_behind_a_destination_road_is_served_with_a_warning(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (500, 0), "C": (3000, 0)})
    toy.road((0, 0), (1000, 0))
    toy.road((1000, 0), (2000, 0), hgv="delivery")
    toy.road((2000, 0), (3000, 0))
    toy.haul("A", "B")
    toy.haul("A", "C")
    assert toy.km() == {"AB": 0.5, "AC": 3}
    assert "as part of their first or last stretch: C." in toy.notes()


def test_a_wide_band_is_counted_on_coarser_dots_just_as_well(tmp_path):
    toy = bypass(tmp_path)
    toy.zones = [(shapely.box(-10e3, -10e3, 20e3, 10e3), 600_000)]
    lanes = toy.refresh(band_m=5000, routes=1)
    assert lanes["people"].tolist() == pytest.approx([1000 * (6 * 10 + np.pi * 25)], rel=0.005)


def test_designated_routes_are_preferred_on_request(tmp_path):
    toy = bypass(tmp_path)
    toy.ways[-1][1]["hazmat"] = "designated"
    toy.haul("A", "B", "rubble", dangerous=False)
    assert toy.km(prefer_designated=True) == {"AB acid": 10, "AB rubble": 6}
    assert toy.km() == {"AB": 6}


def test_a_site_joins_the_nearest_point_and_not_a_distant_junction(tmp_path):
    toy = Toy(tmp_path, sites={"A": (4000, 30), "B": (6000, -40)})
    toy.road((0, 0), (10_000, 0))
    toy.haul("A", "B")
    assert toy.km(max_snap_m=50) == {"AB": 2.07}


def test_a_site_joins_an_ordinary_road_rather_than_a_nearer_motorway(tmp_path):
    toy = bypass(tmp_path, highway="motorway", oneway="no")
    toy.sites["A"] = (4500, 100)
    assert toy.refresh()["line"][0].coords[1] == pytest.approx((5000, 100), abs=0.1)
    assert toy.refresh(max_snap_m=200)["line"][0].coords[1] == pytest.approx((4500, 0), abs=0.5)


def test_a_site_far_from_a_divided_road_may_use_either_carriageway(tmp_path):
    toy = Toy(tmp_path, sites={"A": (5000, 1000), "B": (8000, 1000), "C": (2000, 25)})
    toy.road((0, 0), (10_000, 0), (10_000, 20), highway="trunk", oneway="yes")
    toy.road((10_000, 20), (0, 20), (0, 0), highway="trunk", oneway="yes")
    for pair in ("AB", "BA", "CA"):
        toy.haul(*pair)
    assert toy.km() == pytest.approx({"AB": 5, "BA": 4.96, "CA": 8.025}, abs=0.01)


def test_a_site_passes_over_a_road_that_has_no_way_back(tmp_path):
    toy = bypass(tmp_path)
    toy.road((6000, 0), (6000, -1000), oneway="yes")
    toy.sites["B"] = (6010, -900)
    toy.haul("B", "A")
    assert toy.km() == {"AB": 6.9, "BA": 6.9}
    assert "joins them to another: B." in toy.notes()


def test_each_island_serves_its_own_sites(tmp_path):
    toy = bypass(tmp_path)
    toy.road((0, -3000), (900, -3000))
    toy.sites |= {"C": (0, -3000), "D": (700, -3000)}
    toy.haul("C", "D")
    assert toy.km(max_snap_m=9000) == {"AB": 6, "CD": 0.7}


def test_every_site_without_a_road_is_explained_at_once(tmp_path):
    toy = bypass(tmp_path)
    toy.road((0, -3000), (900, -3000))
    toy.road((5000, -3000), (6000, -3000), hazmat="no")
    toy.sites |= {
        "island": (0, -3000),
        "banned": (6000, -3000),
        "field": (3000, -1500),
        "abroad": (90_000, 0),
        "swapped": (0, 0),
    }
    for site in list(toy.sites)[2:]:
        toy.haul(site, "B")
    request = toy.request(max_snap_m=1000)
    request.sites.loc[8, ["lat", "lon"]] = lonlat(0, 0)
    with pytest.raises(InputError) as error:
        refresh(project_in(toy.results), request)
    expected = [
        "row 4: Site 'island' is on an island",
        "row 5: Site 'banned' has only roads near it that are closed",
        "row 6: Site 'field' is 1,500 m from the nearest usable road",
        "row 7: Site 'abroad' is outside the roads, 84 km from the nearest",
        "row 8: Site 'swapped' seems to have its lon and lat swapped",
    ]
    for problem, text in zip(error.value.problems, expected, strict=True):
        assert str(problem).startswith(f"sites.csv, {text}")
    assert not toy.results.exists()


def test_a_network_that_is_all_closed_is_explained(tmp_path):
    toy = Toy(tmp_path, sites={"A": (0, 0), "B": (900, 0)})
    toy.road((0, 0), (900, 0), hgv="no")
    toy.haul("A", "B")
    with pytest.raises(InputError, match="'B' has only roads near it that are closed"):
        toy.refresh()


def test_routes_that_leave_the_population_layer_are_warned_of(tmp_path):
    toy = bypass(tmp_path)
    toy.zones = [(shapely.box(-1000, -1000, 4500, 3000), 900)]
    toy.refresh(routes=1)
    share = float(toy.notes().split("%")[0])
    assert share == pytest.approx(25, abs=3)
    assert "does not cover all the land around 1 site: B. People are assumed beyond" in toy.notes()


def test_a_population_layer_of_another_place_is_an_error(tmp_path):
    toy = bypass(tmp_path)
    toy.zones = [(shapely.box(5e5, 0, 6e5, 1000), 900)]
    with pytest.raises(InputError, match=r"people.geojson: Nobody in it lives near the roads"):
        toy.refresh()
