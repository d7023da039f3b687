"""Old runs can be solved again, and pruning takes nothing that they need."""

import pytest

import hazplan
from flows.analysis_registry import analysis_tables
from hazplan import prune, rerun, snapshots
from tests.geodata import grid_town as grid
from tests.studies import write_study
from tests.warehouse.layout import layout
from warehouse import schema
from warehouse.connection import reading, writing
from warehouse.queries import analyses, pruning, runs

NEVER_PRUNED = {"schema_version", "owners", "refreshes", "refresh_sources", "refresh_reasons"}


@pytest.fixture
def town(tmp_path):
    return grid.solved_town(tmp_path / "town")


def refresh_with(town, *counts):
    for each in counts:
        (town / "people.geojson").write_bytes(grid.people(each))
        hazplan.refresh(town)


def test_every_table_belongs_to_a_key_that_pruning_knows():
    owners = {
        table.columns[0].name
        for table in (*schema.TABLES, *analysis_tables())
        if table.name not in NEVER_PRUNED
    }
    assert owners == set(pruning._KEYS)


@pytest.mark.slow
def test_a_kept_run_is_reported_and_solved_again_without_its_files(town, caplog):
    caplog.set_level("INFO", "hazplan")
    refresh_with(town, 1001)
    hazplan.solve(town)
    refresh_with(town, 1002, 1003)
    hazplan.solve(town)
    ids, before = snapshots(town)["snapshot_id"].tolist(), layout(town / "results")
    assert grid.ask(town, "SELECT kind, count(*) FROM layers GROUP BY 1 ORDER BY 1") == [["population", 4], ["roads", 1]]  # fmt: skip
    assert prune(town, keep_last=1, dry_run=True).runs == (1, 2)
    pruned = prune(town, keep_last=1, keep_runs=[1])
    assert (pruned.runs, pruned.snapshots) == ((2,), (ids[1],))
    assert pruned.bytes_after < pruned.bytes_before
    counts = "SELECT (SELECT count(*) FROM layers), (SELECT count(DISTINCT route_set_id) FROM routes), (SELECT count(*) FROM plans)"
    assert grid.ask(town, counts) == [[4, 3, 2]]
    assert layout(town / "results") == before
    assert len(grid.ask(town, "FROM route_roads('A', 'Near')")) == 3

    for file in town.glob("*.*"):
        file.unlink()
    assert "Grid town" in hazplan.report(town, town / "r.html", run_id=1).read_text("utf-8")
    again = rerun(town, run_id=1)
    assert again.plans[0].totals == hazplan.load_run(town, run_id=1).plans[0].totals
    assert "Run 4 reproduces run 1." in caplog.text
    same = "SELECT DISTINCT study_id, snapshot_id FROM runs WHERE run_id IN (1, 4)"
    assert len(grid.ask(town, same)) == 1


@pytest.mark.slow
def test_no_number_is_given_twice_and_other_studies_keep_their_runs(tmp_path):
    one, other, results = write_study(tmp_path / "one"), write_study(tmp_path / "other"), tmp_path
    for study in (one, one, other, one, one):
        hazplan.solve(study, results=results)
    hazplan.compare(one, 2, 1, results=results)
    hazplan.compare(one, 4, 2, results=results)
    assert prune(one, keep_days=1, results=results).runs == ()
    pruned = prune(one, keep_days=0, results=results)
    assert (pruned.runs, pruned.analyses, pruned.spared_runs) == ((1,), (1,), (2, 4, 5))
    with reading(results) as con:
        assert (runs.run_ids(con), analyses.analysis_ids(con)) == ([2, 3, 4, 5], [2])
    with pytest.raises(hazplan.InputError, match="There is no run 1"):
        prune(one, keep_last=1, keep_runs=[1], results=results)


def test_a_result_whose_inputs_were_pruned_meanwhile_is_refused(town):
    run = hazplan.load_run(town)
    with writing(town / "results") as con, pytest.raises(hazplan.HazplanError, match="pruned"):
        runs.save_run(con, run, runs.InputIds(runs.load_inputs(con, 1).study_id, "gone"))


@pytest.mark.slow
def test_districts_go_with_the_last_run_that_had_them(town):
    for residents in (1, 2):
        (town / "wards.geojson").write_bytes(grid.people(residents))
        grid.write_settings(town)
        with (town / "study.toml").open("a") as settings:
            settings.write('[districts]\nfile = "wards.geojson"\nmax_risk = 1e9\n')
        hazplan.solve(town)
    assert grid.ask(town, "SELECT count(*) FROM district_layers") == [[2]]
    prune(town, keep_last=1)
    assert grid.ask(town, "SELECT count(DISTINCT district_layer_id) FROM district_features") == [
        [1]
    ]
    (town / "wards.geojson").unlink()
    assert rerun(town).plans[0].totals["cost"] == pytest.approx(1550, abs=0.1)
