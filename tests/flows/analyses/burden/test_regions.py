"""Districts on real roads and people."""

import geopandas as gpd
import pyproj
import pytest
import shapely

from benchmarks.risk_reference import Reference
from flows.project import Project
from flows.steps.study_preparation import open_study, refresh_study
from geodata.districts.exposed_residents import count_along_routes
from geodata.population.dots import spread_by_zone
from hazplan import burden
from tests.flows.analyses.burden.town import overlay
from tests.studies import ROOT
from warehouse.connection import reading
from warehouse.queries import region

REGIONS = ROOT.parent / "shared" / "regions"
pytestmark = [
    pytest.mark.shared,
    pytest.mark.skipif(not REGIONS.is_dir(), reason="the outside data in ../shared is absent"),
]


def test_a_grid_of_districts_over_columbus_matches_an_overlay(tmp_path):
    utm = pyproj.Transformer.from_crs(4326, 32617, always_xy=True).transform
    zones = gpd.read_file(REGIONS / "columbus" / "blockgrps_pop_franklin_2_prj.shp").to_crs(32617)
    zones = zones.assign(people=zones["Total"], geometry=zones.make_valid())
    west, south, east, north = zones.total_bounds.astype(int)
    cells = [
        shapely.box(x, y, x + 3000, y + 3000)
        for x in range(west, east, 3000)
        for y in range(south, north, 3000)
    ]
    gpd.GeoDataFrame(geometry=cells, crs=32617).to_file(tmp_path / "grid.fgb", SPATIAL_INDEX="NO")
    study = REGIONS / "columbus" / "study"
    found = burden(study, districts=tmp_path / "grid.fgb", gap=0.01, results=tmp_path).tables[
        "zones"
    ]
    roads = Reference(REGIONS / "columbus" / "columbus.osm.pbf", zones)
    exact = overlay(
        tmp_path,
        1,
        cells,
        zones,
        metres=lambda g: shapely.transform(g, utm, interleaved=False),
        factors=lambda *at: roads.rates(*at)[1],
    )
    exact = exact.iloc[found["district"].astype(int) - 1]
    for name in exact:
        wanted = pytest.approx(exact[name].tolist(), rel=0.02, abs=0.002 * exact[name].max())
        assert found[name].tolist() == wanted


@pytest.mark.parametrize("name", ["ohio", "rhine-neckar"])
def test_every_lanes_people_by_zone_add_up_to_its_people(name, tmp_path):
    project = refresh_study(open_study(Project.at(REGIONS / name / "study", tmp_path)))
    study, snapshot_id = project.study, project.snapshot_id
    with reading(tmp_path) as con:
        lanes = region.read_lanes(con, snapshot_id)
        book = region.read_route_book(con, snapshot_id, lanes)
        zones = region.read_population(con, snapshot_id)
    counts = count_along_routes(
        book, *spread_by_zone(zones), len(zones), study.settings.region.band_m, None
    )
    assert abs(counts.sum(axis=1) - lanes["people"]).max() < 2
