"""Scheduling searches on solver processes, under one deadline and one Ctrl-C handler.

A search that pauses with a plan is resumed in rounds by `close_gaps`.
"""

import logging
import math
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np

from geodata.errors import HazplanError
from geodata.progress import progress
from planner.milp import processes
from planner.milp.search_data import Checkpoint, Goal, Memory, SearchResult
from planner.search_defaults import DEFAULT_GAP, Method, Solver
from planner.solve.survival_search import function_for

_log = logging.getLogger("hazplan")
_GRACE_S = 1.0
_LOG_EVERY_S = 5.0
_ENDED_FROM_OUTSIDE = "The solver was ended from outside, perhaps for lack of memory."
_GROWTH = 3
_SHARED_GROWTH = 1.5  # A part that ends early leaves its core idle for the rest of the round.
_SAME = 1e-9
# Not the number of cores, as the same question must give the same plan on any machine.
PARTS = 2


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """How closely, for how long and by which method to search.

    `deadline` is on the clock of `time.time`.
    """

    gap: float = DEFAULT_GAP
    deadline: float = math.inf
    solver: Solver = "auto"
    method: Method = "exact"
    seed: int = 0

    def halved(self) -> Self:
        """Return the options with half of the time that is left."""
        return replace(self, deadline=(time.time() + self.deadline) / 2)


class Searcher(Protocol):
    """A solver process, which runs one job at a time.

    It puts (itself, kind, content) in `inbox`. The kinds are "progress", "result", "error" with a
    traceback, and "died" with any reason.
    """

    inbox: queue.SimpleQueue[Any]
    problem: object

    @property
    def alive(self) -> bool: ...

    def send(self, function: Any, problem: Any, goal: Any, arguments: tuple[Any, ...]) -> None: ...

    def kill(self) -> None: ...


class Pool(Protocol):
    """A source of solver processes, of which `core_count` can work at once."""

    def core_count(self) -> int: ...

    def borrow(self) -> Searcher: ...

    def give_back(self, process: Any) -> None: ...


current_pool: ContextVar[Pool] = ContextVar("current_pool", default=processes)


@dataclass(eq=False)
class Job:
    """One search to run in a solver process. While it runs, `answer` is the best so far."""

    title: str
    problem: Any  # a `MilpProblem`, unless `function` takes something else
    goal: Goal
    function: Callable[..., Any] | None = None  # to call in place of the search
    arguments: tuple[Any, ...] = ()
    answer: SearchResult = field(default_factory=SearchResult)
    result: Any = None  # what `function` returned, if it got that far
    logged: float = 0.0


class Jobs:
    """A queue that hands jobs to solver processes, used as a context manager.

    After the deadline or Ctrl-C, each job ends with the best answer that it has.
    """

    def __init__(self, options: SearchOptions) -> None:
        self.options = options
        self.expected = 1  # how many jobs, those running included, must share the time left
        self.cut_short = False
        self.interrupted = False
        self._has_advised = False
        self._pool = current_pool.get()
        self._waiting: deque[Job] = deque()
        self._running: dict[Searcher, Job] = {}
        self._idle: list[Searcher] = []
        self._ended: deque[Job] = deque()
        self._inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        main = threading.current_thread() is threading.main_thread()
        if main and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
            signal.signal(signal.SIGINT, self._on_ctrl_c)
        return self

    def __exit__(self, *_: object) -> None:
        if signal.getsignal(signal.SIGINT) == self._on_ctrl_c:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        for process in self._running:
            process.kill()
        for process in self._idle:
            self._pool.give_back(process)

    @property
    def stopped(self) -> bool:
        """Whether it is too late to start anything."""
        return self.interrupted or time.time() >= self.options.deadline

    @property
    def pending(self) -> bool:
        return bool(self._waiting or self._running or self._ended)

    def borrow_ahead(self, count: int) -> None:
        """Start up to `count` processes now, so that they are loaded when jobs need them."""
        while len(self._idle) + len(self._running) < min(count, self._pool.core_count()):
            self._idle.append(self._pool.borrow())

    def start(self, job: Job) -> Job:
        """Queue a job, and return it without waiting."""
        self._waiting.append(job)
        self._dispatch()
        return job

    def run(self, *jobs: Job) -> list[SearchResult]:
        """Run these jobs and any queued before to their end, and return their answers."""
        self._waiting.extend(jobs)
        while self.pending:
            self.next_finished()
        return [job.answer for job in jobs]

    def next_finished(self) -> Job:
        """Wait until any job ends, and return it."""
        while not self._ended:
            self._dispatch()
            self._listen()
        self._dispatch()  # No process should idle while the caller reads this answer.
        return self._ended.popleft()

    def _on_ctrl_c(self, *_: object) -> None:
        """End the search and keep its plans. A second Ctrl-C gives those up too."""
        if self.interrupted:
            raise KeyboardInterrupt
        self.interrupted = True

    def _dispatch(self) -> None:
        while self._waiting and (self.stopped or len(self._running) < self._pool.core_count()):
            job = self._waiting.popleft()
            if self.stopped:
                self._end(job)
                continue
            now, options = time.time(), self.options
            sharing = max(self.expected, len(self._waiting) + len(self._running) + 1)
            turns = math.ceil(sharing / self._pool.core_count())
            aim = now + (options.deadline - now) / turns
            goal = replace(job.goal, aim=aim, deadline=options.deadline)
            with_problem = [process for process in self._idle if process.problem is job.problem]
            process = next(iter(with_problem or self._idle), None) or self._pool.borrow()
            self._idle = [other for other in self._idle if other is not process]
            process.inbox, job.goal, job.logged = self._inbox, goal, now
            self._running[process] = job
            if not process.alive:
                self._inbox.put((process, "died", None))
            _log.debug("%s", job.title, extra=progress())
            process.send(function_for(job.problem, job.function), job.problem, goal, job.arguments)

    def _listen(self) -> None:
        for process, job in list(self._running.items()):
            self._log_progress(job)
            due = job.goal.deadline if job.answer.x is None else job.goal.aim
            if self.interrupted or time.time() > due + _GRACE_S:
                process.kill()
                self._end(self._running.pop(process))
        if self._ended or not self._running:
            return
        try:
            process, kind, content = self._inbox.get(timeout=0.1)
        except queue.Empty:
            return
        if process not in self._running:
            return
        job = self._running[process]
        if kind == "progress":
            bound_only = content.x is None
            job.answer = replace(job.answer, bound=content.bound) if bound_only else content
        elif kind == "result":
            job.result = content
            is_search = isinstance(content, SearchResult)
            job.answer = content if is_search else SearchResult(status="done")
            self._idle.append(process)
            self._end(self._running.pop(process))
        elif kind == "died":
            raise HazplanError(content or _ENDED_FROM_OUTSIDE)
        else:
            raise RuntimeError(f"The solver failed on {job.title}:\n{content}")

    def _log_progress(self, job: Job) -> None:
        if time.time() > job.logged + _LOG_EVERY_S:
            job.logged, gap = time.time(), job.answer.gap
            state = f"gap {gap:.3%}" if gap < math.inf else "searching"
            if job.answer.x is not None and job.answer.tie_gap == math.inf:
                state = "found, and now seeking the cheapest of its equals"
            _log.info("%s: %s", job.title, state, extra=progress())
            if job.answer.x is not None and not self._has_advised:
                self._has_advised = True
                _log.info("Ctrl-C stops here, and keeps the best found so far with its gap.")

    def _end(self, job: Job) -> None:
        self.expected -= 1
        # A job with an `effort` may be resumed.
        self.cut_short |= job.answer.status == "stopped" and job.goal.effort is None
        self._ended.append(job)


def close_gaps(jobs: Jobs, searches: Sequence[Job]) -> None:
    """Resume paused searches in rounds until their gaps are met, the widest gap first.

    Each job's `answer` is updated. The last search left is split between processes.
    """
    while not jobs.stopped and (unproven := [job for job in searches if _should_resume(jobs, job)]):
        unproven.sort(key=lambda job: -job.answer.gap)
        resume_once(jobs, unproven)
    jobs.cut_short |= any(job.answer.is_unfinished for job in searches)


def resume_once(jobs: Jobs, searches: Sequence[Job]) -> None:
    """Resume searches for one round, and update their answers."""
    rounds = [(job, _split_job(job, PARTS if len(searches) == 1 else 1)) for job in searches]
    all_parts = [part for _, parts in rounds for part in parts]
    jobs.expected = max(jobs.expected, 0) + len(all_parts)
    jobs.run(*all_parts)
    for job, parts in rounds:
        job.answer = _merged_result(job, [part.answer for part in parts])
        job.goal = parts[0].goal


def _should_resume(jobs: Jobs, job: Job) -> bool:
    """Whether to resume a search. Past its share of the time, only if no work waits."""
    if job.goal.aim <= time.time():
        return job.answer.is_unfinished and jobs.expected <= 0
    return job.answer.status == "paused"


def _split_job(job: Job, count: int) -> list[Job]:
    """Return up to `count` jobs that each resume a share of a search's open nodes."""
    answer, goal = job.answer, job.goal
    warm_starts = (answer.warm_start,) if answer.warm_start else goal.warm_starts
    growth = _GROWTH if count == 1 else _SHARED_GROWTH
    effort = math.ceil(growth * (goal.effort or 0)) or None
    floor = max(goal.floor, answer.bound)
    goal = replace(goal, warm_starts=warm_starts, floor=floor, effort=effort, checkpoint=None)
    so_far = replace(answer, status="stopped", checkpoint=None)
    if (checkpoint := answer.checkpoint) is None:
        return [Job(job.title, job.problem, goal, answer=so_far)]
    shares = (checkpoint.nodes[at::count] for at in range(min(count, len(checkpoint.nodes))))
    goals = (replace(goal, roots=(), checkpoint=replace(checkpoint, nodes=n)) for n in shares)
    return [Job(job.title, job.problem, part_goal, answer=so_far) for part_goal in goals]


def _merged_result(job: Job, parts: Sequence[SearchResult]) -> SearchResult:
    """Return the best plan of any part of a search, with the least of their bounds."""
    with_plans = [part for part in (*parts, job.answer) if part.x is not None]
    if not with_plans:
        return parts[0]
    least = min(part.value for part in with_plans)
    equals = [part for part in with_plans if part.value <= least + _SAME * abs(least)]
    best = min(equals, key=lambda part: tuple(part.totals[list(job.goal.ties)]))
    bound = min(max(min(part.bound for part in parts), job.answer.bound), best.value)
    statuses = {part.status for part in parts}
    if statuses - {"done", "paused"}:
        return replace(best, status="stopped", bound=bound, checkpoint=None)
    if not (checkpoints := [part.checkpoint for part in parts if part.checkpoint]):
        return replace(best, status="done", bound=bound, checkpoint=None)
    nodes = [node for part in checkpoints for node in part.nodes]
    closed = (part.checkpoint.closed_bound if part.checkpoint else part.bound for part in parts)
    checkpoint = Checkpoint(
        nodes=sorted(nodes, key=lambda node: node.bound),
        closed_bound=min(closed),
        pseudocosts=np.mean([part.pseudocosts for part in checkpoints], axis=0),
        node_count=max(part.node_count for part in checkpoints),
        review=max(part.review for part in checkpoints),
        memory=Memory.union([part.memory for part in checkpoints]),
    )
    return replace(best, status="paused", bound=bound, checkpoint=checkpoint)
