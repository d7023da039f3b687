"""Recognise an output that has no checksum: version 0.2.0 wrote it, or its list is gone.

Rows that equal a table in the warehouse are proof. Otherwise there is only the exact layout of
hazplan's writers, which a GIS or a spreadsheet does not keep when it saves a file.
"""

import csv
import itertools
import re
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from sqlite3 import Connection

import pandas as pd

from flows.steps.authorship.geopackages import layer_names, marked_layers, names_in_use, quoted
from warehouse.connection import reading
from warehouse.queries import analyses, history, region

_EXPORTED = "made by hazplan"
_XLSXWRITER_BUILD = b'rupBuild="4505"'  # It signs as the first Excel 2007.
_LONGEST_LAYER_WRITE = timedelta(minutes=1)
_SHEET_RANGE = re.compile(rb'<(?:dimension|autoFilter) ref="(.*?)"')
_FEATURE = re.compile(r'\{"type": "Feature", "properties": \{"layer": .*, "geometry": \S+\},?\n')


def holds_nothing_new(file: Path, results: Path | None) -> bool:
    """Whether a workbook or a CSV file is hazplan's own beyond doubt."""
    with suppress(ValueError, KeyError, zipfile.BadZipFile):
        if file.suffix.lower() == ".xlsx":
            return _is_own_workbook(file)
        if file.suffix.lower() == ".csv" and results:
            rows = pd.read_csv(file, dtype=str, keep_default_na=False)
            is_plain = isinstance(rows.index, pd.RangeIndex)  # No row is longer than the header.
            return is_plain and any(_is_copy(rows, own) for *_, own in _stored_tables(results))
    return False


def has_own_layout(file: Path) -> bool:
    """Whether a report, a model or an export is laid out just as hazplan writes it."""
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


def own_layers(con: Connection, results: Path | None) -> dict[str, str]:
    """The command that wrote each unmarked layer which seems untouched."""
    unmarked = set(layer_names(con)).difference(marked_layers(con)) & names_in_use(con)
    found = dict.fromkeys(unmarked.intersection(_exported_layers(con)), "export")
    for command, name, own in _stored_tables(results) if results else ():
        if name in unmarked and name not in found:
            table = f"main.{quoted(name)}"
            if con.execute(f"SELECT count(*) FROM {table}").fetchone()[0] == len(own):
                rows = pd.read_sql(f"SELECT * FROM {table}", con)
                if _is_copy(rows.drop(columns=["fid", "geom", "geometry"], errors="ignore"), own):
                    found[name] = command
    return found


def _exported_layers(con: Connection) -> list[str]:
    """An export wrote `about` last, and GDAL notes the time whenever a layer is edited."""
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
    """Each table's rows are together, and the notes of `about` come last."""
    tables = [name for name, _ in itertools.groupby(row["table"] for row in rows)]
    return (
        tables[-1:] == ["about"]
        and len(tables) == len(set(tables))
        and all(None not in row and None not in row.values() for row in rows)
        and any(_EXPORTED in row.get("text", "") for row in rows)
    )


def _is_own_workbook(file: Path) -> bool:
    """XlsxWriter cannot edit a file, and a program that can signs or dates it differently."""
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
    """Each command that writes stored rows as they are, with the name of a layer and its rows."""
    with reading(results) as con:
        for snapshot_id in history.list_snapshots(con)["snapshot_id"][::-1]:
            yield "routes", "routes", region.read_lanes(con, snapshot_id)
        for number in reversed(analyses.analysis_ids(con)):
            analysis = analyses.load_analysis(con, number)
            if analysis.kind == "burden":
                yield from (("burden", name, rows) for name, rows in analysis.tables.items())
                parts = {name: analysis.tables[name] for name in ("zones", "unplaced")}
                yield "burden", "", pd.concat(parts, names=["table", None]).reset_index("table")
            for name, rows in analysis.tables.items() if analysis.kind == "screen" else ():
                drawn = rows[rows["geometry"].notna()] if "geometry" in rows else rows
                yield "screen", "setbacks" if name == "rules" else name, drawn


def _is_copy(rows: pd.DataFrame, stored: pd.DataFrame) -> bool:
    if len(rows) != len(stored) or len(rows.columns) < 2 or not set(rows) <= set(stored):
        return False
    one, other = (table[list(rows)].astype(object).to_numpy() for table in (rows, stored))
    return Counter(tuple(map(_plain, row)) for row in one) == Counter(
        tuple(map(_plain, row)) for row in other
    )


def _plain(cell: object) -> str:
    """A cell in a form that is the same in the warehouse, a CSV file and a GeoPackage."""
    text = str(cell).lstrip(" '")
    text = {"True": "1", "False": "0", "None": "", "nan": "", "<NA>": ""}.get(text, text)
    with suppress(ValueError):
        return f"{float(text):.12g}"
    return text
