"""A command's progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from geodata.inputs.files.sources import fingerprint
from geodata.inputs.notes import counted
from hazplan._cli.grammar import Given, results_of
from planner.study.folders import study_folder

_ALWAYS_IN_FULL = ("check", "refresh", "serve")


@contextmanager
def messages_shown(command: str, given: Given) -> Iterator[None]:
    """Show the log: on a terminal with a progress bar, and elsewhere as plain lines."""
    handler: logging.Handler = logging.StreamHandler()
    level = logging.WARNING if given.get("quiet") else logging.INFO
    # The runs that `serve` starts write to the same terminal, and would garble a bar.
    if level == logging.INFO and command != "serve" and sys.stderr.isatty():
        from hazplan._cli.progress_bar import ProgressBar

        if (bar := ProgressBar()).can_be_drawn:
            handler, level = bar, logging.DEBUG
    known = _KnownWarnings(given, in_full=command in _ALWAYS_IN_FULL)
    handler.addFilter(known)
    handler.setFormatter(_Formatter())
    log = logging.getLogger("hazplan")
    log.addHandler(handler)
    log.setLevel(level)
    log.propagate = False
    try:
        yield
    finally:
        if line := known.summary():
            log.warning("%s", line)
        known.remember()
        log.removeHandler(handler)
        log.propagate = True
        handler.close()


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


class _KnownWarnings(logging.Filter):
    """Holds back the study's warnings that an earlier command gave, so that new ones stand out.

    Their hashes are kept beside the warehouse. Without that file, every warning is new.
    """

    def __init__(self, given: Given, *, in_full: bool) -> None:
        super().__init__()
        self._study, self._file = given.get("study", ""), results_of(given) / ".warnings"
        self._in_full = in_full
        self._earlier: set[str] = set()
        with suppress(OSError, ValueError):
            self._earlier = set(self._file.read_text("ascii").split())
        self._given: set[str] = set()
        self._held: dict[str, str] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not (listed_by := getattr(record, "listed_by", None)):
            return True
        key = fingerprint(str(study_folder(self._study).resolve()), record.getMessage())
        if key in self._earlier and not self._in_full:
            self._held[key] = listed_by
            return False
        self._given.add(key)
        return True

    def summary(self) -> str:
        """The line that stands for those held back."""
        if not self._held:
            return ""
        # `refresh` gives those of `check` too.
        command = "refresh" if "refresh" in self._held.values() else "check"
        return (
            f"The study still has {counted(len(self._held), 'earlier warning')}. "
            f"`hazplan {command}` gives the full text."
        )

    def remember(self) -> None:
        """No results folder is made for this, and one that cannot be written is no fault."""
        if new := self._given - self._earlier:
            with suppress(OSError), self._file.open("a", encoding="ascii") as file:
                file.writelines(f"{key}\n" for key in sorted(new))
