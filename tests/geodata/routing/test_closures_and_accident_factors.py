import pytest
import shapely

from flows.steps.region.layer_loader import check_region
from geodata.errors import InputError
from tests.geodata.toy import bypass, layer

# With the rates of a country motorway, a road's factor is that of the locality layer alone.
EVEN = {"secondary": {"country_crash_rate": 0.684, "town_crash_rate": 0.684}}


@pytest.mark.parametrize(
    ("closure", "km"),
    [
        (shapely.box(2900, -100, 3100, 100), 10),
        (shapely.LineString([(2000, 8), (2500, -6)]), 10),
        (shapely.Point(4000, 9), 10),
        (shapely.LineString([(1000, 0), (1000, 2000)]), 6),
    ],
    ids=["area", "line along it", "point", "side road"],
)
def test_a_closure_closes_what_it_lies_on(tmp_path, closure, km):
    layer([closure]).to_file(tmp_path / "works.gpkg")
    assert bypass(tmp_path).km(closures="works.gpkg") == {"AB": km}


def test_the_rest_of_a_closed_road_still_serves_its_sites(tmp_path):
    toy = bypass(tmp_path)
    toy.sites["M"] = (2000, 0)
    toy.haul("A", "M")
    toy.haul("M", "B")
    layer([shapely.box(2900, -100, 3100, 100)]).to_file(tmp_path / "flood.gpkg")
    bridge_over = shapely.LineString([(500, -300), (500, 300)])
    layer([shapely.Point(0, 3000), bridge_over]).to_file(tmp_path / "idle.geojson")
    assert toy.km(closures=["flood.gpkg", "idle.geojson"]) == {"AB": 10, "AM": 2, "MB": 10}
    assert "flood.gpkg closes 0.20 km of road." in toy.notes("info")
    assert "idle.geojson: 2 closures on no road (rows 1, 2)." in toy.notes()


def test_closing_everything_is_explained(tmp_path):
    layer([shapely.box(-9000, -9000, 9000, 9000)]).to_file(tmp_path / "all.gpkg")
    with pytest.raises(InputError, match="Site 'A' is cut off from B: the closures leave no way"):
        bypass(tmp_path).refresh(closures=["all.gpkg", "all.gpkg"])


def test_an_empty_layer_closes_nothing_and_changes_no_factor(tmp_path):
    (tmp_path / "none.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    lanes = bypass(tmp_path).refresh(
        closures="none.geojson", locality="none.geojson", road_classes=EVEN
    )
    assert lanes[["km", "locality"]].round(2).to_numpy().tolist() == [[6, 1]]


def test_locality_is_the_mean_over_a_route_of_the_highest_factor(tmp_path):
    shapes = [
        shapely.box(1500, -50, 3500, 50),
        shapely.box(3000, -50, 4000, 50),
        shapely.LineString([(5215, 0), (5785, 0)]),
    ]
    layer(shapes, ICE=[2, 3, 0.5]).to_file(tmp_path / "ice.gpkg")
    lanes = bypass(tmp_path).refresh(
        locality="ice.gpkg", locality_column="ice", routes=1, road_classes=EVEN
    )
    expected = (1.5 * 2 + 1 * 3 + 0.6 * 0.5 + 2.9) / 6
    assert lanes["locality"].tolist() == pytest.approx([expected], abs=0.01)


def test_a_dangerous_stretch_earns_an_alternative_past_more_people(tmp_path):
    layer([shapely.box(1500, -50, 4500, 50)], locality=[9]).to_file(tmp_path / "steep.gpkg")
    lanes = bypass(tmp_path).refresh(locality="steep.gpkg", road_classes=EVEN)
    assert lanes[["km", "locality"]].round(2).to_numpy().tolist() == [[6, 5], [10, 1]]


def test_check_lists_every_problem_and_writes_nothing(tmp_path):
    layer([shapely.Point(0, 0)] * 2, locality=[2, -1]).to_file(tmp_path / "ice.gpkg")
    request = bypass(tmp_path).request(
        roads="road.osm",
        population_column="peple",
        closures="https://127.0.0.1:9/works.gpkg",
        locality="ice.gpkg",
    )
    before = sorted(tmp_path.iterdir())
    assert [str(problem) for problem in check_region(request.folder, request.region)] == [
        "study.toml, key region.roads: 'road.osm' cannot be opened (No such file or directory). "
        "Did you mean 'roads.osm'?",
        "people.geojson: There is no column 'peple'. Did you mean 'people'?",
        "ice.gpkg, row 2, column locality: The factor is missing or out of range. "
        "Write a factor of 0 or more, where 1 is an ordinary road.",
    ]
    assert sorted(tmp_path.iterdir()) == before
