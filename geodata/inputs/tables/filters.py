"""The key `where`, which keeps some of a table's rows."""

import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, counted, suggest
from geodata.inputs.tables.columns import as_text, find_column, numbers
from geodata.inputs.tables.text import TextTable


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def rows_where(table: TextTable, where: Mapping[str, Any]) -> tuple[pd.Series, list[str]]:
    """The rows that meet every condition. A value that no row has is probably mistyped."""
    kept, doubts = pd.Series(True, table.cells.index), []
    for name, wanted in where.items():
        column = find_column(table.cells, name, table.file)
        is_negated = isinstance(wanted, dict) and "not" in wanted
        wanted = wanted["not"] if is_negated else wanted
        if isinstance(wanted, dict):
            values = numbers(table, [column])[column]
            if blank := int(values.isna().sum()):
                doubts.append(f"{column} is blank in {counted(blank, 'row')}, which are left out.")
            kept &= values.between(wanted.get("min", -np.inf), wanted.get("max", np.inf))
            continue
        cells = as_text(table.cells[column])
        words = as_text(pd.Series(wanted if isinstance(wanted, list) else [wanted], dtype=object))
        folded = cells.map(_folded)
        kept &= folded.isin(words.map(_folded)) != is_negated
        doubts += [
            f"No row has {column} '{word}'. {suggest(word, filter(None, cells.unique()))}".strip()
            for word in words[~words.map(_folded).isin(folded)]
        ]
    if where and not kept.any():
        fix = " ".join(doubts) or "Correct it, or remove it."
        raise InputError([Problem(table.file, "No feature passes the filter in where.", fix)])
    return kept, [f"{table.file}: {doubt}" for doubt in doubts]
