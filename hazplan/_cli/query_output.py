"""The result of a query as a table, as CSV or as JSON."""

import csv
import io
import json
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geodata.inputs.csv_files import escape_formula
from geodata.messages import counted
from planner.formatting import text_table

_MOST_ROWS = 200
_WIDEST_CELL = 80
_CONTROLS = re.compile(r"[\x00-\x1f\x7f]")


def as_json(rows: pd.DataFrame) -> str:
    """Return a JSON list with an object for each row."""
    return json.dumps([dict(zip(rows, row, strict=True)) for row in _cells(rows)], allow_nan=False)


def as_csv(rows: pd.DataFrame) -> str:
    """Return every row as CSV, with numbers in full."""
    out = io.StringIO()
    writer = csv.writer(out, lineterminator="\n")
    for line in (list(rows), *_cells(rows, infinite=True)):
        # Only text can be a formula. A number such as -inf must stay as it is.
        writer.writerow(escape_formula(c) if isinstance(c, str) else _text(c) for c in line)
    return out.getvalue().removesuffix("\n")


def as_table(rows: pd.DataFrame) -> str:
    """Return the first rows as a text table, with numbers rounded and long cells cut short."""
    lines = [list(map(_brief, row)) for row in _cells(rows[:_MOST_ROWS], True)]
    texts = [at for at, dtype in enumerate(rows.dtypes) if not pd.api.types.is_numeric_dtype(dtype)]
    count = counted(len(rows), "row")
    if len(rows) > _MOST_ROWS:
        count = f"{_MOST_ROWS} of {count}. --format csv gives all."
    return f"{text_table(list(rows), lines, text_columns=texts)}\n({count})"


def _cells(rows: pd.DataFrame, infinite: bool = False) -> list[list[Any]]:
    return [[_plain(cell, infinite) for cell in row] for row in rows.itertuples(False, None)]


def _plain(cell: Any, infinite: bool) -> Any:
    """Return a value in JSON's own types. An infinite number is null, unless `infinite`."""
    if isinstance(cell, np.ndarray | list | tuple):
        items = cell.tolist() if isinstance(cell, np.ndarray) else cell
        return [_plain(item, False) for item in items]
    if isinstance(cell, Mapping):
        return {str(key): _plain(value, False) for key, value in cell.items()}
    if pd.isna(cell):
        return None
    if isinstance(cell, np.number | np.bool_):
        cell = cell.item()
    if isinstance(cell, bytes | bytearray):
        return cell.hex()
    if isinstance(cell, int | float):
        return cell if infinite or math.isfinite(cell) else None
    if isinstance(cell, numbers.Number):
        return float(str(cell))
    return cell.isoformat() if hasattr(cell, "isoformat") else str(cell)


def _text(cell: Any) -> str:
    if isinstance(cell, str | float):
        return str(cell)
    return "" if cell is None else json.dumps(cell, ensure_ascii=False)


def _brief(cell: Any) -> str:
    text = _CONTROLS.sub(" ", f"{cell:,.10g}" if isinstance(cell, float) else _text(cell))
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 3] + "..."
