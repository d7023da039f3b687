import math

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

from benchmarks.region_reference import km_of, people_near
from geodata import mercator
from geodata.linear_referencing import Polylines
from geodata.population import exposure
from geodata.population.coverage import Coverage
from geodata.population.dots import spread
from geodata.population.exposure import bands, beyond, people_around
from tests.geodata.toy import layer, lonlat


def near(zones, line, band_m=800):
    dots = spread(zones)
    _, block, mask = bands(dots, Polylines.of_shapes(np.array([line])), band_m)
    return (np.bitwise_count(mask) * dots.people_each[block]).sum()


def test_spreading_conserves_the_people_of_every_kind_of_zone():
    shapes = [
        shapely.box(0, 0, 900, 900).difference(shapely.box(100, 100, 800, 800)),
        shapely.MultiPolygon([shapely.box(2000, 0, 2100, 100), shapely.box(3000, 0, 3500, 900)]),
        shapely.Polygon([(0, 2000), (5000, 2000), (5000, 2000.0001)]),
        shapely.MultiPoint([(0, 0), (10, 10)]),
        shapely.GeometryCollection([shapely.box(0, 0, 5, 5), shapely.LineString([(0, 0), (9, 9)])]),
    ]
    dots = spread(layer(shapes, people=[1000, 200, 30, 4, 0.5]))
    assert (np.bitwise_count(dots.bits) * dots.people_each).sum() == pytest.approx(1234.5)


def test_the_people_beyond_a_line_complete_those_near_it(monkeypatch):
    monkeypatch.setattr(exposure, "_LINES_AT_ONCE", 2)
    dots = spread(layer([shapely.box(-2000, -2000, 2000, 2000)], people=[20_000]))
    corners = np.array([lonlat(0, 0), lonlat(300, 0), lonlat(300, 200), lonlat(300, 1500)])
    whole = bands(dots, Polylines.straight(corners[:-1], corners[1:]), 800)
    line, before = np.array([0, 1, 2, 2]), np.array([-1, 0, 1, 2])

    def masks(near):
        by_line = np.zeros((len(near.first) - 1, len(dots.key)), np.uint64)
        by_line[np.repeat(np.arange(len(by_line)), np.diff(near.first)), near.block] = near.mask
        return by_line

    each = masks(whole)
    assert each.any(axis=1).all()
    expected = [each[0], each[1] & ~each[0], each[2] & ~each[1], 0 * each[2]]
    assert (masks(beyond(dots, whole, line, before)) == expected).all()


def test_nobody_lives_in_a_hole():
    ring = shapely.box(-3000, -3000, 3000, 3000).difference(shapely.box(-1000, -1000, 1000, 1000))
    people, _ = people_around(spread(layer([ring], people=[9000])), np.array([lonlat(0, 0)]), 990)
    assert people == [0]


def test_neighbours_in_an_even_town_are_a_third_of_the_people():
    town = layer([shapely.box(-5000, -5000, 5000, 5000)], people=[100_000])
    people, neighbours = people_around(spread(town), np.array([lonlat(0, 0)]), 2000)
    assert people == pytest.approx([1000 * math.pi * 4], rel=0.003)
    assert neighbours == pytest.approx(people / 3, rel=0.003)


@pytest.mark.parametrize("latitude", [0, -33, 49, 70])
@pytest.mark.parametrize("bearing", [0, 45, 90])
def test_the_band_is_true_to_half_a_metre_anywhere(latitude, bearing):
    lons, lats, _ = pyproj.Geod(ellps="WGS84").fwd(
        [20] * 2, [latitude] * 2, [bearing] * 2, [799.5, 800.5]
    )
    homes = gpd.GeoDataFrame({"people": [1.0, 10.0]}, geometry=shapely.points(lons, lats))
    assert near(homes, shapely.LineString([(20, latitude)] * 2)) == 1


@pytest.mark.parametrize("band_m", [50, 800, 3000])
@pytest.mark.parametrize("seed", range(4))
def test_a_winding_line_matches_an_exact_overlay(seed, band_m):
    random = np.random.default_rng(seed)
    seeds = shapely.multipoints(random.normal(0, 2500, (60, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds))
    zones = layer(cells, people=random.lognormal(6, 1.5, len(cells)))
    line = layer([shapely.LineString(random.normal(0, 600, (25, 2)).cumsum(axis=0))]).geometry[0]
    assert near(zones, line, band_m) == pytest.approx(people_near(line, zones, band_m), 0.02, 40)
    assert Polylines.of_shapes(np.array([line])).length_m == pytest.approx(
        [1000 * km_of(line)], 1e-4
    )


@pytest.mark.parametrize("reach_m", [3, 11, 26, 60])
def test_a_street_that_only_grazes_a_dense_grid_is_counted_well(reach_m):
    cells = [shapely.box(x, 0, x + 100, 100) for x in range(0, 5000, 100)]
    zones = layer(cells, people=[200] * len(cells))
    line = layer(
        [shapely.LineString([(x, reach_m - 800) for x in range(-900, 6000, 100)])]
    ).geometry[0]
    assert near(zones, line) == pytest.approx(100 * reach_m, rel=0.02, abs=40)


def covers(shapes, *places):
    coverage = Coverage.of(layer(shapes).geometry.to_numpy())
    return coverage.contains(mercator.project(np.array([lonlat(*at) for at in places]))).tolist()


def test_coverage_bridges_a_river_but_not_a_missing_county():
    shapes = [shapely.box(west, 0, west + 10_000, 10_000) for west in (0, 11_000, 31_000)]
    places = [(5000, 5000), (10_500, 5000), (26_000, 5000), (5000, 10_300), (1e6, 0)]
    assert covers(shapes, *places) == [True, True, False, False, False]


def test_points_cover_the_land_between_them():
    points = [shapely.Point(x, y) for x in range(0, 40_000, 8000) for y in range(0, 40_000, 8000)]
    assert covers(points, (4000, 4000), (-2000, 8000), (-20_000, 8000)) == [True, True, False]
