"""A command's progress and warnings on standard error."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from geodata.inputs.sources import fingerprint
from geodata.messages import counted
from hazplan._cli.declaration import Given, as_flags
from hazplan._cli.result_output import results_of
from planner.study.folders import study_folder

_ALWAYS_IN_FULL = ("check", "refresh")


@contextmanager
def messages_shown(command: str, given: Given) -> Iterator[None]:
    """Show the log: on a terminal with a progress bar, and elsewhere as plain lines."""
    log, known = logging.getLogger("hazplan"), _KnownWarnings(given, command)
    handler: logging.Handler = logging.StreamHandler()
    log.setLevel(logging.WARNING if given.get("quiet") else logging.INFO)
    with ExitStack() as afterwards:
        # The runs that `serve` starts write to the same terminal, and would garble a bar.
        if sys.stderr.isatty() and not given.get("quiet") and command != "serve":
            from hazplan._cli.progress_bar import ProgressBar

            if (bar := ProgressBar()).can_be_drawn:
                handler = bar
                log.setLevel(logging.DEBUG)
                afterwards.callback(bar.remove)
        if command != "serve":  # Its log is read long afterwards, and has several studies.
            handler.addFilter(known)
        handler.setFormatter(_TerminalFormatter())
        log.addHandler(handler)
        log.propagate = False
        try:
            yield
        finally:
            known.conclude(log)
            log.removeHandler(handler)
            log.propagate = True


class _TerminalFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        start = "Warning: " if record.levelno >= logging.WARNING else ""
        return start + as_flags(record.getMessage())


class _KnownWarnings(logging.Filter):
    """Holds back the study's warnings that an earlier command gave, so that new ones stand out.

    Their hashes are kept beside the warehouse. Without that file, every warning is new.
    """

    def __init__(self, given: Given, command: str) -> None:
        super().__init__()
        self._study, self._file = given.get("study", ""), results_of(given) / ".warnings"
        self._in_full = command in _ALWAYS_IN_FULL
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

    def conclude(self, log: logging.Logger) -> None:
        """Give one line for those held back, and note the new ones."""
        if self._held:
            # `refresh` gives those of `check` too.
            command = "refresh" if "refresh" in self._held.values() else "check"
            count = counted(len(self._held), "earlier warning")
            log.warning("The study still has %s. `hazplan %s` gives the full text.", count, command)
        if new := self._given - self._earlier:
            # No results folder is made for this, and one that cannot be written is no fault.
            with suppress(OSError), self._file.open("a", encoding="ascii") as file:
                file.writelines(f"{key}\n" for key in sorted(new))
