"""Tell a file that hazplan wrote, and nobody has edited since, from the work of a user.

A report, a model and a GeoJSON file end in the checksum of all that comes before it. A CSV file, a
workbook or a Word file has no room for one, so its checksum is listed in the results folder.

An output has no checksum if version 0.2.0 wrote it, or if that list is gone. Rows that equal a
table in the warehouse are then proof. Otherwise the only evidence is the exact layout of hazplan's
writers, which a GIS or a spreadsheet does not keep when it saves a file.
"""

import csv
import hashlib
import itertools
import os
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from sqlite3 import Connection

import pandas as pd

from flows.analysis_registry import analysis_kinds, read_analysis
from flows.steps.output_files.geopackages import layer_names, marked_layers, names_in_use
from geodata.inputs.sources import fingerprint
from warehouse.connection import reading
from warehouse.queries import analyses, refresh_log, region
from warehouse.tables.table import quoted

_CHECKSUM_LIST = ".outputs"
_COMMENT = b"", b"\n<!-- hazplan checksum %s -->\n"
# For each format, the last bytes that give way to the mark, and the mark.
_ENDINGS = {
    ".html": _COMMENT,
    ".htm": _COMMENT,
    ".geojson": (b"}\n", b', "hazplan_checksum": "%s"}\n'),
}
_MODEL_ENDING = b"", b"* hazplan checksum %s\n"  # A model's file may have any name.
_LISTED_SUFFIXES = (".csv", ".xlsx", ".docx")
_MARK = re.compile(rb'(\n<!-- |, "|\* )hazplan[ _]checksum\W+([0-9a-f]{64})( -->|"\})?\s?')
_TAIL_BYTES = 1 << 16
_EXPORTED = "made by hazplan"
_XLSXWRITER_BUILD = b'rupBuild="4505"'  # It signs as the first Excel 2007.
_LONGEST_LAYER_WRITE = timedelta(minutes=1)
_SHEET_RANGE = re.compile(rb'<(?:dimension|autoFilter) ref="(.*?)"')
_FEATURE = re.compile(r'\{"type": "Feature", "properties": \{"layer": .*, "geometry": \S+\},?\n')


def record_checksum(draft: Path, out: Path, results: Path | None) -> None:
    """Record the checksum of a draft that is about to become `out`."""
    if draft.suffix not in _LISTED_SUFFIXES:
        replaced, ending = _ENDINGS.get(draft.suffix, _MODEL_ENDING)
        length = draft.stat().st_size - len(replaced)
        with draft.open("r+b") as file:
            file.seek(length)
            file.write(ending % _checksum(draft, length).encode())
    elif results and (entry := (_path_hash(out), _checksum(draft))) not in _listed(results):
        # Results that can only be read may still be exported.
        with suppress(OSError), (results / _CHECKSUM_LIST).open("a", encoding="ascii") as listing:
            listing.write("\n{} {}".format(*entry))


def is_untouched(file: Path, results: Path | None) -> bool | None:
    """Return whether a file is as hazplan wrote it, or None if there is no record of it."""
    start = max(file.stat().st_size - _TAIL_BYTES, 0)
    with file.open("rb") as stream:
        stream.seek(start)
        tail = stream.read()
    if mark := _MARK.search(tail):
        is_last = mark.end() == len(tail)
        return is_last and mark[2].decode() == _checksum(file, start + mark.start())
    listed = _listed(results) if results else []
    if _checksum(file) in (checksum for _, checksum in listed):
        return True
    return False if _path_hash(file) in (path_hash for path_hash, _ in listed) else None


def is_proven_output(file: Path, results: Path | None) -> bool:
    """Return whether hazplan certainly wrote a workbook or a CSV file that has no checksum."""
    with suppress(ValueError, KeyError, zipfile.BadZipFile):
        if file.suffix.lower() == ".xlsx":
            return _is_hazplan_workbook(file)
        if file.suffix.lower() == ".csv" and results:
            rows = pd.read_csv(file, dtype=str, keep_default_na=False)
            is_plain = isinstance(rows.index, pd.RangeIndex)  # No row is longer than the header.
            return is_plain and any(_is_copy(rows, table) for *_, table in _stored_tables(results))
    return False


def has_hazplan_layout(file: Path) -> bool:
    """Return whether a report, a model or an export is laid out just as hazplan writes it."""
    with suppress(ValueError, csv.Error), file.open(encoding="utf-8") as lines:
        first = next(lines, "")
        if first.startswith("\ufefftable,plan,label,status,gap,"):
            rows = list(csv.DictReader(itertools.chain([first[1:]], lines)))
            return _is_export_table(rows)
        if first.startswith('{"type": "FeatureCollection", "plans": ') and _EXPORTED in first:
            return [line for line in lines if not _FEATURE.fullmatch(line)] == ["]}\n"]
        if first == "NAME hazplan\n":
            rows_part = itertools.takewhile("COLUMNS\n".__ne__, lines)
            return [line for line in rows_part if "(" not in line] == ["ROWS\n", " N  COST\n"]
        page = first + lines.read(4096)
        if '\n<meta name="generator" content="hazplan ' in page:
            return (page + lines.read()).rstrip().endswith("</script>\n</body>\n</html>")
    return False


def recognise_unmarked_layers(con: Connection, results: Path | None) -> dict[str, str]:
    """Return the command that wrote each layer that has no checksum but seems unedited."""
    unmarked = set(layer_names(con)).difference(marked_layers(con)) & names_in_use(con)
    writers = dict.fromkeys(unmarked.intersection(_exported_layers(con)), "export")
    for command, name, stored in _stored_tables(results) if results else ():
        if name in unmarked and name not in writers:
            table = f"main.{quoted(name)}"
            if con.execute(f"SELECT count(*) FROM {table}").fetchone()[0] == len(stored):
                rows = pd.read_sql(f"SELECT * FROM {table}", con)
                fields = rows.drop(columns=["fid", "geom", "geometry"], errors="ignore")
                if _is_copy(fields, stored):
                    writers[name] = command
    return writers


def _listed(results: Path) -> list[tuple[str, str]]:
    """Return the hash of the path, and the checksum, of each output that the results list."""
    with suppress(OSError, ValueError):
        return re.findall(r"(\w+) (\w{64})", (results / _CHECKSUM_LIST).read_text("ascii"))
    return []


def _path_hash(file: Path) -> str:
    return fingerprint(os.path.normcase(file.resolve()))


def _checksum(file: Path, length: int | None = None) -> str:
    """Return the SHA-256 of a file, or of its first `length` bytes."""
    digest, left = hashlib.sha256(), file.stat().st_size if length is None else length
    with file.open("rb") as stream:
        while chunk := stream.read(min(left, 1 << 20)):
            digest.update(chunk)
            left -= len(chunk)
    return digest.hexdigest()


def _exported_layers(con: Connection) -> list[str]:
    """Return the layers of an export that have not been edited since.

    An export writes the table `about` last, and GDAL notes the time whenever a layer is edited.
    """
    names = layer_names(con)
    if "about" not in names[1:] or _EXPORTED not in str([*con.execute("SELECT * FROM main.about")]):
        return []
    query = "SELECT table_name, last_change FROM main.gpkg_contents"
    changed = {name: datetime.fromisoformat(time) for name, time in con.execute(query)}
    earlier = [name for name in names[: names.index("about")] if changed[name] <= changed["about"]]
    if not earlier or changed["about"] - changed[earlier[-1]] > _LONGEST_LAYER_WRITE:
        return []
    in_order = [a for a, b in itertools.pairwise([*earlier, "about"]) if changed[a] <= changed[b]]
    return [*in_order, "about"]


def _is_export_table(rows: list[dict[str, str]]) -> bool:
    """Return whether CSV rows are grouped by table and end in `about`, as in an export."""
    tables = [name for name, _ in itertools.groupby(row["table"] for row in rows)]
    return (
        tables[-1:] == ["about"]
        and len(tables) == len(set(tables))
        and all(None not in row and None not in row.values() for row in rows)
        and any(_EXPORTED in row.get("text", "") for row in rows)
    )


def _is_hazplan_workbook(file: Path) -> bool:
    """Return whether a workbook has hazplan's sheets and was last saved by XlsxWriter.

    XlsxWriter cannot edit a file, and a program that can signs or dates it differently.
    """
    with zipfile.ZipFile(file) as book:
        contents = book.read("xl/workbook.xml")
        names = set(re.findall(rb'<sheet name="(\w+)"', contents))
        sheets = (name for name in book.namelist() if name.startswith("xl/worksheets/sheet"))
        # Each of hazplan's sheets has a filter over all of its cells.
        ranges = (_SHEET_RANGE.findall(book.read(sheet)) for sheet in sheets)
        return (
            (names >= {b"plans", b"about"} or names >= {b"zones", b"summary"})
            and _XLSXWRITER_BUILD in contents
            and all(part.date_time[0] == 1980 for part in book.infolist())
            and all(len(both) == 2 and both[0] == both[1] for both in ranges)
        )


def _stored_tables(results: Path) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Yield the command, layer name and rows of each stored table that is written out as it is."""
    with reading(results) as con:
        for snapshot_id in refresh_log.list_snapshots(con)["snapshot_id"][::-1]:
            yield "routes", "routes", region.read_lanes(con, snapshot_id)
        for number in reversed(analyses.analysis_ids(con)):
            if kind := analysis_kinds().get(analyses.kind_of(con, number)):
                for name, rows in kind.written_layers(read_analysis(con, number)):
                    yield kind.name, name, rows


def _is_copy(rows: pd.DataFrame, stored: pd.DataFrame) -> bool:
    """Return whether `rows` are the `stored` rows, in any order and with two or more columns."""
    if len(rows) != len(stored) or len(rows.columns) < 2 or not set(rows) <= set(stored):
        return False
    both = (table[list(rows)].astype(object).to_numpy() for table in (rows, stored))
    in_file, in_store = (Counter(tuple(map(_normalised, row)) for row in cells) for cells in both)
    return in_file == in_store


def _normalised(cell: object) -> str:
    """Return a cell as text that is the same from the warehouse, a CSV file and a GeoPackage."""
    text = str(cell).lstrip(" '")
    text = {"True": "1", "False": "0", "None": "", "nan": "", "<NA>": ""}.get(text, text)
    with suppress(ValueError):
        return f"{float(text):.12g}"
    return text
