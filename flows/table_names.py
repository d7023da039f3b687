"""Make a call's errors and warnings name the workbook or the layer that holds the user's tables."""

import functools
import inspect
import logging
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import ParamSpec, TypeVar

from geodata.inputs.problems import HazplanError, InputError
from planner.solve.errors import NoPlanError
from planner.study.reader import table_names
from planner.study.table_names import CSV_NAME, TableNames

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def naming_tables(call: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Wrap a function of the API that takes a `study`."""

    @functools.wraps(call)
    def named(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        given = inspect.signature(call).bind_partial(*args, **options).arguments
        if not isinstance(given.get("study"), str | Path):
            return call(*args, **options)
        files = {str(value) for value in given.values() if isinstance(value, str | Path)}
        with tables_named(Path(given["study"]), files):
            return call(*args, **options)

    return named


@contextmanager
def tables_named(study: Path, files: Collection[str] = ()) -> Iterator[None]:
    """Reword what is raised or logged within. `files` keep their names, as in `--out lanes.csv`."""
    rewording, log = _Rewording(study, files), logging.getLogger("hazplan")
    log.addFilter(rewording)
    try:
        yield
    except HazplanError as error:
        rewording.error(error)
        raise
    finally:
        log.removeFilter(rewording)


class _Rewording(logging.Filter):
    def __init__(self, study: Path, files: Collection[str]) -> None:
        super().__init__()
        self._study, self._files, self._thread = study, files, threading.get_ident()

    @functools.cached_property
    def _names(self) -> TableNames:
        """Looked up only for a message that needs it."""
        places, files = table_names(self._study).places, self._files
        return TableNames({name: at for name, at in places.items() if f"{name}.csv" not in files})

    def filter(self, record: logging.LogRecord) -> bool:
        # Another thread may be at work on another study.
        if record.thread == self._thread and CSV_NAME.search(text := record.getMessage()):
            record.msg, record.args = self._names.reword(text), None
        return True

    def error(self, error: HazplanError) -> None:
        """Reword an error in place, so that it keeps its class and its traceback."""
        changes = [c for cure in getattr(error, "remedies", ()) for c in cure]
        if not CSV_NAME.search(" ".join([str(error), *(change.file for change in changes)])):
            return
        names = self._names
        if isinstance(error, InputError):
            error.problems = tuple(map(names.problem, error.problems))
            error.args = (error.problems,)
            return
        error.args = (names.reword(str(error)),)
        if isinstance(error, NoPlanError):
            error.remedies = tuple(
                tuple(replace(c, file=names.label(c.file), text=names.reword(c.text)) for c in cure)
                for cure in error.remedies
            )
