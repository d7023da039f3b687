"""Write a snapshot's lanes to a file, which appears whole or not at all."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import shapely

from flows.project import Project
from flows.steps.output_files import safe_writing
from flows.steps.study_preparation import open_study, refresh_study, require_region
from geodata.arrays import Shapes
from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import escape_formula, output_encoding
from geodata.roads.osm_tags import ROAD
from geodata.routing.route_geometry import StoredRoutes
from planner.study.study import Study
from warehouse.queries.region import read_lanes, read_route_book

_log = logging.getLogger("hazplan")
_TEXTS = ("from", "to", "route", "material", "mode", "from_terminal", "to_terminal")
_OMITTED_IF_ALL = {
    **dict.fromkeys(("fare", "assumed_people", "truck_km", "transloads"), 0),
    **dict.fromkeys(("from_terminal", "to_terminal"), ""),
    "mode": ROAD,
}
# A GeoPackage repeats a road for every route along it, so a state's exact lines take gigabytes.
_MOST_VERTICES = 3_000_000  # 48 MB
_TOLERANCES_M = (0, 1, 2, 5, 10, 20)
_SAMPLED_LANES = 200
_LONGEST_DEGREE_M = 111_700


def export_routes(project: Project, out: Path, tolerance_m: float | None = None) -> None:
    """Refresh the study's routes if need be, and write them to `out`, which may be its lanes."""
    fix = "End the name with .csv, or with .gpkg to get the lines too."
    safe_writing.check_destination(out, (".csv", ".gpkg"), fix)
    if tolerance_m is not None and not 0 <= tolerance_m < math.inf:
        raise InputError(
            [Problem("`tolerance_m=`", f"{tolerance_m} will not do.", "Give 0 or more.")]
        )
    project = open_study(project)
    require_region(project.study)
    is_beside = out.parent.resolve() == project.folder.resolve()
    if becomes_input := is_beside and out.name.casefold() == "lanes.csv":
        project = project.with_study(_without_written_lanes(project.study, out))
    else:
        safe_writing.protect_inputs(project.path, out)
    safe_writing.require_replaceable(out, project.results)
    write_routes(refresh_study(project), out, project.study.settings.encoding, tolerance_m)
    if becomes_input:
        _log.warning(
            "The study now reads its lanes from %s, so they no longer follow its roads, closures "
            "or people, and have no course on the map. Delete the file to compute them again.",
            out,
        )


def write_routes(
    project: Project, out: Path, encoding: str | None, tolerance_m: float | None = None
) -> None:
    """Write the lanes of the project's snapshot as `.csv` in `encoding`, or as `.gpkg`.

    A line strays from its roads by at most `tolerance_m`, which by default suits the file's size.
    """
    kind, snapshot_id = out.suffix.lower(), project.snapshot_id
    assert snapshot_id is not None
    with project.reading() as con:
        lanes = read_lanes(con, snapshot_id)
        is_drawn = kind == ".gpkg"
        routes = read_route_book(con, snapshot_id, lanes, all_roads=False) if is_drawn else None
    unused = [name for name, blank in _OMITTED_IF_ALL.items() if lanes[name].eq(blank).all()]
    lanes = lanes.drop(columns=unused)
    _log.info("Writing %s routes to %s", f"{len(lanes):,}", out)
    with safe_writing.replacing(out, project.results, "routes") as draft:
        if routes is None:
            names = {key: lanes[key].map(escape_formula) for key in _TEXTS if key in lanes}
            codec = output_encoding(encoding)
            lanes.assign(**names).to_csv(draft, index=False, lineterminator="\n", encoding=codec)
        else:
            tolerance_m = _least_tolerance_m(routes) if tolerance_m is None else tolerance_m
            _write_geopackage(lanes, routes, tolerance_m, draft)


def _without_written_lanes(study: Study, out: Path) -> Study:
    """Return the study without the lanes that `routes` put in `out`, to compute them again.

    Raises:
        InputError: if the user has listed lanes, in that file or elsewhere.
    """
    file, sheet = study.names.place("lanes")
    is_read = sheet is None and out.exists() and out.samefile(study.folder / file)
    if not is_read and (len(study.lanes) or (sheet is None and (study.folder / file).exists())):
        message = f"The study has its lanes in {study.names.phrase('lanes')}."
        raise InputError([Problem(str(out), message, "Choose another name.")])
    return replace(study, lanes=study.lanes[:0])


def _least_tolerance_m(routes: StoredRoutes) -> float:
    """Return the finest tolerance that keeps the file small, judged by a sample, or the widest."""
    sample = routes.lanes.sample(min(_SAMPLED_LANES, len(routes.lanes)), random_state=0)
    sample = sample.assign(leg=0)  # Each leg is drawn by itself.
    batches = [lines for _, lines in replace(routes, lanes=sample).draw()]
    for tolerance_m in _TOLERANCES_M:
        counts = (shapely.count_coordinates(_simplified(lines, tolerance_m)) for lines in batches)
        if sum(counts) * len(routes.lanes) <= _MOST_VERTICES * len(sample):
            break
    if tolerance_m:
        text = "The lines are simplified to within %d m. For every vertex, set `tolerance_m=` to 0."
        _log.info(text, tolerance_m)
    return tolerance_m


def _simplified(lines: Shapes, tolerance_m: float) -> Shapes:
    degrees = tolerance_m / _LONGEST_DEGREE_M
    return shapely.simplify(lines, degrees, preserve_topology=False) if degrees else lines


def _write_geopackage(
    lanes: pd.DataFrame, routes: StoredRoutes, tolerance_m: float, path: Path
) -> None:
    """Stream the lines: those of a state's routes would not fit in memory."""
    import pyogrio

    fields = ((name, pa.string() if name in _TEXTS else pa.float64()) for name in lanes)
    schema = pa.schema([*fields, ("geometry", pa.binary())])

    def batches() -> Iterator[pa.RecordBatch]:
        for rows, lines in routes.draw():
            batch = lanes.iloc[rows].assign(
                geometry=shapely.to_wkb(_simplified(lines, tolerance_m))
            )
            yield from pa.Table.from_pandas(batch, schema, preserve_index=False).to_batches()

    pyogrio.write_arrow(
        pa.RecordBatchReader.from_batches(schema, batches()),
        path,
        layer="routes",
        driver="GPKG",
        geometry_name="geometry",
        geometry_type="LineString",
        crs="EPSG:4326",
        dataset_options={"VERSION": "1.3"},  # Older versions of QGIS warn of a later one.
    )
