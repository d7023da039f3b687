"""The tables that a model is built from: named NumPy columns, with joins and groups.

A model takes some 600 steps on tables. pandas spends about 0.5 ms on each however few the rows,
which was most of the time of a question that builds many small models.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api.internals import create_dataframe_from_blocks

from geodata.arrays import Bools, Floats, Ints

Column = NDArray[Any]


class Frame:
    """An immutable table of NumPy columns. Text is of type object, and rows keep their order."""

    def __init__(self, columns: Mapping[str, Column]) -> None:
        self._columns = columns

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Frame":
        """Return a DataFrame's columns as a frame, without its index."""
        return cls({name: cells.to_numpy() for name, cells in table.items()})

    @classmethod
    def concat(cls, *frames: "Frame") -> "Frame":
        """Stack frames one below the other, keeping the columns that they all have."""
        shared = (name for name in frames[0] if all(name in frame for frame in frames))
        return cls({name: np.concatenate([frame[name] for frame in frames]) for name in shared})

    def to_pandas(self, index: ArrayLike | None = None) -> pd.DataFrame:
        """Convert to a DataFrame. Text stays of type object, which pandas would change."""
        rows = pd.RangeIndex(len(self)) if index is None else pd.Index(index)
        columns = [c.astype(object) if c.dtype.kind == "U" else c for c in self._columns.values()]
        places: dict[np.dtype[Any], list[int]] = {}
        for at, cells in enumerate(columns):
            places.setdefault(cells.dtype, []).append(at)
        # The plain constructor takes ten times as long.
        blocks = [
            (np.array([columns[at] for at in group]), np.array(group)) for group in places.values()
        ]
        return create_dataframe_from_blocks(blocks, rows, _labels(*self).view())

    def records(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self, row, strict=True)) for row in rows_of(self, *self))

    def __len__(self) -> int:
        return len(next(iter(self._columns.values())))

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    @overload
    def __getitem__(self, wanted: str) -> Column: ...
    @overload
    def __getitem__(self, wanted: list[str] | Column | slice) -> "Frame": ...
    def __getitem__(self, wanted: str | list[str] | Column | slice) -> "Column | Frame":
        """As in pandas: a column, a list of columns, or some rows."""
        if isinstance(wanted, str):
            return self._columns[wanted]
        if isinstance(wanted, list):
            return Frame({name: self._columns[name] for name in wanted})
        return Frame({name: cells[wanted] for name, cells in self._columns.items()})

    def assign(self, **columns: ArrayLike) -> "Frame":
        """Return the frame with these columns added or replaced. One value is repeated."""
        new = {
            name: np.full(len(self), cells, object if isinstance(cells, str) else None)
            for name, cells in columns.items()
        }
        return Frame({**self._columns, **new})

    def rename(self, names: Mapping[str, str]) -> "Frame":
        return Frame({names.get(name, name): cells for name, cells in self._columns.items()})

    def drop(self, *names: str) -> "Frame":
        return self[[name for name in self if name not in names]]

    def groups(self, key: Sequence[str]) -> Ints:
        """Number each row's `key`, counting from 0 in the order of first appearance."""
        numbers: Ints = np.zeros(len(self), dtype=np.int64)
        for name in key:
            cells = self[name]
            if (cells[1:] != cells[:-1]).any():  # Most studies have one period and one scenario.
                codes, values = pd.factorize(cells)  # NaN gets -1.
                numbers = pd.factorize(numbers * (len(values) + 1) + codes)[0]
        return numbers

    def distinct(self, key: Sequence[str] | None = None) -> "Frame":
        """Return the first row of each `key`, which is all columns by default."""
        return self[np.unique(self.groups(key or list(self)), return_index=True)[1]]

    def split(self, key: Sequence[str]) -> list["Frame"]:
        """Return a frame of the rows of each `key`."""
        groups = self.groups(key)
        parts = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups)))
        return [self[rows] for rows in parts[:-1]]

    def totals(self, key: Sequence[str], values: ArrayLike) -> Floats:
        """Return, for each row, the sum of the values of all rows with its `key`."""
        groups, sums = self.groups(key), np.asarray(values, dtype=float)
        if groups.max(initial=-1) + 1 < len(groups):  # pandas makes up for rounding as it adds.
            sums = pd.Series(sums).groupby(groups).sum().to_numpy()[groups]
        return sums

    def sum(self, key: list[str], *columns: str) -> "Frame":
        """Return a row for each `key`, with the sums of these columns."""
        sums = {name: self.totals(key, self[name]) for name in columns}
        return self[key].assign(**sums).distinct(key)

    def merge(self, other: "Frame") -> "Frame":
        """Join on the shared columns. If there are none, return every pair of rows."""
        left_keys, right_keys = self._matched(other, [name for name in self if name in other])
        sizes = np.bincount(right_keys, minlength=left_keys.max(initial=-1) + 1)
        left = np.repeat(np.arange(len(self)), sizes[left_keys])
        nth = np.arange(len(left)) - np.searchsorted(left, left)
        right = np.argsort(right_keys, kind="stable")[
            (np.cumsum(sizes) - sizes)[left_keys[left]] + nth
        ]
        return Frame({**self[left]._columns, **other.drop(*self)[right]._columns})

    def find(self, other: "Frame", key: list[str]) -> Ints:
        """Return, for each row, the position of the last row of `other` with its key, or -1."""
        left_keys, right_keys = self._matched(other, key)
        places = np.full(len(self) + len(other), -1)
        places[right_keys] = np.arange(len(other))
        return places[left_keys]

    def isin(self, other: "Frame", key: list[str]) -> Bools:
        return self.find(other, key) >= 0

    def lookup(
        self, other: "Frame", key: list[str], column: str, otherwise: float = np.nan
    ) -> Column:
        """Return, for each row, the `column` of the row of `other` that has its `key`."""
        return np.append(other[column], otherwise)[self.find(other, key)]

    def _matched(self, other: "Frame", key: list[str]) -> tuple[Ints, Ints]:
        """Return the groups of both frames' rows, numbered alike."""
        groups = np.zeros(len(self) + len(other), dtype=np.int64)
        if key:
            groups = Frame.concat(self[key], other[key]).groups(key)
        return groups[: len(self)], groups[len(self) :]


@lru_cache(256)
def _labels(*names: str) -> pd.Index:
    return pd.Index(names)


def rows_of(table: Frame | pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    """Yield each row's cells in some columns. On small tables, loops are quicker than joins."""
    return zip(*(table[name].tolist() for name in columns), strict=True)
