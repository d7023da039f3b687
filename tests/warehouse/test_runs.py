"""Studies and runs come back from the warehouse as they went in."""

import duckdb
import numpy as np
import pandas as pd
import pytest

import hazplan
from flows.steps.stored_results import load_stored_plan
from planner.study.columns import TABLES
from planner.study.reader import read_study
from tests.studies import project_in, write_study
from tests.warehouse.layout import unpack_release
from warehouse import schema
from warehouse.connection import reading, writing
from warehouse.tables.runs import DETAILS
from warehouse.tables.table import SqlTable, number, text

ODD = "O'Brien\"; DROP TABLE runs; --"


@pytest.fixture
def study(tmp_path):
    odd = '"' + ODD.replace('"', '""') + '"'
    return write_study(
        tmp_path,
        toml="periods = 2\nphased = true",
        materials="material,haul_cost / waste,1 / ash,1",
        technologies="technology,role / burn,treatment",
        recipes="technology,input,output,yield / burn,waste,ash,0.1",
        markets="material,direction,price / ash,sell,-2",
        scenarios=f"scenario,probability,supply_factor / {odd},0.5,1 / NULL,0.5,2",
        rules="rule,what,site,max / permit,handled,Near,150 / few,built,,2",
        storage="site,material,final_max / A,waste,10",
    )


def test_a_run_and_its_study_are_read_back_whole_without_the_files(study):
    run, read = hazplan.solve(study), read_study(study)
    for file in study.glob("*.*"):
        file.unlink()
    stored = load_stored_plan(project_in(study / "results"), None)
    for name in ("id", "kind", "created", "version", "options", "complete", "uncertainty"):
        assert getattr(stored.run, name) == getattr(run, name)
    (plan,), (back,) = run.plans, stored.run.plans
    assert (back.totals, back.gap, back.weights) == (plan.totals, plan.gap, plan.weights)
    assert ODD in set(back.parts["scenario"])
    for name in DETAILS:
        assert len(getattr(plan, name))
        pd.testing.assert_frame_equal(getattr(back, name), getattr(plan, name), check_dtype=False)
    assert stored.study.settings == read.settings
    for name in TABLES:
        pd.testing.assert_frame_equal(
            stored.study.table(name), read.table(name), check_index_type=False
        )


def test_a_failed_write_changes_nothing(tmp_path):
    with writing(tmp_path):
        pass

    def fail():
        with writing(tmp_path) as con:
            con.execute("INSERT INTO run_warnings VALUES (1, 'half')")
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        fail()
    with reading(tmp_path) as con:
        assert con.execute("FROM run_warnings").fetchall() == []


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("UPDATE schema_version SET version = 99", "Upgrade hazplan"),
        ("DROP TABLE schema_version", "not a hazplan warehouse"),
    ],
)
def test_a_file_that_would_be_misread_is_refused_untouched(study, statement, message):
    path = study / "results" / "warehouse.duckdb"
    with writing(path.parent) as con:
        con.execute(statement)
    before = path.read_bytes()
    with pytest.raises(hazplan.InputError, match=message):
        hazplan.solve(study)
    assert path.read_bytes() == before


def test_a_damaged_file_gets_a_message(tmp_path):
    (tmp_path / "warehouse.duckdb").write_bytes(b"not a database" * 999)
    with pytest.raises(hazplan.InputError, match="cannot be opened"):
        hazplan.load_run("", results=tmp_path)


def test_every_table_and_column_is_documented_in_the_file(tmp_path):
    with writing(tmp_path):
        pass
    with duckdb.connect(tmp_path / "warehouse.duckdb", read_only=True) as con:
        query = "SELECT count(*), count(nullif(comment, '')) FROM duckdb_columns() WHERE table_name IN ?"
        columns, described = con.execute(query, [[t.name for t in schema.TABLES]]).fetchone()
    assert columns == described == sum(len(table.columns) for table in schema.TABLES)


def test_an_analysis_s_columns_are_documented_once_one_is_stored(tmp_path):
    study = write_study(tmp_path)
    hazplan.explain(study)
    with duckdb.connect(study / "results" / "warehouse.duckdb", read_only=True) as con:
        query = "SELECT comment FROM duckdb_columns() WHERE table_name = 'explain_sites'"
        assert {bool(comment) for (comment,) in con.execute(query).fetchall()} == {True}


def test_a_file_that_was_current_is_looked_at_again_once_another_takes_its_place(tmp_path):
    path = unpack_release(tmp_path / "old") / "results" / "warehouse.duckdb"
    with writing(tmp_path):
        pass
    (tmp_path / path.name).write_bytes(path.read_bytes())
    with writing(tmp_path) as con:
        assert con.execute("FROM schema_version").fetchall() == [(schema.VERSION,)]
    assert (tmp_path / "warehouse.duckdb.schema-2.bak").read_bytes() == path.read_bytes()


def test_cells_of_any_type_are_stored_as_their_column_s(tmp_path):
    table = SqlTable("odd", "", (text("words", ""), number("figure", ""), text("blank", "")))
    cells = {"words": ["a", 2.5, np.nan, None], "figure": [1, "2.5", None, np.inf], "blank": np.nan}
    with writing(tmp_path) as con:
        con.execute(table.layout())
        table.insert(con, pd.DataFrame(cells, dtype=object))
        stored = con.execute("FROM odd").fetchall()
    assert stored == [("a", 1, None), ("2.5", 2.5, None), (None, None, None), (None, np.inf, None)]


def test_rows_come_back_in_the_order_written_from_many_threads(tmp_path):
    table = SqlTable("marks", "A mark.", (text("part", "Its part."), number("value", "Its size.")))
    values = np.random.default_rng(0).random(600_000)  # Each thread takes 122,880 rows at a time.
    with writing(tmp_path, [table]) as con:
        con.execute("SET threads = 4")
        for part in ("a", "b"):
            table.insert(con, pd.DataFrame({"value": values}), part=part)
    with reading(tmp_path) as con:
        con.execute("SET threads = 4")
        found = table.select(con, part="b")
        con.execute("SET threads = 1")
    assert np.array_equal(found["value"], values)
