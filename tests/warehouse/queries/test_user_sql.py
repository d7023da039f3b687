"""`hazplan sql` reads the warehouse, old or new, and can do nothing else."""

import _thread
import json
import threading

import pytest

import hazplan
from hazplan import sql
from hazplan._cli.main import main
from tests.geodata.grid_town import ask
from tests.warehouse.layout import unpack_release
from warehouse.connection import writing
from warehouse.tables.views import VIEWS


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    town = unpack_release(tmp_path_factory.mktemp("release"))
    with writing(town / "results"):
        return town


def test_the_views_agree_with_the_plans_of_an_old_file_that_stays_as_it_is(tmp_path):
    town = unpack_release(tmp_path)
    before = (town / "results" / "warehouse.duckdb").read_bytes()
    builds = ask(town, "SELECT study, round(cost), builds FROM plan_overview WHERE run_id = 2")
    assert builds == [["Grid town", 1550, "Near:burn"], ["Grid town", 2450, "Far:burn, Near:burn"]]
    assert ask(town, "SELECT site, tonnes FROM facility_loads WHERE run_id = 1") == [["Near", 150]]
    haulage = """
        SELECT (SELECT sum(cost) FROM lane_loads WHERE run_id = 3), sum(cost * probability)
        FROM plan_parts JOIN study_scenarios USING (scenario) WHERE run_id = 3 AND part = 'haulage'
    """
    ((by_lane, in_all),) = ask(town, haulage)
    assert by_lane == pytest.approx(in_all)
    cited = "SELECT source FROM run_sources WHERE run_id = 1"
    assert ask(town, cited) == [["people.geojson"], ["roads.osm"]]
    assert ask(town, "SELECT name FROM route_roads('A', 'Near')") == [["Row 0"]] * 3
    listed = sql(town).set_index("name")["about"]
    assert [listed[view.name] for view in VIEWS] == [view.doc for view in VIEWS]
    hazplan.export(town, tmp_path / "plan.gpkg", run_id=1)
    assert [path.read_bytes() for path in (town / "results").iterdir()] == [before]


def test_the_three_formats(town, capsys):
    query = """
        SELECT '=1+1' AS name, sum(2) AS n, NULL::INT AS nothing, -0.1::DOUBLE AS x, [1, 2] AS list,
            DATE '2030-01-02' AS day, 'inf'::DOUBLE AS most, 'POINT(1 2)'::GEOMETRY AS "a ""shape\"""
    """
    printed = []
    for shape in ("json", "csv", "table"):
        assert main(["sql", str(town), "--format", shape, query]) == 0
        printed.append(capsys.readouterr().out)
    assert list(json.loads(printed[0])[0].values()) == ["=1+1", 2, None, -0.1, [1, 2], "2030-01-02", None, "POINT (1 2)"]  # fmt: skip
    assert printed[1].splitlines()[1] == ' =1+1,2,,-0.1,"[1, 2]",2030-01-02,inf,POINT (1 2)'
    assert printed[2].splitlines()[::2] == ['name  n  nothing     x  list    day         most  a "shape"', "(1 row)"]  # fmt: skip


def test_nothing_can_be_changed_and_no_file_read_or_written(town, tmp_path):
    warehouse, out, own = (
        town / "results" / "warehouse.duckdb",
        tmp_path / "out",
        town / "sites.csv",
    )
    before = warehouse.read_bytes()
    for query in [
        "DELETE FROM runs",
        "WITH gone AS (DELETE FROM runs RETURNING *) FROM gone",
        "SELECT 1; DROP TABLE runs",
        "",
        f"COPY runs TO '{out}'",
        f"COPY (PIVOT plans ON status) TO '{warehouse}'",
        f"WITH copied AS (COPY runs TO '{out}') SELECT 1",
        f"ATTACH '{out}' AS other",
        f"INSTALL '{out}'",
        f"FROM '{own}'",
        f"FROM read_text('{own}')",
        f"FROM glob('{town}/*')",
        "SET enable_external_access = true",
    ]:
        with pytest.raises(
            hazplan.InputError, match=r"nothing can be changed|read-only|one SELECT"
        ):
            sql(town, query)
    assert (warehouse.read_bytes(), list(tmp_path.iterdir())) == (before, [])


def test_a_mistake_gets_a_message(town, tmp_path):
    with pytest.raises(hazplan.InputError, match='Did you mean "runs"'):
        sql(town, "FROM rns")
    with pytest.raises(hazplan.InputError, match="There is no warehouse yet"):
        sql(tmp_path, "FROM runs")
    with pytest.raises(hazplan.InputError, match="Name the study first"):
        sql("FROM runs", results=town / "results")


def test_ctrl_c_ends_a_long_query(town, capsys):
    query = "SELECT sum(hash(a.range * b.range)) FROM range(99999) AS a, range(99999) AS b"
    # A run in the background starts with Ctrl-C ignored.
    alarm = threading.Timer(0.3, _thread.interrupt_main)
    alarm.start()
    try:
        assert main(["sql", str(town), query]) == 1
    finally:
        alarm.cancel()
    assert capsys.readouterr().err == "Interrupted.\n"


@pytest.mark.parametrize(("value", "hinted"), [('"P3"', True), ("P3", True), ("lower(P3)", False)])
def test_text_in_the_wrong_quotes_gets_a_hint(town, value, hinted):
    with pytest.raises(hazplan.InputError) as caught:
        sql(town, f"SELECT * FROM facility_loads WHERE site = {value}")
    assert ("single quotes: 'P3'" in str(caught.value)) == hinted
