"""Wording that messages share: lists of names, plurals and spelling suggestions."""

import difflib
from collections.abc import Iterable

_LONGEST_NAME = 200


def closest(word: str, known: Iterable[str], *, cutoff: float = 0.6) -> str | None:
    """Return the known word that `word` is most likely a misspelling of, or None."""
    if len(word) > _LONGEST_NAME:  # The comparison takes quadratic time.
        return None
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], *, most: int = 12) -> str:
    """Return a sentence that offers the nearest known word, or else lists some of them."""
    names = list(known)
    if match := closest(word, names):
        return f"Did you mean '{match}'?"
    return f"Use one of: {listing(names, most=most)}." if names else ""


def suggest_column(word: str, columns: Iterable[str]) -> str:
    """Suggest a column, and list up to 40, since a layer's columns can be hard to look up."""
    return suggest(word, columns, most=40)


def listing(names: Iterable[object], *, most: int = 5) -> str:
    """Join the first `most` names with commas, and add a count of the rest."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def plural(noun: str, number: int, irregular: str = "") -> str:
    """Return a noun in the form that suits a number of it: `site` or `sites`."""
    return noun if number == 1 else irregular or f"{noun}s"


def counted(number: int, noun: str, irregular: str = "") -> str:
    """Return a number with its noun, such as `1 site` or `1,200 sites`."""
    return f"{number:,} {plural(noun, number, irregular)}"
