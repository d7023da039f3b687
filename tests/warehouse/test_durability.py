"""A crash, a full disk, a damaged file or a second command loses nothing."""

import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import duckdb
import pytest

import hazplan
from flows.steps import solving
from hazplan import prune, sql
from tests.geodata import grid_town as grid
from tests.studies import ROOT, write_study
from tests.warehouse.layout import unpack_release
from warehouse.connection import reading, rewriting, writing
from warehouse.queries.pruning import copy_to_draft

HOLD = """
import duckdb, sys
with duckdb.connect(sys.argv[1]):
    print("open", flush=True)
    sys.stdin.read()
"""


def python(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=ROOT, text=True, **pipes)


def add_warnings(results, count=1):
    with writing(results) as con:
        con.execute("INSERT INTO run_warnings SELECT 9, md5(range::TEXT) FROM range(?)", [count])


def compact(results):
    with rewriting(results) as con:
        copy_to_draft(con, (), without={})


def count_warnings(results):
    with reading(results) as con:
        return con.execute("SELECT count(*) FROM run_warnings WHERE run_id = 9").fetchone()[0]


@contextmanager
def no_file_beyond(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_is_named_and_costs_nothing_that_was_stored(tmp_path):
    town = unpack_release(tmp_path)
    results, totals = town / "results", hazplan.load_run(town).plans[0].totals
    for size, work in [
        (1_000, lambda: add_warnings(tmp_path / "new")),
        (100_000, lambda: add_warnings(results)),  # in the backup
        (None, lambda: add_warnings(results)),
        (100_000, lambda: add_warnings(results, 20_000)),  # in the log
        (100_000, lambda: add_warnings(results, 300_000)),  # in the file itself
        (100_000, lambda: compact(results)),
    ]:
        if size is None:
            work()
            continue
        with no_file_beyond(size), pytest.raises(hazplan.HazplanError, match="The disk is full"):
            work()
    assert (hazplan.load_run(town).plans[0].totals, count_warnings(results)) == (totals, 1)
    add_warnings(tmp_path / "new")


def test_damage_is_named_wherever_it_shows(tmp_path):
    town = unpack_release(tmp_path)
    path = town / "results" / "warehouse.duckdb"
    with reading(path.parent) as con:
        query = "SELECT max(block_id) FROM pragma_storage_info('warehouse.main.plan_shipments')"
        at = 3 * 4096 + con.execute(query).fetchone()[0] * 2**18 + 100
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + b"\xff" * 64 + whole[at + 64 :])
    for work in (hazplan.load_run, lambda _: sql(town, "FROM plan_shipments"), lambda _: compact(path.parent)):  # fmt: skip
        with pytest.raises(hazplan.InputError, match=r"seems to be damaged \(.*checksum.*backup"):
            work(town)
    for size in (0, 5000):
        path.write_bytes(whole[:size])
        with pytest.raises(hazplan.InputError, match="cannot be opened, and seems to be damaged"):
            add_warnings(path.parent)
        assert path.stat().st_size == size


def test_threads_read_write_and_compact_side_by_side(tmp_path):
    works = [
        add_warnings,
        count_warnings,
        add_warnings,
        lambda r: (add_warnings(r), compact(r)),
    ] * 2
    start = threading.Barrier(len(works))
    with ThreadPoolExecutor(len(works)) as pool:
        list(pool.map(lambda work: (start.wait(), work(tmp_path)), works))
    assert count_warnings(tmp_path) == 6


@pytest.mark.slow
def test_a_second_process_is_waited_for_with_a_message_and_a_solve_holds_no_lock(
    tmp_path, monkeypatch, caplog
):
    study, solve, holders = write_study(tmp_path), solving._solve, []

    def solve_while_another_program_opens_it(*arguments):
        holders.append(python("-c", HOLD, study / "results" / "warehouse.duckdb"))
        assert holders[0].stdout.readline() == "open\n"
        return solve(*arguments)

    def let_go_once_told(record):
        if "in use by another program. Waiting" in record.getMessage():
            holders[0].communicate()
        return True

    monkeypatch.setattr(solving, "_solve", solve_while_another_program_opens_it)
    caplog.handler.addFilter(let_go_once_told)
    try:
        assert hazplan.solve(study).id == 1
    finally:
        caplog.handler.removeFilter(let_go_once_told)
    assert holders[0].returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(("start", "first_run"), [(grid.grid_town, 1), (unpack_release, 4)])
def test_two_commands_at_once_both_finish_while_creating_or_migrating(start, first_run, tmp_path):
    town = start(tmp_path)
    (town / "roads.osm").write_bytes(grid.roads(closed=["Row 0"]))
    both = [python("-m", "hazplan", "solve", town, "--json", "--close", site) for site in ("Far", "Near")]  # fmt: skip
    printed = [command.communicate(timeout=300) for command in both]
    assert [command.returncode for command in both] == [0, 0], printed
    documents = [json.loads(out) for out, _ in printed]
    assert {document["run"] for document in documents} == {first_run, first_run + 1}
    for document, cost in zip(documents, (1750, 1650), strict=True):
        assert round(hazplan.load_run(town, run_id=document["run"]).plans[0].totals["cost"]) == cost
    assert grid.ask(town, "SELECT count(*) FROM current_lanes") == [[4]]
    assert len(list(town.glob("results/*.bak"))) == (first_run > 1)


@pytest.mark.slow
@pytest.mark.parametrize("is_old", [False, True])
def test_no_write_is_lost_among_processes_that_start_together_and_compact(is_old, tmp_path):
    results = (unpack_release(tmp_path) if is_old else tmp_path) / "results"
    script = """if True:
        import pathlib, sys
        from tests.warehouse.test_durability import compact, writing
        print("ready", flush=True)
        results = pathlib.Path(input())
        for turn in range(6):
            with writing(results) as con:
                con.execute("INSERT INTO run_warnings VALUES (9, 'one')")
            if turn % 3 == 0:
                compact(results)
    """
    writers = [python("-c", script) for _ in range(3)]
    assert [writer.stdout.readline() for writer in writers] == ["ready\n"] * 3
    for writer in writers:
        print(results, file=writer.stdin, flush=True)
    errors = [writer.communicate(timeout=300)[1] for writer in writers]
    assert count_warnings(results) == 18, errors
    assert prune(tmp_path, results=results).runs == ()


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="The victims are forked.")
def test_kills_lose_nothing():
    trial = python("-m", "benchmarks.kills", "--kills", "6")
    out, errors = trial.communicate(timeout=600)
    assert (trial.returncode, out.count("| 2 |") >= 3) == (0, True), errors


def test_an_idle_engine_holds_no_lock_and_sees_what_others_wrote(tmp_path):
    add_warnings(tmp_path)
    script = "import duckdb, sys; duckdb.connect(sys.argv[1]).sql('INSERT INTO run_warnings VALUES (9, 0)')"
    assert python("-c", script, tmp_path / "warehouse.duckdb").communicate(timeout=60) == ("", "")
    assert count_warnings(tmp_path) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["warehouse.duckdb"]


@pytest.mark.parametrize("read_only", [False, True])
def test_the_program_s_own_connection_is_named(tmp_path, read_only):
    add_warnings(tmp_path)
    with (
        duckdb.connect(tmp_path / "warehouse.duckdb", read_only=read_only),
        pytest.raises(hazplan.InputError, match="has its own connection"),
    ):
        add_warnings(tmp_path)
    add_warnings(tmp_path)
    assert count_warnings(tmp_path) == 2


def test_the_limits_on_an_analyst_s_query_end_with_it(tmp_path):
    add_warnings(tmp_path)
    assert len(sql(tmp_path, "FROM run_warnings", results=tmp_path)) == 1
    add_warnings(tmp_path)
    assert count_warnings(tmp_path) == 2


def test_pruning_on_a_full_disk_removes_nothing_and_says_so(tmp_path):
    study = write_study(tmp_path)
    for _ in range(3):
        hazplan.solve(study)
    path = study / "results" / "warehouse.duckdb"
    with writing(path.parent) as con:
        con.execute("""CREATE SCHEMA mine; CREATE TABLE mine."my notes" AS SELECT 1 AS run_id""")
    before = path.read_bytes()
    with no_file_beyond(100_000):
        assert prune(study, keep_last=1, dry_run=True).runs == (1, 2)
        with pytest.raises(hazplan.HazplanError, match=r"The disk is full.*Nothing was removed"):
            prune(study, keep_last=1)
    assert path.read_bytes() == before
    assert [file.name for file in path.parent.iterdir()] == [path.name]
    assert prune(study, keep_last=1).runs == (1, 2)
    assert sql(study, 'FROM mine."my notes"')["run_id"].tolist() == [1]
