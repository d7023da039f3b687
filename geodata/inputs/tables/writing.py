"""Delimited text that a spreadsheet will not run, and that a study reads back unchanged."""

import csv
import io
import re
from collections.abc import Iterable

# A sign starts a formula, unless it starts a number.
_FORMULA = re.compile(r"[=@\t\r]|[+-](?![\d.,]*(\d[eE][+-]?\d+)?\s*$)")


def defused(cell: str) -> str:
    """A leading space makes a formula text, and the reader of tables trims it again."""
    return f" {cell}" if _FORMULA.match(cell) else cell


def csv_text(rows: Iterable[Iterable[str]], delimiter: str = ",") -> str:
    """Rows of cells, each of them defused."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()
