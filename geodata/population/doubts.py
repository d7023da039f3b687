"""Signs that a layer's counts are wrong, which stop a refresh if they concern many people."""

from collections.abc import Iterable

from geodata.errors import Note, Problem, raise_some
from geodata.inputs.files.sources import STUDY_FILE

# A slip in a large published layer need not stop its use.
NOTABLE_SHARE = 0.01


class Doubt(Note):
    """A warning about so many people that the layer is used only if the study vouches for it."""


def doubt(text: str, share: float) -> Note:
    """A finding that concerns this share of the layer's people."""
    return (Doubt if share > NOTABLE_SHARE else Note)("warning", text)


def refuse_doubts(notes: Iterable[Note]) -> None:
    """Raise every doubt among the notes of a layer."""
    fix = "If the layer is right as it is, write population_checked = true."
    raise_some(
        Problem(STUDY_FILE, note.text, fix, column="region.population")
        for note in notes
        if isinstance(note, Doubt)
    )
