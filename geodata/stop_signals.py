"""SIGTERM stops a command just as Ctrl-C does, so that it keeps its plans and leaves no drafts."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

# `timeout` signals its command and then the whole group. That must not count as a second Ctrl-C.
_SAME_REQUEST_S = 2


class _AsCtrlC:
    """A signal handler that passes SIGTERM on to whatever handles Ctrl-C."""

    def __init__(self) -> None:
        self._last = -math.inf

    def __call__(self, _: int, frame: FrameType | None) -> None:
        if time.monotonic() > self._last + _SAME_REQUEST_S:
            self._last = time.monotonic()
            # A search has its own handler, which lets it store what it has found.
            handler = signal.getsignal(signal.SIGINT)
            (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)


_in_force: list[_AsCtrlC] = []


@contextmanager
def stopped_by_signals(*, even_in_background: bool = False) -> Iterator[None]:
    """Give SIGTERM to whatever handles Ctrl-C.

    A shell's background job ignores Ctrl-C, and goes on doing so unless `even_in_background`.
    """
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            is_ignored = signal.getsignal(signal.SIGINT) is signal.SIG_IGN
            if sys.platform != "win32" and (is_ignored or even_in_background):
                # A search needs a handler for SIGTERM to reach, so the signal is blocked instead.
                how = signal.SIG_UNBLOCK if even_in_background else signal.SIG_BLOCK
                handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # This drops a pending one.
                mask = signal.pthread_sigmask(how, {signal.SIGINT})
                restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
                restore.callback(signal.signal, signal.SIGINT, handler)
                signal.signal(signal.SIGINT, signal.default_int_handler)
            _in_force.append(_in_force[-1] if _in_force else _AsCtrlC())
            restore.callback(_in_force.pop)
            restore.callback(
                signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, _in_force[-1])
            )
        yield


def take_back_sigterm() -> None:
    """Undo the handler that Prefect sets when a flow begins, which would give up the plans."""
    if _in_force and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _in_force[-1])
