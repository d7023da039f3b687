"""Which rows of a layer are one district, and what to call it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay

from geodata.districts.columns import as_label
from geodata.districts.settings import Districts
from geodata.errors import Note, Problem, raise_if_any
from geodata.inputs.table_columns import find_column
from geodata.inputs.text_table import TextTable, identifying_columns
from geodata.messages import counted, listing
from geodata.tracks import Shapes

_TOUCHING_DEGREES = 1e-3
_DIGITS = r"\d[\d\s.,/-]*"


def name_rows(table: TextTable, keys: Districts, noun: str) -> pd.DataFrame:
    """The `district` of each row, and a `name` for it that no other district has."""
    cells, file = table.cells, table.file
    rows = pd.Series(cells.index.astype(str), cells.index, dtype=object)
    name_column = find_column(
        cells, keys.name_column or "name", file, required=bool(keys.name_column)
    )
    names = as_label(cells[name_column]) if name_column else rows.map(lambda _: "")
    if keys.id_column:
        ids = _ids(table, keys.id_column)
        # A `name` that nobody asked for may be that of a part, such as a county's block group.
        if not keys.name_column and (names.groupby(ids).nunique() > 1).any():
            names = rows.map(lambda _: "")
        spelt = ids.mask(ids.str.fullmatch(_DIGITS), "District " + ids)
        names = _in_words(names, ids, "District")
        names = names.mask(names == "").groupby(ids).transform("first").fillna(spelt)
    else:
        ids = names.mask(names == "", f"{noun} " + rows) if keys.name_column else rows
        names = _in_words(names, ids, "District" if keys.name_column else noun)
        names = names.mask(names == "", f"{noun} " + rows)
    is_shared = ids.groupby(names).transform("nunique") > 1
    suffix = " (" + (ids if keys.id_column or keys.name_column else "row " + ids) + ")"
    return pd.DataFrame({"district": ids, "name": names.mask(is_shared, names + suffix)})


def _in_words(names: pd.Series, ids: pd.Series, noun: str) -> pd.Series:
    """Bare digits are no name. They may number the districts, unless several have the same."""
    is_number = names.str.fullmatch(_DIGITS).astype(bool)
    is_shared = (ids[is_number].groupby(names[is_number]).nunique() > 1).any()
    return names.mask(is_number, "" if is_shared else f"{noun} " + names)


def _ids(table: TextTable, columns: Sequence[str]) -> pd.Series:
    headers = [find_column(table.cells, name, table.file) for name in columns]
    parts = [as_label(table.cells[header]) for header in headers]
    is_blank = pd.concat(parts, axis=1).eq("").all(axis=1)
    fix = "Give it an id, or remove the row."
    raise_if_any(
        Problem(table.file, "This row belongs to no district.", fix, row, headers[0])
        for row in is_blank.index[is_blank]
    )
    return parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0]


def joined_names(features: pd.DataFrame, table: TextTable) -> list[Note]:
    """Two towns of one name would pass for one district, so say where that may be."""
    shared = features[features["district"].duplicated(keep=False)]
    if shared.empty:
        return []
    if not (apart := _lying_apart(features.dropna())):
        names = listing(shared["district"].unique())
        return [Note("info", f"In {table.file}, rows of one name are one district: {names}.")]
    columns = {str(c): as_label(table.cells[c]).tolist() for c in table.cells if c != "geometry"}
    how = "id_column or --id"
    if telling := identifying_columns(columns):
        how = f'--id {telling[0]}, or id_column = "{telling[0]}"'
    text = (
        f"In {table.file}, rows of one name are taken as one district although they lie apart: "
        f"{listing(apart)}. So {len(features):,} rows make "
        f"{counted(features['district'].nunique(), 'district')}. "
        f"If that is not meant, tell them apart with {how}."
    )
    return [Note("warning", text)]


def _lying_apart(features: pd.DataFrame) -> list[str]:
    """The districts whose rows are not all linked by neighbours of the same district."""
    if features.empty:
        return []
    district = pd.factorize(features["district"])[0]
    pairs = _neighbours(features["geometry"].to_numpy())
    pairs = pairs[:, district[pairs[0]] == district[pairs[1]]]
    graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(features),) * 2)
    part = pd.Series(connected_components(graph, directed=False)[1], features.index)
    parts = part.groupby(features["district"], sort=False).nunique()
    return list(parts.index[parts > 1])


def _neighbours(shapes: Shapes) -> np.ndarray:
    """Pairs of areas that touch. Points never do, so theirs are the sides of a triangulation."""
    if len(shapes) < 4 or shapely.area(shapes).any():
        return np.asarray(shapely.STRtree(shapes).query(shapes, "dwithin", _TOUCHING_DEGREES))
    xy = shapely.get_coordinates(shapely.centroid(shapes))
    corners = Delaunay(xy - xy.mean(axis=0), qhull_options="QJ").simplices
    return np.vstack([corners.ravel(), np.roll(corners, 1, axis=1).ravel()])
