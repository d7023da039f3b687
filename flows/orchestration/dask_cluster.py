"""Run routing and solver searches on a Dask cluster, each piece of work as a Prefect task run.

A piece's inputs stay with the scheduler, so that it can go to another worker if the first is lost.
"""

import gc
import logging
import pickle
import queue
import threading
import time
import traceback
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, copy_context
from typing import Any

from distributed import KilledWorker
from prefect import Flow, Task, settings
from prefect.cache_policies import NO_CACHE
from prefect.context import FlowRunContext
from prefect_dask.task_runners import DaskTaskRunner

from flows.orchestration import dask_tasks
from flows.orchestration.dask_tasks import pickled
from flows.steps.region.remote_workers import current_workers
from geodata.deadline import bounded_wait_s, check_deadline
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.url_redaction import redact
from planner.solve.jobs import current_pool

_log = logging.getLogger("hazplan")
_CONNECT_S = 10
_NO_WORKERS_S = 120
# The client would print tracebacks about a lost scheduler, which hazplan reports in one sentence.
logging.getLogger("distributed.client").addFilter(
    lambda record: record.levelno < logging.ERROR and not record.exc_info
)
_PROGRESS_EVERY_S = 0.25


@contextmanager
def using_cluster(address: str, context: Context) -> Iterator[None]:
    """Read regions, find routes and run searches on a Dask cluster, inside this context."""
    with connected(address) as runner:
        cluster = DaskCluster(runner, context)
        pool = DaskPool(cluster)
        workers_token, pool_token = current_workers.set(cluster), current_pool.set(pool)
        try:
            yield
        finally:
            current_pool.reset(pool_token)
            current_workers.reset(workers_token)
            pool.close()


def context_for_workers() -> Context:
    """Return the running flow's context for workers, with its name but without its study.

    A worker that cannot reach the Prefect server still does its work, unrecorded.
    """
    running = FlowRunContext.get()
    assert running is not None
    assert running.flow is not None
    bare = running.model_copy(update={"flow": Flow(dask_tasks.version, name=running.flow.name)})
    independent: dict[Any, Any] = {
        settings.PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED: False,
        settings.PREFECT_CLIENT_MAX_RETRIES: 0,
        settings.PREFECT_LOGGING_TO_API_ENABLED: False,
    }
    with bare, settings.temporary_settings(independent):
        return copy_context()


@contextmanager
def connected(address: str) -> Iterator[DaskTaskRunner]:
    """Connect to a scheduler, and check that it and its workers have this version of hazplan."""
    where = f"The Dask scheduler at {redact(address)}"
    with ExitStack() as stack:
        wait_s = bounded_wait_s(_CONNECT_S)
        runner = DaskTaskRunner(address=address, client_kwargs={"timeout": wait_s})
        fault = None
        try:
            client = stack.enter_context(runner).client
        except OSError:
            fault = HazplanError(f"{where} cannot be reached. Start it, or omit `dask=`.")
        except (ValueError, TypeError, RuntimeError) as error:
            message = redact(f"'{address}' cannot be used ({error}).")
            fault = InputError([Problem("`dask=`", message, "Write tcp://HOST:8786.")])
        if fault:
            gc.collect()  # Left until Python ends, the half-made client would print a traceback.
            check_deadline()
            raise fault
        if others := _versions(client) - {dask_tasks.version()}:
            raise HazplanError(
                f"{where}, or a worker, has the wrong version of hazplan ({min(others)}). "
                f"Install hazplan[dask]=={dask_tasks.version()} on them all."
            )
        yield runner


class DaskCluster:
    """A connected Dask cluster, which runs function calls on its workers."""

    def __init__(self, runner: DaskTaskRunner, context: Context) -> None:
        self._runner, self._context = runner, context
        self.client: Any = runner.client
        self._where = f"The Dask scheduler at {redact(str(runner.address))}"
        self._version = dask_tasks.version()
        self._threads, self._no_workers_since = 0, 0.0
        self.check_workers()

    def core_count(self) -> int:
        """Return how many calls the workers can run at once."""
        return max(self._threads, 1)

    def check_workers(self) -> None:
        """Count the workers again, and raise an error if there have been none for long."""
        if self.client.status != "running":
            raise self._lost()
        try:
            self._threads = sum(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError, CancelledError):
            raise self._lost() from None
        if self._threads:
            self._no_workers_since = 0.0
        elif not self._no_workers_since:
            self._no_workers_since = time.monotonic()
            _log.warning("%s has no workers. Waiting for one.", self._where)
        elif time.monotonic() > self._no_workers_since + _NO_WORKERS_S:
            raise HazplanError(f"{self._where} has no workers. Start some, or omit `dask=`.")

    def map(
        self, title: str, function: Callable[[Any, Any], Any], common: Any, items: Sequence[Any]
    ) -> list[Any]:
        """Return `function(common, item)` for each item, in order. `common` is sent only once."""
        # Unlike scattered data, a task's result is made again if its worker is lost.
        with _allowing_large_inputs():
            held = self.client.submit(bytes, pickled(common), key=f"input-{uuid.uuid4()}")
        futures = [self.submit(title, function, item, common=held) for item in items]
        try:
            checked = time.monotonic()
            # Dask's own wait cannot be interrupted by a time limit.
            while not all(future.done() for future in futures):
                time.sleep(bounded_wait_s(0.02))
                if time.monotonic() > checked + 1:
                    checked = time.monotonic()
                    self.check_workers()
            return [self.result(future) for future in futures]
        finally:
            for future in (*futures, held):
                future.release()

    def submit(
        self, title: str, function: Callable[..., Any], *arguments: Any, common: Any = None
    ) -> Any:
        """Start a call and return its future. It is pickled, or Prefect would search inside it."""
        task = Task(dask_tasks.work, name=title, cache_policy=NO_CACHE, persist_result=False)
        call = pickled((function, *arguments))
        parameters = {"call": call, "common": common, "wanted_version": self._version}
        with _allowing_large_inputs():
            started = self._context.copy().run(self._runner.submit, task, parameters)
        return started.wrapped_future

    def result(self, future: Any) -> Any:
        """Return the result of a finished call, or raise its error."""
        try:
            state = future.result()
        except KilledWorker:
            message = "The same work ended several Dask workers, perhaps for lack of memory."
            raise HazplanError(message) from None
        except (CancelledError, OSError):
            raise self._lost() from None
        return pickle.loads(state.result(_sync=True))

    def _lost(self) -> HazplanError:
        return HazplanError(f"{self._where} stopped answering.")


class DaskPool:
    """A pool of Dask workers that the planner uses like its local solver processes.

    Each search gets a ticket. Its progress and result are forwarded until that ticket is ended.
    """

    def __init__(self, cluster: DaskCluster) -> None:
        self._cluster = cluster
        self._searches: dict[str, tuple[_DaskSearcher, Any]] = {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        # The machines' clocks may differ, so deadlines travel by the scheduler's.
        self._offset_s = cluster.client.run_on_scheduler(dask_tasks.clock) - time.time()
        threading.Thread(target=self._poll_progress, daemon=True).start()

    def core_count(self) -> int:
        return self._cluster.core_count()

    def borrow(self) -> "_DaskSearcher":
        return _DaskSearcher(self)

    def give_back(self, process: object) -> None:
        """Do nothing, because an idle searcher holds no worker."""

    def close(self) -> None:
        self._closed.set()

    def start(self, searcher: "_DaskSearcher", job: tuple[Any, ...]) -> str:
        self._cluster.check_workers()
        ticket = uuid.uuid4().hex
        future = self._cluster.submit("search", dask_tasks.search, ticket, self._offset_s, job)
        with self._lock:
            self._searches[ticket] = searcher, future
        future.add_done_callback(lambda _: self._finish(ticket, future))
        return ticket

    def end(self, ticket: str, final_message: tuple[str, Any] | None = None) -> None:
        """End a search. Its worker then stops the solver, if that is still running."""
        with self._lock:
            searcher, future = self._searches.pop(ticket, (None, None))
            if searcher and final_message:
                searcher.inbox.put((searcher, *final_message))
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

    def _poll_progress(self) -> None:
        """Keep fetching the best plans so far, which a time limit or Ctrl-C falls back on."""
        while not self._closed.wait(_PROGRESS_EVERY_S):
            if not (tickets := list(self._searches)):
                continue
            try:
                self._cluster.check_workers()
            except HazplanError as error:
                for ticket in tickets:
                    self.end(ticket, ("died", str(error)))
                continue
            # Whatever fails here also shows in the next check, or in the search's result.
            with suppress(Exception):
                client = self._cluster.client
                replies = client.run(dask_tasks.fetch_progress, tickets, on_error="ignore")
                for reply in replies.values():
                    self._forward(pickle.loads(reply))

    def _forward(self, updates: list[tuple[str, Any]]) -> None:
        with self._lock:
            for ticket, progress in updates:
                if ticket in self._searches:
                    searcher = self._searches[ticket][0]
                    searcher.inbox.put((searcher, "progress", progress))


class _DaskSearcher:
    """The stand-in for one solver process, which sends its searches to the pool."""

    alive = True

    def __init__(self, pool: DaskPool) -> None:
        self._pool, self._ticket = pool, ""
        self.inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self.problem: object = None

    def send(self, function: Any, problem: Any, goal: Any, arguments: tuple[Any, ...]) -> None:
        self._ticket = self._pool.start(self, (function, problem, goal, arguments))

    def kill(self) -> None:
        self._pool.end(self._ticket)


def _versions(client: Any) -> set[str]:
    """Return the cluster's versions of hazplan. Asking also sets up Prefect there."""
    try:
        answers = [client.run_on_scheduler(dask_tasks.version)]
        answers += client.run(dask_tasks.version, on_error="return").values()
    except Exception as error:  # noqa: BLE001 - Dask passes a remote error on as a plain Exception.
        answers = [error]
    is_missing = any("ModuleNotFoundError" in repr(answer) for answer in answers)
    return {"none"} if is_missing else {answer for answer in answers if isinstance(answer, str)}


@contextmanager
def _allowing_large_inputs() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield
