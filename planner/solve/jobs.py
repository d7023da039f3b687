"""Searches run side by side, under one deadline and one Ctrl-C."""

import logging
import math
import queue
import signal
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from geodata.errors import HazplanError
from geodata.progress import progress
from planner.milp.task import Answer, Goal
from planner.solve.options import Options
from planner.solve.pool import Searcher, current_pool

_log = logging.getLogger("hazplan")
_GRACE_S = 1.0
_LOG_EVERY_S = 5.0
_ENDED_FROM_OUTSIDE = "The solver was ended from outside, perhaps for lack of memory."


@dataclass(eq=False)
class Job:
    """One search. While it runs, `answer` is the best so far."""

    title: str
    problem: Any  # a `Problem`, unless `function` takes something else
    goal: Goal
    function: Callable[..., Any] | None = None  # to call in place of the search
    arguments: tuple[Any, ...] = ()
    answer: Answer = field(default_factory=Answer)
    result: Any = None  # what `function` returned, if it got that far
    logged: float = 0.0


class Jobs:
    """Hands jobs to solver processes. After the deadline or Ctrl-C, jobs end as they stand."""

    def __init__(self, options: Options) -> None:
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
        """Have processes load now that later jobs may need."""
        while len(self._idle) + len(self._running) < min(count, self._pool.core_count()):
            self._idle.append(self._pool.borrow())

    def start(self, job: Job) -> Job:
        """Queue a job."""
        self._waiting.append(job)
        self._dispatch()
        return job

    def run(self, *jobs: Job) -> list[Answer]:
        """Run jobs, and any that were queued before, to their end."""
        self._waiting.extend(jobs)
        while self.pending:
            self.next_finished()
        return [job.answer for job in jobs]

    def next_finished(self) -> Job:
        """Wait for any job to end."""
        while not self._ended:
            self._dispatch()
            self._listen()
        return self._ended.popleft()

    def _on_ctrl_c(self, *_: object) -> None:
        """The first ends the search and keeps its plans. A second gives those up too."""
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
            having = (process for process in self._idle if process.problem is job.problem)
            process = next(having, None) or (self._idle[0] if self._idle else self._pool.borrow())
            self._idle = [other for other in self._idle if other is not process]
            process.inbox, job.goal, job.logged = self._inbox, goal, now
            self._running[process] = job
            if not process.alive:
                self._inbox.put((process, "died", None))
            _log.debug("%s", job.title, extra=progress())
            process.send(job.function, job.problem, goal, job.arguments)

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
            job.answer = content if isinstance(content, Answer) else Answer(status="done")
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
        # One with an `effort` may be taken up again.
        self.cut_short |= job.answer.status == "stopped" and job.goal.effort is None
        self._ended.append(job)
