"""An input's problems as the command line lists them."""

import itertools
from collections import Counter
from dataclasses import replace

from geodata.errors import InputError, Problem
from geodata.messages import listing

_MOST_ALIKE = 25


def problem_list(error: InputError) -> str:
    """Every problem, except that a column which is wrong throughout does not bury the others."""
    rows: dict[Problem, list[int]] = {}
    for problem in error.problems:
        own = rows.setdefault(replace(problem, row=None), [])
        own += [] if problem.row is None else [problem.row]
    seen: Counter[tuple[str, str | None]] = Counter()
    unlisted: dict[tuple[str, str | None], list[list[int]]] = {}
    lines = []
    for problem, own in rows.items():
        seen[place := (problem.file, problem.column)] += 1
        if seen[place] <= _MOST_ALIKE:
            lines.append(_line(problem, sorted(set(own))))
        else:
            unlisted.setdefault(place, []).append(own)
    for (file, column), rest in unlisted.items():
        where = f"{file}, column {column}" if column else file
        start = f", from row {rest[0][0]} on" if rest[0] else ""
        lines.append(f"{where}: {sum(len(own) or 1 for own in rest):,} more{start}.")
    count = len(error.problems)
    return "\n".join(lines if count == 1 else [*lines, f"{count:,} problems."])


def _line(problem: Problem, rows: list[int]) -> str:
    if len(rows) < 2:
        return str(replace(problem, row=rows[0] if rows else None))
    spans: list[object] = []
    for _, pairs in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in pairs]
        spans += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return str(replace(problem, file=f"{problem.file}, rows {listing(spans, most=_MOST_ALIKE)}"))
