"""What a log record can say beside its text, so that a terminal shows it well.

Give one as `extra`. Every other reader of the log still sees a plain line.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import Literal, TypeVar

_Item = TypeVar("_Item")


def progress(done: float | None = None, total: float | None = None) -> dict[str, object]:
    """A passing line of long work, and how far that is. Without figures, a bar stays as it is."""
    return {"progress": (done, total)}


def tracked(work: str, items: Iterable[_Item], total: int) -> Iterator[_Item]:
    """The items, counted for a bar alone: a line for each would flood a log."""
    for done, item in enumerate(items, start=1):
        logging.getLogger("hazplan").debug("%s", work, extra=progress(done, total))
        yield item


def persistent_warning(listed_by: Literal["check", "refresh"]) -> dict[str, object]:
    """A warning that every command gives until the study or its data is mended."""
    return {"listed_by": listed_by}
