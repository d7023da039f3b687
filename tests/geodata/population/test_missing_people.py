"""Land without data, layers of centres and the sea: where a count of nobody would look safe."""

import numpy as np
import pandas as pd
import pytest
import shapely

import hazplan
from tests.geodata.grid_town import grid_town
from tests.geodata.toy import Toy, bypass, in_metres, layer, lonlat
from warehouse.queries import region

BAND_KM2 = 1.6 * 10 + np.pi * 0.8**2  # Within 800 m of a road of 10 km
SITE_KM2 = np.pi * 2**2


def straight(folder, *zones):
    """A road from A to B, 10 km to the east."""
    toy = Toy(folder, sites={"A": (0, 0), "B": (10_000, 0)}, zones=list(zones))
    toy.road((0, 0), (10_000, 0))
    toy.haul("A", "B")
    return toy


def peopled(west, south, east, north, per_km2=50):
    area = shapely.box(west, south, east, north)
    return area, per_km2 * area.area / 1e6


def risks(lanes):
    return ((lanes["people"] + lanes["assumed_people"]) * lanes["locality"]).tolist()


def test_people_are_assumed_beyond_the_edge_and_kept_apart(tmp_path):
    toy = straight(tmp_path, peopled(-9000, -9000, 5000, 9000))
    (lane,) = toy.refresh().itertuples()
    assert (lane.people, lane.assumed_people) == pytest.approx([50 * BAND_KM2 / 2] * 2, rel=0.02)
    sites = toy.read(region.read_site_counts)
    assert sites["people"].tolist() == pytest.approx([50 * SITE_KM2, 0], rel=0.02)
    assert sites["assumed_people"].tolist() == pytest.approx([0, 50 * SITE_KM2], rel=0.02)
    assert sites["neighbours"].tolist() == pytest.approx([50 * np.pi * 25 / 3] * 2, rel=0.02)
    assert "assumes 50 people per km2 there, which is the layer's mean" in toy.notes("info")


@pytest.mark.parametrize("density", [0, 200])
def test_the_study_may_say_who_lives_beyond_the_edge(tmp_path, density):
    toy = straight(tmp_path, peopled(-9000, -9000, 5000, 9000))
    (lane,) = toy.refresh(outside_people_per_km2=density).itertuples()
    assert lane.assumed_people == pytest.approx(density * BAND_KM2 / 2, rel=0.02)


def addresses(west, south, east, north):
    homes = np.mgrid[west + 100 : east : 200, south + 100 : north : 200].reshape(2, -1).T
    return [(shapely.Point(home), 2) for home in homes]


def cells(west, south, east, north):
    corners = np.mgrid[west:east:1000, south:north:1000].reshape(2, -1).T
    return [peopled(x, y, min(x + 1000, east), min(y + 1000, north)) for x, y in corners]


def centres(*box):
    return [(cell.centroid, 50) for cell, _ in cells(*box) if cell.area > 0.99e6]


@pytest.mark.parametrize("zones_in", [lambda *box: [peopled(*box)], cells, centres, addresses])
@pytest.mark.parametrize(
    "kept",
    [(-8000, -8000, 2000, 8000), (-8000, -8000, 14_000, 100), (2000, -4000, 7000, -1000)],
    ids=["across the road", "along it", "beside it"],
)
def test_cutting_an_even_layer_short_changes_no_risk_by_a_fifth(tmp_path, zones_in, kept):
    def figures(box):
        toy = bypass(tmp_path)
        toy.zones = zones_in(*box)
        lanes, sites = toy.refresh(), toy.read(region.read_site_counts)
        return [*risks(lanes), *sites["people"] + sites["assumed_people"], *sites["neighbours"]]

    assert figures(kept) == pytest.approx(figures((-8000, -8000, 14_000, 8000)), rel=0.2)


def test_a_hole_is_empty_but_a_blank_zone_is_not(tmp_path):
    forest = shapely.box(2500, -2000, 7500, 2000)
    county = shapely.box(-9000, -9000, 19_000, 9000).difference(forest)
    assumed = []
    for inside in ([], [(forest, 0)], [(forest, None)], [(forest, -9999)]):
        toy = straight(tmp_path, (county, 50 * county.area / 1e6), *inside)
        assumed += toy.refresh()["assumed_people"].tolist()
    assert assumed == pytest.approx([0, 0, 400, 400], rel=0.02)


def test_nobody_is_assumed_at_sea_or_in_a_lake(tmp_path):
    toy = straight(tmp_path, peopled(-9000, -9000, 19_000, 0))
    toy.road((5000, 0), (5000, -3000))
    assert toy.refresh()["assumed_people"][0] == pytest.approx(50 * BAND_KM2 / 2, rel=0.03)
    toy.way((-5000, 20), (15_000, 20), (15_000, 900), (-5000, 900), (-5000, 20), natural="water")
    assert toy.refresh()["assumed_people"][0] < 20
    toy.ways.pop()
    toy.way((30_000, 20), (-20_000, 20), natural="coastline")
    assert toy.refresh()["assumed_people"][0] < 20


def test_the_atlas_tells_the_sea_where_the_road_file_has_no_coast(tmp_path):
    hazplan.init(tmp_path, example="coquimbo")
    hazplan.refresh(tmp_path)
    land = shapely.from_wkt(
        hazplan.sql(tmp_path, "SELECT geometry FROM snapshot_assumed")["geometry"]
    )
    bay, shore, hills = shapely.points([(-71.33, -29.88), (-71.285, -29.915), (-71.1, -30.03)])
    assert [shapely.intersects(land, at).any() for at in (bay, shore, hills)] == [
        False,
        False,
        True,
    ]


def test_the_safest_plan_does_not_flee_the_layer(tmp_path):
    town = grid_town(tmp_path)

    def risk_of(east):
        area, people = peopled(-9000, -9000, east, 14_000)
        (town / "people.geojson").write_text(layer([area], people=[people]).to_json())
        plans = (hazplan.solve(town, opened=[a], closed=[b]).plans[0] for a, b in pairs)
        return [plan.totals["risk"] for plan in plans]

    pairs = [("Near", "Far"), ("Far", "Near")]
    assert risk_of(1000) == pytest.approx(risk_of(14_000), rel=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_more_people_never_mean_less_risk(tmp_path, seed):
    random, toy, found = np.random.default_rng(seed), bypass(tmp_path, highway="tertiary"), []
    zones = [(cell, random.lognormal(4, 1)) for cell, _ in cells(-1000, -1000, 5000, 2000)]
    for times in (1, 2, 3, 4, 5, 7, 10, 30):
        toy.zones = [(cell, people * times) for cell, people in zones]
        found += risks(toy.refresh(routes=1))
    assert found == sorted(found)


def lattice(east_m, north_m, people, *, without=()):
    """Centres on both sides of the straight road, which runs halfway between two rows."""
    columns, rows = np.arange(-3, 7) * east_m, (np.arange(-3, 3) + 0.5) * north_m
    return [(shapely.Point(x, y), people) for x in columns for y in rows if x not in without]


@pytest.mark.parametrize(("east_m", "north_m"), [(4000, 4000), (3000, 5000)])
def test_a_road_between_centres_passes_their_people(tmp_path, east_m, north_m):
    toy, cell_km2 = straight(tmp_path, *lattice(east_m, north_m, 1200)), east_m * north_m / 1e6
    (lane,) = toy.refresh().itertuples()
    assert lane.people == pytest.approx(1200 / cell_km2 * BAND_KM2, rel=0.01)
    zones = toy.read(region.read_population)
    assert zones["people"].sum() == 60 * 1200
    # Those on the layer's edge are no wider than the others.
    areas_km2 = [in_metres(zone).area / 1e6 for zone in zones["geometry"]]
    assert areas_km2 == pytest.approx([cell_km2] * 60, rel=0.01)
    assert toy.refresh(population_points="addresses")["people"][0] == 0


def test_nobody_is_spread_into_the_cells_that_a_grid_leaves_out(tmp_path):
    toy = straight(tmp_path, *lattice(2000, 2000, 400, without=[4000]))
    assert toy.refresh()["people"][0] == pytest.approx(100 * (BAND_KM2 - 2 * 1.6), rel=0.02)


def test_addresses_stay_points_unless_the_study_says_otherwise(tmp_path):
    toy = straight(tmp_path, *lattice(4000, 4000, 3), (shapely.Point(5000, 790), 300))
    assert toy.refresh()["people"][0] == 300
    assert "taken for addresses" in toy.notes("info")
    assert 0 < toy.refresh(population_points="centres")["people"][0] < 300
    assert shapely.area(toy.read(region.read_population)["geometry"].to_numpy()).all()


def test_scattered_centres_share_all_the_land_between_them(tmp_path):
    random = np.random.default_rng(0)
    town, country = random.normal(5000, 700, (150, 2)), random.uniform(-25e3, 35e3, (150, 2))
    rows = [(*lonlat(*xy), sex, 600) for xy in (*town, *country) for sex in "FM"]
    pd.DataFrame(rows, columns=["lon", "lat", "sex", "people"]).to_csv(
        tmp_path / "p.csv", index=False
    )
    toy = straight(tmp_path, peopled(0, 0, 1, 1))
    toy.refresh(population="p.csv", population_sum_over="sex")
    zones = toy.read(region.read_population)["geometry"].map(in_metres).to_numpy()[::2]
    assert shapely.contains_xy(zones, *np.vstack([town, country]).T).all()
    middle = shapely.box(-10e3, -10e3, 20e3, 20e3)
    assert shapely.area(shapely.intersection(zones, middle)).sum() == pytest.approx(
        middle.area, rel=0.005
    )


@pytest.mark.parametrize(("radius_m", "is_covered"), [(3000, True), (12_000, False)])
def test_a_town_s_park_is_shared_by_its_centres_but_a_missing_county_is_not(
    tmp_path, radius_m, is_covered
):
    random = np.random.default_rng(0)
    town = random.uniform(-radius_m - 2000, radius_m + 2000, (radius_m // 10, 2))
    places = np.vstack([town, random.uniform(-50e3, 50e3, (300, 2))])
    around_a = places[np.hypot(*places.T) > radius_m]
    toy = straight(tmp_path, *((shapely.Point(xy), 600) for xy in around_a))
    assert toy.refresh()["assumed_people"].any() != is_covered
    site = toy.read(region.read_site_counts).iloc[0]
    assert (site["is_covered"], site["people"] > 0) == (is_covered, is_covered)
    assert ("does not cover" in toy.notes()) != is_covered


def test_centres_on_a_coast_are_kept_to_the_land(tmp_path):
    toy = straight(tmp_path, *(zone for zone in lattice(4000, 4000, 1600) if zone[0].y < 0))
    toy.way((40_000, -400), (-40_000, -400), natural="coastline")
    toy.refresh()
    assert max(in_metres(z).bounds[3] for z in toy.read(region.read_population)["geometry"]) < -300
