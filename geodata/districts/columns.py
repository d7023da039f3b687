"""The columns that say who lives in a layer's rows: counts by group, and categories."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import pandas as pd

from geodata.errors import InputError, Note, Problem
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.text_table import TextTable
from geodata.population.count_checks import mask_no_data, parse_counts

GROUP_COLUMNS = ["source", "row", "column", "group", "people", "total"]
NO_CATEGORY = "(blank)"

_MOST_CATEGORIES = 200
_SAMPLE_ROWS = 2000
_SHARE_WORDS = re.compile(r"(?i)pct|percent|%|(?<![a-z])(share|rate|ratio|prop)(?![a-z])")


def as_label(column: pd.Series) -> pd.Series:
    """Cells as text in which names that look alike are alike, however their accents were typed."""
    return as_text(column).str.normalize("NFC").astype(object)


def is_called_share(column: str) -> bool:
    """Whether a column's name speaks of shares or percentages."""
    return bool(_SHARE_WORDS.search(column))


def usable_columns(table: TextTable, *, as_counts: bool) -> Iterator[str]:
    """The columns that would be taken as counts of people, or else as categories."""
    sample = replace(table, cells=table.cells[:_SAMPLE_ROWS])
    for column in (str(column) for column in table.cells if column != "geometry"):
        with suppress(InputError):
            if not as_counts:
                category_rows(table, column)
            elif _is_code(as_text(table.cells[column])):
                continue
            else:
                group_rows(column, None, partial(read_counts, sample), table.file)
            yield column


def _is_code(cells: pd.Series) -> bool:
    """Whether cells are like a state's number, the same throughout, or a county's `049`."""
    return bool(cells.nunique() == 1 < len(cells) or cells.str.match(r"0\d").any())


def read_counts(table: TextTable, name: str) -> tuple[pd.Series, list[Note]]:
    """A column of people, with 0 where it has no data."""
    column = find_column(table.cells, name, table.file)
    text = as_text(table.cells[column])
    if (text != "").any() and not text.str.contains(r"\d").any():
        fix = "If it puts each zone in a class, name it in categories, or with --categories."
        raise InputError([Problem(table.file, "It holds no counts of people.", fix, column=column)])
    values, file = parse_counts(table, column).rename(column), f"{table.file} ({column})"
    people, notes = mask_no_data(values, (), file, "Nobody is counted there.")
    return people.fillna(0), notes


def group_rows(
    column: str, total: str | None, read: Callable[[str], tuple[pd.Series, list[Note]]], file: str
) -> tuple[pd.DataFrame, list[Note]]:
    """A group's `people` in each row, and the row's `total` if there is a column of that."""
    people, notes = read(column)
    most = people.max()
    if (is_called_share(column) and most <= 100) or (0 < most <= 1 and (people % 1).any()):
        message = "It looks like shares or percentages, and a group is a count of people."
        raise InputError([Problem(file, message, "Name a column of counts.", column=column)])
    everyone, more = read(total) if total else (float("nan"), [])
    return pd.DataFrame({"group": column, "people": people, "total": everyone}), notes + more


def category_rows(table: TextTable, name: str) -> pd.DataFrame:
    """The class of each row, as a group to which all of its people belong."""
    column = find_column(table.cells, name, table.file)
    values = as_label(table.cells[column]).replace("", NO_CATEGORY)
    if values.nunique() > _MOST_CATEGORIES:
        message = f"It has {values.nunique():,} different values, too many for classes."
        fix = "If it counts people, name it in groups. If it names districts, in name_column."
        raise InputError([Problem(table.file, message, fix, column=column)])
    return pd.DataFrame({"group": values, "people": 1.0, "total": 1.0})
