"""The tables that a model is built from: named NumPy columns, with joins and groups.

A model takes some 600 steps on tables. pandas spends about 0.5 ms on each however few the rows,
which was most of the time of a question that builds many small models. A large model
repeats each lane in every period and scenario, so a column only points to the cells that it came
from until it is read, and a name is hashed once however often it is repeated.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pandas.api.internals import create_dataframe_from_blocks

from geodata.arrays import Bools, Floats, Ints, ranges, starts

Column = NDArray[Any]

_SPARSEST_KEYS = 4  # possible keys for each row, up to which they index an array directly


class _Cells:
    """A column: an array, or else the cells of a `source` array at some `places`."""

    __slots__ = ("_array", "_coded", "places", "source")

    def __init__(self, source: "Column | _Cells", places: Ints | None = None) -> None:
        self._array = None if isinstance(source, _Cells) else source
        self._coded: tuple[Ints, Column] | None = None
        self.source = source if isinstance(source, _Cells) else None
        self.places = places

    @classmethod
    def concat(cls, parts: Sequence["_Cells"]) -> "_Cells":
        """Stack columns. Of text, only each part's distinct values are copied."""
        if any((part.source or part).array().dtype != object for part in parts):
            return cls(np.concatenate([part.array() for part in parts]))
        codes, values = zip(*(part.coded() for part in parts), strict=True)
        offsets = itertools.accumulate(map(len, values), initial=0)
        places = np.concatenate([own + offset for own, offset in zip(codes, offsets, strict=False)])
        return cls(cls(np.concatenate(values)), places)

    def array(self) -> Column:
        if self._array is None:
            assert self.source is not None
            self._array = self.source.array()[self.places]
        return self._array

    def coded(self) -> tuple[Ints, Column]:
        """Return each cell's position among some distinct values, and those values."""
        if self.source is not None:
            codes, values = self.source.coded()
            return codes[self.places], values
        if self._coded is None:
            self._coded = _factorized(self.array())
        return self._coded


class Frame:
    """An immutable table of NumPy columns. Text is of type object, and rows keep their order."""

    def __init__(self, columns: Mapping[str, Column | _Cells]) -> None:
        self._columns = {
            name: cells if isinstance(cells, _Cells) else _Cells(cells)
            for name, cells in columns.items()
        }

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Frame":
        """Return a DataFrame's columns as a frame, without its index."""
        return cls({name: cells.to_numpy() for name, cells in table.items()})

    @classmethod
    def concat(cls, *frames: "Frame") -> "Frame":
        """Stack frames one below the other, keeping the columns that they all have."""
        shared = (name for name in frames[0] if all(name in frame for frame in frames))
        return cls({name: _Cells.concat([f._columns[name] for f in frames]) for name in shared})

    def to_pandas(self, index: ArrayLike | None = None) -> pd.DataFrame:
        """Convert to a DataFrame. Text stays of type object, which pandas would change."""
        rows = pd.RangeIndex(len(self)) if index is None else pd.Index(index)
        arrays = (self[name] for name in self)
        columns = [c.astype(object) if c.dtype.kind == "U" else c for c in arrays]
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
        cells = next(iter(self._columns.values()))
        return len(cells.array() if cells.places is None else cells.places)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    @overload
    def __getitem__(self, wanted: str) -> Column: ...
    @overload
    def __getitem__(self, wanted: list[str] | Column | slice) -> "Frame": ...
    def __getitem__(self, wanted: str | list[str] | Column | slice) -> "Column | Frame":
        """As in pandas: a column, a list of columns, or some rows."""
        if isinstance(wanted, str):
            return self._columns[wanted].array()
        if isinstance(wanted, list):
            return Frame({name: self._columns[name] for name in wanted})
        are_numbers = isinstance(wanted, np.ndarray) and wanted.dtype != bool
        rows: Any = wanted if are_numbers else np.arange(len(self))[wanted]
        if len(rows) > len(self):
            return Frame({name: _Cells(cells, rows) for name, cells in self._columns.items()})
        # Fewer rows point past this frame, so that reading them does not read all of it.
        shared = {id(cells.places): cells.places for cells in self._columns.values()}
        places = {key: rows if old is None else old[rows] for key, old in shared.items()}
        return Frame(
            {name: _Cells(c.source or c, places[id(c.places)]) for name, c in self._columns.items()}
        )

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
        numbers: Ints = pd.factorize(_keys([self], key)[0])[0]
        return numbers

    def distinct(self, key: Sequence[str] | None = None) -> "Frame":
        """Return the first row of each `key`, which is all columns by default."""
        if len(self) < 2:
            return self
        keys, count = _keys([self], key or list(self))
        rows, first = np.arange(len(self)), np.empty(count, dtype=np.int64)
        first[keys[::-1]] = rows[::-1]
        return self[np.sort(first[np.flatnonzero(np.bincount(keys))])]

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
        keys, count = _keys([self, other], [name for name in self if name in other])
        own, others = keys[: len(self)], keys[len(self) :]
        first = starts(np.bincount(others, minlength=count))
        left, sorted_right = ranges(first[own], first[own + 1])
        right = np.argsort(others, kind="stable")[sorted_right]
        return Frame({**self[left]._columns, **other.drop(*self)[right]._columns})

    def find(self, other: "Frame", key: list[str]) -> Ints:
        """Return, for each row, the position of the last row of `other` with its key, or -1."""
        keys, count = _keys([self, other], key)
        places = np.full(count, -1)
        places[keys[len(self) :]] = np.arange(len(other))
        return places[keys[: len(self)]]

    def isin(self, other: "Frame", key: list[str]) -> Bools:
        return self.find(other, key) >= 0

    def lookup(
        self, other: "Frame", key: list[str], column: str, otherwise: float | str = np.nan
    ) -> Column:
        """Return, for each row, the `column` of the row of `other` that has its `key`."""
        return np.append(other[column], otherwise)[self.find(other, key)]


def _keys(frames: Sequence[Frame], key: Sequence[str]) -> tuple[Ints, int]:
    """Number the `key` of all the frames' rows alike. Return the numbers, and a bound above all."""
    keys, count = np.zeros(sum(map(len, frames)), dtype=np.int64), 1
    for name in key:
        parts = [frame._columns[name].coded() for frame in frames]
        values = parts[0][1]
        if all(own is values for _, own in parts):  # They come from one column, as is usual.
            numbers = np.tile(np.arange(len(values)), len(parts))
        else:
            numbers, values = _factorized(np.concatenate([own for _, own in parts]))
        if len(values) < 2:  # Most studies have one period and one scenario.
            continue
        keys *= len(values)
        count *= len(values)
        rest = keys
        for codes, own in parts:
            rest[: len(codes)] += numbers[codes]
            rest, numbers = rest[len(codes) :], numbers[len(own) :]
        if count > _SPARSEST_KEYS * len(keys) + 1000:
            keys, used = pd.factorize(keys)
            count = len(used)
    return keys, count


def _factorized(cells: Column) -> tuple[Ints, Column]:
    """Return each cell's position among the distinct values, and those. All blanks are one."""
    codes, values = pd.factorize(cells)  # Its own option for blanks takes twice as long on text.
    if (is_blank := codes < 0).any():
        codes[is_blank], values = len(values), np.append(values, cells[is_blank][:1])
    return codes, values


@lru_cache(256)
def _labels(*names: str) -> pd.Index:
    return pd.Index(names)


def rows_of(table: Frame | pd.DataFrame, *columns: str) -> Iterator[tuple[Any, ...]]:
    """Yield each row's cells in some columns. On small tables, loops are quicker than joins."""
    return zip(*(table[name].tolist() for name in columns), strict=True)
