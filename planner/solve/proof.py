"""Searches that have paused with a plan, taken on in rounds until their gaps are met."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.milp.task import Answer, Rest
from planner.solve.jobs import Job, Jobs

# In simplex iterations, so that timing decides nothing.
FIRST_EFFORT = 12_000
ROUGH_EFFORT = 40_000  # for the points of a front, which keep the cores busy as they are
_GROWTH = 3
_SHARED_GROWTH = 1.5  # A part that ends early leaves its core idle for the rest of the round.
_SAME = 1e-9
# Not the number of cores, as the same question must give the same plan on any machine.
PARTS = 2


def prove(jobs: Jobs, searches: Sequence[Job]) -> None:
    """Bring each `answer` up to date, the widest gap first. A last search is shared out."""
    while not jobs.stopped and (unproven := [job for job in searches if _goes_on(jobs, job)]):
        unproven.sort(key=lambda job: -job.answer.gap)
        rounds = [(job, _parts(job, PARTS if len(unproven) == 1 else 1)) for job in unproven]
        every = [part for _, parts in rounds for part in parts]
        jobs.expected = max(jobs.expected, 0) + len(every)
        jobs.run(*every)
        for job, parts in rounds:
            job.goal, job.answer = parts[0].goal, _merged(job, [part.answer for part in parts])
    jobs.cut_short |= any(job.answer.status in ("paused", "stopped") for job in searches)


def _goes_on(jobs: Jobs, job: Job) -> bool:
    """One that has used its share of a time limit may have more only if no other work waits."""
    if job.goal.aim <= time.time():
        return job.answer.status in ("paused", "stopped") and jobs.expected <= 0
    return job.answer.status == "paused"


def _parts(job: Job, count: int) -> list[Job]:
    answer, goal = job.answer, job.goal
    leads = (answer.lead,) if answer.lead else goal.leads
    growth = _GROWTH if count == 1 else _SHARED_GROWTH
    effort = math.ceil(growth * (goal.effort or 0)) or None
    goal = replace(goal, leads=leads, floor=max(goal.floor, answer.bound), effort=effort, rest=None)
    begun = replace(answer, status="stopped", rest=None)
    if (rest := answer.rest) is None:
        return [Job(job.title, job.problem, goal, answer=begun)]
    shares = (rest.nodes[at::count] for at in range(min(count, len(rest.nodes))))
    goals = (replace(goal, roots=(), rest=replace(rest, nodes=nodes)) for nodes in shares)
    return [Job(job.title, job.problem, own, answer=begun) for own in goals]


def _merged(job: Job, parts: Sequence[Answer]) -> Answer:
    """The best plan of any part, and the least of their bounds."""
    found = [own for own in (*parts, job.answer) if own.x is not None]
    if not found:
        return parts[0]
    least = min(own.value for own in found)
    equals = [own for own in found if own.value <= least + _SAME * abs(least)]
    best = min(equals, key=lambda own: tuple(own.totals[list(job.goal.ties)]))
    bound = min(max(min(own.bound for own in parts), job.answer.bound), best.value)
    statuses = {own.status for own in parts}
    if statuses - {"done", "paused"}:
        return replace(best, status="stopped", bound=bound, rest=None)
    if not (rests := [own.rest for own in parts if own.rest]):
        return replace(best, status="done", bound=bound, rest=None)
    rest = Rest(
        nodes=sorted((node for own in rests for node in own.nodes), key=lambda node: node.bound),
        closed_bound=min(own.rest.closed_bound if own.rest else own.bound for own in parts),
        learnt=np.mean([own.learnt for own in rests], axis=0),
        searched=max(own.searched for own in rests),
        review=max(own.review for own in rests),
        lanes=np.unique(np.concatenate([own.lanes for own in rests])),
        links=np.unique(np.concatenate([own.links for own in rests])),
    )
    return replace(best, status="paused", bound=bound, rest=rest)
