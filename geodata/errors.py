"""What is wrong with a user's input, where it is, and how to put it right."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal, NamedTuple

MOST_ALIKE = 1000
_MOST_RAISED = 20
_LONGEST_SENTENCE = 2000


class HazplanError(Exception):
    """A failure that a message explains in full, with no need for a traceback."""


@dataclass(frozen=True)
class Problem:
    """One fault in one file. `row` counts lines as an editor does, from 1.

    In a workbook, `file` names the sheet too: `study.xlsx, sheet supply`. `also_at` has the file
    and row of any other rows that the same fault concerns.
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
        return f"{_cut(place)}: {_cut(self.message)} {_cut(self.fix)}".rstrip()


def _cut(text: str) -> str:
    """A sentence may quote a cell, and a cell may be pages long."""
    return text if len(text) <= _LONGEST_SENTENCE else f"{text[:200]}...{text[-200:]}"


class Note(NamedTuple):
    """A finding that stops nothing. A `warning` may change a decision; `info` is for the record."""

    level: Literal["warning", "info"]
    text: str


class InputError(HazplanError):
    """The input is wrong. `problems` holds every fault that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def first_problems(problems: Iterable[Problem]) -> list[Problem]:
    """The first problems of one kind, as a large file may have millions of them."""
    first = list(itertools.islice(problems, MOST_ALIKE + 1))
    if len(first) > MOST_ALIKE:
        last, message = first[-1], "More rows are at fault from here on, and are not listed."
        first[-1] = Problem(last.file, message, "Correct those above.", last.row, last.column)
    return first


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Note the problems of a step and go on, so that the user sees them all at once."""
    try:
        yield
    except InputError as error:
        problems.extend(problem for problem in error.problems if problem not in problems)


def raise_if_any(found: Iterable[Problem]) -> None:
    """Raise the first problems of a file that may have thousands alike."""
    problems = list(found)
    if len(problems) > _MOST_RAISED:
        more = f"{len(problems) - _MOST_RAISED:,}" if len(problems) <= MOST_ALIKE else "Many"
        rest = Problem(problems[0].file, f"{more} more like these.")
        problems = [*problems[:_MOST_RAISED], rest]
    if problems:
        raise InputError(problems)
