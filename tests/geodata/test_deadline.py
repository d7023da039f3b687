"""A time limit ends a refresh without any signal: in a background job, and in any thread."""

import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import hazplan
from geodata.compiled import on_all_cores
from geodata.deadline import Deadline, Reserve, TimeLimitError, check_deadline
from geodata.progress import tracked
from tests.studies import write_study

RAN_OUT = "The time ran out before the search began."


@pytest.fixture
def stalling_study(tmp_path):
    """Its roads are on a local server that never answers, so only the limit can end a refresh."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        region = f'[region]\nroads = "{url}/roads.osm.pbf"\npopulation = "{url}/people.gpkg"\npopulation_column = "n"'
        sites = "site,lon,lat / A,8,50 / Near,8.1,50 / Far,8.2,50"
        yield write_study(tmp_path, toml=region, sites=sites, lanes=None)


@pytest.mark.skipif(os.name != "posix", reason="ignores a POSIX signal")
def test_a_background_job_keeps_its_limit_during_a_refresh(stalling_study):
    done = subprocess.run(
        [sys.executable, "-m", "hazplan", "solve", stalling_study, "--time-limit", "3"],
        capture_output=True,
        text=True,
        check=False,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_IGN),
    )
    assert (done.returncode, f"{RAN_OUT} Raise --time-limit" in done.stderr) == (4, True)
    assert "Trying again" not in done.stderr


def test_another_thread_keeps_its_limit_during_a_refresh(stalling_study, caplog):
    with ThreadPoolExecutor(1) as pool, pytest.raises(hazplan.TimeLimitError, match=RAN_OUT):
        pool.submit(hazplan.solve, stalling_study, time_limit_s=0.5).result()
    assert "Trying again" not in caplog.text


@pytest.mark.parametrize(
    "loop", [lambda: tracked("Work", range(3), 3), lambda: on_all_cores(abs, range(3))]
)
def test_long_loops_stop_only_under_an_enforced_deadline_that_has_passed(loop):
    with pytest.raises(TimeLimitError), Deadline(1, started=0).enforced():
        list(loop())
    with Deadline().enforced():
        assert list(loop()) == [0, 1, 2]
    check_deadline()


def test_a_reserve_is_a_share_of_the_whole_limit():
    assert Deadline(100, started=1000).end(Reserve.REPORT) == 1085
