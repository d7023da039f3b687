"""Find a table's columns by name, read them as text or numbers, and filter its rows."""

import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, raise_if_any
from geodata.inputs import text_table
from geodata.inputs.number_parsing import decimal_mark_warnings, parse_numbers
from geodata.inputs.text_table import StoredNumber, TextTable, header_key
from geodata.messages import counted, suggest, suggest_column

_DEGREES = (text_table.LONGITUDE_HEADERS, text_table.LATITUDE_HEADERS)
_AXES = dict.fromkeys(_DEGREES[0], "lon") | dict.fromkeys(_DEGREES[1], "lat")
GRID_HEADERS = (("x", "easting", "eastings"), ("y", "northing", "northings"))
AXIS_HEADERS = tuple(name for names in (*_DEGREES, *GRID_HEADERS) for name in names)
# What statistical agencies and data tools print where they have no figure.
_NO_DATA_WORDS = {
    "na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", ".", "..", "...", ":", "(x)", "x",
    "n", "c", "*", "**", "***", "-.", "+.",
}  # fmt: skip


def find_column(headers: Iterable[str], name: str, file: str, *, required: bool = True) -> str:
    """Return the table's spelling of a column, or a blank if it is absent and not required."""
    columns = [str(column) for column in headers if column != "geometry"]
    if name in columns:
        return name
    matches = [column for column in columns if header_key(column) == header_key(name)]
    if required and not matches:
        fix = suggest_column(name, columns)
        raise InputError([Problem(file, f"There is no column '{name}'.", fix)])
    return matches[0] if matches else ""


def as_text(column: pd.Series) -> pd.Series:
    """Return cells as trimmed text. A whole number has no `.0`, even in a column of floats."""

    def text(cell: Any) -> str:
        if isinstance(cell, StoredNumber):
            return cell
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell).strip()

    cells = column.astype(object).where(column.notna(), "").tolist()
    texts = [cell.strip() if type(cell) is str else text(cell) for cell in cells]
    return pd.Series(texts, column.index, object, column.name)


def as_text_table(frame: pd.DataFrame, file: str) -> TextTable:
    """Wrap a DataFrame as a `TextTable`, so that typed and text tables are read alike."""
    return TextTable(file, frame, ",", 0)


def numeric_columns(table: TextTable, columns: list[str]) -> pd.DataFrame:
    """Return columns as floats, with NaN where there is no figure, or raise `InputError`."""
    values, problems = parse_columns(table, columns)
    raise_if_any(problems)
    return values


def parse_columns(
    table: TextTable, columns: list[str], axes: Mapping[str, str] | None = None
) -> tuple[pd.DataFrame, list[Problem]]:
    """Return columns as floats, and their problems. `axes` marks columns as `lon` or `lat`."""
    typed = [name for name in columns if pd.api.types.is_numeric_dtype(table.cells[name])]
    cells = {name: _number_texts(table.cells[name]) for name in columns if name not in typed}
    degrees = axes or {name: _AXES[header_key(name)] for name in cells if header_key(name) in _AXES}
    parsed = parse_numbers(table, cells, degrees=degrees)
    values = pd.DataFrame(parsed.columns, index=table.cells.index)
    return values.join(table.cells[typed].astype(float))[columns], parsed.problems


def parse_amounts(table: TextTable, column: str) -> tuple[pd.Series, list[Problem], list[str]]:
    """Return one column as floats, its problems, and warnings about an assumed decimal mark."""
    if pd.api.types.is_numeric_dtype(table.cells[column]):
        return table.cells[column].astype(float), [], []
    texts = _number_texts(table.cells[column])
    parsed = parse_numbers(table, {column: texts})
    values = pd.Series(parsed.columns[column], table.cells.index)
    return values, parsed.problems, list(decimal_mark_warnings(table, parsed, column, texts))


def coordinates(table: TextTable, crs: str | None, crs_key: str) -> pd.DataFrame:
    """Return the table's x and y columns as floats. Without a `crs`, they must be degrees."""
    for kind in (GRID_HEADERS, _DEGREES) if crs else (_DEGREES,):
        candidates = [[c for c in table.cells if header_key(str(c)) in names] for names in kind]
        if all(len(columns) == 1 for columns in candidates):
            break
    else:
        fix = f"Head them lon and lat; or x and y, and set {crs_key}."
        raise InputError([Problem(table.file, "It needs one pair of coordinate columns.", fix)])
    xy = numeric_columns(table, [column for (column,) in candidates])
    if not crs:
        fix = f"Write WGS84 degrees, or set {crs_key}."
        raise_if_any(
            Problem(table.file, f"{value:.10g} is not a {axis}.", fix, row, column)
            for column, axis, most in zip(xy, ("longitude", "latitude"), (180, 90), strict=True)
            for row, value in xy[column][xy[column].abs() > most].items()
        )
    return xy


def filter_rows(
    table: TextTable, where: Mapping[str, Any], key: str = "where"
) -> tuple[pd.Series, list[str]]:
    """Return which rows pass the filter in the setting `key`, and warnings of likely typos."""
    kept, warnings = pd.Series(True, table.cells.index), []
    for name, wanted in where.items():
        column = find_column(table.cells, name, table.file)
        is_negated = isinstance(wanted, dict) and "not" in wanted
        wanted = wanted["not"] if is_negated else wanted
        if isinstance(wanted, dict):
            values = numeric_columns(table, [column])[column]
            if blank := int(values.isna().sum()):
                warnings += [f"{column} is blank in {counted(blank, 'row')}, which are left out."]
            kept &= values.between(wanted.get("min", -np.inf), wanted.get("max", np.inf))
            continue
        cells = as_text(table.cells[column])
        words = as_text(pd.Series(wanted if isinstance(wanted, list) else [wanted], dtype=object))
        folded = cells.map(_folded)
        kept &= folded.isin(words.map(_folded)) != is_negated
        warnings += [
            f"No row has {column} '{word}'. {suggest(word, filter(None, cells.unique()))}".strip()
            for word in words[~words.map(_folded).isin(folded)]
        ]
    if where and not kept.any():
        fix = " ".join(warnings) or "Correct it, or remove it."
        raise InputError([Problem(table.file, f"No feature passes the filter in {key}.", fix)])
    return kept, [f"{table.file}: {warning}" for warning in warnings]


def _number_texts(column: pd.Series) -> list[str]:
    """Return cells as text, blank where they hold a word for no data."""
    return ["" if text.casefold() in _NO_DATA_WORDS else text for text in as_text(column).tolist()]


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()
