"""What zones are called, and how a reader finds them."""

import re

import pandas as pd
import pytest
import shapely

import hazplan
from geodata.districts.district_layer import name_rows, shared_name_notes
from geodata.districts.settings import Districts
from geodata.inputs.text_table import TextTable
from hazplan import burden
from hazplan._cli.main import main
from tests.flows.analyses.burden.town import ZONES, town


def table(**columns):
    cells = pd.DataFrame(columns)
    return TextTable("zones.gpkg", cells.set_axis(cells.index + 1), "", None)


@pytest.mark.parametrize(
    ("names", "keys", "called"),
    [
        ("1 2 1", {}, ["Zone 1", "Zone 2", "Zone 3"]),
        ("1 2 1", {"id_column": "code"}, ["US1", "US2", "US3"]),
        ("1 2 1", {"id_column": "code", "name_column": "NAME"}, ["US1", "US2", "US3"]),
        ("1 2 1", {"name_column": "NAME"}, ["District 1", "District 2", "District 1"]),
        ("7 18.1 Hill", {}, ["Zone 7", "Zone 18.1", "Hill"]),
    ],
)
def test_bare_digits_are_no_names(names, keys, called):
    zones = table(NAME=names.split(), code=["US1", "US2", "US3"])
    assert name_rows(zones, Districts(**keys), "Zone")["name"].tolist() == called


@pytest.mark.parametrize(("names", "level"), [("aabbcc", "info"), ("aabbaa", "warning")])
def test_points_lie_apart_if_others_lie_between(names, level):
    points = [shapely.Point(x, y * rise) for x, rise in enumerate((1, 1.2, 1)) for y in (-0.5, 0.5)]
    zones = table(NAME=list(names))
    features = pd.DataFrame({"district": list(names), "geometry": points}, zones.cells.index)
    assert [note.level for note in shared_name_notes(features, zones)] == [level]


def test_only_usable_columns_are_suggested(solved_once, capsys):
    assert main(["burden", str(solved_once), "--quiet", "--groups", "oldpct"]) == 2
    assert "Did you mean 'old'?" in capsys.readouterr().err
    assert main(["burden", str(solved_once), "--quiet", "--groups", "hispanic"]) == 2
    assert "Use one of: people, old, decile." in capsys.readouterr().err


@pytest.mark.slow
def test_census_zones_are_placed_by_a_street_and_not_merged_in_silence(tmp_path):
    study = town(tmp_path)
    zones = ZONES.assign(NAME=["1", "2", "3", "4"] * 3, GEO_ID=[f"15US{n:04}" for n in range(12)])
    zones.to_file(study / "people.gpkg")
    (warning,) = burden(study, name_column="NAME").warnings
    assert "12 rows make 4 districts" in warning
    assert "--id GEO_ID" in warning
    analysis = burden(study, id_column="GEO_ID", groups="old")
    page = hazplan.report(study).read_text("utf-8").partition('id="burden-1"')[2]
    opening = " ".join(re.sub("<.*?>", "", page.partition("</p>")[0]).split())
    assert re.search(r"15US00\d\d \(near Street \d\) bears most", opening)
    times = analysis.tables["groups"]["times_average"][0]
    assert f"For the group old, risk per resident is {times:.2f} times the average." in opening
