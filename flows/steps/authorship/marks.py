"""The checksums by which hazplan knows a whole file again.

A report, a model and a GeoJSON file end in the checksum of all that comes before it. A CSV file
or a workbook has no room for one, so its checksum is listed in the results folder.
"""

import hashlib
import os
import re
from contextlib import suppress
from pathlib import Path

from geodata.inputs.files.sources import fingerprint

_LIST = ".outputs"
_COMMENT = b"", b"\n<!-- hazplan checksum %s -->\n"
# For each format, the last bytes that give way to the mark, and the mark.
_ENDINGS = {
    ".html": _COMMENT,
    ".htm": _COMMENT,
    ".geojson": (b"}\n", b', "hazplan_checksum": "%s"}\n'),
}
_MODEL_ENDING = b"", b"* hazplan checksum %s\n"  # A model's file may have any name.
_LISTED = (".csv", ".xlsx")
_MARK = re.compile(rb'(\n<!-- |, "|\* )hazplan[ _]checksum\W+([0-9a-f]{64})( -->|"\})?\s?')
_TAIL_BYTES = 1 << 16


def mark(draft: Path, out: Path, results: Path | None) -> None:
    """Record that the draft, which is about to become `out`, is hazplan's own."""
    if draft.suffix not in _LISTED:
        replaced, ending = _ENDINGS.get(draft.suffix, _MODEL_ENDING)
        length = draft.stat().st_size - len(replaced)
        with draft.open("r+b") as file:
            file.seek(length)
            file.write(ending % _checksum(draft, length).encode())
    elif results and (entry := (_place(out), _checksum(draft))) not in _listed(results):
        # Results that can only be read may still be exported.
        with suppress(OSError), (results / _LIST).open("a", encoding="ascii") as listing:
            listing.write("\n{} {}".format(*entry))


def is_untouched(file: Path, results: Path | None) -> bool | None:
    """Whether a file is as hazplan wrote it. None if there is no record that hazplan did."""
    start = max(file.stat().st_size - _TAIL_BYTES, 0)
    with file.open("rb") as stream:
        stream.seek(start)
        tail = stream.read()
    if found := _MARK.search(tail):
        is_last = found.end() == len(tail)
        return is_last and found[2].decode() == _checksum(file, start + found.start())
    listed = _listed(results) if results else []
    if _checksum(file) in (checksum for _, checksum in listed):
        return True
    return False if _place(file) in (place for place, _ in listed) else None


def _listed(results: Path) -> list[tuple[str, str]]:
    with suppress(OSError, ValueError):
        return re.findall(r"(\w+) (\w{64})", (results / _LIST).read_text("ascii"))
    return []


def _place(file: Path) -> str:
    return fingerprint(os.path.normcase(file.resolve()))


def _checksum(file: Path, length: int | None = None) -> str:
    """The SHA-256 of a file, or of its first `length` bytes."""
    digest, left = hashlib.sha256(), file.stat().st_size if length is None else length
    with file.open("rb") as stream:
        while chunk := stream.read(min(left, 1 << 20)):
            digest.update(chunk)
            left -= len(chunk)
    return digest.hexdigest()
