"""The water, borders and names behind a plan."""

from dataclasses import replace

import pandas as pd
import pytest
import shapely

import hazplan
from flows.steps.reporting import read_report_data
from geodata.mercator import bounds
from planner.report.map import basemap
from planner.report.map.basemap import ReferenceLayers
from planner.report.wording import StudyUnits
from planner.study.settings import Settings
from tests.geodata.toy import layer, lonlat
from tests.planner.report.studies import village
from tests.studies import project_in, write_study


def test_a_study_with_no_map_of_its_own_gets_the_atlas(tmp_path):
    sites = "site,lon,lat / A,-83,40 / Near,-81.7,41.4 / Far,-84.5,39.1"
    hazplan.solve(write_study(tmp_path, sites=sites))
    scenery = ReferenceLayers.of(
        read_report_data(project_in(tmp_path / "results")), (-86, 38, -79, 43)
    )
    lake_erie, columbus, west_border = shapely.points([(-81.5, 42.1), (-83, 40), (-84.8, 40.5)])
    assert scenery.rough_water.contains(lake_erie)
    assert not scenery.rough_water.contains(columbus)
    assert scenery.borders.distance(west_border) < 0.02
    assert {"Cleveland", "Columbus", "Cincinnati"} <= set(scenery.names["name"][:8])
    assert scenery.uses_atlas


def test_the_atlas_floods_no_site(tmp_path):
    sites = "site,lon,lat / A,-81.5,42.1 / Near,-81.7,41.4 / Far,-84.5,39.1"
    hazplan.solve(write_study(tmp_path, sites=sites))
    scenery = ReferenceLayers.of(
        read_report_data(project_in(tmp_path / "results")), (-86, 38, -79, 43)
    )
    assert not scenery.rough_water.intersects(shapely.Point(-81.5, 42.1))


def test_a_coast_that_the_file_cuts_short_still_parts_land_from_sea(village_data):
    geography = village_data.geography
    short = layer([shapely.LineString([(-500, -1500), (10_500, -1500)])], kind=["coast"], name="")
    cut = replace(village_data, geography=replace(geography, landmarks=pd.DataFrame(short)))
    water = ReferenceLayers.of(cut, bounds(shapely.get_coordinates(short.geometry), 20_000)).water
    assert water.contains(shapely.Point(lonlat(5000, -1800)))
    assert not water.intersects(shapely.Point(lonlat(5000, 2000)))


def test_districts_are_drawn_and_named(tmp_path):
    study = village(tmp_path)
    halves = [shapely.box(-4000, -5000, 4000, 7000), shapely.box(4000, 1000, 14_000, 7000)]
    wards = layer(halves, name=["Westward", "0042"])
    (study / "wards.geojson").write_text(wards.to_json())
    with (study / "study.toml").open("a") as toml:
        toml.write("[districts]\nfile = 'wards.geojson'\nname_column = 'name'\n")
    hazplan.solve(study)
    data = read_report_data(project_in(study / "results"))
    scenery = ReferenceLayers.of(data, bounds(shapely.get_coordinates(wards.geometry), 100))
    assert scenery.districts.distance(shapely.Point(lonlat(4000, 3000))) < 1e-4
    assert "Westward" in set(scenery.names["name"])
    assert "0042" not in set(scenery.names["name"])


@pytest.mark.parametrize(
    ("keys", "total", "often", "trucks"),
    [
        ({"period_name": "year"}, 0.001, "one in 1,000 years", "0.001 a year"),
        ({"period_name": "Month", "periods": 6}, 0.25, "one in 2 years", "0.5 a year"),
        ({"period_name": "year", "periods": 2}, 7305, "3,700 a year", "10 a day"),
        ({"period_name": "week"}, 3, "160 a year", "3 a week"),
        ({"period_name": "season", "periods": 4}, 0.01, "one in 400 periods (season)", ""),
        ({}, 0, "none", ""),
    ],
)
def test_units_of_time(keys, total, often, trucks):
    units = StudyUnits(Settings(**keys))
    assert (units.how_often(total), units.trucks(total)) == (often, trucks)


@pytest.mark.parametrize(
    ("most", "ids"), [(0, [1, 2]), (4, [1, 2, 3]), (6, [1, 2, 3, 4, 5, 6]), (7, [*range(1, 8)])]
)
def test_a_map_takes_whole_ranks_of_road_as_long_as_they_fit_and_the_near_first(
    monkeypatch, most, ids
):
    monkeypatch.setattr(basemap, "_MOST_ROADS", most)
    rows = [
        ("motorway", False, [7]),
        ("residential", True, [4, 5]),
        ("service", True, [6]),
        ("primary", True, [3]),
        ("trunk_link", True, [1, 2]),
    ]
    groups = pd.DataFrame(rows, columns=["highway", "is_near", "ids"])
    assert sorted(basemap.chosen_roads(groups)) == ids
