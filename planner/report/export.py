"""A run as flat tables, and their writers for GeoPackage, GeoJSON, Excel and CSV.

A table with a `geometry` becomes a GIS layer. No writer lets a name be taken for a formula.
"""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import escape_formula
from planner.designs import Build, design_of
from planner.formatting import json_rows
from planner.modes import MODE_COLUMNS, is_by_road
from planner.report import phrases, wording
from planner.report.plan_summary import PlanSummary, summarise_plans
from planner.report.report_data import PATH_KEY, ReportData
from planner.report.road_stretches import RoadStretches, straight_lines
from planner.study.frame import rows_of

Tables = dict[str, pd.DataFrame]

_AS_STORED = ("processing", "production", "stock", "trades", "parts", "binding_rules")
_FACILITY_COLUMNS = [
    *("site", "name", "technology", "role", "status", "built", "modules", "tonnes"),
    *("capacity_t", "use", "peak_use", "lifetime_use", "lon", "lat"),
]
# About 3 m. Every plan repeats its routes' lines, so a state's would otherwise be huge.
_SIMPLIFIED_DEGREES = 3e-5
_EXCEL_ROWS = 1_048_576
_WIDEST_COLUMN = 60
_GEOJSON_LAYERS = ("routes", "sites", "facilities", "tours_tours")


def export_tables(
    report: ReportData, plan_number: int | None = None, layers: Tables | None = None
) -> Tables:
    """Return the tables of one plan, or of all, by name. Empty ones are left out.

    Given the `layers` that analyses add for a GIS, it also has others that only a GIS can use.
    """
    summaries, paths = summarise_plans(RoadStretches(report)), _paths(report)
    summaries = [summary for summary in summaries if plan_number in (None, summary.number)]

    def stacked(table_of: Callable[[PlanSummary], pd.DataFrame]) -> pd.DataFrame:
        tables = {summary.number: table_of(summary) for summary in summaries}
        rows = pd.concat(tables, names=["plan", None]).reset_index("plan")
        return rows.reset_index(drop=True).infer_objects()

    for_gis: Tables = {}
    if layers is not None:
        for_gis["hauls"] = stacked(lambda p: _hauls(p, paths))
        for_gis |= {"exposure_bands": stacked(_exposure_bands), **layers}
    tables = {
        "plans": _plans(summaries, wording.present_value(report.study.settings)),
        "facilities": _with_points(stacked(_facilities)),
        "timeline": stacked(lambda p: p.utilisation.by_period()),
        "routes": stacked(lambda p: _routes(p, paths)),
        "roads": stacked(_roads),
        "modes": stacked(attrgetter("plan.modes")),
        "road_classes": stacked(_road_classes),
        "places": stacked(_passed),
        "release_curve": stacked(attrgetter("release_curve")),
        "worst_stretches": stacked(attrgetter("worst_stretches")),
        "shipments": stacked(lambda p: p.shipments[[*p.plan.shipments.columns, "truckloads"]]),
        **{name: stacked(attrgetter(f"plan.{name}")) for name in _AS_STORED},
        "scenarios": stacked(attrgetter("scenario_totals")).query("scenario != ''"),
        "sites": _with_points(_sites(report)),
        "plots": report.plots,
        **_analyses(report, plan_number),
        **for_gis,
        "about": pd.DataFrame(_about(report), columns=["item", "text"]),
    }
    for name in ("routes", "sites"):
        if not tables[name]["assumed_people"].any():
            del tables[name]["assumed_people"]
    if not report.study.settings.rail and is_by_road(report.study.lanes).all():
        for name, rows in tables.items():
            # Only in a table of hauls is `truck_km` about modes. Elsewhere it is a total.
            of_hauls = MODE_COLUMNS if "transloads" in rows else []
            tables[name] = rows.drop(columns=[*of_hauls, "mode", "rail_t", "rail"], errors="ignore")
        del tables["modes"]
    return {name: table for name, table in tables.items() if len(table)}


def _plans(summaries: Sequence[PlanSummary], cost_basis: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "plan": summary.number,
            "label": summary.tag,
            "status": summary.plan.status,
            "gap": summary.plan.gap if np.isfinite(summary.plan.gap) else np.nan,
            **summary.figures,
            **({"cost_basis": cost_basis} if cost_basis else {}),
        }
        for summary in summaries
    )


def _facilities(summary: PlanSummary) -> pd.DataFrame:
    """Return a row for every candidate facility, whether or not the plan builds it."""
    report = summary.report
    amounts = ["modules", "tonnes", "capacity_t", "use", "peak_use", "lifetime_use"]
    rows = report.facilities.join(summary.utilisation.by_facility().set_index("index")[amounts])
    rows = rows.join(report.sites[["name", "lon", "lat"]], on="site")
    rows = rows.assign(built=rows["modules"].notna()).fillna({"modules": 0, "tonnes": 0})
    timing = ["first_period", "last_period", "added"] if report.is_timed else []
    design, keys = design_of(summary.plan), rows_of(rows, "site", "technology")
    rows["added"] = [", ".join(map(str, design.get(key, Build()).periods)) for key in keys]
    return rows[[*_FACILITY_COLUMNS, *timing]].astype({"modules": int})


def _paths(report: ReportData) -> pd.DataFrame:
    lines = report.route_lines
    is_schematic = shapely.is_missing(lines)
    simple = shapely.simplify(lines, _SIMPLIFIED_DEGREES, preserve_topology=False)
    drawn = np.where(is_schematic, straight_lines(report, report.paths), simple)
    lanes = report.study.lanes[[*PATH_KEY, "assumed_people"]].drop_duplicates(PATH_KEY)
    paths = (
        report.paths[[*PATH_KEY, *MODE_COLUMNS]].merge(lanes, "left").fillna({"assumed_people": 0})
    )
    return paths.assign(schematic=is_schematic, geometry=drawn)


def _routes(summary: PlanSummary, paths: pd.DataFrame, *also_by: str) -> pd.DataFrame:
    amounts = {"expected_tonnes": "tonnes", "expected_truckloads": "truckloads"}
    sums = summary.shipments.groupby([*also_by, "path", "material"], as_index=False)[
        list(amounts)
    ].sum()
    rows = sums.rename(columns=amounts).join(paths, on="path")
    lane = ["from", "to", "route", "material", "km", "people", "assumed_people"]
    return rows[[*also_by, *lane, "tonnes", "truckloads", "schematic", *MODE_COLUMNS, "geometry"]]


def _hauls(summary: PlanSummary, paths: pd.DataFrame) -> pd.DataFrame:
    # Every period repeats the lines, so they are coarser than those of the routes.
    lines = paths["geometry"].to_numpy(object)
    coarse = shapely.simplify(lines, shapely.length(lines) / 1000, preserve_topology=False)
    rows = _routes(summary, paths.assign(geometry=coarse), "period").drop(columns="assumed_people")
    rows.insert(1, "label", rows["period"].map(summary.report.study.settings.period_label))
    return rows


def _exposure_bands(summary: PlanSummary) -> pd.DataFrame:
    report = summary.report
    if not (report.geography and (region := report.study.settings.region)):
        return pd.DataFrame()
    bands = {
        "around": ["routes", "facilities"],
        "reach_m": [summary.shipments["material"].map(report.bands_m).max(), region.site_radius_m],
        "people": [summary.residents["route_people"], summary.residents["site_people"]],
        "geometry": (areas := summary.exposure_bands),
    }
    return pd.DataFrame(bands)[~shapely.is_empty(areas)]


def _roads(summary: PlanSummary) -> pd.DataFrame:
    stretches = summary.stretches
    rows = stretches.table.assign(
        stretch=stretches.table.index + 1,
        tonnes=stretches.load(summary.shipments, "expected_tonnes"),
        truckloads=stretches.truckloads(summary.shipments),
    )
    used = rows[(rows["tonnes"] > 0) & ~rows["schematic"]]
    columns = ["stretch", "name", "on_road", "km", "tonnes", "truckloads", "road_class", "mode"]
    return used[[*columns, "geometry"]]


def _road_classes(summary: PlanSummary) -> pd.DataFrame:
    km = summary.stretches.truck_km(summary.shipments)
    rows = pd.DataFrame({"truck_km": km, "share": km / km.sum()}).reset_index()
    return rows if summary.report.geography else rows[:0]


def _passed(summary: PlanSummary) -> pd.DataFrame:
    if summary.report.geography is None:
        return pd.DataFrame()
    rows = summary.receptors_passed
    spots = shapely.point_on_surface(rows["geometry"].to_numpy(object))
    lon, lat = shapely.get_coordinates(spots).T
    return rows.drop(columns="geometry").assign(lon=lon, lat=lat, geometry=spots)


def _sites(report: ReportData) -> pd.DataFrame:
    supply = report.expected(report.supply).groupby(report.supply["site"]).sum()
    sites = report.sites.assign(supply_t=supply.reindex(report.sites.index, fill_value=0.0))
    columns = ["name", "supply_t", "people", "assumed_people", "neighbours", "lon", "lat", "rail"]
    return sites[columns].reset_index()


def _analyses(report: ReportData, plan_number: int | None) -> Tables:
    """Return the tables of the analyses that the report shows, named as in the warehouse."""
    parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
    for section in report.sections:
        analysis = section.analysis
        if plan_number is None or analysis.plan in (None, plan_number):
            for name, rows in analysis.tables.items():
                plain = _without_shapes(rows)
                plain = plain.astype(object).where(plain.notna(), np.nan).infer_objects()
                if section.exports_shapes and "geometry" in rows:
                    plain["geometry"] = rows["geometry"]
                plan = {"plan": analysis.plan} if analysis.plan else {}
                parts[f"{analysis.kind}_{name}"].append(plain.assign(analysis=analysis.id, **plan))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def _with_points(rows: pd.DataFrame) -> pd.DataFrame:
    lonlat = rows[["lon", "lat"]].to_numpy(float)
    located = np.isfinite(lonlat).all(axis=1)
    return rows.assign(geometry=np.where(located, shapely.points(np.nan_to_num(lonlat)), None))


def _about(report: ReportData) -> Iterator[tuple[str, str]]:
    run = report.run
    yield "study", report.study.name
    yield "run", f"{run.id}, made by hazplan {run.version} on {run.created:%Y-%m-%d %H:%M} UTC"
    money = report.study.settings.currency or "the study's currency"
    yield "units", f"Tonnes, km, kg of CO2 and {money}. Risk is an index."
    yield "time", f"Totals cover {report.units.horizon}."
    if basis := wording.present_value(report.study.settings):
        yield "cost", f"Every cost, in every table, is a {basis}."
    if survival := phrases.survival(run, report.units.money):
        yield "outages", survival
    if uncertainty := run.uncertainty:
        saved = phrases.ranged(uncertainty.stochastic_solution, repr)
        saved = "unbounded" if uncertainty.average_design_fails else saved
        yield "value of the stochastic solution", saved
        yield "value of perfect information", phrases.ranged(uncertainty.information, repr)
    if report.geography:
        for row in report.geography.sources.itertuples():
            when, date = ("saved", row.date) if pd.isna(row.as_of) else ("as of", row.as_of)
            yield row.kind, f"{row.source}, {when} {date:%Y-%m-%d}. {row.credit}".strip()
        yield "caution", "A road with no recorded restriction is not thereby approved."
    yield from (("warning", warning) for warning in run.warnings)


def write_geopackage(tables: Tables, path: Path) -> None:
    """Write a layer for each table that has shapes, and a plain table for each other."""
    import geopandas
    import pyogrio

    for name, table in tables.items():
        layer = _without_shapes(table)
        if _has_shapes(table):
            layer = geopandas.GeoDataFrame(table, geometry="geometry", crs="EPSG:4326")
        is_multi = name in ("roads", "worst_stretches", "plots", "exposure_bands", "districts")
        options = {"layer": name, "driver": "GPKG", "promote_to_multi": is_multi}
        # Older versions of QGIS warn of a later version of the format.
        pyogrio.write_dataframe(layer, path, dataset_options={"VERSION": "1.3"}, **options)


def write_geojson(tables: Tables, path: Path) -> None:
    """Write routes, sites and facilities as one collection, told apart by their `layer`."""
    if not _has_shapes(tables["sites"]):
        fix = "Export .xlsx, .csv or .gpkg, or give the sites lon and lat and solve again."
        raise InputError([Problem("`out=`", "The study has no coordinates for GeoJSON.", fix)])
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
    """Write a workbook with a sheet for each table."""
    import xlsxwriter

    if max(map(len, tables.values())) >= _EXCEL_ROWS:
        fix = "Export one plan with `plan=`, or choose .gpkg or .csv."
        raise InputError([Problem("`out=`", "There are more rows than Excel can hold.", fix)])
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
    """Write all tables to one file, told apart by the column `table`."""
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
    """Write a string as it is, where XlsxWriter would look for formulas, links and markup."""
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
