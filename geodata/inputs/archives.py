"""Unpack zip, gzip and bzip2 files, and refuse those that would unpack to far too much."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from geodata.inputs.sources import RASTER_SUFFIXES, Source
from geodata.inputs.temp_files import scratch_folder
from geodata.messages import listing

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# What the standard library raises for an archive that is cut off, damaged or encrypted.
ARCHIVE_ERRORS = (
    OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError,
)  # fmt: skip

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}
_READ_AS_ZIPPED = (*WORKBOOK_SUFFIXES, ".kmz")
# Small files may pack as well as they like.
_HARMLESS_BYTES = 100 * limits.MB
_PARQUET_SUFFIXES = (".parquet", ".geoparquet")
# What to look for in an archive. Tables come last: they often only document the rest.
_MEMBER_SUFFIXES = (
    (".shp", ".gpkg", ".geojson", ".fgb", ".gdb", ".gml", ".kml", ".tab", *_PARQUET_SUFFIXES),
    (".tif", ".tiff"),
    (".csv", ".tsv", ".psv"),
    RASTER_SUFFIXES,
    (".json", *WORKBOOK_SUFFIXES, ".dbf", ".txt"),
    (".osm", ".pbf"),
)
# A mosaic stands for its tiles.
_RASTERS_FIRST = ((".vrt",), (".tif", ".tiff"), RASTER_SUFFIXES, (".dat", ".bin", ".raw"))


@contextmanager
def unpacked(
    source: Source, member: str | None = None, member_key: str = "", *, rasters_first: bool = False
) -> Iterator[Path]:
    """Yield the path of a plain file, or of a temporary copy of what an archive holds.

    Of several files in a zip file, take the `member`, which the setting `member_key` names. With
    `rasters_first`, a raster is preferred to a vector layer or a table.
    """
    path = source.path
    magic = magic_bytes(path)
    is_zip = magic.startswith(b"PK") and path.suffix.lower() not in _READ_AS_ZIPPED
    if not is_zip and magic[:3] not in _STREAMS:
        yield path
        return
    # Windows cannot remove a file that a reader which has failed still holds.
    with scratch_folder() as scratch:
        with source.reading(*ARCHIVE_ERRORS):
            if is_zip:
                check_zip_size(path, source.name)
                with zipfile.ZipFile(path) as archive:
                    archive.extractall(scratch)
                order = (*(_RASTERS_FIRST if rasters_first else ()), *_MEMBER_SUFFIXES)
                inner = _choose_member(scratch, source.name, member, member_key, order)
            else:
                is_named_so = path.suffix.lower() in (".gz", ".bz2")
                inner = Path(scratch, path.stem if is_named_so else path.name)
                _unpack_stream(path, inner, source.name)
        yield inner


def magic_bytes(path: Path, size: int = 4) -> bytes:
    """Return the first bytes of a file, which identify its format. A folder has none."""
    if path.is_dir():
        return b""
    with path.open("rb") as stream:
        return stream.read(size)


def unpacked_start(path: Path, size: int) -> bytes:
    """Return the first bytes of a file, decompressed if it is gzip or bzip2."""
    with _STREAMS.get(magic_bytes(path, 3), open)(path, "rb") as stream:
        return bytes(stream.read(size))


def _unpack_stream(path: Path, target: Path, file: str) -> None:
    """Decompress a gzip or bzip2 file. Neither states its size, so it is checked on the way."""
    opener = _STREAMS[magic_bytes(path, 3)]
    with path.open("rb") as raw, opener(raw, "rb") as packed, target.open("wb") as plain:
        while chunk := packed.read(limits.MB):
            plain.write(chunk)
            _check_unpacked_size(plain.tell(), raw.tell(), file, "more than ")


def check_zip_size(path: Path, file: str) -> None:
    """Refuse a zip file whose directory lists too much. No member exceeds its listed size."""
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    limits.ARCHIVE_MEMBERS.require(len(members), file)
    _check_unpacked_size(sum(member.file_size for member in members), path.stat().st_size, file)


def _check_unpacked_size(size: int, packed_size: int, file: str, qualifier: str = "") -> None:
    finding = f"It is too large: it unpacks to {qualifier}{limits.format_bytes(size)}."
    limits.FILE_BYTES.require(size, file, finding)
    if size > _HARMLESS_BYTES:
        limits.ARCHIVE_GROWTH.require(size / packed_size, file, finding)


def _choose_member(
    folder: Path, file: str, wanted: str | None, key: str, order: Iterable[tuple[str, ...]]
) -> Path:
    paths = sorted(path for path in folder.rglob("*") if not path.name.startswith("._"))
    # An Esri binary grid is many files, and opens by its header.
    paths = [path for path in paths if path.suffix != ".adf" or path.stem == "hdr"]
    kinds = [[path for path in paths if path.suffix.lower() in kind] for kind in order]
    for path in (path for kind in kinds for path in kind):
        if wanted in (path.name, path.stem, path.relative_to(folder).as_posix()):
            return path
    members = next((kind for kind in kinds if kind), [])
    if len(members) == 1:
        return members[0]
    message = f"It holds {listing(path.name for path in members) or 'no layer or table'}."
    raise InputError([Problem(file, message, layer_choice_fix(key if members else ""))])


def layer_choice_fix(key: str) -> str:
    """Return the advice for a file with several layers. `key` is the setting that names one."""
    return f"Name one of them in {key}." if key else "Save the one you mean as a file of its own."
