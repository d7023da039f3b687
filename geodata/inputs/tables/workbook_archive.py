"""The zip file that most workbooks are, opened within the limits."""

import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from geodata.errors import InputError, Problem
from geodata.inputs import limits

# No part that is held whole, such as the styles or one row, comes near these in a real workbook.
_MOST_HELD_BYTES = 20 * limits.MB
_MOST_HELD_TAGS = 500_000
_MOST_TAGS_PER_CELL = 6


class Archive(zipfile.ZipFile):
    """Measures each part before it is parsed. Sheets that are never opened cost nothing."""

    def __init__(self, path: Path, file: str) -> None:
        super().__init__(path)
        self._file, self._bytes, self._cells, self._tags = file, 0, 0, 0

    def read(self, name: Any, pwd: bytes | None = None) -> bytes:
        if self.getinfo(name).file_size <= _MOST_HELD_BYTES:
            data = super().read(name, pwd)
            if data.count(b"<") <= _MOST_HELD_TAGS:
                return data
        raise self.bloated()

    def open(self, name: Any, *args: Any, **options: Any) -> IO[bytes]:
        self._bytes += self.getinfo(name).file_size
        limits.WORKBOOK_BYTES.require(self._bytes, self._file)
        with super().open(name) as part:
            while chunk := part.read(limits.MB):
                self._cells += chunk.count(b"<c ")
                self._tags += (tags := chunk.count(b"<"))
                # Entities, and megabytes without a tag, make an XML parser blow up or crawl.
                if b"<!ENTITY" in chunk.replace(b"\0", b"") or (
                    len(chunk) == limits.MB and not tags
                ):
                    raise self.bloated()
        cells = max(self._cells, self._tags // _MOST_TAGS_PER_CELL)
        limits.WORKBOOK_CELLS.require(cells, self._file)
        return super().open(name, *args, **options)

    def elements(self, name: str, row_tag: str) -> Iterator[ElementTree.Element]:
        """Each element of an XML part as it ends. A row is emptied once it has been seen."""
        held = 0
        with self.open(name) as stream:
            for _, element in ElementTree.iterparse(stream):
                if (held := held + 1) > _MOST_HELD_TAGS:
                    raise self.bloated()
                yield element
                if element.tag.rpartition("}")[2] == row_tag:
                    element.clear()
                    held = 0

    def bloated(self) -> InputError:
        message = "A part of it is too large for any real workbook."
        fix = "Copy the tables into a new workbook."
        return InputError([Problem(self._file, message, fix)])
