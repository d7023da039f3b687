"""Running more jobs than fit in memory at once."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from planner.milp import processes
from planner.solve.jobs import Job, Jobs

_Key = TypeVar("_Key")


def run_as_made(jobs: Jobs, keyed: Iterable[tuple[_Key, Job]]) -> Iterator[tuple[_Key, Job]]:
    """Run jobs, and yield each with its key as it ends. Just one is made ahead of a free core.

    None is made after the deadline or Ctrl-C.
    """
    waiting = iter(keyed)
    running: dict[Job, _Key] = {}
    while True:
        while len(running) <= processes.core_count() and not jobs.stopped:
            if (made := next(waiting, None)) is None:
                break
            running[jobs.start(made[1])] = made[0]
        if not running:
            return
        job = jobs.next_finished()
        yield running.pop(job), job
