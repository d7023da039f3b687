"""The table of text cells that every reader returns, and the search for its header row."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem
from geodata.messages import closest, listing, plural

LONGITUDE_HEADERS = ("lon", "lng", "long", "longitude")
LATITUDE_HEADERS = ("lat", "latitude")
HEADER_SEARCH_ROWS = 20

_MAX_GUESSED_KEYS = 60
_NUMBER = re.compile(r"[+-]?[\d.,]*\d")
_FRACTION = re.compile(r"[+-]?\d*[.,]\d+")
_ROW_NUMBERS = ("fid", "objectid", "ogc_fid")  # A GIS adds these, and may number them anew.


class StoredNumber(str):
    """The text of a cell that its file stores as a number, so that its `value` is in no doubt."""

    __slots__ = ("value",)
    value: float

    def __new__(cls, text: str, value: float = 0) -> Self:
        number = super().__new__(cls, text)
        number.value = value
        return number


@dataclass(frozen=True)
class TextTable:
    """A table as it was read from a text file, a worksheet or a map layer.

    Attributes:
        file: The table's name in messages.
        cells: Trimmed cells under `header_key` names, indexed by their row in the file.
        delimiter: What separates the cells of a text file.
        header_row: The row of the header in the file.
        warnings: What the user should know about how the table was read.
        unread: The unexpected columns that were skipped because the table is very large.
        faults: The problems of cells that hold something unusable, and are blank in `cells`.
        decimal_mark: The decimal mark that the study states, if any.
    """

    file: str
    cells: pd.DataFrame
    delimiter: str
    header_row: int | None
    warnings: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    faults: tuple[Problem, ...] = ()
    decimal_mark: str | None = None

    @property
    def headers(self) -> list[str]:
        """The headers of all the file's columns, whether or not they were read."""
        return [*self.cells.columns, *self.unread]


def cell_frame(columns: Mapping[str, Sequence[str]], rows: Sequence[int]) -> pd.DataFrame:
    """Build the `cells` of a `TextTable` from its columns and its row numbers."""
    block = np.empty((len(columns), len(rows)), dtype=object)
    for at, cells in enumerate(columns.values()):
        block[at] = np.fromiter(cells, object, len(rows))
    index = pd.Index(np.array(rows, dtype=np.int64))
    return pd.DataFrame(block.T, index, pd.Index(list(columns), dtype=object), object, copy=False)


def unnamed_cell(file: str, row: int, text: str) -> Problem:
    """Return the problem of a cell that stands under no header."""
    message = f"'{text}' is in a column that has no name."
    return Problem(file, message, "Name the column, or clear it.", row)


def header_key(header: str) -> str:
    """Return a header without its case and spacing: `Fixed Cost` becomes `fixed_cost`."""
    return re.sub(r"[\s_-]+", "_", header.strip().casefold())


def likeliest_header(candidates: Iterable[Iterable[str]], expected: Collection[str]) -> int | None:
    """Return the index of the row with the most `expected` headers. The first wins a tie."""
    scores = []
    for at, cells in enumerate(candidates):
        keys = [key for key in dict.fromkeys(map(header_key, cells)) if key]
        others = [key for key in keys if key not in expected]
        exact = len(keys) - len(others)
        if not others and exact > 1:
            return at
        near = exact + sum(_resembles_any(key, expected) for key in others[:_MAX_GUESSED_KEYS])
        scores.append((exact + near, len(keys) if near else 0))
    return scores.index(max(scores)) if scores else None


def column_positions(
    file: str, header_row: int | None, headers: Sequence[str], expected: Collection[str]
) -> dict[str, int]:
    """Return the position of each named column, and refuse an `expected` one named twice."""
    positions: dict[str, int] = {}
    twice = {h: None for at, h in enumerate(headers) if h and positions.setdefault(h, at) != at}
    if problems := [
        Problem(file, "Two columns have this name.", "Remove or rename one.", header_row, header)
        for header in twice
        if header in expected
    ]:
        raise InputError(problems)
    return positions


def data_above_header(
    file: str, above: Iterable[tuple[int, Sequence[str]]], width: int
) -> tuple[str, ...]:
    """Warn of rows above the header that look like data, as after sorting a whole sheet."""
    rows = [
        row
        for row, cells in itertools.islice(above, HEADER_SEARCH_ROWS)
        if sum(map(bool, cells)) >= max(2, width * 2 / 3) and any(map(_NUMBER.fullmatch, cells))
    ]
    text = f"{file}, {plural('row', len(rows))} {listing(rows)}"
    return (f"{text}: above the header, so taken for a title and not read.",) if rows else ()


def identifying_columns(columns: Mapping[str, Sequence[str]]) -> list[str]:
    """Return the columns that could tell the rows apart, with those named like ids first."""

    def is_distinct(cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell]
        is_full = len(set(filled)) == len(filled) > 0.9 * len(cells)
        return is_full and not any(map(_FRACTION.fullmatch, filled))

    distinct = [header for header, cells in columns.items() if is_distinct(cells)]
    return sorted(distinct, key=lambda h: (not is_called_id(h), header_key(h) in _ROW_NUMBERS))


def is_called_id(header: str) -> bool:
    """Return whether a header names an id, as `FacilityID` and `GEOID20` do."""
    return header_key(header).rstrip("0123456789").endswith("id")


def _resembles_any(key: str, expected: Collection[str]) -> bool:
    return key[0].isalpha() and closest(key, expected, cutoff=0.8) is not None
