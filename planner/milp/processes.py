"""Solver processes: the parent's handles on them, and the loop that each one runs.

HiGHS ignores Ctrl-C, overruns time limits and prints, so searches run apart from the parent.
Processes are kept between searches. Importing this module loads no slow library.
"""

import atexit
import contextlib
import gc
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import traceback
from pathlib import Path
from typing import Any, BinaryIO

_MOST_PROCESSES = 4
_spare: list["SolverProcess"] = []


class SolverProcess:
    """The parent's handle on one process. Replies go to `inbox` as (process, kind, content)."""

    def __init__(self) -> None:
        # The same code must be found there, however it was found here.
        path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "planner.milp.processes"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | one_thread | {"PYTHONPATH": os.pathsep.join(filter(None, path))},
            start_new_session=True,
        )
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.problem: object = None
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def send(
        self, function: Any, problem: object, goal: object, arguments: tuple[Any, ...]
    ) -> None:
        """Start a job. A problem that the process already has is not sent again."""
        assert self._process.stdin is not None
        job = (function, None if problem is self.problem else problem, goal, arguments)
        self.problem = problem
        # If the process has died, its listener reports that.
        with contextlib.suppress(OSError):
            pickle.dump(job, self._process.stdin, pickle.HIGHEST_PROTOCOL)
            self._process.stdin.flush()

    def kill(self) -> None:
        """End the process, whatever it is doing."""
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            assert self._process.stdin is not None
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies:
            try:
                while True:
                    reply = pickle.load(replies)
                    self.inbox.put((self, *reply))
            except (EOFError, OSError, pickle.UnpicklingError):
                self.inbox.put((self, "died", None))


def core_count() -> int:
    """Return how many searches may run at once."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, _MOST_PROCESSES)


def warm_up(count: int) -> None:
    """Start processes ahead of need, so that they load while the caller does."""
    while len(_spare) < min(count, core_count()):
        _spare.append(SolverProcess())


def borrow() -> SolverProcess:
    """Return an idle process, or start a new one."""
    with contextlib.suppress(IndexError):
        while not (process := _spare.pop(0)).alive:
            process.kill()
        return process
    return SolverProcess()


def give_back(process: SolverProcess) -> None:
    """Keep an idle process for the next search."""
    process.problem = None
    _spare.append(process)


def serve_jobs() -> None:
    """Run the jobs that arrive on standard input until it closes."""
    # The parent ends this process, once it has kept the plans. systemd signals them both.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # On Windows, loading a library can hang while another thread waits on standard input.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on the other cores.
    # Loaded before the first job arrives, while the parent is still reading the study.
    from planner.milp.search import search_lazily

    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(requests, jobs), daemon=True).start()

    def send(kind: str, content: object) -> None:
        try:
            pickle.dump((kind, content), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
        except OSError:
            os._exit(0)

    problem: Any = None
    while True:
        function, new_problem, goal, arguments = jobs.get()
        function, problem = function or search_lazily, new_problem or problem
        try:
            send("result", function(problem, goal, lambda a: send("progress", a), *arguments))
        except Exception:  # noqa: BLE001
            send("error", traceback.format_exc())
        gc.collect()  # A search's parts refer to each other, and hold the solver's memory.


@atexit.register
def _end_all() -> None:
    while _spare:
        _spare.pop().kill()


def _read_jobs(requests: BinaryIO, jobs: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        # The parent has gone, perhaps in the middle of a solve.
        os._exit(0)


if __name__ == "__main__":
    serve_jobs()
