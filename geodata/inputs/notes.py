"""Findings that do not stop a refresh, but that the reader of a study should know."""

from typing import Literal, NamedTuple


class Note(NamedTuple):
    """A `warning` may change a decision; `info` is for the record."""

    level: Literal["warning", "info"]
    text: str


def counted(number: int, noun: str) -> str:
    """A number with its noun: `1 site`, `1,200 sites`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
