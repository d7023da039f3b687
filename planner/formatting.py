"""Numbers, lists and tables as text or JSON. This module loads no slow library.

Numbers, units and lists follow the spoken language, which outside a report is English and metric.
The formats named `plain_*` are for a terminal: they are ASCII, and show more digits than a report.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from planner.language import _, ngettext, spoken

if TYPE_CHECKING:
    from datetime import date

    import pandas as pd

    from geodata.arrays import Floats

_Cell = TypeVar("_Cell")
MINUS, NBSP, TIMES = "\N{MINUS SIGN}", "\N{NO-BREAK SPACE}", "\N{MULTIPLICATION SIGN}"
_ASCII = str.maketrans({MINUS: "-", NBSP: " ", TIMES: "x", "₂": "2"})
_Amounts = TypeVar("_Amounts", float, "pd.Series", "Floats")
# How many short tons, pounds, feet, miles, acres or square miles each metric unit is.
US_FACTORS = {
    "t": 1 / 0.90718474,
    "kg": 1 / 0.45359237,
    "m": 1 / 0.3048,
    "km": 1 / 1.609344,
    "ha": 1 / 0.40468564224,
    "km2": 1 / 1.609344**2,
}
_SINGULARS = {"t": "tonne", "tonnes": "tonne", "km": "kilometre"}
_US_DIGITS = 4  # for a figure that the study gave exactly, but in another unit


def figure(value: float, digits: int = 3) -> str:
    """Format a number for a table, to `digits` significant digits but never coarser than whole."""
    if not math.isfinite(value):
        return _("no limit") if value == math.inf else "\N{EN DASH}"
    if abs(value) < 1e-9:
        return "0"
    places = max(0, digits - 1 - math.floor(math.log10(abs(value))))
    text = f"{value:,.{places}f}"
    return _local(text.rstrip("0").rstrip(".") if places else text)


def plain_figure(value: float) -> str:
    """Format a number for a terminal: whole from 1,000 up, and else to four significant digits."""
    return in_ascii(figure(round(value, 9), 4)) if math.isfinite(value) else fixed(value)


def fixed(value: float, decimals: int = 0) -> str:
    """Format a number with a fixed count of decimals, or as `-` if it is missing."""
    return "-" if math.isnan(value) else spoken().number(f"{value:,.{decimals}f}")


def exact(value: float) -> str:
    """Format a number that the study gave, with all its digits."""
    return _local(f"{value:,.10g}") if math.isfinite(value) else figure(value)


def roughly(value: float, digits: int = 3) -> str:
    """Format a number for a sentence, such as `11.5 million` or `923,000`."""
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) < 1e6 or not math.isfinite(rounded):
        return exact(rounded) if abs(rounded) >= 1 else figure(rounded)
    scale = min(int(math.log10(abs(rounded))) // 3, 4)
    count = rounded / 1000**scale
    words = (
        ngettext("{n} million", "{n} million", count, n=exact(count)),
        ngettext("{n} billion", "{n} billion", count, n=exact(count)),
        ngettext("{n} trillion", "{n} trillion", count, n=exact(count)),
    )
    return words[scale - 2].replace(" ", NBSP)


def rough_count(value: float, digits: int = 3) -> str:
    """Format a rough number before a noun, which only English can put straight after `million`."""
    is_english = spoken().code.partition("-")[0] == "en"
    return roughly(value, digits) if is_english else figure(float(f"{value:.{digits}g}"), digits)


def percent(share: float, *, over: str = "") -> str:
    """Format a share as a percentage, which is 0% or 100% only if the share truly is.

    `over` is a sign to write in place of that word.
    """
    size = abs(share) * 100
    if 1e-7 < size < 0.01:
        return _("under {amount}", amount=percentage(0.01))
    if 99.95 <= size < 100 - 1e-4:
        return over + percentage(99.9) if over else _("over {amount}", amount=percentage(99.9))
    if 99.5 <= size < 99.95:
        return percentage(round(size, 1))
    return percentage(size if size > 1e-7 else 0, lambda points: figure(points, 2))


def percentage(points: float, say: Callable[[float], str] = exact) -> str:
    """Format a number of percent with its sign, such as `2.5%`."""
    return _("{number}%", number=say(points))


def gap_percent(share: float) -> str:
    """Format an optimality gap, which is infinite if the search stopped before it had a bound."""
    return percent(share) if math.isfinite(share) else _("not known")


def plain_gap(share: float) -> str:
    """Format an optimality gap for a terminal's table, with three decimals."""
    return f"{share:.3%}" if math.isfinite(share) else gap_percent(share)


def in_units(value: _Amounts, unit: str = "", *, per: str = "") -> _Amounts:
    """Convert an amount in a metric `unit`, or a price or a rate `per` one, for the reader.

    A unit is a key of `US_FACTORS`, or a product of them, such as `t km`.
    """
    if not spoken().has_us_units:
        return value
    above, below = (math.prod(US_FACTORS[name] for name in u.split()) for u in (unit, per))
    return value * above / below


def given(value: float, unit: str = "", *, per: str = "") -> str:
    """Format a number that the study gave, in the reader's units, which it does not name."""
    converted = in_units(value, unit, per=per)
    return exact(value) if converted == value else figure(converted, _US_DIGITS)


def quantity(value: float, unit: str, say: Callable[[float], str] = figure) -> str:
    """Format a metric amount with the reader's unit, such as `40 t` or `44.1 short tons`.

    The `unit` is a key of `US_FACTORS`, or `tonnes` to have that word written out.
    """
    key = "t" if unit == "tonnes" else unit
    say = rough_count if say is roughly else say
    converted = in_units(value, key)
    amount = given(value, key) if say is exact else say(converted)
    # Short tons and miles have no symbol that a reader knows.
    is_word = unit == "tonnes" or spoken().has_us_units
    # In French, any amount below two takes the singular.
    is_below_two = abs(converted) < 2 and amount != "2"
    is_one = amount == "1" or (is_below_two and spoken().whole_like(converted) == 1)
    word = spoken().unit_word(_SINGULARS.get(unit, unit) if is_word and is_one else unit)
    return f"{amount} {word}"


def distance(metres: float) -> str:
    """Format a distance that the study gave, such as `800 m`, `2 km`, `2,625 ft` or `1.5 miles`."""
    is_long = round(in_units(metres / 1000, "km"), 3) >= 1
    say = figure if spoken().has_us_units else exact
    text = quantity(metres / 1000, "km", say) if is_long else quantity(metres, "m", say)
    return text.replace(" ", NBSP)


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
    items = list(words)
    return spoken().listed(items) if len(items) > 1 else "".join(items)


def first_few(names: Sequence[str], most: int) -> str:
    """List some names, or else the first `most` and a count of the rest, if that is several."""
    rest = len(names) - most
    return and_list([*names[:most], ngettext("{n} more", "{n} more", rest)] if rest > 1 else names)


def sentences(*parts: str) -> str:
    """Join whole sentences, and leave out the blank ones."""
    return " ".join(filter(None, parts))


def labelled(label: str, text: str) -> str:
    """Put a label and a colon before a text. French has a space before the colon."""
    return _("{label}: {text}", label=label, text=text)


def day(moment: date) -> str:
    """Format a date, such as `1 March 2027`."""
    return spoken().day(moment)


def month(moment: date) -> str:
    """Format a date's month, such as `March 2027`."""
    return spoken().month(moment)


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


def _local(english: str) -> str:
    return spoken().number(english).replace("-", MINUS)
