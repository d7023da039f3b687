"""The rows of a register that only add up other rows."""

import re

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem
from planner.study.register_table import RegisterTable

_WORDS = (
    "total|totaal|totalt|sum|gesamt|insgesamt|yhteensä|razem|ogółem|celkem|összesen|i alt|итого|"
    "всего|合计|合計|总计|小计|합계"
)
_TOTAL = rf"(?:grand |sub[ -]?)?(?:{_WORDS})(?:e?s?|me|ma|a)"
# These can mean nothing else, while `Chromium, total` or a blank may be a waste like any other.
TOTAL = re.compile(rf"(?i)\W*{_TOTAL}(?: (?:hazardous )?wastes?| amount| general)?\W*")
_PERHAPS = re.compile(rf"(?i)\b{_TOTAL}\b|^all\b")
_STEMS = (*_WORDS.split("|"), "\nall")
_ROUNDING = 0.01


def total_rows(table: RegisterTable, rows: pd.DataFrame) -> pd.Index:
    """Which of these rows are totals of others, given their `site`, `period` and `tonnes`.

    A total is left out only where the other rows add up to it. One in doubt is refused.
    """
    totals = _sums_of_sites(table, rows)
    for name in table.columns_but("site", "amount", "unit_column"):
        labels = _labels(table, name)
        sure = [label for label in labels if TOTAL.fullmatch(label)]
        others = [label for label in labels if label not in sure]
        if name == table.column.get("material_column") and name not in table.where:
            others.append("")
        for some in filter(None, (sure, others)):
            rest = rows.drop(totals)
            own = _beside_details(rest, table.texts(name)[rest.index].isin(some))
            if some is sure:
                _refuse(table, name, own[~own["adds_up"]])
                totals = totals.union(own.index)
            elif own["adds_up"].mean() > 0.5 and (own["adds_up"] & (own["details"] > 1)).any():
                _refuse(table, name, own[own["adds_up"]])
    return totals


def _labels(table: RegisterTable, name: str) -> list[str]:
    """The cells of a column that may mark a total. Most columns are cleared by one search."""
    cells = table.cells[name]
    # If `where` lists the values that count, the user has decided.
    if pd.api.types.is_numeric_dtype(cells) or isinstance(table.where.get(name), list):
        return []
    text = "\n".join(["", *set(map(str, cells.tolist()))]).casefold()
    if not any(stem in text for stem in _STEMS):
        return []
    return [label for label in table.texts(name).unique() if _PERHAPS.search(label)]


def _beside_details(rows: pd.DataFrame, is_marked: pd.Series) -> pd.DataFrame:
    """The marked rows whose site has unmarked ones in that period, and whether those add up."""
    rows = rows[rows["site"].isin(rows["site"][is_marked])]
    return _compared(rows, is_marked[rows.index], ["site", "period"])


def _compared(rows: pd.DataFrame, is_marked: pd.Series, key: list[str]) -> pd.DataFrame:
    tonnes = rows["tonnes"]
    parts = {"marked": tonnes.where(is_marked, 0), "rest": tonnes.mask(is_marked, 0)}
    groups = pd.DataFrame(parts | {"details": ~is_marked})
    sums = groups.groupby([rows[name] for name in key], dropna=False).transform("sum")
    sums["adds_up"] = np.isclose(sums["marked"], sums["rest"], rtol=_ROUNDING, atol=0)
    return sums[is_marked & (sums["details"] > 0)]


def _sums_of_sites(table: RegisterTable, rows: pd.DataFrame) -> pd.Index:
    """The rows with an id such as `Total`, or `P1 Total` as a spreadsheet's subtotals have."""
    name = table.column["site"]
    ids = set(rows["site"].unique())
    owners = {label: _PERHAPS.sub("", label).strip(" :-") for label in _labels(table, name)}
    if not owners:
        return rows.index[:0]
    owners = {label: owner for label, owner in owners.items() if owner in ids - {""}}
    is_own = rows["site"].isin(list(owners))
    own = _beside_details(rows.assign(site=rows["site"].replace(owners)), is_own)
    _refuse(table, name, own[~own["adds_up"]])
    rows = rows[~is_own]
    is_marked = rows["site"].isin([site for site in ids if TOTAL.fullmatch(site)])
    grand = _compared(rows, is_marked, ["period"])
    # A firm may be called Total, but would hardly have half as much waste as all the others.
    _refuse(table, name, grand[~grand["adds_up"] & (grand["marked"] > grand["rest"] / 2)])
    return own.index.union(grand.index[grand["adds_up"]])


def _refuse(table: RegisterTable, name: str, doubtful: pd.DataFrame) -> None:
    if doubtful.empty:
        return
    row, sums = doubtful.index[0], doubtful.iloc[0]
    label = table.texts(name)[row]
    message = (
        f"'{label}' seems to mark a total, which would be counted twice: it has "
        f"{sums['marked']:,.6g} t, and the rows beside it have {sums['rest']:,.6g} t."
    )
    fix = (
        f'Leave such rows out with where = {{ "{name}" = {{ not = "{label}" }} }}. If they are '
        "waste of their own, give where a list of all the values to keep in this column."
    )
    raise InputError([Problem(table.file, message, fix, int(row), name)])
