"""Open a table that may be delimited text, a workbook's sheet or a map layer."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from geodata.inputs import limits
from geodata.inputs.files.archives import WORKBOOK_SUFFIXES
from geodata.inputs.files.map_layers import read_features
from geodata.inputs.files.sources import Source
from geodata.inputs.problems import InputError, Problem, listing, raise_some, suggest
from geodata.inputs.tables.columns import as_cells
from geodata.inputs.tables.headers import header_key
from geodata.inputs.tables.text import UNSTATED, Dialect, TextTable, read_text_table

_log = logging.getLogger("hazplan")
# GDAL would follow these to other files or to a server, which no checksum covers.
_POINTER = re.compile(
    rb"(?i)<(OGRVRTDataSource|OGRWFSDataSource|(wfs:)?WFS_Capabilities|GDALTileIndexDataset)"
    rb'|"gdal_streamed_alg"'
)


def read_table(
    source: Source,
    path: Path,
    expected: Collection[str],
    layer: str | None = None,
    layer_key: str = "",
    rows: int | None = None,
    *,
    dialect: Dialect = UNSTATED,
    logs_warnings: bool = True,
) -> TextTable:
    """A table of any kind. `layer` may name a sheet, and `rows` limits only a map layer."""
    if is_text_table(path):
        table = _read_cells(source, path, expected, layer, dialect.encoding)
        for warning in table.warnings if logs_warnings else ():
            _log.warning("%s", warning)
        return replace(table, decimal_mark=dialect.decimal_mark)
    if path.is_file():
        with path.open("rb") as stream:
            if _POINTER.search(stream.read(4096)):
                fix = "Name that data itself, or save it as a GeoPackage."
                raise InputError([Problem(source.name, "It only refers to other data.", fix)])
    table = as_cells(read_features(source, path, layer, layer_key, rows=rows), source.name)
    return replace(table, decimal_mark=dialect.decimal_mark)


def is_text_table(path: Path) -> bool:
    """Whether a file is delimited text or a workbook. One from a URL may have no suffix."""
    if path.suffix or path.is_dir():
        return path.suffix.lower() in (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
    with path.open("rb") as stream:
        head = stream.read(256).lstrip(b"\xef\xbb\xbf \r\n")
    return b"\0" not in head and not head.startswith((b"{", b"<", b"PAR1"))


def _read_cells(
    source: Source, path: Path, expected: Collection[str], sheet: str | None, encoding: str | None
) -> TextTable:
    """A delimited text file, or a workbook's `sheet`, that should have the `expected` columns."""
    keys = [header_key(name) for name in expected]
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        table = _read_sheet(source, path, keys, sheet)
    else:
        table = read_text_table(limits.read_bytes(path, source.name), source.name, keys, encoding)
    raise_some(table.faults)
    for warning in table.encoding_warnings:  # An encoding changes no count.
        _log.info("%s", warning)
    return table


def _read_sheet(source: Source, path: Path, keys: list[str], sheet: str | None) -> TextTable:
    """The named sheet, or else the one that has the most of the columns."""
    from geodata.inputs.tables.sheets import sheet_table
    from geodata.inputs.tables.workbooks import open_workbook

    with open_workbook(path, source.name) as book:
        names = book.sheet_names
        if sheet and sheet not in names and Path(sheet).name not in (path.name, path.stem):
            message = f"There is no sheet '{sheet}'."
            raise InputError([Problem(source.name, message, suggest(sheet, names))])
        sheets = {name: book.sheet(name) for name in names if sheet == name or sheet not in names}
    matches = {name: content.count_headers(keys) for name, content in sheets.items()}
    best, *alike = (name for name, count in matches.items() if count == max(matches.values()))
    if alike and matches[best]:
        message = f"The sheets {listing([best, *alike])} all have its columns."
        fix = "Name one as the layer, or save it as a file of its own."
        raise InputError([Problem(source.name, message, fix)])
    return sheet_table(sheets[best], book.label(best), keys, strict=False)
