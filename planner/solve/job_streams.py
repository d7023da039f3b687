"""Running more jobs than fit in memory at once."""

import sys
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

from planner.milp import processes
from planner.solve.jobs import Job, Jobs, resume_once

_Key = TypeVar("_Key")
_MOST_SET_ASIDE = 8  # Each holds its model.


def run_as_made(jobs: Jobs, keyed: Iterable[tuple[_Key, Job]]) -> Iterator[tuple[_Key, Job]]:
    """Run jobs, and yield each with its key as it ends. Just one is made ahead of a free core.

    None is made after the deadline or Ctrl-C. A search that uses up its share of a time limit
    pauses, and goes on at the end with a second share, from what the others have left.
    """
    unfinished = list[tuple[_Key, Job]]()
    for key, job in _stream(jobs, keyed):
        ran_out = job.answer.is_unfinished and job.goal.aim <= time.time()
        if ran_out and len(unfinished) < _MOST_SET_ASIDE:
            unfinished.append((key, job))
        else:
            jobs.cut_short |= job.answer.is_unfinished
            yield key, job
    resume_once(jobs, [job for _, job in unfinished])
    jobs.cut_short |= any(job.answer.is_unfinished for _, job in unfinished)
    yield from unfinished


def _stream(jobs: Jobs, keyed: Iterable[tuple[_Key, Job]]) -> Iterator[tuple[_Key, Job]]:
    waiting = iter(keyed)
    running: dict[Job, _Key] = {}
    while True:
        while len(running) <= processes.core_count() and not jobs.stopped:
            if (made := next(waiting, None)) is None:
                break
            key, job = made
            job.goal = replace(job.goal, effort=sys.maxsize)  # Only time makes it pause.
            running[jobs.start(job)] = key
        if not running:
            return
        job = jobs.next_finished()
        yield running.pop(job), job
