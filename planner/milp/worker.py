"""The loop that a solver process runs.

HiGHS ignores Ctrl-C, overruns time limits and prints, so searches run apart from the parent.
"""

import contextlib
import ctypes
import os
import pickle
import queue
import signal
import threading
import traceback
from typing import Any, BinaryIO


def serve_jobs() -> None:
    """Run the jobs that arrive on standard input until it closes."""
    # The parent ends this process, once it has kept the plans. systemd signals them both.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    # On Windows, loading a library can hang while another thread waits on standard input.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads spin on the other cores.
    # Loaded before the first job arrives, while the parent is still reading the study.
    from planner.milp.search import search_lazily

    jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_jobs, args=(requests, jobs), daemon=True).start()

    def send(kind: str, content: object) -> None:
        try:
            pickle.dump((kind, content), replies, pickle.HIGHEST_PROTOCOL)
            replies.flush()
        except OSError:
            os._exit(0)

    problem: Any = None
    while True:
        function, new_problem, goal, arguments = jobs.get()
        function, problem = function or search_lazily, new_problem or problem
        try:
            send("result", function(problem, goal, lambda a: send("progress", a), *arguments))
        except Exception:  # noqa: BLE001
            send("error", traceback.format_exc())
        release_memory()


def release_memory() -> None:
    """Return freed memory to the system. GNU's C library would keep as much as a model takes."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def _read_jobs(requests: BinaryIO, jobs: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            jobs.put(pickle.load(requests))
    finally:
        # The parent has gone, perhaps in the middle of a solve.
        os._exit(0)


if __name__ == "__main__":
    serve_jobs()
