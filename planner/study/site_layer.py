"""The sites of a study from a map layer: its attributes are the columns, its shapes the places."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geodata.inputs.archives import unpacked
from geodata.inputs.csv_files import normalize_text
from geodata.inputs.sources import Source, check_file_size
from geodata.inputs.text_table import (
    StoredNumber,
    TextTable,
    cell_frame,
    column_positions,
    header_key,
)
from geodata.inputs.vector_files import read_features, to_wgs84
from geodata.messages import listing
from planner.study.columns import TABLES
from planner.study.headers import column_name, header_keys
from planner.study.places import shape_places

_SHAPEFILE_NAME_LENGTH = 10
_APART_DEGREES = 0.005


def read_site_layer(path: Path, encoding: str | None = None) -> TextTable:
    """A row for each feature, numbered from 1. An area stands at a point inside it."""
    file, keys = path.name, header_keys(TABLES["sites"])
    check_file_size(path, file)
    source = Source(file, path, "", datetime.now(UTC), encoding=encoding)
    with unpacked(source, "sites") as plain:
        layer = to_wgs84(read_features(source, plain, None, preferred="sites"), file)
    attributes = layer.drop(columns="geometry")
    uncut = {key[:_SHAPEFILE_NAME_LENGTH]: key for key in keys}
    headers = [uncut.get(key := header_key(str(name)), key) for name in attributes]
    headers = list(map(column_name, headers))
    columns = {
        header: [_cell(value) for value in attributes.iloc[:, at].tolist()]
        for header, at in column_positions(file, None, headers, keys).items()
    }
    rows, lonlat = list(layer.index), shape_places(layer.geometry, file)
    moved = set()
    for axis, degrees in zip(("lon", "lat"), lonlat.T.tolist(), strict=True):
        cells = columns.setdefault(axis, [""] * len(rows))
        for at in np.flatnonzero(np.isfinite(degrees)):
            if abs(getattr(cells[at], "value", degrees[at]) - degrees[at]) > _APART_DEGREES:
                moved.add(rows[at])
            cells[at] = _cell(degrees[at])
    warning = (
        f"{file}, row{'s' if len(moved) > 1 else ''} {listing(sorted(moved))}: "
        "lon and lat differ from where the shape lies. The shape's place was taken."
    )
    return TextTable(file, cell_frame(columns, rows), "", None, (warning,) if moved else ())


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return normalize_text(str(value)).strip()
    return StoredNumber(str(value).removesuffix(".0"), float(value))
