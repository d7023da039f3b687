"""The functions that run on a Dask worker. They exchange pickles, and open no file of a study."""

import logging
import pickle
import queue
import time
from dataclasses import replace
from functools import partial
from importlib import metadata
from typing import Any

from distributed import get_worker

from geodata.errors import HazplanError
from planner.milp import processes

pickled = partial(pickle.dumps, protocol=pickle.HIGHEST_PROTOCOL)
# The progress of each running search that its client has not fetched yet.
_unfetched_progress: dict[str, queue.SimpleQueue[Any]] = {}
# The worker would log each fetch, several times a second.
logging.getLogger("distributed.worker").addFilter(lambda record: record.args != ("fetch_progress",))


def version() -> str:
    """Return the version of hazplan that is installed where this runs."""
    return metadata.version("hazplan")


def clock() -> float:
    """Return the time on the machine where this runs."""
    return time.time()


def work(call: bytes, common: bytes | None, wanted_version: str) -> bytes:
    """Run a pickled call, with `common` as its first argument if that is given."""
    if version() != wanted_version:
        raise HazplanError(
            f"The Dask worker at {get_worker().address} has hazplan {version()}. "
            f"Install {wanted_version} there too."
        )
    function, *arguments = pickle.loads(call)
    first = [] if common is None else [pickle.loads(common)]
    return pickled(function(*first, *arguments))


def search(ticket: str, clock_offset_s: float, job: tuple[Any, ...]) -> tuple[str, Any]:
    """Run a job in a solver process, which can be ended when the client no longer wants it.

    `clock_offset_s` is how far the scheduler's clock is ahead of the client's.
    """
    function, problem, goal, arguments = job
    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    ahead_s = clock_offset_s - worker.scheduler_delay
    goal = replace(goal, aim=goal.aim + ahead_s, deadline=goal.deadline + ahead_s)
    process = processes.borrow()
    process.inbox, _unfetched_progress[ticket] = queue.SimpleQueue(), queue.SimpleQueue()
    kind, content = "died", None
    try:
        process.send(function, problem, goal, arguments)
        while task.state != "cancelled":
            try:
                _, kind, content = process.inbox.get(timeout=0.1)
            except queue.Empty:
                if process.alive:
                    continue
                break
            if kind != "progress":
                return kind, content
            _unfetched_progress[ticket].put(content)
        return "died", None
    finally:
        del _unfetched_progress[ticket]
        if kind == "result":
            processes.give_back(process)
        else:
            process.kill()


def fetch_progress(tickets: list[str]) -> bytes:
    """Return the pickled progress that these searches have made here since the last call."""
    updates = []
    for ticket in tickets:
        while (waiting := _unfetched_progress.get(ticket)) and not waiting.empty():
            updates.append((ticket, waiting.get()))
    return pickled(updates)
