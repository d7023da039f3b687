"""Angles in degrees, minutes and seconds, and sums of money with the sign of their currency."""

import re

_FIGURE = r"(\d{1,3}(?:[.,]\d+)?)"
_SECONDS = rf"{_FIGURE} *(?:\"|''|s)?"
_MINUTES = rf"{_FIGURE}(?:(?: *['m:] *| +)(?:{_SECONDS})?)?"
_ANGLE = re.compile(rf"([NSEW+-]?) *{_FIGURE}(?:(?: *[°d:] *| +)(?:{_MINUTES})?)? *([NSEW]?)")
_SIGNS = str.maketrans("\u00ba\u02da\u2032\u2019\u00b4\u2033\u201d\u2212", "°°'''\"\"-")
_HEMISPHERES = {"lon": {"E": 1, "W": -1}, "lat": {"N": 1, "S": -1}}
_CURRENCY = re.compile(r"[A-Z]{0,3}\$|[\u00a3\u00a5\u20a0-\u20c0\uffe5]")
_LONGEST = 60


def angle(text: str, axis: str) -> float | None:
    """`8°03'46"W` and its like as degrees. None unless it is a sound `lon` or `lat`."""
    if len(text) > _LONGEST or not (match := _ANGLE.fullmatch(text.translate(_SIGNS))):
        return None
    before, *parts, after = match.groups()
    signs = _HEMISPHERES[axis] | {"": 1, "+": 1, "-": -1}
    figures = [float(part.replace(",", ".")) for part in parts if part]
    is_sound = all(x.is_integer() for x in figures[:-1]) and all(x < 60 for x in figures[1:])
    if not is_sound or before + after not in signs:
        return None
    return signs[before + after] * sum(x / 60**place for place, x in enumerate(figures))


def without_currency(text: str) -> tuple[str, str]:
    """A sum's figure and any sign. An accountant's `($5)` is -5, and `$ -` is 0."""
    if len(signs := _CURRENCY.findall(text)) != 1 or len(text) > _LONGEST:
        return text, ""
    before, after = (part.strip() for part in text.split(signs[0]))
    if before.strip("(+-\u2212") and after.strip(")"):  # The sign stands among the digits.
        return text, ""
    figure = before + after
    if figure.startswith("(") and figure.endswith(")"):
        figure = f"-{figure[1:-1].strip()}"
    return "0" if figure == "-" else figure, signs[0]
