"""Write a snapshot's lanes to a file, which appears whole or not at all."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa
import shapely

from flows.steps.output_files.safe_writing import replacing, require_replaceable
from geodata.errors import InputError, Problem
from geodata.inputs.csv_files import escape_formula, output_encoding
from geodata.routing.route_geometry import StoredRoutes
from planner.study.study import Study
from warehouse.connection import reading
from warehouse.queries.region import read_lanes, read_route_book

_log = logging.getLogger("hazplan")
_TEXTS = ("from", "to", "route", "material")
_OMITTED_IF_ZERO = ("fare", "assumed_people")


def write_routes(results: Path, snapshot_id: str, out: Path, encoding: str | None) -> None:
    """Write `.csv` or `.gpkg`, as the name of `out` says. `encoding` is the study's."""
    kind = out.suffix.lower()
    with reading(results) as con:
        lanes = read_lanes(con, snapshot_id)
        book = read_route_book(con, snapshot_id, lanes) if kind == ".gpkg" else None
    lanes = lanes.drop(columns=[c for c in lanes if c in _OMITTED_IF_ZERO and not lanes[c].any()])
    _log.info("Writing %s routes to %s", f"{len(lanes):,}", out)
    with replacing(out, results, "routes") as draft:
        if book is None:
            names = {
                column: lanes[column].map(escape_formula) for column in ("from", "to", "material")
            }
            lanes.assign(**names).to_csv(
                draft, index=False, lineterminator="\n", encoding=output_encoding(encoding)
            )
        else:
            _write_geopackage(lanes, book, draft)


def is_lanes_file(study: Study, out: Path) -> bool:
    """Whether `out` is where the study would find a `lanes.csv`."""
    return out.name.casefold() == "lanes.csv" and out.parent.resolve() == study.folder.resolve()


def without_written_lanes(study: Study, out: Path, results: Path) -> Study:
    """The study less the lanes that `routes` put in `out`, so that they are all computed again.

    Raises:
        InputError: if the user has listed lanes, in that file or elsewhere.
    """
    file, sheet = study.names.place("lanes")
    is_read = sheet is None and out.exists() and out.samefile(study.folder / file)
    if not is_read and (len(study.lanes) or (sheet is None and (study.folder / file).exists())):
        message = f"The study has its lanes in {study.names.phrase('lanes')}."
        raise InputError([Problem(str(out), message, "Choose another name.")])
    require_replaceable(out, results)
    return replace(study, lanes=study.lanes[:0])


def _write_geopackage(lanes: pd.DataFrame, book: StoredRoutes, path: Path) -> None:
    """Stream the lines: those of a state's routes would not fit in memory."""
    import pyogrio

    fields = ((name, pa.string() if name in _TEXTS else pa.float64()) for name in lanes)
    schema = pa.schema([*fields, ("geometry", pa.binary())])

    def batches() -> Iterator[pa.RecordBatch]:
        for rows, lines in book.draw():
            batch = lanes.iloc[rows].assign(geometry=shapely.to_wkb(lines))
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
