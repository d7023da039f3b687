"""The example of a railway, through the commands that find, write and compare its routes."""

import json

import pandas as pd
import pytest

import hazplan
from flows.project import Project
from flows.steps.region.district_counts import DistrictCounter
from flows.steps.region_changes import changes_text
from flows.steps.study_preparation import (
    open_study,
    refresh_study,
    route_without_terminals,
    routed_study,
    with_routes,
)
from geodata.districts.settings import Districts
from planner.study.plots import candidate_plots
from planner.study.reader import read_study


@pytest.fixture
def valley(tmp_path):
    folder = hazplan.init(tmp_path / "valley", example="railway")
    (folder / "sample-figures.toml").unlink()
    return folder


def edit(file, old, new):
    text = file.read_text("utf-8")
    assert old in text
    file.write_text(text.replace(old, new), "utf-8")


def terminals_to_kiln(project):
    lanes = routed_study(project).lanes.query("mode == 'rail' and to == 'kiln'")
    return dict(zip(lanes["from"], lanes["from_terminal"], strict=True))


def test_check_names_what_keeps_trains_from_running(valley):
    edit(valley / "study.toml", "rail.geojson", "roads.osm")
    with pytest.raises(hazplan.InputError, match=r"roads\.osm: The file holds no railway track"):
        hazplan.check(valley)
    pd.read_csv(valley / "sites.csv").drop(columns="rail").to_csv(valley / "bare.txt", index=False)
    settings = (valley / "study.toml").read_text("utf-8")
    (valley / "study.toml").write_text(settings.partition("[rail]")[0], "utf-8")
    assert hazplan.check(valley) == (
        "sites.csv, rows 2, 3, 7, 8, 9: rail has no effect, as study.toml has no [rail].",
    )
    (valley / "study.toml").write_text(settings, "utf-8")
    (valley / "bare.txt").replace(valley / "sites.csv")
    assert hazplan.check(valley)[0].startswith("study.toml: [rail] has no effect.")


def test_a_terminal_is_no_candidate_plot(valley):
    assert candidate_plots(read_study(valley)) == ["kiln", "plateau"]


@pytest.mark.slow
def test_without_a_terminal_its_hauls_take_the_next(valley):
    project = refresh_study(open_study(Project.at(valley)))
    usual = {"refinery": "", "smelter": "", "dyeworks": "mid-yard"}
    assert terminals_to_kiln(project) == usual | dict.fromkeys(("tannery", "garage"), "west-yard")
    without = route_without_terminals(project, ["west-yard"])
    assert terminals_to_kiln(without) == usual | dict.fromkeys(("tannery", "garage"), "mid-yard")
    without = route_without_terminals(project, ["west-yard", "mid-yard"])
    assert terminals_to_kiln(without) == {"refinery": "", "smelter": ""}
    assert project.refresh_history().current_id == project.snapshot_id


@pytest.mark.slow
def test_a_lane_by_rail_is_shared_among_the_towns_that_it_passes(valley):
    project = refresh_study(open_study(Project.at(valley)))
    shares = DistrictCounter(project).shares(Districts(name_column="name", id_column="name"))
    lanes = pd.DataFrame({"from": "dyeworks", "to": "kiln", "route": ["main", "rail"]})
    rows = shares.matrix[shares.lane_rows(lanes.assign(material="solvents"))].toarray()
    by_road, by_rail = (dict(zip(shares.names, row, strict=True)) for row in rows)
    assert (by_road["Eastfield"], by_rail["Westport"]) == (0, 0)
    assert by_rail["Eastfield"] > 0.8
    assert sum(by_rail.values()) == pytest.approx(1)


@pytest.mark.slow
def test_a_railway_that_is_taken_away_or_added_is_a_change(valley):
    settings = (valley / "study.toml").read_text("utf-8")
    hazplan.refresh(valley)
    without = settings.partition("[rail]")[0]
    for text, km in ((without, "252.0 km before, 0.0"), (settings, "0.0 km before, 252.0")):
        (valley / "study.toml").write_text(text, "utf-8")
        hazplan.refresh(valley)
        assert f"Tracks: {km} km now" in changes_text(hazplan.changes(valley))


@pytest.mark.slow
def test_written_lanes_give_the_same_plan_and_a_closed_branch_is_a_change(valley):
    totals = hazplan.solve(valley).plans[0].totals
    layer = json.loads((valley / "rail.geojson").read_text("utf-8"))
    layer["features"][3]["properties"]["status"] = "closed"
    (valley / "rail.geojson").write_text(json.dumps(layer), "utf-8")
    hazplan.refresh(valley)
    changes = hazplan.changes(valley)
    assert changes.tracks[["road", "change"]].to_numpy().tolist() == [["Quarry Railway", "removed"]]
    assert "Tracks: 252.0 km before, 232.7 km now" in changes_text(changes)
    assert (changes.lanes.empty, changes.plan.is_best) == (True, True)
    hazplan.prune(valley, keep_last=1)
    hazplan.routes(valley, out=valley / "lanes.csv")
    assert hazplan.solve(valley).plans[0].totals == pytest.approx(totals)


@pytest.mark.slow
def test_a_sender_beyond_the_roads_uses_its_gateways_siding(valley):
    sites = pd.read_csv(valley / "sites.csv").assign(gateway=False)
    door = sites[sites["site"] == "refinery"].assign(site="door", gateway=True)
    abroad = door.assign(site="abroad", lon=door["lon"] - 2, rail="", gateway=False)
    pd.concat([sites, door, abroad]).to_csv(valley / "sites.csv", index=False)
    edit(valley / "supply.csv", "garage,", "abroad,")
    lanes = routed_study(refresh_study(open_study(Project.at(valley)))).lanes
    km = lanes.query("mode == 'rail' and to == 'kiln'").set_index("from")["km"]
    assert km["abroad"] == km["refinery"]
    sites = pd.concat([sites, door]).assign(rail="")
    pd.concat([sites, abroad.assign(rail="siding")]).to_csv(valley / "sites.csv", index=False)
    study, warnings = with_routes(refresh_study(open_study(Project.at(valley))))
    assert set(study.lanes["mode"]) == {"road"}
    assert "so their own rail has no effect: abroad." in " ".join(warnings)
