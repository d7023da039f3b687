"""Extra fields for log records, by which a terminal shows progress bars and repeated warnings.

Pass one as a record's `extra`. Every other reader of the log still sees a plain line.
"""

import logging
from collections.abc import Iterable, Iterator
from typing import Literal, TypeVar

from geodata.deadline import check_deadline

_Item = TypeVar("_Item")


def progress(done: float | None = None, total: float | None = None) -> dict[str, object]:
    """Mark a record as a progress update. Without figures, the bar stays as it is."""
    return {"progress": (done, total)}


def tracked(work: str, items: Iterable[_Item], total: int) -> Iterator[_Item]:
    """Yield the items and advance a progress bar, at debug level so as not to flood the log."""
    for done, item in enumerate(items, start=1):
        logging.getLogger("hazplan").debug("%s", work, extra=progress(done, total))
        check_deadline()
        yield item


def persistent_warning(listed_by: Literal["check", "refresh"]) -> dict[str, object]:
    """Mark a warning that every command repeats until the study or its data is mended."""
    return {"listed_by": listed_by}
