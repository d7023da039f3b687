"""The studies that a newcomer starts from."""

import re
import shlex
import tomllib

import pytest

from geodata.errors import InputError
from hazplan import check, init, screen, solve
from hazplan._cli.main import main
from hazplan._new_study import write_new_files, write_place_study
from planner.errors import NoPlanError
from planner.study import sample_figures
from planner.study.settings import parse_settings
from tests.geodata.toy import lonlat
from tests.screening import write_plain
from tests.studies import EXAMPLES
from tests.test_docs import blocks


def edit(file, *changes):
    text = file.read_text("utf-8")
    for old, new in changes:
        text, count = re.subn(old, new, text, flags=re.MULTILINE)
        assert count, old
    file.write_text(text, "utf-8")


@pytest.mark.parametrize(
    "place", ['L\'Haÿ "les" Roses', "C:\\new {0} #1", "東京都 🗼", "a\"\"\"'''\n[region]"]
)
def test_any_name_is_safe(tmp_path, place):
    keys = tomllib.loads((write_place_study(tmp_path, place) / "study.toml").read_text("utf-8"))
    assert keys["region"]["place"] == place.replace("\n", " ")
    assert keys["name"] == keys["region"]["place"]


@pytest.mark.parametrize("place", ["", " \n", "a\0b", "caf\udce9"])
def test_what_is_no_name_is_refused(tmp_path, place):
    with pytest.raises(InputError, match="`place=`"):
        write_place_study(tmp_path / "new", place)
    assert not (tmp_path / "new").exists()


def test_a_study_that_cannot_be_written_whole_leaves_no_file(tmp_path):
    with pytest.raises(OSError, match="missing"):
        write_new_files(tmp_path, {"study.toml": b"format = 1", "missing/folder": b""})
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "Supply.csv").write_text("mine")
    with pytest.raises(InputError, match=r"already holds supply\.csv"):
        write_place_study(tmp_path, "Ulm")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("place", "state"), [("Dayton, Ohio, U.S.A.", "OH"), ("Tbilisi, Georgia", "FILL IN")]
)
def test_the_census_is_offered_for_a_us_state(tmp_path, place, state):
    assert f'state = "{state}"' in (write_place_study(tmp_path, place) / "study.toml").read_text(
        "utf-8"
    )


@pytest.mark.slow
def test_check_names_what_is_left_and_that_is_all_it_takes(tmp_path):
    study = write_place_study(tmp_path / "new", "Ulm")
    with pytest.raises(InputError) as error:
        check(study)
    assert [(p.file, p.row, p.column) for p in error.value.problems] == [
        ("study.toml", None, "region.population"),
        *(("sites.csv", row, axis) for row in (2, 3, 4, 5) for axis in ("lon", "lat")),
        *(("supply.csv", row, "tonnes") for row in (2, 3)),
    ]
    write_plain(tmp_path / "data")
    east = iter((0, 2000, 5000, 9000))
    edit(study / "sites.csv", (",,,,", lambda _: ",,{},{},".format(*lonlat(next(east), 0))))
    edit(study / "supply.csv", (",,", ",100,"))
    edit(
        study / "study.toml",
        ('"FILL IN a .*', '"../data/people.geojson"'),
        ('"FILL IN"$', '"people"'),
    )
    (warning,) = check(study)
    assert "hazard, haul_cost (materials.csv, rows 2, 3)" in warning
    assert "supply.csv" not in warning
    edit(study / "study.toml", ("^place = .*", 'roads = "../data/roads.osm"'))
    assert set(solve(study).plans[0].facilities["technology"]) == {"treatment", "landfill"}
    edit(
        study / "study.toml",
        (r"^# (\[*screening.*(\n#.*)*)", lambda m: re.sub("(?m)^# ?", "", m[1])),
    )
    with pytest.raises(InputError, match=r"'water\.gpkg' cannot be opened"):
        screen(study)


def test_the_landfill_example_borrows_its_region(tmp_path):
    study = init(tmp_path, example="landfill")
    assert [warning.partition(",")[0] for warning in check(study)] == [sample_figures.WARNING]
    for name in ("roads.osm.pbf", "population.geojson"):
        assert (study / name).read_bytes() == (EXAMPLES / "coquimbo" / name).read_bytes()
        assert not (EXAMPLES / "landfill" / name).exists()


@pytest.mark.slow
def test_in_the_landfill_example_a_proposed_site_is_worth_building(tmp_path):
    study = init(tmp_path, example="landfill")
    with pytest.raises(NoPlanError, match=r"fails is period 5 \(2031\)"):
        solve(study, closed=["L1", "L2", "L3", "L4", "L5"])
    passing = solve(study, closed=["L1", "L2", "L3", "L4"]).plans[0]
    found = screen(study, study / "sites.csv", facilities_out=study / "facilities.csv", update=True)
    assert found.tables["candidates"]["passed"].tolist() == [False] * 4 + [True]
    assert found.warnings == ()
    plan = solve(study).plans[0]
    new = plan.additions[~plan.additions["site"].isin(["T1", "T2", "OLD"])]
    assert set(new["site"]) <= set(found.tables["proposals"]["site"])
    assert new["period"].tolist() == [3, 9]
    assert plan.totals["cost"] < 0.99 * passing.totals["cost"]
    assert plan.totals["risk"] < 0.85 * passing.totals["risk"]


@pytest.mark.slow
def test_the_commands_on_the_screening_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    commands, rules = (
        blocks("docs/questions/screening.md", language)[0] for language in ("sh", "toml")
    )
    for line in commands.splitlines():
        assert main(shlex.split(line)[1:]) == 0, line
    assert len(parse_settings(rules).screening.exclude) == 2
