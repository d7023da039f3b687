"""A flow's first step, taken while Prefect is still starting, and handed to its task afterwards."""

import logging
from collections.abc import Callable
from logging.handlers import BufferingHandler
from typing import Generic, TypeVar

from geodata.errors import HazplanError, InputError

_log = logging.getLogger("hazplan")
_Result = TypeVar("_Result")
_MOST_RECORDS = 100_000


class HeadStart(Generic[_Result]):
    """Does the work at once. A mistake of the user's is raised there and then."""

    def __init__(self, work: Callable[[], _Result]) -> None:
        self._work = work
        self._left: list[_Result | Exception] = []
        _log.addHandler(heard := BufferingHandler(_MOST_RECORDS))
        try:
            self._left.append(work())
        except (HazplanError, OSError) as error:
            if isinstance(error, InputError):
                raise
            self._left.append(error)
        finally:
            _log.removeHandler(heard)
        self.records = heard.buffer

    def __call__(self) -> _Result:
        """The first time, what came of it. A retry does the work again."""
        outcome = self._left.pop() if self._left else self._work()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome
