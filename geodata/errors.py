"""Errors and notes that say what is wrong with an input, where it is, and how to correct it."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

MOST_ALIKE = 1000
_MAX_RAISED = 20
_LONGEST_SENTENCE = 2000


class HazplanError(Exception):
    """A failure that its message explains in full, so that no traceback is shown."""


class DownloadError(HazplanError):
    """A failure of an outside service, or an incomplete reply from it."""


@dataclass(frozen=True)
class Problem:
    """One fault in one input file.

    Attributes:
        file: The file's name. In a workbook it has the sheet too: `study.xlsx, sheet supply`.
        message: What is wrong, as a full sentence.
        fix: How to correct it, as a full sentence.
        row: The line in the file, counted from 1 as an editor does.
        column: The column of a table, or the key of a TOML file.
        also_at: The file and row of any other rows that the same fault concerns.
    """

    file: str
    message: str
    fix: str = ""
    row: int | None = None
    column: str | None = None
    also_at: tuple[tuple[str, int], ...] = ()

    def __str__(self) -> str:
        place = self.file
        if self.row is not None:
            place += f", row {self.row}"
        if self.column is not None:
            place += f", {'key' if self.file.endswith('.toml') else 'column'} {self.column}"
        return f"{_shortened(place)}: {_shortened(self.message)} {_shortened(self.fix)}".rstrip()


def _shortened(text: str) -> str:
    """Shorten a very long sentence, which may quote a cell that runs for pages."""
    return text if len(text) <= _LONGEST_SENTENCE else f"{text[:200]}...{text[-200:]}"


class Note(NamedTuple):
    """A finding that is no error. A `warning` may change a decision; `info` is for the record."""

    level: Literal["warning", "info"]
    text: str


class InputError(HazplanError):
    """An error in the user's input. `problems` holds every fault that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def first_problems(problems: Iterable[Problem]) -> list[Problem]:
    """Return the first problems of one kind, since a large file may have millions of them."""
    first = list(itertools.islice(problems, MOST_ALIKE + 1))
    if len(first) > MOST_ALIKE:
        last, message = first[-1], "More rows are at fault from here on, and are not listed."
        first[-1] = Problem(last.file, message, "Correct those above.", last.row, last.column)
    return first


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Add a block's input problems to a list and go on, so that the user sees all at once."""
    try:
        yield
    except InputError as error:
        problems.extend(problem for problem in error.problems if problem not in problems)


def raise_if_any(all_problems: Iterable[Problem]) -> None:
    """Raise an `InputError` with the first few problems and a count of the rest, if any."""
    problems = list(all_problems)
    if len(problems) > _MAX_RAISED:
        more = f"{len(problems) - _MAX_RAISED:,}" if len(problems) <= MOST_ALIKE else "Many"
        rest = Problem(problems[0].file, f"{more} more like these.")
        problems = [*problems[:_MAX_RAISED], rest]
    if problems:
        raise InputError(problems)
