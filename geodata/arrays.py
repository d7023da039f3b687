"""Array types, and helpers for ragged arrays.

A ragged array holds items of different lengths, as a CSR matrix holds its rows: one flat array of
elements, and an array `first` with the offset at which each item starts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bits = NDArray[np.uint64]

Shapes = NDArray[Any]


def starts(sizes: Ints) -> Ints:
    """Return the offset of each item of a ragged array, followed by the total length."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def item_indices(first: Ints) -> Ints:
    """Return, for each element of a ragged array, the index of its item."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def ranks(first: Ints) -> Ints:
    """Return, for each element of a ragged array, its position within its item."""
    return np.arange(first[-1]) - np.repeat(first[:-1], np.diff(first))


def ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Expand every `range(low[i], high[i])`, and return each number's `i` and the numbers."""
    first = starts(high - low)
    item = item_indices(first)
    return item, low[item] + ranks(first)
