"""Tables written as GeoPackage, GeoJSON, Excel or CSV. A name is text in every one."""

import io
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import escape_formula
from planner.json_rows import json_rows
from planner.report.exports.tables import Tables

_EXCEL_ROWS = 1_048_576
_WIDEST_COLUMN = 60
_GEOJSON_LAYERS = ("routes", "sites", "facilities", "tours_tours")


def write_geopackage(tables: Tables, path: Path) -> None:
    """A layer for each table with shapes, and a plain table for each other."""
    import geopandas
    import pyogrio

    for name, table in tables.items():
        if _has_shapes(table):
            layer = geopandas.GeoDataFrame(table, geometry="geometry", crs="EPSG:4326")
        else:
            layer = _without_shapes(table)
        options = {
            "layer": name,
            "driver": "GPKG",
            "promote_to_multi": name in ("roads", "worst_stretches"),
        }
        # Older versions of QGIS warn of a later version of the format.
        pyogrio.write_dataframe(layer, path, dataset_options={"VERSION": "1.3"}, **options)


def write_geojson(tables: Tables, path: Path) -> None:
    """One collection of routes, sites and facilities, told apart by their `layer`."""
    if not _has_shapes(tables["sites"]):
        fix = "Export .xlsx, .csv or .gpkg, or give the sites lon and lat and solve again."
        raise InputError([Problem("--out", "The study has no coordinates for GeoJSON.", fix)])
    members = {name: _records(tables[name]) for name in ("plans", "about")}
    head = json.dumps({"type": "FeatureCollection", **members}, ensure_ascii=False)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{head[:-1]}, "features": [')
        separator = "\n"
        for name in (name for name in _GEOJSON_LAYERS if name in tables):
            shapes = shapely.transform(tables[name]["geometry"].to_numpy(), lambda xy: xy.round(7))
            for row, shape in zip(_records(tables[name]), shapes, strict=True):
                properties = json.dumps({"layer": name, **row}, ensure_ascii=False)
                geometry = shapely.to_geojson(shape) or "null"
                file.write(f'{separator}{{"type": "Feature", "properties": {properties}, ')
                file.write(f'"geometry": {geometry}}}')
                separator = ",\n"
        file.write("\n]}\n")


def write_excel(tables: Tables, path: Path) -> None:
    """A sheet for each table."""
    import xlsxwriter

    if max(map(len, tables.values())) >= _EXCEL_ROWS:
        fix = "Export one plan with --plan, or choose .gpkg or .csv."
        raise InputError([Problem("--out", "There are more rows than Excel can hold.", fix)])
    # On a full disk, XlsxWriter would leave temporary files and an open archive that complains.
    zipped = io.BytesIO()
    book = xlsxwriter.Workbook(zipped, {"in_memory": True})
    heading = book.add_format({"bold": True, "bottom": 1})
    for name, table in tables.items():
        sheet, cells = book.add_worksheet(name), _without_shapes(table)
        sheet.add_write_handler(str, _write_text)
        sheet.write_row(0, 0, list(cells), heading)
        for number, row in enumerate(_records(cells), start=1):
            sheet.write_row(number, 0, row.values())
        for at, column in enumerate(cells):
            width, style = _column_style(cells[column])
            sheet.set_column(at, at, width, book.add_format(style))
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, len(cells), cells.shape[1] - 1)
    book.close()
    path.write_bytes(zipped.getbuffer())


def write_csv(tables: Tables, path: Path) -> None:
    """All tables in one file, told apart by the column `table`."""
    # As objects, so that whole numbers stay whole beside another table's blanks.
    plain = {name: _without_shapes(table).astype(object) for name, table in tables.items()}
    named = [rows.assign(table=name)[["table", *rows]] for name, rows in plain.items()]
    rows = pd.concat(named, ignore_index=True)
    safe = {
        column: [escape_formula(c, read_back=False) if isinstance(c, str) else c for c in cells]
        for column, cells in rows.items()
    }
    rows = pd.DataFrame(safe, dtype=object)
    # Excel takes a file for UTF-8 only if it starts with the mark.
    rows.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


WRITERS: dict[str, Callable[[Tables, Path], None]] = {
    ".gpkg": write_geopackage,
    ".geojson": write_geojson,
    ".xlsx": write_excel,
    ".csv": write_csv,
}


def _has_shapes(table: pd.DataFrame) -> bool:
    return "geometry" in table and bool(table["geometry"].notna().any())


def _without_shapes(table: pd.DataFrame) -> pd.DataFrame:
    return table.drop(columns="geometry", errors="ignore")


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return json_rows(_without_shapes(table))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> Any:
    """Left to itself, XlsxWriter looks for formulas, links and its own markup in text."""
    if text.startswith("<r>") and text.endswith("</r>"):
        return sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    return sheet.write_string(row, column, text, *style) if text else 0


def _column_style(cells: pd.Series) -> tuple[int, dict[str, str]]:
    width, style = len(str(cells.name)), {}
    if pd.api.types.is_string_dtype(cells):
        width = max(width, cells.str.len().max())
    elif pd.api.types.is_float_dtype(cells) and cells.name not in ("lon", "lat"):
        largest = cells.abs().max()
        width = max(width, len(f"{largest:,.2f}"), 8)
        style = {"num_format": "#,##0.00"} if largest >= 100 else {}
    return min(int(width) + 4, _WIDEST_COLUMN), style
