"""Open a table that may be delimited text, a workbook's sheet or a map layer."""

import logging
import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from geodata.errors import InputError, Problem, listing, raise_some, suggest
from geodata.inputs import limits
from geodata.inputs.files.archives import WORKBOOK_SUFFIXES, choose_with
from geodata.inputs.files.map_layers import read_features
from geodata.inputs.files.sources import Source
from geodata.inputs.tables.columns import AXIS_HEADERS, as_cells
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
    source = source.saved_in(dialect.encoding or source.encoding)
    if is_text_table(path):
        table = _read_cells(source, path, expected, layer, layer_key)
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
        return path.suffix.lower() in (".csv", ".tsv", ".psv", ".txt", *WORKBOOK_SUFFIXES)
    with path.open("rb") as stream:
        head = stream.read(256).lstrip(b"\xef\xbb\xbf \r\n")
    return b"\0" not in head and not head.startswith((b"{", b"<", b"PAR1"))


def _read_cells(
    source: Source, path: Path, expected: Collection[str], sheet: str | None, sheet_key: str
) -> TextTable:
    """A delimited text file, or a workbook's `sheet`, that should have the `expected` columns."""
    keys = [header_key(name) for name in expected]
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        table = _read_sheet(source, path, keys, sheet, sheet_key)
    else:
        table = read_text_table(
            limits.read_bytes(path, source.name), source.name, keys, source.encoding
        )
    raise_some(table.faults)
    return table


def _read_sheet(
    source: Source, path: Path, keys: list[str], sheet: str | None, sheet_key: str
) -> TextTable:
    """The named sheet, or else the only one that has the columns."""
    from geodata.inputs.tables.sheets import sheet_table
    from geodata.inputs.tables.workbooks import open_workbook

    with open_workbook(path, source.name) as book:
        names = book.sheet_names
        if sheet and sheet not in names and Path(sheet).name not in (path.name, path.stem):
            message = f"There is no sheet '{sheet}'."
            raise InputError([Problem(source.name, message, suggest(sheet, names))])
        names = [sheet] if sheet and sheet in names else names
        try:
            sheets = {name: book.sheet(name) for name in names}
        except InputError as error:  # The limits are for all the sheets that are read.
            also = f" Or read only one of {listing(names)}: name it in {sheet_key}."
            also = also if len(names) > 1 and sheet_key else ""
            raise InputError(replace(p, fix=p.fix + also) for p in error.problems) from None
    # Names, and a second pair of coordinates, do not make one year's sheet the right one.
    needed = [key for key in keys if key not in (*AXIS_HEADERS, "name")]
    axes = [key for key in keys if key in AXIS_HEADERS]
    matches = {
        name: content.count_headers(needed) + min(content.count_headers(axes), 2)
        for name, content in sheets.items()
    }
    best, *alike = (name for name, count in matches.items() if count == max(matches.values()))
    if alike and matches[best]:
        message = f"The sheets {listing([best, *alike])} all have its columns."
        raise InputError([Problem(source.name, message, choose_with(sheet_key))])
    return sheet_table(sheets[best], book.label(best), keys, strict=False)
