"""The factor of a road, crashes, bands, head counts and land, worked out on paper."""

import numpy as np
import pandas as pd
import pytest
import shapely

from geodata.errors import InputError
from geodata.region.settings import Region
from tests.geodata.toy import Toy, bypass, in_metres, layer, lonlat
from warehouse.queries import region

MOTORWAY, TOWN_MOTORWAY, BYROAD, TOWN_ROAD = 0.684, 0.746, 2.920, 1.118
EMPTY_LAND = shapely.box(-5e3, -5e3, 25e3, 5e3), 0
HERMIT = shapely.Point(0, 4900), 1


def half_and_half(folder):
    """10 km of motorway, then 10 km of byroad."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (20_000, 0)}, zones=[EMPTY_LAND, HERMIT])
    toy.road((-100, 0), (0, 0))
    toy.road((0, 0), (10_000, 0), highway="motorway", oneway="no")
    toy.road((10_000, 0), (20_000, 0), highway="tertiary")
    toy.haul("A", "B")
    return toy


def only_lane(toy, **keys):
    (lane,) = toy.refresh(**keys).itertuples()
    return lane


def blended(country, town, people, half_way=400):
    """The rate of a road with so many people within 800 m."""
    return town + (country - town) * half_way / (half_way + people / (np.pi * 0.8**2))


@pytest.mark.parametrize("people", [300, 5000])
def test_one_crowd_beside_a_motorway_and_a_byroad_differs_by_their_rates(tmp_path, people):
    risks, rates = (
        [],
        [blended(MOTORWAY, TOWN_MOTORWAY, people), blended(BYROAD, TOWN_ROAD, people)],
    )
    for east_m in (5000, 15_000):
        toy = half_and_half(tmp_path)
        toy.zones.append((shapely.Point(east_m, 200), people))
        lane = only_lane(toy)
        risks.append(lane.people * lane.locality)
    assert risks == pytest.approx([people * rate / MOTORWAY for rate in rates], rel=0.005)


def test_the_factor_follows_the_people_and_the_crash_rate_follows_the_km(tmp_path):
    toy = half_and_half(tmp_path)
    assert only_lane(toy).locality == pytest.approx((1 + BYROAD / MOTORWAY) / 2, rel=1e-4)
    toy.zones += [(shapely.Point(5000, 0), 600), (shapely.Point(15_000, 0), 200)]
    lane, rates = (
        only_lane(toy),
        [blended(MOTORWAY, TOWN_MOTORWAY, 600), blended(BYROAD, TOWN_ROAD, 200)],
    )
    assert lane.locality == pytest.approx(np.dot([0.75, 0.25], rates) / MOTORWAY, rel=0.01)
    # Each crowd is within reach of 1.6 km of its road.
    assert lane.crash_rate == pytest.approx(
        (8.4 * (MOTORWAY + BYROAD) + 1.6 * sum(rates)) / 20, rel=1e-3
    )
    plain = only_lane(toy, routing="shortest")
    assert (plain.locality, plain.crash_rate) == (lane.locality, lane.crash_rate)


def test_a_study_gives_its_own_rates_and_a_locality_layer_multiplies_the_factor(tmp_path):
    toy = half_and_half(tmp_path)
    toy.zones.append((shapely.Point(15_000, 200), 200))
    rates = {"motorway": {"country_crash_rate": 2}}
    rates["tertiary"] = {"country_crash_rate": 3, "town_crash_rate": 3}
    lane = only_lane(toy, road_classes=rates)
    assert (lane.locality, lane.crash_rate) == pytest.approx((1.5, 2.5), rel=1e-4)
    icy = layer([shapely.box(12_000, -500, 18_000, 500)], locality=[4])
    (tmp_path / "icy.geojson").write_text(icy.to_json())
    lane = only_lane(toy, road_classes=rates, locality="icy.geojson")
    assert (lane.locality, lane.crash_rate) == pytest.approx((6, 2.5), rel=1e-4)
    in_town = blended(BYROAD, TOWN_ROAD, 200, half_way=1) / MOTORWAY
    assert only_lane(toy, town_people_per_km2=1).locality == pytest.approx(in_town, rel=1e-4)


@pytest.mark.parametrize(
    ("classes", "said"),
    [
        ({"primary_link": {"town_crash_rate": 1}}, "has the crash rates of its road"),
        ({"motorway": {"country_crash_rate": 0}}, "Give it a rate"),
    ],
)
def test_a_rate_that_could_not_be_used_is_refused(classes, said):
    with pytest.raises(ValueError, match=said):
        Region(roads="r", population="p", road_classes=classes)


def test_an_alternative_past_more_people_on_a_safer_road_is_offered(tmp_path):
    toy = bypass(tmp_path, highway="tertiary")
    toy.ways[3] = (
        [(1000, 0), (1000, 3000), (5000, 3000), (5000, 0)],
        {"highway": "motorway", "oneway": "no"},
    )
    toy.town(2900, 100, 3100, 300, 400)
    toy.town(2900, 3100, 3100, 3300, 700)
    lanes = toy.refresh(routing="truck").set_index("route")
    assert lanes.at["least exposed", "people"] > lanes.at["main", "people"]
    risk = lanes["people"] * lanes["locality"]
    assert risk["least exposed"] < 0.6 * risk["main"]


@pytest.mark.parametrize("routing", ["shortest", "truck"])
def test_no_alternative_is_offered_for_going_where_nobody_is_counted(tmp_path, routing):
    def offered(land):
        toy = bypass(tmp_path)
        toy.zones = [(land, 100 * land.area / 1e6)]
        return toy.refresh(routing=routing, max_detour=3)["km"].round().tolist()

    county = shapely.box(-6000, -6000, 12_000, 9000)
    forest = shapely.box(500, 1000, 5500, 6000)
    assert offered(county) == offered(shapely.box(-6000, -6000, 12_000, 1000)) == [6]
    assert offered(county.difference(forest)) == [6, 10]


def test_the_search_looks_for_a_way_round_within_the_layer(tmp_path):
    toy = bypass(tmp_path)
    toy.road((1000, 0), (1000, -2500), (5000, -2500), (5000, 0))
    toy.zones = [(shapely.box(-6000, -6000, 12_000, 1000), 2000)]
    toy.town(2500, -300, 3500, 300, 50_000)
    assert toy.refresh()["km"].round().tolist() == [6, 11]


def test_each_material_has_the_routes_of_a_region_with_its_band(tmp_path):
    toy = bypass(tmp_path)
    toy.town(2500, 300, 3500, 600, 5000)
    wide, narrow = (toy.refresh(band_m=band_m) for band_m in (800, 100))
    toy.haul("A", "B", "ash", band_m=100)
    both = toy.refresh()
    assert (len(wide), len(narrow)) == (2, 1)
    for material, alone in (("acid", wide), ("ash", narrow)):
        own = both[both["material"] == material].reset_index(drop=True)
        pd.testing.assert_frame_equal(own.assign(material=""), alone, check_dtype=False)


def test_a_head_count_adds_to_the_people_exposed_but_not_to_the_neighbours(tmp_path):
    toy = half_and_half(tmp_path)
    rows = [
        ("Mill", *lonlat(19_000, 300), 900),
        ("Far", *lonlat(9000, 3000), 50),
        ("Shut", 8.6, 49.5, ""),
    ]
    pd.DataFrame(rows, columns=["name", "lon", "lat", "staff"]).to_csv(
        tmp_path / "w.csv", index=False
    )
    places = {"file": "w.csv", "kind": "workplace"}
    assert only_lane(toy, places=places).people == 0
    lane = only_lane(toy, places=places | {"people_column": "staff"})
    assert (lane.people, lane.locality) == pytest.approx((900, BYROAD / MOTORWAY))
    assert toy.read(region.read_site_counts).iloc[1, :3].tolist() == ["B", 900, 0]
    assert "w.csv has no staff for 1 place, so nobody is counted there (rows 4)" in toy.notes()


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("8.6,49.5,-9", "row 2.*-9 is no head count"),
        ("8.6,49.5,many", "row 2"),
        ("49.5,8.6,10", "seem to be swapped"),
    ],
)
def test_a_wrong_layer_of_places_is_refused(tmp_path, row, said):
    (tmp_path / "w.csv").write_text(f"lon,lat,staff\n{row}\n")
    places = {"file": "w.csv", "kind": "workplace", "people_column": "staff"}
    with pytest.raises(InputError, match=said):
        half_and_half(tmp_path).refresh(places=places)


def seaside(folder):
    """A road along y = 0, and a cell of 1,000 people from 500 m to 1,500 m north of it."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (6000, 0)})
    toy.zones = [(shapely.box(2000, 500, 3000, 1500), 1000), (shapely.box(-2e3, -2e3, 8e3, 500), 0)]
    toy.road((0, 0), (6000, 0))
    toy.haul("A", "B")
    return toy


@pytest.mark.parametrize(("heading", "people"), [(-1, 1000), (1, 125)])
def test_people_are_kept_to_the_left_of_a_coastline(tmp_path, heading, people):
    toy = seaside(tmp_path)
    assert only_lane(toy).people == pytest.approx(300, rel=0.03)
    toy.way(*[(-9000, 700), (2500, 700), (9000, 700)][::heading], natural="coastline")
    assert (
        only_lane(toy, land={}).people == only_lane(toy).people == pytest.approx(people, rel=0.03)
    )
    assert toy.read(region.read_population)["people"].sum() == 1000
    assert "In 1 zone, people are spread over only the land" in toy.notes("info")


def test_an_island_and_a_coast_that_stops_short(tmp_path):
    toy = seaside(tmp_path)
    toy.way((-9000, 1400), (2100, 1400), natural="coastline")
    assert only_lane(toy, land={}).people == pytest.approx(300, rel=0.03)
    toy.ways.pop()
    toy.way((2200, 550), (2400, 550), (2400, 750), (2200, 750), (2200, 550), natural="coastline")
    assert only_lane(toy, land={}).people == pytest.approx(1000)
    island = in_metres(toy.read(region.read_population)["geometry"][0])
    assert island.area == pytest.approx(200 * 200, rel=0.01)


def test_built_up_areas_move_people_and_leave_the_coverage_as_it_was(tmp_path):
    toy = seaside(tmp_path)
    toy.zones[1] = toy.zones[1][0], 40
    toy.zones.append((shapely.box(3000, 500, 4000, 1500), 7))
    built = layer([shapely.box(2000, 1200, 2500, 1400), shapely.box(0, -1900, 50, -1850)])
    (tmp_path / "built.geojson").write_text(built.to_json())
    assert only_lane(toy, land="built.geojson").people == pytest.approx(0.3 * 7, abs=0.5)
    assert "has no room for the 7 people of 1 zone" in toy.notes("info")
    assert toy.sql("SELECT uncovered_km FROM snapshot_lanes") == [(0,)]


def test_land_that_cannot_be_used_is_refused(tmp_path):
    toy = seaside(tmp_path)
    with pytest.raises(InputError, match="has the tag 'natural'"):
        toy.refresh(land={})
    (tmp_path / "shore.geojson").write_text(layer([shapely.LineString([(0, 0), (9, 9)])]).to_json())
    with pytest.raises(InputError, match="Give the land as polygons"):
        toy.refresh(land="shore.geojson")
    toy.zones = [(shapely.Point(0, 0), 5)]
    toy.way((9000, 700), (-9000, 700), natural="coastline")
    with pytest.raises(InputError, match="at addresses, which cannot be spread"):
        toy.refresh(land={})


def test_schools_and_the_like_are_read_once_each(tmp_path):
    toy = half_and_half(tmp_path)
    grounds = [(100, 100), (300, 100), (300, 300), (100, 300), (100, 100)]
    house = [(150, 150), (170, 150), (170, 170), (150, 150)]
    toy.way(*grounds, amenity="school", name="Hill")
    toy.way(*house, amenity="school")
    toy.way((200, 200), (900, 900), (950, 950), barrier="fence")
    toy.node_tags[200, 200] = {"amenity": "school", "name": "Hill"}
    toy.node_tags[900, 900] = {"amenity": "social_facility", "social_facility": "nursing_home"}
    toy.node_tags[950, 950] = {"amenity": "social_facility", "social_facility": "food_bank"}
    toy.refresh()
    found = toy.read(region.read_landmarks)
    assert found[["kind", "name"]].to_numpy().tolist() == [["school", "Hill"], ["care home", ""]]
    assert np.round(in_metres(found["geometry"][0]).area, -2) == 40_000
