"""Routes by rail with truck legs: their terminals, their people, and what is stored of them."""

import logging
import math
from dataclasses import replace

import pytest
import shapely

from flows.steps.region.refresh import HeldBackError, refresh
from tests.geodata.toy import Toy, in_metres, layer
from tests.studies import project_in
from warehouse.queries import region

# A secondary road in the country has 2.92 crashes where a motorway has 0.684.
ROAD_FACTOR = 2.92 / 0.684


@pytest.fixture
def toy(tmp_path):
    """A road leads east from A to B, which has a siding on the line 3 km to the north.

    The terminal W is 4 km from A by road and 15 km from B by train. For E, that is 9 km and 4 km.
    """
    sites = {"A": (0, 0), "B": (10_000, 3000), "W": (-1000, 3000), "E": (6000, 3000)}
    toy = Toy(tmp_path, sites=sites, stations={"B": "siding", "W": "terminal", "E": "terminal"})
    toy.road((-1000, 3000), (-1000, 0), (0, 0), name="West Road")
    toy.road((0, 0), (6000, 0), (10_000, 0), (10_000, 3000))
    toy.road((6000, 0), (6000, 3000))
    toy.track((-1000, 3000), (-1000, 5000), (6000, 5000), (6000, 3000), (10_000, 3000))
    toy.haul("A", "B")
    return toy


def by_rail(toy, **keys):
    return toy.refresh(**keys).query("mode == 'rail'").set_index("material")


@pytest.mark.slow
def test_the_terminal_is_the_one_that_makes_the_haul_cheapest(toy):
    # At 0.2 by truck, W costs 0.8 + 15 x and E costs 1.8 + 4 x. They tie at x = 1/11 by train.
    lane = by_rail(toy).loc[""]
    assert (lane["from_terminal"], lane["to_terminal"], lane["transloads"]) == ("W", "", 1)
    assert [lane["km"], lane["truck_km"], lane["line"].length / 1000] == pytest.approx(
        [19, 4, 19], abs=0.01
    )
    assert lane["hours"] == pytest.approx(4 / 50, abs=0.001)
    assert lane["crash_rate"] == pytest.approx(2.92, abs=0.01)
    toy.rail["haul_cost"] = 0.1
    assert by_rail(toy).loc["", "from_terminal"] == "E"


def test_a_truck_leg_keeps_to_its_materials_bans_and_a_lane_is_read_back_by_legs(toy):
    toy.ways[0][1]["hazmat"] = "no"
    toy.haul("A", "B", "ash", dangerous=False)
    lanes = by_rail(toy).reset_index()
    assert lanes.set_index("material")["from_terminal"].to_dict() == {"acid": "E", "ash": "W"}
    assert "no truck links them to a train: W." in toy.notes()
    book = toy.read(lambda con, at: region.read_route_book(con, at, lanes, all_roads=False))
    legs = book.legs()
    assert legs[["position", "mode", "from", "to"]].to_numpy().tolist() == [
        [0, "road", "A", "E"],
        [0, "rail", "E", "B"],
        [1, "road", "A", "W"],
        [1, "rail", "W", "B"],
    ]
    drawn = [in_metres(line).length / 1000 for line in legs["geometry"]]
    assert drawn == pytest.approx([9, 4, 4, 15], abs=0.01) == list(legs["km"])
    steps = toy.sql("SELECT highway FROM route_roads('A', 'B', way := 'rail', load := 'ash')")
    assert steps == [("secondary",), ("rail",)]


@pytest.mark.slow
def test_without_sidings_a_haul_changes_twice(toy):
    del toy.stations["B"]
    lane = by_rail(toy).loc[""]
    assert (lane["from_terminal"], lane["to_terminal"], lane["transloads"]) == ("W", "E", 2)
    assert [lane["km"], lane["truck_km"]] == pytest.approx([4 + 11 + 10, 4 + 10], abs=0.01)


def test_each_resident_counts_once_and_those_around_a_terminal_count_too(toy):
    homes = {
        (-1000, 1000): 10,  # on the truck leg, 1,600 m of which are within the band
        (2000, 5000): 30,  # on the track, likewise
        (-2500, 3000): 200,  # 1.5 km from the terminal
        (-1100, 3000): 0.25,  # near both legs and the terminal
        (7500, 1500): 4000,  # near E and B, where this load is not moved
    }
    toy.zones = [(shapely.Point(place), people) for place, people in homes.items()]
    keys = {"population_points": "addresses", "outside_people_per_km2": 0}
    lane = by_rail(toy, town_people_per_km2=1e9, **keys).loc[""]
    assert lane["people"] == 10 + 30 + 200 + 0.25
    # Lines are sampled every 100 m.
    assert lane["locality"] == pytest.approx((10 * ROAD_FACTOR + 30 * 0.5) / 40, rel=0.04)


@pytest.mark.slow
def test_adding_rail_or_changing_its_prices_repeats_no_search(toy, caplog):
    stations, toy.stations = toy.stations, {}
    by_road = toy.refresh().drop(columns="line")
    toy.stations = stations
    caplog.clear()
    with caplog.at_level(logging.INFO, "hazplan"):
        lanes = toy.refresh().drop(columns="line")
        toy.rail |= {"haul_cost": 0.1, "factor": 2}
        toy.refresh()
    assert lanes[lanes["mode"] == "road"].equals(by_road)
    assert [text for text in caplog.messages if text.startswith("Finding")] == [
        "Finding trains for 2 pairs of sites (0 known)",
        "Finding truck legs for 2 pairs of sites (0 known)",
    ]
    before = toy.snapshot_id
    toy.rail["transload_cost"] = 15
    toy.refresh()
    assert toy.snapshot_id == before


@pytest.mark.slow
def test_a_file_that_loses_much_track_is_held_back(toy):
    lines = [shapely.LineString(toy.ways.pop()[0]), shapely.LineString([(0, -3e3), (5e3, -3e3)])]
    toy.rail["file"] = "rail.geojson"
    (toy.folder / "rail.geojson").write_text(layer(lines).to_json())
    assert toy.rail_km() == {"AB": 19}
    (toy.folder / "rail.geojson").write_text(layer(lines[:1]).to_json())
    with pytest.raises(HeldBackError, match=r"lost 25% of the track: it has 15\.0 km of 20\.0 km"):
        toy.rail_km(download=True)
    (toy.folder / "rail.geojson").write_text(layer(lines[1:]).to_json())
    with pytest.raises(HeldBackError, match=r"rail\.geojson cuts off 3 sites: B, W, E\."):
        toy.rail_km(download=True)
    assert toy.rail_km() == {"AB": 19}


@pytest.mark.slow
def test_a_pair_with_a_listed_lane_of_another_mode_gets_a_road_only_if_there_is_one(toy):
    toy.sites |= {"island": (3000, -4000), "quay": (3000, 0)}
    toy.road((2000, -4000), (4000, -4000))
    toy.haul("island", "B")
    toy.haul("quay", "B")
    request = replace(toy.request(), listed_pairs=frozenset({("island", "B"), ("quay", "B")}))
    toy.snapshot_id = refresh(project_in(toy.results), request)
    lanes = toy.read(region.read_lanes).query("route in ['main', 'rail']")
    assert list(lanes["from"] + " " + lanes["mode"]) == [
        *("A road", "A rail", "quay road", "quay rail")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("stations", [{"W": "terminal"}, {"A": "siding"}, {"far": "terminal"}])
def test_where_no_train_is_of_use_the_haul_stays_on_the_road(toy, stations):
    toy.sites["far"] = (2500, 5000)
    toy.stations = stations | ({"B": "siding"} if "far" in stations else {})
    toy.rail["max_snap_m"] = 4000
    assert list(toy.refresh(routes=1)["route"]) == ["main"]
    assert ("no truck links them to a train: far." in toy.notes()) == ("far" in stations)


@pytest.mark.slow
def test_a_closure_moves_a_haul_whose_road_is_listed_to_another_terminal(toy):
    toy.hauls[0] = (*toy.hauls[0][:-1], 200)
    (toy.folder / "works.geojson").write_text(layer([shapely.Point(-1000, 1500)]).to_json())
    request = toy.request(closures="works.geojson")
    toy.snapshot_id = refresh(project_in(toy.results), replace(request, hauls=request.hauls[:0]))
    (lane,) = toy.read(region.read_lanes).itertuples()
    assert (lane.route, lane.from_terminal) == ("rail", "E")
    # One person lives on each km² of a band of 200 m along 13 km, and of a circle of 2 km at E.
    assert lane.people == pytest.approx(0.4 * (13 - 4) + 4 * math.pi + math.pi * 0.04, rel=0.02)
    assert "stay on the road: A to W." in toy.notes()
