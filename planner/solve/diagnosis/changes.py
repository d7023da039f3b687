"""Edits to a study, in words for the user and in cells for a trial."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.errors import Change
from planner.study.columns import TABLES
from planner.study.study import Study


def shown(value: str | float) -> str:
    """A value as it can be typed into a cell."""
    return (
        value
        if isinstance(value, str)
        else np.format_float_positional(value, 12, False, False, "-")
    )


def rounded(value: float, *, up: bool) -> float:
    """To five significant digits, on the safe side of the solver's noise."""
    if abs(value) < 1e-9:
        return 0.0
    digits = 4 - math.floor(math.log10(abs(value)))
    scaled = value * 10**digits
    return float(
        round((math.ceil(scaled - 1e-7) if up else math.floor(scaled + 1e-7)) / 10**digits, digits)
    )


def set_cell(
    study: Study, table: str, row: int, column: str, value: str | float, action: str
) -> Change:
    """Change one cell."""
    edit = f"clear {column}" if value == "" else f"set {column} to {shown(value)}"
    file = study.names.label(table)
    return Change(file, int(row), ((column, value),), f"{action}: in {file}, row {row}, {edit}.")


def add_lane(study: Study, start: str, end: str, material: str) -> Change:
    """Add a lane, whose real length only the user knows."""
    cells = (("from", start), ("to", end), ("material", material), ("km", 0), ("people", 0))
    lanes = study.names.phrase("lanes")
    text = f"Add a lane from '{start}' to '{end}' for '{material}' to {lanes}, with its km."
    return Change(study.names.label("lanes"), None, cells, text)


def add_outlet(study: Study, material: str, site: str = "") -> Change:
    """Add a market that takes a material at a site, or wherever it arises."""
    where = f"site {site}, " if site else ""
    recipes, markets = study.names.phrase("recipes"), study.names.phrase("markets")
    text = (
        f"Give '{material}' an outlet: a row in {recipes} for a technology that accepts it, or "
        f"a row in {markets} with {where}material {material}, direction sell and a price "
        "(negative for a gate fee)."
    )
    cells = (("site", site), ("material", material), ("direction", "sell"), ("price", 0))
    return Change(study.names.label("markets"), None, cells, text)


def applied(study: Study, changes: Iterable[Change]) -> Study:
    """The study after the changes. Added rows have negative numbers."""
    tables = {name: study.table(name).copy() for name in TABLES}
    added: dict[str, list[dict[str, object]]] = {}
    table_in = {study.names.label(name): name for name in TABLES}
    for change in changes:
        name = table_in[change.file]
        if change.row is None:
            defaults = {column.name: column.default for column in TABLES[name].columns}
            added.setdefault(name, []).append(defaults | dict(change.cells))
        else:
            for column, value in change.cells:
                tables[name].loc[change.row, column] = value
    for name, rows in added.items():
        new = pd.DataFrame(rows, index=-1 - np.arange(len(rows))).astype(tables[name].dtypes)
        tables[name] = pd.concat([tables[name], new])
    return replace(study, **tables)
