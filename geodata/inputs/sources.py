"""Locate input files with their sidecar files, and give each its checksum and date."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

from geodata.errors import DownloadError, InputError, Problem
from geodata.inputs import limits, url_redaction
from geodata.messages import closest

# Anything else computes or warps cells, or names its input in some other way.
_PLAIN_CLASSES = (None, "VRTSourcedRasterBand")
_NAMING = {"sourcefilename", "sourcedataset"}

STUDY_FILE = "study.toml"

_HEADED = (".hdr", ".prj", ".blw", ".wld")
_RASTER_SIDECARS = {
    **dict.fromkeys((".tif", ".tiff"), (".tfw", ".tifw", ".tiffw", ".wld")),
    **dict.fromkeys((".bil", ".bip", ".bsq", ".flt", ".envi"), _HEADED),
    **dict.fromkeys((".asc", ".xyz"), (".prj",)),
    **dict.fromkeys((".nc", ".nc4", ".h5", ".grb", ".grib", ".grb2", ".grib2"), ()),
    **dict.fromkeys((".vrt", ".adf", ".map"), ()),
    ".img": (".ige", *_HEADED),
    ".grd": (".gri", ".prj"),
    ".rst": (".rdc", ".ref"),
    ".sdat": (".sgrd", ".prj"),
    ".jp2": (".j2w", ".wld"),
}
RASTER_SUFFIXES = tuple(_RASTER_SIDECARS)
_SIDECARS = {
    ".shp": (".dbf", ".prj", ".cpg"),
    ".tab": (".dat", ".map", ".id"),
    ".mif": (".mid",),
    **_RASTER_SIDECARS,
    # A raster may have these names too.
    **dict.fromkeys(("", ".txt", ".dat", ".bin", ".raw"), _HEADED),
}
# Added to the whole name of a raster of any format.
_APPENDED = (".aux.xml", ".msk", ".hdr")


@dataclass(frozen=True)
class Source:
    """An input file on disk.

    Attributes:
        name: The path or URL that the user wrote, without any secrets.
        path: Where the file or its downloaded copy is.
        sha256: Its `checksum`.
        date: When it was last modified, or downloaded.
        downloaded: Whether it came from a server.
        credit: Whom reports credit for it.
        encoding: The encoding that the study states for its text.
    """

    name: str
    path: Path
    sha256: str
    date: datetime
    downloaded: bool = False
    credit: str = ""
    encoding: str | None = None

    def saved_in(self, encoding: str | None) -> Self:
        """Return the same source with the encoding that a study states for its text."""
        return replace(self, encoding=encoding)

    @contextmanager
    def reading(self, *errors: type[Exception]) -> Iterator[None]:
        """Turn the given `errors` of a reader into a message that the file cannot be read."""
        try:
            yield
        except errors as error:
            reason = (str(error).splitlines() or [type(error).__name__])[0]
            reason = reason.replace(str(self.path), self.path.name).split("; It might help")[0]
            message = f"The file cannot be read ({reason.rstrip('.')})."
            if self.downloaded:
                raise DownloadError(f"{self.name}: {message} It may have been cut off.") from None
            fix = "Check that it is whole and in a supported format."
            raise InputError([Problem(self.name, message, fix)]) from None


def local_source(folder: Path, location: str, key: str) -> Source:
    """The file that is named by `key`: an argument, or a key of `study.toml`."""
    path, is_argument = folder / location, key.startswith(("--", "`"))
    try:
        date = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        check_file_size(path, location)
        return Source(location, path, checksum(path), date)
    except OSError as error:
        match = closest(path.name, os.listdir(path.parent)) if path.parent.is_dir() else None  # noqa: PTH208
        fix = f"Paths are relative to {STUDY_FILE}."
        if is_argument and folder == Path():
            fix = "Give its path from the folder in which you work."
        if match and match != path.name:
            fix = f"Did you mean '{Path(location).with_name(match).as_posix()}'?"
        shown = url_redaction.public_url(location) if "://" in location else location
        message = f"'{shown}' cannot be opened ({error.strerror})."
    except ValueError:
        message, fix = "The name holds a character that no file has.", "Write / in paths."
    if is_argument:
        raise InputError([Problem(key, message, fix)])
    raise InputError([Problem(STUDY_FILE, message, fix, column=key)])


def check_file_size(path: Path, name: str) -> None:
    """Refuse a file or a folder that is past the size limit, before it is hashed."""
    if not (path.is_file() or path.is_dir()):  # A pipe or a device may never end.
        raise InputError([Problem(name, "This is not a file.", "Save its content as one.")])
    files = [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]
    is_raster = path.suffix.lower() in (".tif", ".tiff")
    limit = limits.RASTER_BYTES if is_raster else limits.FILE_BYTES
    limit.require(sum(file.stat().st_size for file in files), name)


def fingerprint(*parts: object) -> str:
    """Return a short hash that is the same for the same JSON-like values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def checksum(path: Path) -> str:
    """Return a file's SHA-256. For a folder or a file with sidecars, hash the parts' hashes."""
    files = _with_sidecars(path)
    digests = []
    for file in files:
        with file.open("rb") as stream:
            digests.append(hashlib.file_digest(stream, "sha256").hexdigest())
    return digests[0] if len(files) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()


def mosaic_parts(path: Path) -> list[Path]:
    """Return the local tiles of a GDAL virtual raster. Raise ValueError if it is no mosaic."""
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"It is not whole XML ({error}).") from None
    parts = []
    for element in root.iter():
        # GDAL ignores case, and takes an attribute for an element of the same name.
        stated = {key.lower(): value for key, value in element.items()}
        if stated.get("subclass") not in _PLAIN_CLASSES or _NAMING & stated.keys():
            raise ValueError("It is more than a plain mosaic of files.")
        if _rectangle_size(element, "SrcRect") != _rectangle_size(element, "DstRect"):
            raise ValueError("It resamples its parts, which changes their total.")
        if element.tag.rpartition("}")[2].lower() in _NAMING:
            is_relative = stated.get("relativetovrt") == "1"
            parts.append(_mosaic_part(path.parent, element.text or "", is_relative))
    if not parts:
        raise ValueError("It is not a mosaic of rasters.")
    return list(dict.fromkeys(parts))


def _rectangle_size(source: ElementTree.Element, name: str) -> list[float] | None:
    if (rectangle := source.find(name)) is None:
        return None
    return [round(float(rectangle.get(side, 0)), 1) for side in ("xSize", "ySize")]


def _mosaic_part(folder: Path, name: str, is_relative: bool) -> Path:
    written = name.replace("\\", "/")
    # GDAL takes these for a server or a driver's own syntax, even if a file has the name.
    if written.startswith(("/vsi", "//")) or {":", "<"} & set(written[2:]):
        raise ValueError("One of its parts is not a plain file on this machine.")
    if not ((is_relative or Path(name).is_absolute()) and (folder / name).is_file()):
        raise ValueError(f"Its part '{name}' is not found from its folder.")
    return folder / name


def _with_sidecars(path: Path) -> list[Path]:
    suffix = path.suffix.lower()
    if path.is_dir():
        # Paths themselves would sort without regard to case on Windows.
        return sorted(filter(Path.is_file, path.rglob("*")), key=lambda file: file.parts)
    files = [path]
    endings = [(path.stem, end) for end in _SIDECARS.get(suffix, ())]
    for start, end in [*endings, *((path.name, end) for end in _APPENDED)]:
        spellings = (start + end, start + end.upper(), path.stem + (suffix + end).upper())
        files += [file for file in map(path.with_name, spellings) if file.is_file()][:1]
    if suffix == ".adf":  # An Esri binary grid is its whole folder.
        files += _with_sidecars(path.parent)
    if suffix == ".vrt":
        with suppress(ValueError):  # Its reader refuses it.
            parts = [part for part in mosaic_parts(path) if part.suffix.lower() != ".vrt"]
            files += [file for part in parts for file in _with_sidecars(part)]
    return list(dict.fromkeys(files))
