"""Flows, schedules and Dask, with real processes. They are in one file to share a Prefect server."""

import json
import math
import os
import re
import signal
import stat
from contextlib import ExitStack, suppress
from itertools import pairwise
from pathlib import Path
from types import SimpleNamespace

import httpx
import pandas as pd
import psutil
import pytest

import hazplan
from tests.flows.services import (
    Prefect,
    Silence,
    closed_port,
    have_ended,
    holds,
    running,
    until,
    valley,
)
from tests.geodata.loopback import Reply, serving
from tests.geodata.toy import osm_xml
from tests.studies import write_study
from warehouse.connection import reading

pytestmark = pytest.mark.slow

SECRET = "s3cret"
HAZPLAN = ("-m", "hazplan")

SCRIPT = """
import json, logging, os, signal, sys, threading
import hazplan
from flows import run_flow
from geodata.inputs.downloads import DownloadError
from prefect.settings import PREFECT_API_URL, temporary_settings

seasons, broken, url = sys.argv[1:]
settings = temporary_settings({PREFECT_API_URL: url})
settings.__enter__()
first, again = hazplan.demo(), hazplan.demo()

calls, refresh = [], run_flow.refresh_study
def flaky(*arguments, **options):
    calls.append(1)
    if len(calls) == 1:
        aside = threading.Thread(target=logging.getLogger("hazplan").warning, args=["An aside."])
        aside.start()
        aside.join()
        raise DownloadError("https://me:s3cret@roads.example/s3cret/a.pbf?key=s3cret is busy.")
    return refresh(*arguments, **options)
run_flow.refresh_study = flaky
hazplan.run(seasons, points=2, gap=0.02, results="hazplan-demo")
facts = {"ids": [first.id, again.id], "tries": len(calls)}

class CtrlC(logging.Handler):
    def emit(self, record):
        if record.getMessage().startswith("Least risk: cost"):
            os.killpg(0, signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
log = logging.getLogger("hazplan")
log.setLevel("INFO")
log.addHandler(CtrlC())
run_flow.refresh_study = refresh
cut = hazplan.demo(points=50)
facts["interrupted"] = [cut.complete, len(cut.plans)]
run_flow.refresh_study = flaky

from hazplan._cli.main import main
facts["code"] = main(["run", broken, "--results", "hazplan-demo"])
print(json.dumps(facts | {"tries_when_wrong": len(calls) - facts["tries"]}))
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("flows")


@pytest.fixture(scope="module")
def prefect(folder):
    """A server that wants a password, which the tests give in its URL."""
    command = ("-m", "flows.orchestration.local_server", 0, "lasting")
    settings = {
        "PREFECT_SERVER_API_AUTH_STRING": f"admin:{SECRET}/@",
        "PREFECT_SERVER_UI_ENABLED": "false",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "20",
    }
    with running(folder, "server", *command, **settings) as server:
        port = re.search(r"on port (\d+)", server.says("Listening on port"))[1]
        api = Prefect(f"http://127.0.0.1:{port}/api", ("admin", f"{SECRET}/@"))
        api.setting = {"PREFECT_API_URL": api.url.replace("//", f"//admin:{SECRET}%2F%40@")}
        yield api
        assert server.touched("socket") <= {"127.0.0.1"}


@pytest.fixture(scope="module")
def flows(folder, prefect):
    seasons, broken = (hazplan.init(folder / n, example="coquimbo") for n in ("seasons", "broken"))
    toml = seasons / "study.toml"
    toml.write_text("periods = 3\ndiscount_rate = 0.05\n" + toml.read_text("utf-8"), "utf-8")
    (seasons / "scenarios.csv").write_text(
        "scenario,probability,supply_factor\na,0.4,0.8\nb,0.6,1.1\n"
    )
    with (broken / "sites.csv").open("a") as sites:
        sites.write("sea,Open sea,-72.5,-29.9\n")
    with (broken / "supply.csv").open("a") as supply:
        supply.write("sea,acids,1\n")
    url = prefect.setting["PREFECT_API_URL"]
    with running(folder, "local", "-c", SCRIPT, seasons, broken, url) as script:
        assert script.process.wait(900) == 0, script.said
    facts = json.loads(re.search(r'^\{"ids".*', script.said, re.MULTILINE)[0])
    return folder / "local" / "hazplan-demo", facts, script.said


def test_the_demo_gives_eleven_proven_plans_and_the_price_of_less_risk(flows):
    plans = hazplan.load_run("", run_id=1, results=flows[0]).plans
    assert [plan.status for plan in plans] == ["optimal"] * 11
    assert 1 - plans[-1].totals["risk"] / plans[0].totals["risk"] == pytest.approx(0.35, abs=0.015)
    assert plans[-1].totals["crashes"] > 1.5 * plans[0].totals["crashes"]


def test_an_unchanged_study_reuses_its_run(flows):
    assert flows[1]["ids"] == [1, 1]


def test_periods_and_scenarios_run_from_roads_to_report(flows):
    run = hazplan.load_run("", run_id=2, results=flows[0])
    cases = run.plans[0].shipments[["period", "scenario"]].drop_duplicates()
    assert len(cases) == 6
    assert 0 <= run.uncertainty.information.low <= run.uncertainty.information.high < math.inf
    assert "Coquimbo" in (flows[0] / "report.html").read_text("utf-8")


def test_ctrl_c_at_the_terminal_ends_the_flow_with_the_plans_found(flows):
    assert flows[1]["interrupted"] == [False, 2]


def test_a_failed_download_is_retried_and_a_wrong_study_is_not(flows):
    _, facts, said = flows
    assert (facts["tries"], facts["tries_when_wrong"], facts["code"]) == (2, 1, 2)
    assert "sites.csv, row 58" in said
    assert "Traceback" not in said


def test_a_warning_from_another_thread_reaches_the_flows_own_server(prefect, flows):
    assert "An aside." in [log["message"] for log in prefect.find("logs")]


@pytest.fixture(scope="module")
def cluster(folder):
    """A scheduler and two workers."""
    dask = ("-m", "dask")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        start = (*dask, "scheduler", "--port", 0, *local)
        scheduler = stack.enter_context(running(folder, "scheduler", *start))
        address = re.search(r"at: +(tcp://\S+)", scheduler.says("Scheduler at:"))[1]
        start = (*dask, "worker", address, "--nthreads", 1, "--no-nanny", *local)
        workers = [stack.enter_context(running(folder, f"worker{n}", *start)) for n in (1, 2)]
        for worker in workers:
            worker.says("Registered to")
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)


@pytest.fixture(scope="module")
def on_dask(folder, prefect, cluster):
    """The demo, on workers of which one is killed while it has a search in hand."""
    study = hazplan.init(folder / "private" / "study", example="coquimbo")
    command = (*HAZPLAN, "run", study, "--dask", cluster.address)
    with running(folder, "client", *command, **prefect.setting) as client:
        victim = cluster.workers[0]
        until(lambda: victim.family() or client.process.poll() is not None)
        solvers = victim.family()
        victim.process.kill()
        assert client.process.wait(600) == 0, client.said
    assert solvers
    until(lambda: have_ended(solvers), 20)
    (run,) = prefect.find(
        "flow_runs", sort="START_TIME_DESC", flows={"name": {"any_": ["hazplan-run"]}}
    )[:1]
    return SimpleNamespace(results=study / "results", client=client, run=run)


def test_two_workers_give_the_local_results_though_one_is_killed(flows, on_dask):
    here, there = (hazplan.load_run("", run_id=1, results=r) for r in (flows[0], on_dask.results))
    assert there.complete
    for ours, theirs in zip(here.plans, there.plans, strict=True):
        assert (ours.totals, ours.gap) == (theirs.totals, theirs.gap)
        pd.testing.assert_frame_equal(ours.shipments, theirs.shipments, check_exact=True)
    with reading(on_dask.results) as con:
        (routed,) = con.execute("SELECT DISTINCT route_set_id FROM routes").fetchone()
    query = "FROM routes WHERE route_set_id = ? ORDER BY route_id"
    rows = []
    for results in (flows[0], on_dask.results):
        with reading(results) as con:
            rows.append(con.execute(query, [routed]).fetchall())
    assert len(rows[0]) > 100
    assert rows[0] == rows[1]


def test_the_workers_do_the_work_and_open_nothing_of_the_study(prefect, cluster, on_dask):
    def finished():
        tasks = prefect.of_run("task_runs", on_dask.run)
        names = [t["name"].split("-")[0] for t in tasks if t["state_type"] == "COMPLETED"]
        return names.count("search") >= 11 and "report" in names and names

    names = until(finished, 60)
    assert [names.count(name) for name in ("roads", "population", "routes")] == [1, 1, 2]
    assert not any("milp.worker" in line for line in on_dask.client.touched("subprocess"))
    for worker in cluster.workers:
        assert any("milp.worker" in line for line in worker.touched("subprocess"))
    paths = set().union(*(worker.touched("open", "os.") for worker in cluster.workers))
    assert any(path.endswith("roads.osm.pbf") for path in paths)
    assert not [
        path for path in paths if str(on_dask.results.parents[1]) in path or ".duckdb" in path
    ]


STALLED = """
import math, os, signal, sys, threading, time
import numpy as np, psutil
from flows.orchestration import dask_cluster, prefect_session
from prefect import flow
from prefect.settings import PREFECT_API_URL, temporary_settings
from geodata.errors import HazplanError
from planner.milp.search_data import Goal
from planner.solve.jobs import Job, Jobs, SearchOptions
from tests.flows.stalling import stall

address, scheduler, closed = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)

def search(then, seconds=math.inf):
    job = Job("Stall", "problem", Goal(weights=np.ones(1), limits=np.ones(1), gap=0), stall)
    def meddle():
        while job.answer.x is None:
            time.sleep(0.05)
        then()
    threading.Thread(target=meddle, daemon=True).start()
    with Jobs(SearchOptions(deadline=time.time() + seconds)) as jobs:
        jobs.expected = 200  # So that its share of the time is brief.
        (answer,) = jobs.run(job)
    while psutil.pid_exists(int(answer.x[0])):
        time.sleep(0.05)
    print("Kept a plan.", answer.status, jobs.cut_short, jobs.interrupted)

@flow
def stalled():
    with temporary_settings({PREFECT_API_URL: f"http://{closed}/api"}):
        context = dask_cluster.context_for_workers()
    with dask_cluster.using_cluster(address, context):
        search(lambda: None, seconds=100)
        search(lambda: signal.raise_signal(signal.SIGINT))
        try:
            search(psutil.Process(int(scheduler)).kill)
        except HazplanError as error:
            print(error)

dask_cluster._CONNECT_S = 2
with prefect_session.server_for_flow():
    stalled()
"""


def test_a_time_limit_ctrl_c_and_a_lost_scheduler_end_a_search_on_a_worker(
    folder, prefect, cluster
):
    """The worker cannot reach Prefect either. This ends the cluster, so it is its last test."""
    with closed_port() as closed:
        command = ("-c", STALLED, cluster.address, cluster.scheduler.process.pid, closed)
        with running(folder, "stalled", *command, **prefect.setting) as script:
            assert script.process.wait(180) == 0, script.said
    assert script.said.splitlines() == [
        "Kept a plan. stopped True False",
        "Kept a plan. stopped True True",
        f"The Dask scheduler at {cluster.address} stopped answering.",
    ]


@pytest.fixture(scope="module")
def served(folder, prefect):
    """Two studies on a schedule. The sources' replies, in turn, decide what each firing finds."""
    hang = Silence()
    with serving() as web, ExitStack() as stack:
        url = web.url.replace("//", f"//me:{SECRET}@")
        ways = valley(folder / "valley", f"{url}/s/{SECRET}/valley.osm?key={SECRET}")
        valley(folder / "coast", f"{url}/coast.osm")
        closed = [
            (points, tags | {"access": "no"} if "High" in tags.get("name", "") else tags)
            for points, tags in ways
        ]
        maps = [Reply(osm_xml(each).encode()) for each in (ways, ways, closed, ways[:1])]
        web.replies = {
            f"/s/{SECRET}/valley.osm": [*maps, hang],
            "/coast.osm": [Reply(status=404)] * 2 + [hang],
        }
        out = folder / "served"
        command = (*HAZPLAN, "serve", folder / "valley", folder / "coast", "--results", out)
        when = ("--cron", "* * * * * */3", "--timezone", "America/Santiago", "--retries", 1)
        serve = stack.enter_context(running(folder, "serve", *command, *when, **prefect.setting))
        until(lambda: "/coast.osm" in hang.asked or serve.process.poll() is not None)
        for process in serve.family():
            if holds(process, out / "coast" / ".run.lock"):
                process.kill()
        serve.says("Run 2 has")
        report = (out / "valley" / "report.html").read_bytes()
        until(
            lambda: f"/s/{SECRET}/valley.osm" in hang.asked and hang.asked.count("/coast.osm") >= 2
        )
        family = serve.family()
        serve.process.terminate()
        code = serve.process.wait(90)
        until(lambda: have_ended(family), 20)
    return SimpleNamespace(serve=serve, code=code, out=out, report=report)


def test_a_schedule_computes_then_finds_nothing_changed_then_names_the_lanes(prefect, served):
    runs = prefect.runs("valley")
    assert [run["state_name"] for run in runs[:3]] == ["Completed", "Unchanged", "Completed"]
    assert all(run["auto_scheduled"] for run in runs)
    first, second, third = (prefect.of_run("artifacts", run)[0]["data"] for run in runs[:3])
    assert "Run 1 has 1 plan." in first
    assert "````text\nThe ``` valley" in first
    assert "Nothing has changed since run 1." in second
    assert re.search(r"works.*kiln", third.split("## What changed")[1].split("## Plans")[0])
    assert "High Street" in third
    costs = [
        hazplan.load_run("", run_id=n, results=served.out / "valley").plans[0].totals["cost"]
        for n in (1, 2)
    ]
    assert costs == pytest.approx([600, 1000], rel=1e-3)
    assert (
        prefect.deployment("valley")["schedules"][0]["schedule"]["timezone"] == "America/Santiago"
    )


def test_a_held_back_refresh_is_not_retried_and_keeps_the_report(prefect, served):
    run = prefect.runs("valley")[3]
    assert (run["state_type"], run["state_name"]) == ("FAILED", "HeldBack")
    assert "kiln" in run["state"]["message"]
    assert run["state"]["message"] in prefect.of_run("artifacts", run)[0]["data"]
    tries = {
        task["name"].split("-")[0]: task["run_count"] for task in prefect.of_run("task_runs", run)
    }
    assert tries == {"study": 1, "refresh": 1}
    assert (served.out / "valley" / "report.html").read_bytes() == served.report


def test_a_study_that_fails_or_is_killed_stops_neither_the_other_nor_its_next_run(prefect, served):
    runs = prefect.runs("coast")
    assert [run["state_type"] for run in runs] == ["FAILED", "CRASHED", "CANCELLED"]
    assert "answered 404" in runs[0]["state"]["message"]
    assert max(task["run_count"] for task in prefect.of_run("task_runs", runs[0])) == 2
    assert "coast: the run crashed" in served.serve.said


def test_runs_of_one_study_never_overlap(prefect, served):
    runs = prefect.runs("valley")
    assert all(one["end_time"] <= after["start_time"] for one, after in pairwise(runs))
    skipped = [run for run in prefect.firings("valley") if run["state_type"] == "CANCELLED"]
    assert "limit reached" in skipped[0]["state"]["message"]


def test_sigterm_cancels_the_runs_and_pauses_the_schedules(prefect, served):
    assert served.code == 0
    assert [prefect.runs(name)[-1]["state_type"] for name in ("valley", "coast")] == [
        "CANCELLED"
    ] * 2
    assert prefect.deployment("valley")["paused"]
    assert "Traceback" not in served.serve.said
    assert served.serve.touched("socket") == {"127.0.0.1"}


def test_no_password_reaches_a_log_the_server_or_the_results(folder, prefect, flows, served):
    kinds = ("deployments", "flow_runs", "task_runs", "artifacts", "logs")
    stored = json.dumps([prefect.find(things) for things in kinds])
    assert "/valley.osm" in stored
    assert re.search(r"roads.example/hidden-\w+/a.pbf is busy", stored)
    assert SECRET not in stored + served.serve.said + flows[2]
    files = [*served.out.rglob("*"), *(folder / "prefect").glob("prefect.db*")]
    assert not [f for f in files if f.is_file() and SECRET.encode() in f.read_bytes()]


def test_without_a_server_serve_has_its_own_and_a_kill_blocks_nothing(tmp_path):
    hang = Silence()
    with serving() as web:
        ways = valley(tmp_path / "valley", f"{web.url}/valley.osm")
        web.replies = {"/valley.osm": [hang, Reply(osm_xml(ways).encode())]}
        command = (*HAZPLAN, "serve", tmp_path / "valley", "--cron", "0 0 29 2 *")
        with running(tmp_path, "killed", *command, "--now") as killed:
            killed.says("Downloading")
            until(lambda: hang.asked)
            family = killed.family()
            killed.process.kill()
            until(lambda: have_ended(family), 60)
        with running(tmp_path, "again", *command) as serve:
            url = re.search(r"Prefect: (http://127.0.0.1:\d+)", serve.says("Run 1 has"))[1]
            login = Path(re.search("dashboard and command is in (.*)", serve.said)[1]).read_text()
            api, family = Prefect(f"{url}/api", tuple(login.split(":"))), serve.family()
            until(
                lambda: [r["state_name"] for r in api.runs("valley")] == ["Crashed", "Completed"],
                60,
            )
            os.killpg(serve.process.pid, signal.SIGINT)
            assert serve.process.wait(90) == 0
            until(lambda: have_ended(family), 20)
    assert "Traceback" not in killed.said + serve.said
    assert serve.touched("socket") == {"127.0.0.1"}


def test_sigterm_to_every_process_of_serve_cancels_its_run_and_crashes_none(tmp_path, prefect):
    hang = Silence()
    with serving() as web:
        valley(tmp_path / "upland", f"{web.url}/upland.osm")
        web.replies = {"/upland.osm": [hang]}
        command = (*HAZPLAN, "serve", tmp_path / "upland", "--cron", "0 0 29 2 *", "--now")
        with running(tmp_path, "serve", *command, **prefect.setting) as serve:
            until(lambda: hang.asked)
            family = serve.family()
            serve.process.terminate()  # `timeout` signals its command first.
            os.killpg(serve.process.pid, signal.SIGTERM)
            assert serve.process.wait(90) == 0
            until(lambda: have_ended(family), 20)
    assert [run["state_type"] for run in prefect.runs("upland")] == ["CANCELLED"], serve.said
    assert prefect.deployment("upland")["paused"]
    assert not list(tmp_path.rglob(".hazplan-*"))


def listening_url(program):
    """The address of the server among a program's children, once there is one."""
    for process in program.family():
        with suppress(psutil.Error):
            for each in process.net_connections():
                if each.status == psutil.CONN_LISTEN and "local_server" in str(process.cmdline()):
                    return f"http://127.0.0.1:{each.laddr.port}"
    return None


def test_the_temporary_server_of_run_answers_no_stranger(tmp_path):
    hang = Silence()
    with serving() as web:
        valley(tmp_path / "valley", f"{web.url}/valley.osm")
        web.replies = {"/valley.osm": [hang]}
        with running(tmp_path, "run", *HAZPLAN, "run", tmp_path / "valley") as run:
            url = until(lambda: listening_url(run))
            with pytest.raises(httpx.HTTPStatusError, match="401"):
                Prefect(f"{url}/api").find("flow_runs")


def test_the_server_of_serve_answers_only_its_owner_and_their_runs_and_workers(tmp_path):
    study = write_study(tmp_path / "study")
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:

        def start(name, *command, **variables):
            return stack.enter_context(running(tmp_path, name, *command, **variables))

        scheduler = start("scheduler", "-m", "dask", "scheduler", "--port", 0, *local)
        address = re.search(r"at: +(tcp://\S+)", scheduler.says("Scheduler at:"))[1]
        elsewhere = {"PREFECT_HOME": str(tmp_path / "home-of-worker")}
        worker = start("worker", "-m", "dask", "worker", address, "--no-nanny", *local, **elsewhere)
        command = (*HAZPLAN, "serve", study, "--cron", "0 0 29 2 *", "--now", "--dask", address)
        serve = start("serve", *command, PREFECT_API_AUTH_STRING="for:another-server")
        url = re.search(r"Prefect: (\S+)", serve.says("Run 1 has"))[1]
        file = Path(re.search("dashboard and command is in (.*)", serve.said)[1])
        user, password = file.read_text().split(":")
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        for stranger in (None, (user, ""), ("for", "another-server")):
            with pytest.raises(httpx.HTTPStatusError, match="401"):
                Prefect(f"{url}/api", stranger).find("flow_runs")
        assert httpx.get(f"{url}/ui-settings", trust_env=False).json()["auth"] == "BASIC"

        api, setting = Prefect(f"{url}/api", (user, password)), {"PREFECT_API_URL": f"{url}/api"}
        until(lambda: any(task["name"].startswith("search") for task in api.find("task_runs")), 60)
        listing = ("-m", "prefect", "deployment", "ls")
        prefect = start("ls", *listing, **setting, PREFECT_API_AUTH_STRING=file.read_text())
        run = start("run", *HAZPLAN, "run", study, **setting)
        assert "hazplan-serve" in prefect.says("hazplan-serve")
        assert run.process.wait(180) == 0, run.said

        family = serve.family()
        kinds = ("deployments", "flow_runs", "task_runs", "artifacts", "logs")
        shown = [each.cmdline() for each in family if not have_ended([each])]
        assert password not in f"{shown} {[api.find(things) for things in kinds]} {worker.said}"
        files = (each for each in tmp_path.rglob("*") if each.is_file())
        assert [each for each in files if password.encode() in each.read_bytes()] == [file]

        for process in (serve.process, *family, serve.process):  # As systemd and `timeout` do.
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        assert serve.process.wait(90) == 0
        until(lambda: have_ended(family), 20)
    assert (file.exists(), "Traceback" in serve.said) == (False, False)


MISTAKES = """
import gc, json, os, sys
from hazplan._cli.main import main
from geodata.inputs.temp_files import file_lock
from pathlib import Path
from prefect.settings import PREFECT_API_URL, temporary_settings
from flows.orchestration import dask_cluster

study, wrong, api, closed = sys.argv[1:]
dask_cluster._CONNECT_S = 1
gc.disable()  # Whether a failed client outlives the program must not be left to chance.
def attempt(*arguments, url=None):
    with temporary_settings({PREFECT_API_URL: url}):
        print("Exit", main(arguments), file=sys.stderr)
attempt("serve", study, wrong, "--cron", "every monday", "--timezone", "Berlin")
attempt("serve", study, "--cron", "0 0 30 2 *")
with file_lock(Path(study, "results", ".serve.lock")):
    attempt("serve", study, "--cron", "0 3 * * 1")
attempt("run", study, "--dask", f"tcp://{closed}")
attempt("run", study, "--dask", f"http://{closed}")
attempt("run", study, url=f"http://me:s3cret@{closed}/api")
attempt("serve", study, "--cron", "0 3 * * 1", url=api.replace("//", "//me:s3cret@"))
attempt("run", study)
"""


def test_mistakes_get_a_message_and_an_exit_code(tmp_path, prefect):
    study, wrong = (hazplan.init(tmp_path / name) for name in ("right", "wrong"))
    (wrong / "supply.csv").write_text("site,material,tonnes\nnowhere,solvents,1\n")
    with closed_port() as closed:
        database = {
            "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"postgresql+asyncpg://me:{SECRET}@{closed}/prefect"
        }
        command = ("-c", MISTAKES, study, wrong, prefect.url, closed)
        with running(tmp_path, "mistakes", *command, **database) as script:
            assert script.process.wait(300) == 0, script.said
    expected = [
        (
            2,
            "'every monday' is not a schedule",
            "'Europe/Berlin'?",
            f"{wrong / 'supply.csv'}, row 2",
        ),
        (2, "names no day that exists"),
        (2, "Another `hazplan serve` writes to this folder"),
        (1, f"The Dask scheduler at tcp://{closed} cannot be reached"),
        (2, "Write tcp://HOST:8786"),
        (1, f"The Prefect server at http://{closed}/api cannot be reached"),
        (1, "refuses the credentials"),
        (1, "Prefect's server did not start (ConnectionRefusedError"),
    ]
    told = re.findall(r"(.*?)Exit (\d)\n", script.said, re.DOTALL)
    for (text, code), (wanted, *phrases) in zip(told, expected, strict=True):
        assert (int(code), [phrase for phrase in phrases if phrase not in text]) == (wanted, []), (
            text
        )
    assert "Starting Prefect" not in told[0][0] + told[1][0] + told[2][0]
    assert SECRET not in script.said
    assert "Traceback" not in script.said
