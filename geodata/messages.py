"""Wording that messages share: lists of names, plurals and spelling suggestions."""

import difflib
from collections.abc import Iterable

_LONGEST_NAME = 200


def closest(word: str, known: Iterable[str], *, cutoff: float = 0.6) -> str | None:
    """The known word that `word` is most likely a misspelling of."""
    if len(word) > _LONGEST_NAME:  # The comparison takes quadratic time.
        return None
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=cutoff)
    return folded[matches[0]] if matches else None


def suggest(word: str, known: Iterable[str], *, most: int = 12) -> str:
    """A sentence that offers the nearest known word, or else lists some."""
    names = list(known)
    if match := closest(word, names):
        return f"Did you mean '{match}'?"
    return f"Use one of: {listing(names, most=most)}." if names else ""


def suggest_column(word: str, columns: Iterable[str]) -> str:
    """The same for a layer's columns, which the user may have no other way to see."""
    return suggest(word, columns, most=40)


def listing(names: Iterable[object], *, most: int = 5) -> str:
    """Names joined by commas, cut short with a count of the rest."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    """A number with its noun: `1 site`, `1,200 sites`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
