"""What a full disk, a kill and SIGTERM leave behind."""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil
import pytest

import hazplan
from geodata.inputs import temp_files
from geodata.inputs.temp_files import clear_abandoned_drafts, scratch_folder
from hazplan._cli.main import main
from tests.flows.services import have_ended, running, until
from tests.flows.steps.output_files.test_safe_writing import export_layers, layers, points, unpacked
from tests.studies import EXAMPLES, write_study

on_unix = pytest.mark.skipif(sys.platform == "win32", reason="It needs Unix signals or limits.")

DRAFTING = """
import sys, time
from contextlib import ExitStack
from pathlib import Path
from flows.steps.output_files.safe_writing import replacing
from geodata.inputs.downloads import DownloadCache
from geodata.inputs.temp_files import scratch_folder
from warehouse.database_file import draft_beside

results, out = map(Path, sys.argv[1:])
def fetch(target, _):
    target.write_text("half")
    print("Drafting", flush=True)
    time.sleep(600)
with replacing(out, results) as export, draft_beside(results / "warehouse.duckdb") as warehouse:
    with scratch_folder() as unpacked, scratch_folder(results) as sweep:
        for file in (export, warehouse, unpacked / "roads", sweep / "warehouse.duckdb"):
            file.write_text("half")
        DownloadCache(results / "downloads", False).get("url", "roads", "roads.osm", fetch)
"""


def halves(folder):
    return [file for file in folder.rglob("*") if file.is_file() and file.read_bytes() == b"half"]


@pytest.mark.slow
def test_any_later_command_clears_dead_drafts_and_never_a_live_one(tmp_path, monkeypatch):
    study, results, temporary = write_study(tmp_path / "study"), tmp_path / "r", tmp_path / "t"
    results.mkdir()
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    monkeypatch.setattr(temp_files, "_ABANDONED_AFTER_S", -1)  # No age makes a live draft dead.
    command = ("-c", DRAFTING, results, tmp_path / "elsewhere" / "plans.csv")
    with running(tmp_path, "drafting", *command, TMPDIR=str(temporary)) as drafting:
        drafting.says("Drafting")
        assert main(["check", str(study), "--results", str(results)]) == 0
        assert len(halves(tmp_path)) == 5
    monkeypatch.setattr(temp_files, "_ABANDONED_AFTER_S", 3600)
    assert main(["check", str(study), "--results", str(results)]) == 0
    assert (halves(tmp_path), list(tmp_path.rglob(".hazplan-*"))) == ([], [])


def test_a_draft_without_a_lock_goes_after_an_idle_day_and_a_users_folder_never(tmp_path):
    dead = [".hazplan-abcd1234", ".sweep-abcd1234", "downloads/0a/tmpabcd1234"]
    kept = [".hazplan-notes", "tmpabcd1234", "hazplan-abcd1234", "downloads/0a/0123456789abcdef"]
    for name in (*dead, *kept, ".hazplan-justmade"):
        (tmp_path / name).mkdir(parents=True)
    for name in (*dead, *kept):
        os.utime(tmp_path / name, (time.time() - 25 * 3600,) * 2)
    clear_abandoned_drafts(tmp_path)
    assert [name for name in (*dead, *kept) if (tmp_path / name).exists()] == kept
    assert (tmp_path / ".hazplan-justmade").exists()


def test_on_a_disk_without_locks_a_live_draft_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(temp_files, "_lock", lambda _: True)
    with scratch_folder(tmp_path) as scratch:
        clear_abandoned_drafts(tmp_path)
        assert scratch.exists()


FULL_DISK = """
import resource, sys
from hazplan._cli.main import main

study, results, *outputs = sys.argv[1:]
_, unlimited = resource.getrlimit(resource.RLIMIT_FSIZE)
for command, out in (each.split(" ", 1) for each in outputs):
    arguments = [command, study, "--results", results, "--out", out]
    assert main(arguments) == 0
    before = open(out, "rb").read()
    for most_bytes in (0, len(before) // 2, len(before) * 9 // 10):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, unlimited))
        code = main(arguments)
        resource.setrlimit(resource.RLIMIT_FSIZE, (unlimited, unlimited))
        print("Exit", code, open(out, "rb").read() == before)
"""


@on_unix
@pytest.mark.slow
def test_a_full_disk_gives_a_message_and_keeps_the_earlier_file(tmp_path):
    kinds = {"export": "xlsx gpkg csv geojson", "report": "html", "routes": "csv gpkg"}
    outputs = [f"{c} {tmp_path}/new/{c}.{kind}" for c, own in kinds.items() for kind in own.split()]
    study = unpacked(tmp_path) / "study"
    hazplan.refresh(study, results=tmp_path / "results")  # An old warehouse is slower to read.
    command = [sys.executable, "-c", FULL_DISK, study, tmp_path / "results", *outputs]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert re.findall("Exit (.*)", done.stdout) == ["2 True"] * 21, done.stderr
    assert done.stderr.count("free some space") == 21
    assert not re.search("Traceback|Exception|RuntimeWarning", done.stderr), done.stderr
    assert not list(tmp_path.rglob(".hazplan-*"))


KILLED_MERGE = """
import os, sys
from pathlib import Path
from flows.steps.output_files import geopackages
from tests.flows.steps.output_files.test_safe_writing import export_layers

def die(con):
    con.execute("CREATE TABLE more_than_the_cache AS SELECT zeroblob(20000000)")
    os._exit(9)
geopackages._copy_layers = die
export_layers(Path(sys.argv[1]), "sites")
"""


@pytest.mark.slow
def test_a_geopackage_can_be_read_as_it_was_after_a_kill_in_the_middle_of_a_merge(tmp_path):
    points("mine").to_file(out := tmp_path / "project.gpkg", layer="parcels")
    export_layers(out, "sites", "stale")
    with running(tmp_path, "killed", "-c", KILLED_MERGE, out) as killed:
        assert killed.process.wait(120) == 9, killed.said
    assert layers(out) == ["parcels", "sites", "stale"]
    export_layers(out, "sites")
    assert layers(out) == ["parcels", "sites"]
    assert [file.name for file in tmp_path.glob("*project*")] == ["project.gpkg"]


BACKGROUND = """
import runpy, signal
signal.signal(signal.SIGINT, signal.SIG_IGN)
runpy.run_module("hazplan", run_name="__main__")
"""


@on_unix
@pytest.mark.slow
@pytest.mark.parametrize("command", ["front", "run"])
def test_sigterm_to_every_process_of_a_background_job_keeps_the_plans(tmp_path, command):
    arguments = (command, EXAMPLES / "yu-2016-draw1", "--points", 500, "--results", tmp_path / "r")
    with running(tmp_path, "job", "-c", BACKGROUND, *arguments, "--json") as job:
        job.says("Least risk: cost")
        os.killpg(job.process.pid, signal.SIGINT)  # It was meant for the job in the foreground.
        until(lambda: len(re.findall("Risk at most.*cost", job.said)) >= 3 or job.process.poll())
        family = job.family()
        for process in (job.process, *family, job.process):
            with suppress(psutil.NoSuchProcess):
                process.terminate()
            time.sleep(0.002)
        assert job.process.wait(120) == 0, job.said
        until(lambda: have_ended(family), 30)
    printed = json.loads(job.said[job.said.index("{") : job.said.rindex("}") + 1])
    stored = hazplan.load_run("", run_id=1, results=tmp_path / "r")
    assert 3 <= len(printed["plans"]) == len(stored.plans) < 100
    assert not stored.complete
    assert "Traceback" not in job.said
    assert not list(tmp_path.rglob(".hazplan-*"))


SLOW_EXPORT = """
import runpy, time
from planner.report.export import WRITERS
def write(tables, path):
    path.write_text("half")
    print("Writing half", flush=True)
    while True:
        time.sleep(0.05)
WRITERS[".csv"] = write
runpy.run_module("hazplan", run_name="__main__")
"""


@on_unix
@pytest.mark.slow
def test_sigterm_removes_the_draft_of_an_export(tmp_path):
    hazplan.solve(study := write_study(tmp_path / "study"))
    command = ("-c", SLOW_EXPORT, "export", study, "--out", tmp_path / "plans.csv")
    with running(tmp_path, "job", *command) as job:
        job.says("Writing half")
        job.process.terminate()
        assert (job.process.wait(60), job.said.splitlines()[-1]) == (1, "Interrupted.")
    assert (halves(tmp_path), list(tmp_path.rglob(".hazplan-*"))) == ([], [])
