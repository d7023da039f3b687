"""Searches on Dask workers, which look to the planner like its own solver processes."""

import pickle
import queue
import threading
import time
import traceback
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context
from typing import Any

from flows.orchestration import dask_worker
from flows.orchestration.dask_cluster import Cluster, connected
from flows.steps.region.workers import current_workers
from geodata.errors import HazplanError
from planner.solve.pool import current_pool

_NEWS_EVERY_S = 0.25


@contextmanager
def working_on(address: str, context: Context) -> Iterator[None]:
    """Within this, regions are read and routed, and searches run, on the scheduler's workers."""
    with connected(address) as runner:
        cluster = Cluster(runner, context)
        pool = DaskPool(cluster)
        workers_token, pool_token = current_workers.set(cluster), current_pool.set(pool)
        try:
            yield
        finally:
            current_pool.reset(pool_token)
            current_workers.reset(workers_token)
            pool.close()


class DaskPool:
    """Starts each search under a ticket, and passes on what is heard of it while that is valid."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._searches: dict[str, tuple[_DaskSearcher, Any]] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        # The machines' clocks may differ, so deadlines travel by the scheduler's.
        self._clock_s = cluster.client.run_on_scheduler(dask_worker.clock) - time.time()
        threading.Thread(target=self._follow, daemon=True).start()

    def core_count(self) -> int:
        return self._cluster.core_count()

    def borrow(self) -> "_DaskSearcher":
        return _DaskSearcher(self)

    def give_back(self, process: object) -> None:
        """An idle searcher holds nothing."""

    def close(self) -> None:
        self._closed.set()

    def start(self, searcher: "_DaskSearcher", *job: Any) -> str:
        self._cluster.look()
        ticket = uuid.uuid4().hex
        future = self._cluster.submit("search", dask_worker.search, ticket, self._clock_s, *job)
        with self._lock:
            self._searches[ticket] = searcher, future
        future.add_done_callback(lambda _: self._finish(ticket, future))
        return ticket

    def end(self, ticket: str, last_word: tuple[str, Any] | None = None) -> None:
        """Give a search up. Its worker then ends the solver, if that still runs."""
        with self._lock:
            searcher, future = self._searches.pop(ticket, (None, None))
            if searcher and last_word:
                searcher.inbox.put((searcher, *last_word))
        if future is not None:
            future.release()

    def _finish(self, ticket: str, future: Any) -> None:
        if ticket not in self._searches:
            return
        try:
            self.end(ticket, self._cluster.result(future))
        except HazplanError as error:
            self.end(ticket, ("died", str(error)))
        except Exception:  # noqa: BLE001 - Nobody would hear of it in this thread.
            self.end(ticket, ("error", traceback.format_exc()))

    def _follow(self) -> None:
        """Fetch the best plans so far, which are what a time limit or Ctrl-C leaves us with."""
        while not self._closed.wait(_NEWS_EVERY_S):
            if not (tickets := list(self._searches)):
                continue
            try:
                self._cluster.look()
            except HazplanError as error:
                for ticket in tickets:
                    self.end(ticket, ("died", str(error)))
                continue
            # Whatever fails here also shows in the next look, or in the search's result.
            with suppress(Exception):
                replies = self._cluster.client.run(
                    dask_worker.fetch_news, tickets, on_error="ignore"
                )
                for reply in replies.values():
                    self._pass_on(pickle.loads(reply))

    def _pass_on(self, news: list[tuple[str, Any]]) -> None:
        with self._lock:
            for ticket, progress in news:
                if ticket in self._searches:
                    searcher = self._searches[ticket][0]
                    searcher.inbox.put((searcher, "progress", progress))


class _DaskSearcher:
    alive = True

    def __init__(self, pool: DaskPool) -> None:
        self._pool, self._ticket = pool, ""
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.problem: object = None

    def send(self, function: Any, problem: Any, goal: Any, arguments: tuple[Any, ...]) -> None:
        self._ticket = self._pool.start(self, function, problem, goal, arguments)

    def kill(self) -> None:
        self._pool.end(self._ticket)
