"""Delimited text that a spreadsheet will not run. Every CSV file's text passes `defused`."""

import csv
import io
import re
from collections.abc import Iterable

# Some spreadsheets take the full-width forms of these signs for the signs themselves.
_FORMULA = re.compile("[\t\r]|\\s*[-=+@\uff1d\uff0b\uff0d\uff20]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.,]*(\d[eE][+-]?\d+)?\s*")


def defused(cell: str, *, read_back: bool = True) -> str:
    """A cell with a mark in front, if a spreadsheet would otherwise take it for a formula.

    In a table that a study may `read_back`, the mark is a space, which the reader trims, and
    numbers stay numbers. Otherwise it is the spreadsheets' own apostrophe.
    """
    if not _FORMULA.match(cell) or (read_back and _SIGNED_NUMBER.fullmatch(cell)):
        return cell
    return f" {cell}" if read_back else f"'{cell}"


def csv_text(rows: Iterable[Iterable[str]], delimiter: str = ",") -> str:
    """Rows of cells, each of them defused."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(defused, row) for row in rows)
    return text.getvalue()
