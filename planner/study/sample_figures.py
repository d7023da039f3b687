"""The sample figures that `init` wrote, and which of them a study still has.

`init` lists them in a file beside the study. A figure stops counting when it is replaced in its
table, or when its line is deleted from that list.
"""

import json
import math
import tomllib
from collections.abc import Iterator, Mapping

import pandas as pd

from geodata.inputs import limits
from geodata.inputs.csv_files import read_text_table
from geodata.messages import listing
from planner.study.columns import TABLES
from planner.study.study import ROWS_PER_REGISTER, Study
from planner.study.table_parsing import header_keys, typed_table

FILE_NAME = "sample-figures.toml"
# How the warning starts. The terminal never holds it back, and the report puts it by its headline.
WARNING = "The results rest on sample figures"
_HEAD = """\
# The figures that `hazplan init` put in this study's tables. They are samples, and not yours.
# While a table still has one, `hazplan check`, every solve and the report's headline say so.
# Replace each in its table. If a column's figures are right as they are, delete its line here.
# Deleting this file confirms them all.
"""
# Where a site is and when a row applies are no estimates.
_NOT_FIGURES = ("lon", "lat", "period", "first_period", "last_period")


def list_of_samples(files: Mapping[str, bytes]) -> str:
    """Return the text that lists every figure in the CSV tables among a new study's files."""
    text = _HEAD
    for name, table in TABLES.items():
        if (file := f"{name}.csv") not in files:
            continue
        rows, _, _ = typed_table(table, read_text_table(files[file], file, header_keys(table)))
        lines = []
        for column in table.columns:
            if column.name in table.numeric and column.name not in _NOT_FIGURES:
                cells = zip(_row_names(name, rows), rows[column.name], strict=True)
                entries = [
                    f"{json.dumps(row, ensure_ascii=False)} = {value:.15g}"
                    for row, value in cells
                    if math.isfinite(value) and value != column.default
                ]
                lines += [f"{column.name} = {{ {', '.join(entries)} }}\n"] if entries else []
        text += f"\n[{name}]\n{''.join(lines)}" if lines else ""
    return text


def sample_warnings(study: Study) -> list[str]:
    """Return one warning that names the sample figures still in a study, or none."""
    path = study.folder / FILE_NAME
    if not path.is_file():
        return []
    try:
        listed = tomllib.loads(limits.read_bytes(path, FILE_NAME).decode("utf-8-sig"))
        left = list(_left(study, listed))
    except (ValueError, TypeError, KeyError, AttributeError):
        return [
            f"{WARNING}, for all that is known: {FILE_NAME}, which lists them, cannot be read. "
            "Undo the edit to it, or delete it once the figures are your own."
        ]
    if not left:
        return []
    return [
        f"{WARNING}, which hazplan wrote as a start: {'; '.join(left)}. Replace them, or confirm "
        f"them by deleting their lines in {FILE_NAME}."
    ]


def _left(study: Study, listed: Mapping[str, Mapping[str, Mapping[str, float]]]) -> Iterator[str]:
    """Yield, for each table, the columns and the rows that still have their samples."""
    for name, columns in listed.items():
        rows = study.table(name)
        rows = rows[rows.index < ROWS_PER_REGISTER]
        names = _row_names(name, rows)
        by_column = {
            column: rows.index[_is_sample(names, rows[column], samples)]
            for column, samples in columns.items()
        }
        if numbers := sorted({row for sample_rows in by_column.values() for row in sample_rows}):
            named = listing((column for column, found in by_column.items() if len(found)), most=20)
            yield f"{named} ({study.names.rows(name, numbers)})"


def _is_sample(names: list[str], cells: pd.Series, samples: Mapping[str, float]) -> list[bool]:
    """Mark the cells that still have a sample's value, also in a row that was renamed."""
    renamed = {samples[name] for name in samples.keys() - set(names)}
    return [
        value == samples[name] if name in samples else value in renamed
        for name, value in zip(names, (float(f"{cell:.15g}") for cell in cells), strict=True)
    ]


def _row_names(table: str, rows: pd.DataFrame) -> list[str]:
    """Return each row's key as one text, such as `works, solvents`."""
    keys = rows[list(TABLES[table].key)].to_numpy(object)
    given = ([cell for cell in key if pd.notna(cell) and cell != ""] for key in keys)
    return [", ".join(f"{c:g}" if isinstance(c, float) else c for c in cells) for cells in given]
