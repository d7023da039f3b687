"""Solver processes, which are kept between searches. This module loads no slow library."""

import atexit
import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

_MOST_PROCESSES = 4
_spare: list["SolverProcess"] = []


class SolverProcess:
    """The parent's handle on one process. Replies go to `inbox` as (process, kind, content)."""

    def __init__(self) -> None:
        # The same code must be found there, however it was found here.
        path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "planner.milp.worker"],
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


@atexit.register
def _end_all() -> None:
    while _spare:
        _spare.pop().kill()
