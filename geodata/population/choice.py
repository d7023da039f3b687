"""The rows that `population_where` keeps, and the groups that `population_sum_over` adds up."""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import pandas as pd

from geodata.errors import InputError, Note, Problem
from geodata.inputs.tables.columns import as_text, find_column
from geodata.inputs.tables.filters import rows_where
from geodata.inputs.tables.text import TextTable
from geodata.region.settings import Region

CHOICE_FIX = (
    "Keep one year, level or total with population_where. If the rows count different people, "
    "name the columns that tell them apart in population_sum_over."
)
_TOTAL = re.compile(
    r"(?i)(?:.* )?totale?s?\b.*|_?t|tot|all(?: .*)?|both(?: .*)?|(?:ins)?gesamt|ensemble|ambos.*"
)


def choice_columns(region: Region) -> list[str]:
    """The columns that the two keys name."""
    return [*(region.population_where or ()), *region.population_sum_over]


def columns_among(headers: Collection[str], names: Iterable[str]) -> list[str]:
    """A file's spelling of those of the `names` that it has. A joined file may have the others."""
    return [found for name in names if (found := find_column(headers, name, "", required=False))]


def chosen(table: TextTable, region: Region) -> tuple[TextTable, list[Note]]:
    """The rows that meet the conditions on this table's own columns."""
    conditions = (region.population_where or {}).items()
    own = {name: wanted for name, wanted in conditions if columns_among(table.headers, [name])}
    if not own:
        return table, []
    try:
        kept, doubts = rows_where(table, own)
    except InputError as error:
        raise InputError(
            replace(problem, message=problem.message.replace(" in where", " in population_where"))
            for problem in error.problems
        ) from None
    return replace(table, cells=table.cells[kept]), [Note("warning", text) for text in doubts]


def is_total(labels: pd.Series, people: pd.Series) -> pd.Series:
    """The rows of the largest group, if it is called a total and is not the only one."""
    text = as_text(labels)
    sums = people.groupby(text).sum()
    totals = [label for label in sums.index[sums == sums.max()] if _TOTAL.fullmatch(label)]
    return text.isin(totals if len(sums) > 1 else [])


def summed_groups(
    cells: pd.DataFrame, people: pd.Series, region: Region, file: str
) -> tuple[pd.Series, list[Note]]:
    """A number for each row's group. A total among the groups would count everyone twice."""
    columns, notes = columns_among(list(cells), region.population_sum_over), []
    fix = "Keep either the total or its parts with population_where."
    for column in columns:
        if len(totals := cells[column][is_total(cells[column], people)]):
            message = f"'{totals.iloc[0]}' is a total, so adding its parts counts people twice."
            raise InputError([Problem(file, message, fix, int(totals.index[0]), column)])
        sums = people.groupby(as_text(cells[column])).sum()
        if len(sums) > 2 and abs(sums.sum() - 2 * sums.max()) < 0.002 * sums.max():
            text = f"{file}: {column} '{sums.idxmax()}' has as many people as all others together"
            notes.append(Note("warning", f"{text}, so they may be counted twice. {fix}"))
    if not columns:
        return pd.Series(0, cells.index), notes
    return cells.groupby(columns, dropna=False).ngroup(), notes
