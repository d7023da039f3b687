"""Layers that would give a wrong number of people."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from geodata.districts.district_layer import ZoneColumns
from geodata.errors import InputError
from geodata.population.read import check_population, zones_in
from geodata.screening.settings import Exclusion
from geodata.screening.site_checks import home_zones
from tests.geodata.population.test_read import read, read_text, settings, warnings_of

PEOPLE = [410, 730, 260, 1100]


def tracts(side=1000, shift=0, **columns):
    """Four squares in a row, in an equal-area CRS."""
    x, y = 4_200_000 + shift, 3_000_000 + shift
    boxes = [shapely.box(x + at * side, y, x + (at + 1) * side, y + side) for at in range(4)]
    cells = {"GEOID": list("abcd"), "POP": PEOPLE} | columns
    return gpd.GeoDataFrame(cells, geometry=boxes, crs=3035)


def county(**columns):
    whole = [tracts().union_all()]
    return gpd.GeoDataFrame({"GEOID": ["z"], "POP": 2500} | columns, geometry=whole, crs=3035)


def load(folder, *layers, points=False, file="z.gpkg", **keys):
    layer = pd.concat(layers, ignore_index=True)
    (layer.set_geometry(layer.centroid) if points else layer).to_file(folder / file)
    return read(folder, file, **keys)


def doubt_of(folder, *layers, **keys):
    """The warning on a layer that is refused until the study vouches for it."""
    with pytest.raises(InputError, match="write population_checked = true") as refusal:
        load(folder, *layers, **keys)
    warning = warnings_of(load(folder, *layers, population_checked=True, **keys))
    assert warning in str(refusal.value)
    return warning


def quiet_total(population):
    assert not warnings_of(population)
    return population.zones["people"].sum()


@pytest.mark.parametrize(("points", "shift"), [(False, 0), (True, 0), (False, 30), (False, 500)])
def test_two_years_are_refused_until_one_is_chosen(tmp_path, points, shift):
    both = tracts(year=2010, POP=300), tracts(shift=shift, year=2020)
    with pytest.raises(InputError, match=r"z.gpkg, row \d.*year \(2010, 2020\).*population_where"):
        load(tmp_path, *both, points=points)
    assert quiet_total(read(tmp_path, "z.gpkg", population_where={"Year": 2020})) == 2500


@pytest.mark.parametrize("ids", ["abcd", "efgh"])
def test_centres_that_move_between_years_are_doubted(tmp_path, ids):
    both = tracts(year=2010, POP=300), tracts(shift=30, year=2020, GEOID=list(ids))
    layers = [layer.set_geometry(layer.rotate(20, origin=(4.2e6, 3e6))) for layer in both]
    assert "year" in doubt_of(tmp_path, *layers, points=True)


@pytest.mark.parametrize("other", [tracts(), tracts(shift=30, POP=7), county(), county(POP=2700)])
def test_copies_and_covering_zones_are_refused(tmp_path, other):
    with pytest.raises(InputError, match="People are counted more than once"):
        load(tmp_path, tracts(), other)


def test_a_level_is_named_and_can_be_chosen(tmp_path):
    with pytest.raises(InputError, match=r"row 1: It overlaps row 5.*level \(tract, county\)"):
        load(tmp_path, tracts(level="tract"), county(level="county"))
    assert quiet_total(read(tmp_path, "z.gpkg", population_where={"level": "tract"})) == 2500


def test_a_total_among_points_is_doubted(tmp_path):
    found = doubt_of(tmp_path, tracts(), county(), points=True)
    assert "row 5: it has the total of all other rows" in found
    halves = tracts(side=2000, GEOID=list("wxyz"), POP=[1140, 1360, 0, 0], level="county")
    found = doubt_of(tmp_path, tracts(level="tract"), halves, points=True)
    assert "have the same total" in found


def test_an_enclave_is_doubted_and_a_sliver_is_not(tmp_path):
    assert "may be counted" in warnings_of(
        load(tmp_path, tracts(), tracts(side=100, GEOID="e")[:1])
    )
    wide = tracts()
    assert quiet_total(load(tmp_path, wide.set_geometry(wide.buffer(20)))) == 2500


def test_islands_that_each_have_the_whole_count_are_doubted(tmp_path):
    found = doubt_of(tmp_path, tracts(GEOID=list("abca"), POP=[410, 730, 260, 410]))
    assert "row 4: It repeats the GEOID and the count of row 1" in found


def test_households_may_share_an_address(tmp_path):
    assert quiet_total(read_text(tmp_path, "lon,lat,POP\n" + "-83,40,2\n" * 3)) == 6


@pytest.mark.parametrize("points", [False, True])
def test_sexes_are_added_but_never_with_their_total(tmp_path, points):
    sexes = tracts(sex="F"), tracts(sex="M")
    assert "sex (F, M)" in doubt_of(tmp_path, *sexes, points=points)
    assert read(tmp_path, "z.gpkg", population_checked=True).zones["people"].sum() == 5000
    assert quiet_total(read(tmp_path, "z.gpkg", population_sum_over="sex")) == 5000
    total = tracts(sex="T", POP=np.multiply(PEOPLE, 2))
    with pytest.raises(InputError, match="are counted more than once"):
        load(tmp_path, *sexes, total, points=points)
    with pytest.raises(InputError, match="row 9, column sex: 'T' is a total"):
        read(tmp_path, "z.gpkg", population_sum_over="sex")


def test_adding_up_the_sexes_hides_no_second_year(tmp_path):
    layers = [tracts(sex=sex, year=year) for sex in "FM" for year in (2010, 2020)]
    with pytest.raises(InputError, match="differ in year"):
        load(tmp_path, *layers, population_sum_over="sex")


def test_homes_are_as_dense_as_all_their_rows(tmp_path):
    zones = load(tmp_path, tracts(sex="F"), tracts(sex="M"), population_sum_over="sex").zones
    rule = Exclusion(population=True, setback_m=0, min_people_per_km2=1400)
    assert home_zones(zones, rule, "")[0].rows.tolist() == [2, 4, 6, 8]


def test_a_joined_table_is_chosen_from_and_added_up(tmp_path):
    rows = [f"{id_},{year},{sex},{year - 2000}" for id_ in "abcd" for year in (2010, 2020) for sex in "FM"]  # fmt: skip
    (tmp_path / "t.csv").write_text("\n".join(["GEOID,year,sex,POP", *rows]))
    keys = {"population_table": "t.csv", "population_id": "GEOID", "population_sum_over": "sex"}
    with pytest.raises(InputError, match=r"listed twice.*population_where"):
        load(tmp_path, *(tracts(year=year).drop(columns="POP") for year in (2010, 2020)), **keys)
    found = read(tmp_path, "z.gpkg", population_where={"year": 2020}, **keys)
    assert found.zones["people"].to_dict() == dict.fromkeys([5, 6, 7, 8], 40)
    (problem,) = check_population(
        *settings(tmp_path, "z.gpkg", population_where={"yaer": 1}, **keys)
    )
    assert problem.fix == "Did you mean 'year'?"


def test_districts_see_only_the_chosen_rows(tmp_path):
    keys = {"population_where": {"year": 2020}}
    load(tmp_path, tracts(year=2010, old=1), tracts(year=2020, old=9), **keys)
    columns = ZoneColumns.read(*settings(tmp_path, "z.gpkg", **keys), ["old"])
    assert columns.counts("old")[0].to_dict() == dict.fromkeys([5, 6, 7, 8], 9)
    with pytest.raises(InputError, match="passes the filter in population_where"):
        read(tmp_path, "z.gpkg", population_where={"year": 2030})


@pytest.mark.parametrize(
    ("column", "factor"),
    [
        ("pop_per_km2", 4),
        ("PopPerSqKm", 4),
        ("hab/km²", 4),
        ("POP10_SQMI", 1.5444),
        ("dens_ha", 400),
    ],
)
def test_a_column_that_names_its_unit_is_converted(tmp_path, column, factor):
    found = load(tmp_path, tracts(2000).rename(columns={"POP": column}), population_column=column)
    assert found.zones["people"].sum() == pytest.approx(2500 * factor, rel=1e-3)
    assert "so it is read as people per" in warnings_of(found)


@pytest.mark.parametrize("column", ["pop_1km2", "residents", "pop_m", "TOT_P_2021", "pop_ha"])
def test_other_columns_are_counts(tmp_path, column):
    layer = tracts(2000).rename(columns={"POP": column})
    assert quiet_total(load(tmp_path, layer, population_column=column)) == 2500


def test_a_density_without_a_unit_or_an_area_is_refused(tmp_path):
    layer, keys = tracts(2000).rename(columns={"POP": "PopDens"}), {"population_column": "PopDens"}
    with pytest.raises(InputError, match=r"column PopDens: .* Set population_unit"):
        load(tmp_path, layer, **keys)
    assert quiet_total(read(tmp_path, "z.gpkg", population_unit="people", **keys)) == 2500
    found = read(tmp_path, "z.gpkg", population_unit="per_km2", **keys)
    assert quiet_total(found) == pytest.approx(10_000, rel=1e-3)
    with pytest.raises(InputError, match="a density to a point"):
        load(tmp_path, layer, points=True, population_unit="per_km2", **keys)


def test_a_file_called_density_is_doubted_unless_another_column_is_that(tmp_path):
    with pytest.raises(InputError, match=r"'density' suggests a density.*Set population_unit"):
        load(tmp_path, tracts(), file="density.gpkg")
    assert quiet_total(load(tmp_path, tracts(density=1), file="density.gpkg")) == 2500


@pytest.mark.parametrize("code", [255, 999, 9999, 32767, 65535, 99999])
def test_a_code_in_a_column_is_doubted(tmp_path, code):
    found = doubt_of(tmp_path, tracts(POP=[4, 70, code, 12]))
    assert f"gives {code} people to 1 zone" in found


def test_a_code_among_larger_counts_shows_by_how_often_it_occurs(tmp_path):
    assert "9999 people to 3" in doubt_of(tmp_path, tracts(POP=[9999] * 3 + [12_000]))
    assert quiet_total(load(tmp_path, tracts(POP=[255, 999, 9999, 12_000]))) == 23_253


def test_the_largest_float_can_be_listed_as_it_is_shown(tmp_path):
    layer = tracts(POP=[1, 2, 3, float(np.finfo("float32").max)])
    assert load(tmp_path, layer, population_no_data=3.40282e38).zones["people"].sum() == 6


def test_crowds_are_judged_by_their_land(tmp_path):
    with pytest.raises(InputError, match=r"row 2: A value of 80000 on 0.01 km2 is an impossible"):
        load(tmp_path, tracts(100, POP=[5, 80_000, 5, 5]))
    assert "unlikely crowd" in warnings_of(load(tmp_path, tracts(100, POP=[5, 12_000, 5, 5])))
    assert quiet_total(load(tmp_path, tracts(30, POP=[5, 3000, 5, 5]))) == 3015
    with pytest.raises(InputError, match="denser than any city"):
        load(tmp_path, tracts(5000, POP=9e6))


@pytest.mark.parametrize("drawn", ["across", "to 360", "cut", "projected"])
def test_a_zone_on_the_180th_meridian_stays_there(tmp_path, drawn):
    whole = shapely.box(179.99, -17, 180.03, -16.99)
    halves = [shapely.box(179.99, -17, 180, -16.99), shapely.box(-180, -17, -179.97, -16.99)]
    to_fiji = pyproj.Transformer.from_crs(4326, 3460, always_xy=True).transform
    shape = {
        "across": shapely.box(179.99, -17, -179.97, -16.99),
        "to 360": whole,
        "cut": shapely.MultiPolygon(halves),
        "projected": shapely.transform(whole, lambda xy: np.column_stack(to_fiji(*xy.T))),
    }[drawn]
    crs = 3460 if drawn == "projected" else 4326
    zones = load(tmp_path, gpd.GeoDataFrame({"POP": [80]}, geometry=[shape], crs=crs)).zones
    assert zones["geometry"].item().symmetric_difference(shapely.MultiPolygon(halves)).area < 1e-6
    near = zones_in((179.8, -17.1, 180, -16.9), zones, "")
    assert near["geometry"].item().bounds == pytest.approx(whole.bounds, abs=1e-4)


def test_people_just_beyond_the_meridian_are_near(tmp_path):
    text = "lon,lat,POP\n179.999,-17,5\n180.001,-17,7\n277,-17,90\n"
    zones = read_text(tmp_path, text, population_crs="EPSG:4326").zones
    assert [point.x for point in zones["geometry"]] == pytest.approx([179.999, -179.999, -83])
    near = zones_in((179.8, -17.1, 180, -16.9), zones, "")
    assert [point.x for point in near["geometry"]] == pytest.approx([179.999, 180.001])
