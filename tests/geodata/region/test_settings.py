import subprocess
import sys

import pytest
from pydantic import ValidationError

from geodata.region.settings import Region

FILES = {"roads": "roads.osm.pbf", "population": "people.gpkg"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"roads": None}, "exactly one of roads, place and bbox"),
        ({"place": "Ohio"}, "exactly one of roads, place and bbox"),
        ({"population": None}, "exactly one of population and us_census"),
        ({"roads": None, "bbox": [8.6, 49.4, 8.4, 49.6]}, r"\[west, south, east, north\]"),
        ({"road_filter": '["highway"]'}, "applies only to place or bbox"),
        ({"roads": None, "place": "Ohio", "road_filter": "motorway"}, "not an Overpass filter"),
        ({"population_table": "people.csv"}, "population_table needs population_id"),
        ({"locality_column": "ice"}, "locality_column needs locality"),
        ({"population": None, "us_census": {"state": "Ohoi", "year": 2020}}, "Did you mean 'Ohio'"),
        (
            {"population": None, "us_census": {"state": ["FL", 72], "year": 2010}},
            "Puerto Rico's 2010 blocks .* Set year = 2020",
        ),
        (
            {"population": None, "us_census": {"state": "GU", "year": 2020}},
            "but not Guam. Give a layer",
        ),
        ({"roads_sha256": "d41d8cd9"}, "not a SHA-256 checksum"),
        ({"vehicle_weight_t": 40_000}, "less than or equal to 200"),
    ],
)
def test_keys_that_do_not_fit_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Region(**FILES | keys)


def test_one_value_may_stand_for_a_list():
    region = Region(**FILES, closures="works.gpkg", population_no_data=9999)
    assert (region.closures, region.population_no_data) == (("works.gpkg",), (9999,))


def test_a_state_is_known_by_name_or_by_code():
    census = {"state": ["ohio", "OH", 9, "District of Columbia"], "year": 2010}
    assert Region(roads="roads.osm", us_census=census).us_census.state == ("CT", "DC", "OH")


def test_a_refresh_with_nothing_to_do_needs_no_heavy_library():
    heavy = {"numba", "geopandas", "osmnx", "scipy", "rasterio", "requests", "osmium"}
    code = f"import sys, flows.steps.region.refresh; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
