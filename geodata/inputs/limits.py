"""Limits on the size of inputs, each checked before the work that it would overwhelm."""

import math
import os
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from geodata.errors import InputError, Problem

MB, GB = 10**6, 10**9
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Limit:
    """An upper limit on the size of one kind of input."""

    most: int
    unit: str  # what is counted, such as `bytes` or `rows`
    subject: str  # what the limit applies to, as messages call it
    fix: str  # the advice for an input that is past the limit
    bytes_each: float = 0  # the least memory that one unit takes

    def __str__(self) -> str:
        return self.shown(self.most)

    def shown(self, amount: float) -> str:
        """Format an amount with its unit."""
        return format_bytes(amount) if self.unit == "bytes" else f"{amount:,.0f} {self.unit}"

    def refusal(self, file: str, finding: str = "", row: int | None = None) -> InputError:
        """Return the error for a file past the limit. `finding` is a sentence on how far."""
        message = f"{finding or 'It is too large.'} The limit for {self.subject} is {self}."
        return InputError([Problem(file, message, self.fix, row)])

    def require(self, amount: float, file: str, finding: str = "") -> None:
        """Refuse an amount that is past the limit, or that this machine cannot hold."""
        finding = finding or f"It is too large, at {self.shown(amount)}."
        if amount > self.most:
            raise self.refusal(file, finding)
        needed = amount * self.bytes_each
        if needed > 100 * MB and needed > (memory := memory_bytes()):
            demand = f"{finding} That takes at least {format_bytes(needed)} of memory"
            message = f"{demand}, and the limit on this machine is {format_bytes(memory)}."
            raise InputError([Problem(file, message, self.fix)])


_CUT = "Cut it down to the region of the study."
_TRIM = "Check that it is the right file, and remove the rows and columns that are not needed."
_BROKEN = "Check that it is the right file, and that it is whole."
_UNPACK = "If you trust it, unpack it yourself and name the file inside."
_TO_PBF = "Use an .osm.pbf file."
_TO_CSV = "Delete unused rows and columns, or save the largest sheet as a CSV file."

SETTINGS_BYTES = Limit(100_000, "bytes", "study.toml", _BROKEN)
SETTINGS_LINE = Limit(10_000, "characters", "a line of study.toml", _BROKEN)
REPORT_TEXT_BYTES = Limit(200_000, "bytes", "a text for the report", _BROKEN)
REPORT_FILE_BYTES = Limit(100 * MB, "bytes", "a logo or a template, unpacked,", _BROKEN)
TEXT_BYTES = Limit(250 * MB, "bytes", "a table's text", _TRIM, bytes_each=3)
LINE = Limit(1_000_000, "characters", "a line", _BROKEN)
ROWS = Limit(3_000_000, "rows", "a table", _TRIM, bytes_each=100)
COLUMNS = Limit(16_384, "columns", "a table", _BROKEN)
CELLS = Limit(30_000_000, "cells", "a table", _TRIM)
WORKBOOK_BYTES = Limit(250 * MB, "bytes", "a workbook's tables, unpacked,", _TO_CSV)
WORKBOOK_CELLS = Limit(3_000_000, "cells", "a workbook's tables", _TO_CSV, bytes_each=100)
FILE_BYTES = Limit(4 * GB, "bytes", "a map file, also when unpacked,", _CUT)
RASTER_BYTES = Limit(20 * GB, "bytes", "a GeoTIFF", _CUT)
RASTER_CELLS = Limit(
    400_000_000, "cells", "the part of a raster near the roads", "Use a coarser one.", bytes_each=24
)
GRAPHML_BYTES = Limit(
    GB, "bytes", "GraphML or a saved Overpass reply, unpacked,", _TO_PBF, bytes_each=3
)
FEATURES = Limit(10_000_000, "features", "a map layer", _CUT, bytes_each=200)
VERTICES = Limit(100_000_000, "vertices", "a map layer or a road file", _CUT, bytes_each=48)
ARCHIVE_MEMBERS = Limit(10_000, "files", "an archive", _UNPACK)
ARCHIVE_GROWTH = Limit(200, "times its packed size", "an archive's content", _UNPACK)


def read_bytes(path: Path, file: str, limit: Limit = TEXT_BYTES) -> bytes:
    """Return a file's content, unless it is past the `limit`."""
    try:
        size = path.stat().st_size
        if not path.is_file():  # A pipe or a device may never end.
            raise InputError([Problem(file, "This is not a file.", "Remove or rename it.")])
        limit.require(size, file)
        return path.read_bytes()
    except OSError as error:
        fix = "Close it in other programs, and check its permissions."
        raise InputError([Problem(file, f"It cannot be read ({error.strerror}).", fix)]) from None


def format_bytes(count: float) -> str:
    """Format a number of bytes as a size such as `250 MB`."""
    size, unit = (GB, "GB") if count >= GB else (MB, "MB") if count >= MB else (1000, "kB")
    return f"{count / size:,.1f}".removesuffix(".0") + f" {unit}"


def memory_bytes() -> float:
    """Return the most memory that this process could have, or infinity if that is unknown."""
    bounds = [math.inf]
    if sys.platform != "win32":
        import resource

        bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        bounds += (resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(path).read_bytes()))
    return min(bound for bound in bounds if bound > 0)
