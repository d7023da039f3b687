"""Files of every released schema open whole, and newer ones are left alone."""

import json
import re
import shutil
from dataclasses import asdict

import duckdb
import pandas as pd
import pytest

import hazplan
from flows.steps.region.refresh import HeldBackError
from flows.steps.region.request import METHOD_VERSION
from flows.steps.stored_results import load_stored_plan
from hazplan._cli.result_output import analysis_json, run_json
from planner.study.columns import TABLES
from planner.study.reader import read_study
from tests.geodata.grid_town import people, roads
from tests.studies import project_in
from tests.warehouse.layout import layout, new_layout, part_like, pinned, unpack_release
from warehouse import schema
from warehouse.connection import reading


@pytest.fixture
def town(tmp_path):
    return unpack_release(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def touch(results):
    with project_in(results).writing():
        pass


def with_old_defaults(study):
    text = (study / "study.toml").read_text("utf-8")
    text = "empty_return = 0\n" + text.replace("[region]", '[region]\nrouting = "shortest"')
    (study / "study.toml").write_text(text, "utf-8")
    return study


def as_after_a_crash(results, statement):
    """Leave a committed statement in the write-ahead log."""
    with duckdb.connect(results / "warehouse.duckdb") as con:
        con.execute("PRAGMA disable_checkpoint_on_shutdown")
        con.execute(statement)
    assert (results / "warehouse.duckdb.wal").stat().st_size


def test_the_layout_changes_only_with_the_schema_version(tmp_path):
    fix = "Raise schema.VERSION, add a migration, and run python -m tests.warehouse.layout."
    assert new_layout(tmp_path) == pinned(schema.VERSION), fix


def test_a_migrated_file_has_the_layout_of_a_new_one(town, tmp_path):
    touch(town / "results")
    assert layout(town / "results") == new_layout(tmp_path / "new")
    assert set(pinned(2)) < set(layout(town / "results"))


def test_a_released_file_reads_the_same_before_and_after_its_migration(town):
    results, printed = town / "results", json.loads((town / "printed.json").read_text())
    before, reports = contents(results), []
    for is_migrated in (False, True):
        if is_migrated:
            assert contents(results) == before
            touch(results)
        for document in printed:
            run = hazplan.load_run(town, run_id=document["run"])
            now = json.loads(run_json(run))
            if worth := run.uncertainty:  # The JSON leaves out a figure that is not settled.
                now["uncertainty"] |= asdict(worth)
                now["uncertainty"]["value_of_perfect_information"] = worth.information.found
            assert part_like(now, document) == document
        page = hazplan.report(town, town / "report.html", run_id=2).read_text("utf-8")
        # Folium's names are random, and so the page's checksum is too.
        reports.append(re.sub("_[0-9a-f]{32}|checksum [0-9a-f]{64}", "", page))
    assert reports[0] == reports[1]
    stored, read = (
        load_stored_plan(project_in(results), 1).study,
        read_study(with_old_defaults(town)),
    )
    assert stored.settings == read.settings
    for name in TABLES.keys() - {"sites", "lanes"}:
        pd.testing.assert_frame_equal(stored.table(name), read.table(name), check_index_type=False)
    assert stored.lanes["km"].round().tolist() == [5, 3, 3, 5]
    assert contents(results).keys() == {"warehouse.duckdb", "warehouse.duckdb.schema-2.bak"}
    assert contents(results)["warehouse.duckdb.schema-2.bak"] == before["warehouse.duckdb"]


def test_a_file_of_schema_2_gives_back_every_run_and_every_kind_of_analysis(tmp_path):
    town = unpack_release(tmp_path, 2)
    touch(town / "results")
    assert layout(town / "results") == new_layout(tmp_path / "new")
    printed = json.loads((town / "printed.json").read_text())
    for document in printed:
        if "analysis" in document:
            text = analysis_json(hazplan.load_analysis(town, analysis_id=document["analysis"]))
        else:
            text = run_json(hazplan.load_run(town, run_id=document["run"]))
        assert part_like(json.loads(text), document) == document
    kinds = {"screen", "explain", "robustness", "baseline", "sweep", "compare", "burden"}
    assert {document["kind"] for document in printed if "analysis" in document} == kinds
    page = hazplan.report(town, run_id=2).read_text("utf-8")
    assert all(f'id="{kind}' in page for kind in kinds)


def test_a_study_of_schema_2_keeps_its_front(tmp_path):
    town = with_old_defaults(unpack_release(tmp_path, 2))
    settings = town / "study.toml"  # The release applied no screening to a solve.
    settings.write_text(settings.read_text().partition("[screening]")[0])
    old, new = hazplan.load_run(town, run_id=2), hazplan.front(town, points=3)
    again = hazplan.rerun(town, run_id=2)
    assert [plan.totals for plan in again.plans] == [pytest.approx(p.totals) for p in old.plans]
    for plan, before in zip(new.plans, old.plans, strict=True):
        assert plan.totals["crashes"] > before.totals["crashes"] == 0
    # Risk is counted by a newer method, so only the cheapest plan is the same.
    assert new.plans[0].totals["cost"] == pytest.approx(old.plans[0].totals["cost"])
    query = f"""
        SELECT method FROM runs JOIN snapshots USING (snapshot_id)
        WHERE run_id IN (2, {new.id}, {again.id}) ORDER BY run_id
    """
    rows = hazplan.sql(town, query)
    assert hazplan.compare(town, 2, again.id).tables["inputs"].empty
    assert rows["method"].tolist() == [1, METHOD_VERSION, 1]


def test_a_released_study_keeps_its_history(town):
    assert hazplan.solve(town).id == 4
    with reading(town / "results") as con:
        assert con.execute("SELECT study FROM current_snapshots").fetchall() == [("Grid town",)]
    changes = hazplan.changes(town)
    assert changes.settings == {"method": (1, METHOD_VERSION), "routing": ("shortest", "truck")}
    assert (len(changes.roads), changes.plan.is_best) == (0, True)


def test_the_report_of_a_released_run_claims_no_check_that_was_not_made(town):
    page = hazplan.report(town, run_id=1).read_text("utf-8")
    assert "Banned turns and limits on width, length and axle load were not checked" in page
    assert "m wide" not in page


def test_the_gate_falls_back_on_roads_as_a_release_read_them(town):
    (town / "roads.osm").write_bytes(roads(rows=4))
    with pytest.raises(HeldBackError, match="of the roads"):
        hazplan.refresh(town)
    assert "as an earlier version of hazplan read it" in " ".join(hazplan.solve(town).warnings)


def test_the_gate_knows_the_snapshot_of_a_released_file(town):
    (town / "people.geojson").write_bytes(people(500))
    with pytest.raises(HeldBackError, match="lost 50% of the people"):
        hazplan.refresh(town)
    assert "not checked for repeated zones" in " ".join(hazplan.solve(town).warnings)


def test_a_migration_that_fails_changes_nothing(town, monkeypatch):
    before = contents(town / "results")["warehouse.duckdb"]
    monkeypatch.setattr(schema, "create_views", lambda *_, **__: 1 / 0)
    for _ in range(2):
        with pytest.raises(ZeroDivisionError):
            touch(town / "results")
    assert list(contents(town / "results").values()) == [before, before]


def test_the_backup_has_what_a_crash_left_in_the_log_and_replaces_no_other(town, tmp_path):
    results = town / "results"
    as_after_a_crash(results, "INSERT INTO run_warnings VALUES (1, 'last words')")
    (results / "warehouse.duckdb.schema-2.bak").write_text("an earlier backup")
    touch(results)
    assert (results / "warehouse.duckdb.schema-2.bak").read_text() == "an earlier backup"
    shutil.copy(results / "warehouse.duckdb.schema-2-2.bak", tmp_path / "warehouse.duckdb")
    for folder in (results, tmp_path):
        assert "last words" in hazplan.load_run(town, run_id=1, results=folder).warnings


@pytest.mark.parametrize(
    ("version", "message"),
    [(99, "schema 99, from a newer version.*Upgrade"), (1, "schema 1, which no release.*Move it")],
)
def test_another_schema_is_left_untouched_even_with_a_log_to_replay(town, version, message):
    as_after_a_crash(town / "results", f"UPDATE schema_version SET version = {version}")
    before = contents(town / "results")
    for command in (hazplan.refresh, hazplan.load_run, lambda _: touch(town / "results")):
        with pytest.raises(hazplan.InputError, match=message):
            command(town)
    assert contents(town / "results") == before
