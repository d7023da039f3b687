"""`routing = "truck"`: the main route, its alternatives and their hours."""

import pandas as pd
import pytest

import hazplan
from geodata.errors import InputError
from geodata.roads.road_classes import class_table, speed_and_penalty
from geodata.roads.truck import Truck
from planner.study.settings import parse_settings
from tests.geodata.grid_town import grid_town, streets, write_settings
from tests.geodata.toy import Toy, bypass, osm_xml


@pytest.mark.parametrize(
    ("tags", "kmh", "penalty"),
    [
        ({"highway": "primary"}, 58, 1),
        ({"highway": "primary", "maxspeed": "50"}, 45, 1),
        ({"highway": "primary", "maxspeed": "100"}, 66.7, 1),
        ({"highway": "primary", "maxspeed": "100", "maxspeed:hgv": "60"}, 54, 1),
        ({"highway": "primary", "maxspeed": "25 mph"}, 36.21, 1),
        ({"highway": "primary", "maxspeed": "DE:urban"}, 45, 1),
        ({"highway": "primary", "maxspeed": "RU:urban"}, 54, 1),
        ({"highway": "primary", "maxspeed": "DE:zone:30"}, 27, 1),
        ({"highway": "primary", "maxspeed": "walk"}, 6.3, 1),
        ({"highway": "primary", "maxspeed:type": "GB:zone20"}, 28.97, 1),
        ({"highway": "primary", "zone:maxspeed": "FR:30"}, 27, 1),
        ({"highway": "primary", "source:maxspeed": "RO:urban"}, 45, 1),
        ({"highway": "primary", "source:maxspeed": "2015"}, 58, 1),
        ({"highway": "primary", "maxspeed": "70", "zone:traffic": "DE:urban"}, 63, 1),
        ({"highway": "trunk", "maxspeed": "FR:rural"}, 72, 1),
        ({"highway": "primary", "maxspeed": "50", "maxspeed:forward": "70"}, 63, 1),
        ({"highway": "primary", "maxspeed": "50", "maxspeed:backward": "30"}, 45, 1),
        ({"highway": "primary", "maxspeed": "70", "maxspeed:hgv:forward": "40"}, 36, 1),
        ({"highway": "primary", "maxspeed:lanes": "70|50"}, 45, 1),
        ({"highway": "primary", "maxspeed:conditional": "30 @ (weight>7.5)"}, 27, 1),
        ({"highway": "primary", "maxspeed:conditional": "30 @ (weight>44)"}, 58, 1),
        ({"highway": "primary", "maxspeed:conditional": "30 @ (22:00-06:00)"}, 58, 1),
        ({"highway": "primary", "maxspeed": "0"}, 58, 1),
        ({"highway": "motorway", "maxspeed": "130"}, 85, 1),
        ({"highway": "tertiary", "surface": "gravel"}, 25, 3),
        ({"highway": "primary & residential"}, 25, 3),
        ({}, 30, 1.3),
    ],
)
def test_a_road_s_pace(tags, kmh, penalty):
    assert speed_and_penalty(tags, class_table({}), Truck(), "forward") == pytest.approx(
        (kmh, penalty), abs=0.01
    )


def test_each_direction_has_its_own_speed(tmp_path):
    toy = bypass(tmp_path, maxspeed__forward="10", maxspeed__backward="30")
    toy.haul("B", "A")
    lanes = toy.refresh(routes=1).set_index("from")
    assert lanes["km"].to_dict() == pytest.approx({"A": 10, "B": 6}, rel=1e-3)
    assert lanes["hours"].to_dict() == pytest.approx({"A": 10 / 50, "B": 2 / 50 + 4 / 27}, rel=1e-3)


@pytest.mark.parametrize("tags", [{"highway": "residential"}, {"surface": "dirt"}])
def test_the_main_route_shuns_a_short_cut_that_is_unfit(tmp_path, tags):
    toy = bypass(tmp_path, **tags)
    short, truck = toy.refresh(routes=1, routing="shortest"), toy.refresh(routes=1)
    assert [*short["route"], *truck["route"]] == ["shortest", "main"]
    assert [*short["km"], *truck["km"]] == pytest.approx([6, 10], abs=0.01)
    assert [*short["hours"], *truck["hours"]] == pytest.approx([2 / 50 + 4 / 25, 10 / 50], rel=1e-3)


def test_a_study_can_change_a_class(tmp_path):
    toy = bypass(tmp_path, highway="residential")
    assert toy.km(routing="truck") == {"AB": 10}
    lanes = toy.refresh(routing="truck", road_classes={"residential": {"kmh": 40, "penalty": 1}})
    assert lanes["hours"][0] == pytest.approx(2 / 50 + 4 / 40, rel=1e-3)


def test_a_back_street_still_leads_to_a_site(tmp_path):
    toy = bypass(tmp_path, highway="residential")
    toy.sites["B"] = (2000, 0)
    assert toy.km(routing="truck") == {"AB": 2}


def round_a_town(folder, north_m, **tags):
    toy = Toy(folder, sites={"A": (0, 0), "B": (10_000, 0)})
    toy.road((0, 0), (1000, 0), (9000, 0), (10_000, 0))
    toy.road((1000, 0), (1000, north_m), (9000, north_m), (9000, 0), **tags)
    toy.town(3000, -300, 7000, 300, 20_000)
    toy.haul("A", "B")
    return toy


def test_an_alternative_keeps_within_max_detour(tmp_path):
    toy = round_a_town(tmp_path, 4500)  # 12 minutes, or 22.8 round the town
    assert toy.refresh(routing="truck", max_detour=1.1)["route"].tolist() == [
        "main",
        "least exposed",
    ]
    assert toy.refresh(routing="truck", max_detour=1.05)["route"].tolist() == ["main"]


@pytest.mark.parametrize("tags", [{"highway": "residential"}, {"surface": "ground"}])
def test_an_alternative_takes_no_lane_however_empty(tmp_path, tags):
    toy = round_a_town(tmp_path, 1200, **tags)
    assert toy.refresh(routing="shortest", max_detour=9)["route"].tolist() == ["shortest"]
    assert toy.refresh(max_detour=9)["route"].tolist() == ["main"]
    fit = {name: {"kmh": 50, "penalty": 1} for name in ("residential", "unpaved")}
    assert toy.refresh(road_classes=fit)["route"].tolist() == ["main", "least exposed"]


@pytest.mark.parametrize(
    ("tags", "key", "fits"),
    [
        ({"maxwidth": "2.3"}, "vehicle_width_m", 2.3),
        ({"maxwidth:physical": "7'6\""}, "vehicle_width_m", 2.2),
        ({"maxlength": "12 m"}, "vehicle_length_m", 12),
        ({"maxaxleload": "8"}, "axle_load_t", 8),
        ({"hgv:conditional": "no @ (length > 12)"}, "vehicle_length_m", 11),
    ],
)
def test_limits_on_width_length_and_axle_load(tmp_path, tags, key, fits):
    toy = bypass(tmp_path, **tags)
    assert (toy.km(), toy.km(**{key: fits})) == ({"AB": 10}, {"AB": 6})


def test_a_narrow_gateway_closes_its_road(tmp_path):
    toy = bypass(tmp_path)
    toy.node_tags[3000, 0] = {"maxwidth": "2.2"}
    assert toy.km() == {"AB": 10}


def riverside(folder, **tags):
    """B is 250 m from the road of A, and 300 m from the one on its own bank."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (1000, 250)})
    toy.road((0, 0), (4000, 0), (4000, 550), (0, 550))
    toy.way((-2000, 150), (6000, 150), **tags)
    toy.haul("A", "B")
    return toy


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("river", "waterway", "river"),
        ("railway", "railway", "rail"),
        ("motorway", "highway", "motorway"),
    ],
)
def test_a_site_is_not_joined_across_an_obstacle_in_silence(tmp_path, kind, key, value):
    toy = riverside(tmp_path, **{key: value})
    for routing in ("truck", "shortest"):
        assert (toy.km(routing=routing), toy.notes()) == ({"AB": 7.85}, "")
    if kind == "river":
        with pytest.raises(
            InputError, match="row 3: Site 'B' has a river between it and its roads"
        ):
            toy.km(max_snap_m=280)
    else:
        assert toy.km(max_snap_m=280) == {"AB": 1.25}
        assert f"crosses a {kind}: B. Move each to its gate" in toy.notes()


@pytest.mark.parametrize(
    "tags", [{"waterway": "river", "tunnel": "culvert"}, {"railway": "rail", "service": "spur"}]
)
def test_a_culvert_or_a_siding_is_no_obstacle(tmp_path, tags):
    toy = riverside(tmp_path, **tags)
    assert (toy.km(routing="truck"), toy.notes()) == ({"AB": 1.25}, "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('routing = "lorry"', r"row 5, key region.routing.*'shortest' or 'truck'"),
        ("max_detour = 0.5", "region.max_detour.*greater than or equal to 1"),
        ("road_classes.residental.kmh = 20", "not a class of road. Did you mean 'residential'"),
        ("road_classes.trunk.speed = 20", "no such key. Use one of: kmh, penalty"),
        ("road_classes.trunk.kmh = 0", "road_classes.trunk.kmh.*greater than or equal to 1"),
        ("road_classes.trunk = 60", r"Write it like \{ kmh = 60, penalty = 1 \}"),
        ("ferry_fare = 20", "ferry_fare needs ferries"),
        ("empty_return = 1", "Move it above the first"),
    ],
)
def test_a_wrong_key_gets_its_fix(line, message):
    with pytest.raises(InputError, match=message):
        parse_settings(f'format = 1\n[region]\nroads = "a"\npopulation = "b"\n{line}')


def test_a_plan_on_back_streets_is_warned_of_and_each_class_is_reported(tmp_path):
    town, ways = grid_town(tmp_path, routing="shortest"), streets()
    ways[0][1]["highway"] = "residential"  # The 3 km from A to Near
    (town / "roads.osm").write_text(osm_xml(ways))
    settings = town / "study.toml"
    settings.write_text(f"disclose_producers = true\n{settings.read_text()}")
    (town / "supply.csv").write_text("site,material,tonnes\nA,waste,100\n")
    (warning,) = hazplan.solve(town, closed=["Far"]).warnings
    assert warning.startswith("The plan drives 100% of its truck-km on back streets.")
    assert 'Back streets</th><td class="n">15<' in hazplan.report(town).read_text("utf-8")
    write_settings(town, routing="truck")
    assert not hazplan.solve(town, closed=["Far"]).warnings
    rows = pd.read_excel(hazplan.export(town, town / "plan.xlsx"), "road_classes")
    assert rows["road_class"].tolist() == ["secondary"]
    assert rows["truck_km"][0] == pytest.approx(5 * 5, rel=1e-3)
    assert pd.read_excel(town / "plan.xlsx", "plans")["truck_km"][0] == pytest.approx(25, rel=1e-3)
    assert "records no turn restrictions" in hazplan.report(town).read_text("utf-8")
