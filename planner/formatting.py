"""Numbers, lists and tables as text or JSON. This module loads no slow library.

The formats named `plain_*` are for a terminal: they are ASCII, and show more digits than a report.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas as pd

_Cell = TypeVar("_Cell")
MINUS, NBSP, TIMES = "\N{MINUS SIGN}", "\N{NO-BREAK SPACE}", "\N{MULTIPLICATION SIGN}"
_ASCII = str.maketrans({MINUS: "-", NBSP: " ", TIMES: "x", "₂": "2"})
_SCALES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))


def figure(value: float, digits: int = 3) -> str:
    """Format a number for a table, to `digits` significant digits but never coarser than whole."""
    if not math.isfinite(value):
        return "no limit" if value == math.inf else "\N{EN DASH}"
    if abs(value) < 1e-9:
        return "0"
    decimals = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{decimals}f}".replace("-", MINUS)
    return text.rstrip("0").rstrip(".") if decimals else text


def plain_figure(value: float) -> str:
    """Format a number for a terminal: whole from 1,000 up, and else to four significant digits."""
    return in_ascii(figure(round(value, 9), 4)) if math.isfinite(value) else fixed(value)


def fixed(value: float, decimals: int = 0) -> str:
    """Format a number with a fixed count of decimals, or as `-` if it is missing."""
    return "-" if math.isnan(value) else f"{value:,.{decimals}f}"


def exact(value: float) -> str:
    """Format a number that the study gave, with all its digits."""
    return f"{value:,.10g}".replace("-", MINUS) if math.isfinite(value) else figure(value)


def roughly(value: float, digits: int = 3) -> str:
    """Format a number for a sentence, such as `11.5 million` or `923,000`."""
    rounded = float(f"{value:.{digits}g}")
    for size, word in _SCALES:
        if abs(rounded) >= size:
            return f"{exact(rounded / size)}{NBSP}{word}"
    return exact(rounded) if abs(rounded) >= 1 else figure(rounded)


def percent(share: float, *, over: str = "over ") -> str:
    """Format a share as a percentage, which is 0% or 100% only if the share truly is."""
    size = abs(share) * 100
    if 1e-7 < size < 0.01:
        return "under 0.01%"
    if 99.5 <= size < 100 - 1e-4:
        return f"{size:.1f}%" if size < 99.95 else f"{over}99.9%"
    return f"{size:,.0f}%" if size >= 10 or size <= 1e-7 else f"{figure(size, 2)}%"


def gap_percent(share: float) -> str:
    """Format an optimality gap, which is infinite if the search stopped before it had a bound."""
    return percent(share) if math.isfinite(share) else "not known"


def plain_gap(share: float) -> str:
    """Format an optimality gap for a terminal's table, with three decimals."""
    return f"{share:.3%}" if math.isfinite(share) else gap_percent(share)


def distance(metres: float) -> str:
    """Format a distance, such as `800 m` or `2 km`."""
    return f"{exact(metres / 1000)}{NBSP}km" if metres >= 1000 else f"{exact(metres)}{NBSP}m"


def round_safely(value: float, *, up: bool) -> float:
    """Round to five significant digits, on the safe side of the solver's noise."""
    if abs(value) < 1e-9:
        return 0.0
    digits = 4 - math.floor(math.log10(abs(value)))
    scaled = value * 10**digits
    whole = math.ceil(scaled - 1e-7) if up else math.floor(scaled + 1e-7)
    return float(round(whole / 10**digits, digits))


def nearly_equal(value: float, other: float) -> bool:
    """Return whether two totals differ only by floating-point error."""
    return math.isclose(value, other, rel_tol=1e-9, abs_tol=1e-9)


def and_list(words: Iterable[str]) -> str:
    """Join words as in `a, b and c`."""
    *first, last = list(words) or [""]
    return f"{', '.join(first)} and {last}" if first else last


def in_ascii(text: str) -> str:
    """Replace the typographic signs in a report's phrase with ones that any terminal can show."""
    return text.translate(_ASCII)


def text_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    most: int | None = None,
    *,
    text_columns: Container[int] | None = None,
) -> str:
    """Lay out the first `most` rows in aligned columns, and count the rest.

    Columns are aligned to the right, except the `text_columns`: by default, the last one.
    """
    shown = [header, *rows[:most]]
    left = [len(header) - 1] if text_columns is None else text_columns
    columns = []
    for number, cells in enumerate(zip(*shown, strict=True)):
        width, pad = max(map(len, cells)), str.ljust if number in left else str.rjust
        columns.append([pad(cell, width) for cell in cells])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    hidden = len(rows) + 1 - len(shown)
    return "\n".join([*lines, f"and {hidden} more"] if hidden else lines)


def json_rows(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Return a table's rows as dictionaries, with None for what JSON cannot hold."""
    return [{key: finite(cell) for key, cell in row.items()} for row in rows.to_dict("records")]


def finite(value: _Cell) -> _Cell | None:
    """Return the value, or None if it is NaN or infinite."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
