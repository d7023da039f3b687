"""A command's time limit, and how it is shared among the command's steps.

A search is handed the time at which it must end, and stops there with its best plan. Work that has
no partial result, such as a refresh, runs under `Deadline.enforced` and calls `check_deadline` in
its long loops. No signal is used, so the limit also holds in a background job and in any thread.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from enum import Enum

from geodata.errors import HazplanError, InputError, Problem

_enforced_end: ContextVar[float] = ContextVar("enforced_end", default=math.inf)


class TimeLimitError(HazplanError):
    """The time limit came before any plan was found."""


class _Expired(BaseException):
    """It is no `Exception`, so that no handler of bad input or failed downloads swallows it."""


class Reserve(Enum):
    """The share of a time limit that a search leaves for the work that follows it."""

    NOTHING = 0.0
    STORING = 0.05
    COUNTING_PEOPLE = 0.1
    REPORT = 0.15
    FURTHER_SEARCHES = 0.5


@dataclass(frozen=True)
class Deadline:
    """The clock of one command.

    Attributes:
        limit_s: The seconds that the whole command may take. None means no limit.
        started: When the command began, on the clock of `time.time`.
    """

    limit_s: float | None = None
    started: float = field(default_factory=time.time)

    def __post_init__(self) -> None:
        if self.limit_s is not None and not self.limit_s > 0:
            message = f"It is {self.limit_s}."
            raise InputError([Problem("`time_limit_s=`", message, "Give seconds, above 0.")])

    def end(self, reserve: Reserve = Reserve.NOTHING) -> float:
        """Return the time at which work must stop to leave the `reserve`. It may be infinite."""
        return self.started + (self.limit_s or math.inf) * (1 - reserve.value)

    def within(self, most_s: float) -> "Deadline":
        """Return a deadline for a step that begins now, and takes at most `most_s` of this one."""
        return Deadline(min(max(self.end() - time.time(), 1e-3), most_s))

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make `check_deadline` end the enclosed work with a `TimeLimitError` once time is up."""
        token = _enforced_end.set(self.end())
        try:
            yield
        except _Expired:
            raise TimeLimitError(
                "The time ran out before the search began. Raise `time_limit_s=`, or run "
                "`hazplan refresh` first and then `hazplan front`."
            ) from None
        finally:
            _enforced_end.reset(token)


def check_deadline() -> None:
    """Abandon the current work if it runs under `Deadline.enforced` and the time is up."""
    if time.time() >= _enforced_end.get():
        raise _Expired


def bounded_wait_s(wait_s: float) -> float:
    """Return the seconds of a pause or a timeout, cut so that it ends at the enforced deadline."""
    check_deadline()
    return min(wait_s, max(_enforced_end.get() - time.time(), 0) + 0.01)
