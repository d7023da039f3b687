"""Tables and numbers in the types that JSON can hold."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas as pd

_Cell = TypeVar("_Cell")


def json_rows(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with None for what JSON cannot hold."""
    return [{key: finite(cell) for key, cell in row.items()} for row in rows.to_dict("records")]


def finite(value: _Cell) -> _Cell | None:
    """The value, or None if it is NaN or infinite."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
