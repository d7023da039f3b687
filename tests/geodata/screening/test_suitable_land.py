"""Distances, land and proposals, against plain geometry."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from geodata.inputs.features import GEOD, Features
from geodata.inputs.geometry_repair import repair_shapes
from geodata.screening.settings import Screening
from geodata.screening.site_search import propose
from geodata.screening.suitable_land import ScreeningArea, subtract_buffers
from tests.screening import geodesic_m

PLACES = [(8.5, 49.5), (-71.3, -30), (103.8, 1.3), (25.8, 71.1)]


def features(shapes):
    shapes = np.array(shapes, object)
    return Features.of(shapes, np.arange(1, len(shapes) + 1))


def scatter(rng, lon, lat, count):
    """Points, lines and triangles within some 10 km of a place."""
    size = np.array([0.09 / np.cos(np.radians(lat)), 0.09])
    corners = (lon, lat) + size * (
        rng.uniform(-1, 1, (count, 1, 2)) + rng.normal(0, 0.1, (count, 3, 2))
    )
    makers = (lambda c: shapely.Point(c[0]), shapely.LineString, shapely.Polygon)
    return [makers[at % 3](points) for at, points in enumerate(corners)], size


@pytest.mark.parametrize(("lon", "lat"), PLACES)
def test_distances_are_those_on_the_ellipsoid(lon, lat):
    rng = np.random.default_rng(1)
    shapes, size = scatter(rng, lon, lat, 6)
    places = (lon, lat) + size * rng.uniform(-3, 3, (8, 2))
    places[0] = shapely.get_coordinates(shapes[2].centroid)
    expected = geodesic_m(places, gpd.GeoDataFrame(geometry=shapes, crs=4326), 4e-5)
    assert features(shapes).nearest(places)[0] == pytest.approx(expected, abs=0.02)
    assert expected[0] == 0


def test_the_nearest_in_degrees_is_not_taken_for_the_nearest():
    north, east = GEOD.fwd(20, 70, 0, 1000)[:2], GEOD.fwd(20, 70, 90, 999.9)[:2]
    metres, rows = features(shapely.points([north, east])).nearest(np.array([[20.0, 70.0]]))
    assert (metres[0], rows[0]) == (pytest.approx(999.9, abs=1e-3), 2)


def test_mending_loses_nothing_that_was_drawn():
    overlapping = shapely.MultiPolygon([shapely.box(0, 0, 2, 2), shapely.box(1, 1, 3, 3)])
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2)])
    spiked = shapely.Polygon([(0, 0), (1, 0), (1, 1), (1, 5), (1, 1), (0, 1)])
    flat = shapely.Polygon([(0, 0), (4, 0), (2, 0)])
    whole = repair_shapes(np.array([overlapping, bow_tie, bow_tie, spiked, flat]), keep="outlines")
    inside = shapely.points([(1.5, 1.5), (0.2, 1), (1.8, 1), (1, 4), (3, 0)])
    assert shapely.is_valid(whole).all()
    assert shapely.distance(whole, inside).tolist() == [0] * 5


def test_thinning_a_town_leaves_the_land_that_all_its_buffers_would():
    rng = np.random.default_rng(2)
    houses = shapely.points(
        np.vstack([rng.normal(0, 400, (1200, 2)), rng.uniform(-4e3, 4e3, (40, 2))])
    )
    ground = shapely.box(-3e3, -3e3, 3e3, 3e3)
    plain = ground - shapely.union_all(shapely.buffer(houses, 400, quad_segs=16))
    assert (subtract_buffers(ground, houses, 400) ^ plain).area < 2e-4 * plain.area


@pytest.mark.parametrize(("lon", "lat"), PLACES)
def test_no_proposal_lies_within_a_setback_even_where_little_is_left(lon, lat):
    shapes, size = scatter(np.random.default_rng(3), lon, lat, 45)
    rules = Screening(exclude=[{"file": "x", "setback_m": 2000}], proposals=12, spacing_m=150)
    boundary = features([shapely.box(*((lon, lat) - 0.8 * size), *((lon, lat) + 0.8 * size))])
    ground = ScreeningArea(rules, (features(shapes),), boundary, None, None, np.array([[lon, lat]]))
    places = propose(ground, frozenset(), np.empty((0, 2)))
    assert len(places) == 12
    assert (places == places.round(6)).all()
    assert geodesic_m(places, gpd.GeoDataFrame(geometry=shapes, crs=4326), 2e-4).min() > 2000


def test_a_proposal_is_checked_even_if_the_drawn_land_is_wrong(monkeypatch):
    monkeypatch.setattr("geodata.screening.site_search._LATTICE_POINTS", 150)
    well, corners = shapely.Point(8.5, 49.5), np.array([[8.527, 49.495], [8.528, 49.505]])
    rules = Screening(exclude=[{"file": "x", "setback_m": 2000}], proposals=10, spacing_m=20)
    boundary = features([shapely.box(*corners.ravel())])
    ground = ScreeningArea(rules, (features([well]),), boundary, None, None, corners)
    careless = rules.model_copy(
        update={"exclude": (rules.exclude[0].model_copy(update={"setback_m": 1900}),)}
    )
    vars(ground)["land"] = ScreeningArea(
        careless, ground.layers, boundary, None, None, corners
    ).land
    places = propose(ground, frozenset(), np.empty((0, 2)))
    assert len(places) == 10
    assert geodesic_m(places, gpd.GeoDataFrame(geometry=[well], crs=4326), 1).min() > 2000
