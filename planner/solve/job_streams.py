"""Running more jobs than fit in memory at once."""

import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

from planner.milp import processes
from planner.solve.jobs import Job, Jobs, resume_once

_Key = TypeVar("_Key")
_MOST_SET_ASIDE = 8  # Each holds its model.


def run_as_made(jobs: Jobs, keyed: Iterable[tuple[_Key, Job]]) -> Iterator[tuple[_Key, Job]]:
    """Run jobs, and yield each with its key as it ends. Just one is made ahead of a free core.

    None is made after the deadline or Ctrl-C. A search that uses up its share of a time limit gets
    a second share at the end, from what the others have left.
    """
    was_cut_short, unfinished = jobs.cut_short, list[tuple[_Key, Job]]()
    for key, job in _stream(jobs, keyed):
        ran_out = job.answer.status == "stopped" and job.goal.aim <= time.time()
        if ran_out and len(unfinished) < _MOST_SET_ASIDE:
            unfinished.append((key, job))
        else:
            was_cut_short |= job.answer.status == "stopped"
            yield key, job
    if unfinished:
        resume_once(jobs, [job for _, job in unfinished])
        jobs.cut_short = was_cut_short or any(j.answer.status == "stopped" for _, j in unfinished)
        yield from unfinished


def _stream(jobs: Jobs, keyed: Iterable[tuple[_Key, Job]]) -> Iterator[tuple[_Key, Job]]:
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
