"""Gives a table's columns their widths on paper, and divides a table that is too wide."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planner.report.word.markup import Element

# In twips, for the table's font: an average character, a cell's margins, and ample spare room.
_CHARACTER, _MARGINS, _APART = 98, 130, 700
_LONGEST_WORD = 22
_LEAST_NAME = 18  # characters, so that a column of names is no tower of single words

Row = Sequence[Element | None]  # None continues the cell to its left


class TablePart(NamedTuple):
    """Some columns of a table, which fit on the page side by side."""

    rows: list[Row]
    widths_twips: list[int]


def rows_of(table: Element) -> list[Row]:
    """Return a table's cells, with one entry in each row for each column."""
    rows = [
        [
            entry
            for cell in row.elements
            for entry in (cell, *[None] * (int(cell.attributes.get("colspan", 1)) - 1))
        ]
        for row in table.find("tr")
    ]
    return [[*row, *[None] * (max(map(len, rows)) - len(row))] for row in rows]


def fitted(rows: Sequence[Row], room_twips: int) -> Iterator[TablePart]:
    """Yield a table whole, or else in parts of which each repeats the first column."""
    least, most = zip(*(_needs(rows, at) for at in range(len(rows[0]))), strict=True)
    least = (max(least[0], min(most[0], _LEAST_NAME * _CHARACTER)), *least[1:])
    for count in range(1, max(len(least), 2)):
        parts = [[0, *part] for part in np.array_split(np.arange(1, len(least)), count)]
        if all(sum(least[at] for at in part) <= room_twips for part in parts):
            break
    for columns in parts:
        # Far apart, a name and its figure would be hard to read as one row.
        width = min(max(sum(most[at] + _APART for at in columns), 0.6 * room_twips), room_twips)
        spare = width - sum(least[at] for at in columns)
        # The square root lets a short heading stay on one line beside a column of sentences.
        wishes = [(most[at] - least[at] + _CHARACTER) ** 0.5 for at in columns]
        widths = [
            round(least[at] + spare * wish / sum(wishes))
            for at, wish in zip(columns, wishes, strict=True)
        ]
        yield TablePart([[row[at] for at in columns] for row in rows], widths)


def _needs(rows: Sequence[Row], column: int) -> tuple[int, int]:
    """Return a column's width with its text wrapped at every space, and with none wrapped."""
    cells = (row[column] for row in rows if None not in row[column + 1 : column + 2])
    texts = [cell.text for cell in cells if cell]
    word = max((len(word) for text in texts for word in text.split(" ")), default=1)
    line = max(map(len, texts), default=1)
    return min(word, _LONGEST_WORD) * _CHARACTER + _MARGINS, line * _CHARACTER + _MARGINS
