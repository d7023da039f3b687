"""Array types, and ragged arrays: one flat array and the index at which each item starts."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Bits = NDArray[np.uint64]


def starts(sizes: Ints) -> Ints:
    """Where each item starts, and last where the final one ends."""
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)


def item_indices(first: Ints) -> Ints:
    """The item that each element belongs to."""
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def ranks(first: Ints) -> Ints:
    """The place of each element within its item."""
    return np.arange(first[-1]) - np.repeat(first[:-1], np.diff(first))


def ranges(low: Ints, high: Ints) -> tuple[Ints, Ints]:
    """Every `range(low[i], high[i])` end to end, and before that the `i` of each number."""
    first = starts(high - low)
    item = item_indices(first)
    return item, low[item] + ranks(first)


Shapes = NDArray[Any]
