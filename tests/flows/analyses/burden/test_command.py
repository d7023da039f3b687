"""`hazplan burden` as a user meets it: flags, mistakes, files and the report."""

import json
import re
import shlex

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import hazplan
from flows.analyses.burden.burden_map import draw_zones
from flows.steps.region.district_counts import check_districts
from flows.steps.reporting import read_report_data
from geodata.districts.district_layer import read_layer
from geodata.districts.settings import Districts
from geodata.inputs.sources import local_source
from hazplan import burden
from hazplan._cli.main import main
from planner.study.reader import read_study
from tests.flows.analyses.burden.town import DISTRICTS, set_districts, town
from tests.planner.report.browsing import number, shown, shown_index
from tests.planner.report.page.test_render import words as words_of
from tests.planner.report.studies import BREAKOUT
from tests.studies import project_in, write_study
from tests.test_docs import blocks


@pytest.mark.slow
def test_text_json_and_files_say_the_same(study, capsys, monkeypatch):
    monkeypatch.chdir(study.parent)
    DISTRICTS.assign(title=["=1+1", "b", "c", "d"]).to_crs(2263).to_file("wards.shp.zip")
    command = [
        "burden",
        "town",
        "--districts",
        "wards.shp.zip",
        "--name",
        "TITLE",
        "--groups",
        "old, poor",
    ]
    assert main([*command, "--json", "--out", "zones.gpkg"]) == 0
    answer = json.loads(capsys.readouterr().out)
    risks = [zone["risk"] for zone in answer["zones"]]
    assert sum(risks) + sum(row["risk"] for row in answer["unplaced"]) == pytest.approx(
        answer["summary"][0]["risk"]
    )
    assert gpd.read_file("zones.gpkg", layer="zones")["risk"].tolist() == risks
    assert main([*command, "--out", "zones.csv"]) == 0
    text = capsys.readouterr().out
    assert f"{risks[0]:,.0f}" in text
    assert "People outside every district" in text
    assert "'=1+1" in pd.read_csv("zones.csv")["name"].tolist()
    assert main([*command, "--cap", "0"]) == 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--districts nowhere.gpkg", "--districts: There is no file 'nowhere.gpkg'"),
        ("--districts town/roads.osm", "roads.osm"),
        ("--districts town/sites.csv", "table without shapes"),
        ("--districts town/districts.gpkg --name titel", "Did you mean 'title'?"),
        (
            "--districts town/districts.gpkg --groups olde",
            "here or in people.gpkg. Did you mean 'old'?",
        ),
        ("--districts town/districts.gpkg --layer other", "There is no layer 'other'"),
        ("--districts town/districts.gpkg --crs EPSG:25833", "Nobody near the roads"),
        ("--groups old_pct", "column old_pct: It looks like shares"),
        ("--groups ward", "name it in categories"),
        ("--groups-total people", "It needs --groups"),
        ("--cap -1", "--cap: It is -1.0"),
        ("--cap nan", "--cap: It is nan"),
        ("--plan 2", "Run 1 has no plan 2"),
        ("--out zones.pdf", "End the name with"),
    ],
)
def test_mistakes_are_named(solved_once, capsys, monkeypatch, flags, words):
    monkeypatch.chdir(solved_once.parent)
    assert main(["burden", "town", "--quiet", *flags.split()]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"geometry": shapely.centroid(DISTRICTS.geometry)}, "It holds points or lines"),
        (
            {"geometry": [*DISTRICTS.geometry[:3], shapely.Point(0, 0)]},
            "row 4: This district is a point",
        ),
        ({"code": ["1", None, "3", "4"]}, "row 2, column code: This row belongs to no district"),
    ],
)
@pytest.mark.slow
def test_a_wrong_layer_is_refused_by_row(study, change, words):
    DISTRICTS.assign(**change).set_crs(DISTRICTS.crs).to_crs(4326).to_file(study / "bad.geojson")
    set_districts(study, "file = 'bad.geojson'\nid_column = 'code'")
    (problem,) = check_districts(read_study(study))
    assert words in str(problem)
    with pytest.raises(hazplan.InputError, match=words):
        hazplan.solve(study)


def test_accents_typed_in_two_ways_and_an_empty_row_make_no_further_district(tmp_path):
    names = ["S\u00fcd", "Su\u0308d", None]
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1), None]
    gpd.GeoDataFrame({"code": names}, geometry=shapes, crs=4326).to_file(tmp_path / "a.gpkg")
    source = local_source(tmp_path, "a.gpkg", "file")
    layer = read_layer(Districts(file="a.gpkg", id_column="code"), source, lambda: None)
    assert layer.features["name"].tolist() == ["S\u00fcd"] * 2
    assert "no shape to 1 row" in layer.notes[0].text


def test_districts_need_a_region(tmp_path):
    with pytest.raises(hazplan.InputError, match=r"has no \[region\]"):
        burden(write_study(tmp_path))
    with pytest.raises(hazplan.InputError, match=r"\[districts\] needs the people"):
        hazplan.solve(write_study(tmp_path, "[districts]\nmax_risk = 5"))
    with pytest.raises(hazplan.InputError, match=r"Move it below \[districts\]"):
        hazplan.solve(write_study(tmp_path, "max_risk = 5"))


@pytest.mark.slow
def test_an_old_run_refuses_the_columns_of_another_population(study):
    gpd.read_file(study / "people.gpkg")[::-1].to_file(study / "people.gpkg")
    with pytest.raises(hazplan.InputError, match="has changed since this run"):
        burden(study, run_id=1, groups="old")
    assert len(burden(study, run_id=1).tables["zones"]) == 12


@pytest.mark.slow
def test_the_section_on_a_phone(study, visit):
    toml = study / "study.toml"
    toml.write_text(f"disclose_producers = true\n{toml.read_text('utf-8')}", "utf-8")
    keys = {"name_column": "title", "groups": "old", "categories": "ward", "cap": 8e6}
    analysis = burden(study, districts=study / "districts.gpkg", **keys)
    zones, total = analysis.tables["zones"], analysis.tables["summary"]["risk"][0]
    reader = visit(hazplan.report(study), width=360).unfold()
    rows = reader.rows("#burden-1-zones")
    assert [number(row[2]) for row in rows[:3]] == [shown_index(risk) for risk in zones["risk"]]
    assert sum(number(row[2]) for row in rows) == pytest.approx(total, rel=5e-4)
    assert any(BREAKOUT in row[0] for row in rows)
    assert "at the cap" in rows[0][0]
    assert number(reader.rows("#burden-1-price")[0][2]) == shown(
        analysis.tables["price"]["capped"][0]
    )
    assert [row[0] for row in reader.rows("#burden-1-groups")] == ["old", "Centre", "East", "West"]
    assert reader.overflow_px() <= 0

    def fills():
        script = "paths => paths.map(path => getComputedStyle(path).fill)"
        return reader.page.eval_on_selector_all(".risk-map .area", script)

    by_risk = fills()
    assert len(by_risk) == 3
    reader.page.get_by_label("Per resident").check()
    assert fills() != by_risk
    assert reader.text(".shades:visible").startswith("Risk per resident")


@pytest.mark.slow
def test_the_commands_of_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (commands,) = blocks("docs/questions/burden.md", "sh")
    for line in commands.splitlines():
        assert main(shlex.split(line, comments=True)[1:]) == 0, line
    assert "The cap, and its price" in (tmp_path / "coast/results/report.html").read_text("utf-8")


def test_a_map_of_very_many_cells_stays_small_and_keeps_its_darkest():
    x, y = np.divmod(np.arange(200 * 200), 200)
    shades = 1 + x // 60
    shades[12_345] = 5
    cells = shapely.box(5 * x, 5 * y, 5 * x + 5, 5 * y + 5)
    paths = draw_zones(cells, {"r": shades}, [""] * len(cells))
    assert {path.shades for path in paths} == {f"--r:var(--shade-{n})" for n in range(1, 6)}
    assert sum(len(path.course) for path in paths) < 2000


def test_groups_have_labels_and_people_outside_are_explained(tmp_path, capsys):
    study = town(tmp_path / "study", "file = 'districts.gpkg'\nname_column = 'title'")
    with (study / "study.toml").open("a") as toml:
        toml.write("groups = ['old']\nlabels = { old = 'Pensioners' }\n")
    assert main(["burden", str(study)]) == 0
    assert "  Pensioners" in capsys.readouterr().out
    text = words_of(read_report_data(project_in(study / "results")))
    assert "For the group Pensioners" in text
    assert "are counted by the population data at places that no district in" in text
    assert re.search(r"Who bears the risk\? \S.* bears most: \d+% of it\.", text)


@pytest.mark.parametrize(("ids", "names"), [("id_column = 'code'", "title"), ("", "code")])
def test_other_names_for_the_same_districts_keep_the_cap_and_the_plan(study, ids, names):
    set_districts(study, f"file = 'districts.gpkg'\n{ids}\nmax_risk = 8e6")
    plain, named = burden(study), burden(study, name_column=names)
    assert (named.run_id, named.warnings) == (plain.run_id, plain.warnings)
    assert named.tables["summary"]["max_risk"].tolist() == [8e6]
    assert named.tables["price"].equals(plain.tables["price"])
    assert named.tables["zones"]["binds"].any()
    assert set(named.tables["zones"]["name"]) != set(plain.tables["zones"]["name"])


def test_no_flag_leads_away_from_the_study_s_cap_in_silence(study):
    set_districts(study, "id_column = 'ward'\nmax_risk = 3e7")
    other = {"districts": study / "districts.gpkg"}
    for flags, said in (
        ({"cap": 1e9}, "--cap takes the place of the study's cap of 30,000,000"),
        (other, "keeps to the study's cap of 30,000,000, which is on other districts"),
        (other | {"cap": 1e9}, "--cap on other districts takes the place of the study's cap"),
    ):
        assert any(said in warning for warning in burden(study, **flags).warnings), flags


def test_a_named_run_does_not_pass_over_a_mistake_in_the_districts(study):
    set_districts(study, "file = 'districts.gpkg'\nid_colum = 'code'")
    with pytest.raises(hazplan.InputError, match="id_colum"):
        burden(study, run_id=1)
