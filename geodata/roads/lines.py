"""Roads from a layer of lines, such as a highway authority's GeoPackage."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geodata.arrays import Floats, Ints, starts
from geodata.inputs.files.map_layers import metres_per_unit, require_shapes, to_wgs84
from geodata.inputs.problems import InputError, Note, Problem, counted
from geodata.inputs.tables.columns import as_text, find_column
from geodata.roads import measures
from geodata.roads.layer import Roads, encode_tags, ferry_tags, renumber_nodes, split_at_junctions
from geodata.roads.tags import ALL_OF, FERRY, MOTOR_ROADS, Tags, matters, merged_values
from geodata.tracks import Shapes

# Drawing tools and reprojection leave gaps of this order where lines are meant to meet.
_TOUCH_M = 0.5
_ONEWAY_WORDS = {
    **dict.fromkeys(("", "no", "n", "false", "0", "b", "both"), "no"),
    **dict.fromkeys(("yes", "y", "true", "1", "ft", "forward"), "yes"),
    **dict.fromkeys(("-1", "tf", "reverse", "backward"), "-1"),
    **{word: word for word in ("reversible", "alternating")},
}
# Geofabrik's name for the class, and what a shapefile leaves of a long key.
_ALIASES = {"fclass": "highway", "motor_vehi": "motor_vehicle"}
_OTHER_WAYS = (
    "bridleway", "busway", "construction", "cycleway", "footway", "path", "pedestrian", "proposed",
    "steps", "track",
)  # fmt: skip


def read_lines(layer: pd.DataFrame, file: str, oneway_column: str | None) -> Roads:
    """Lines meet where they share a vertex, or where one ends on another; crossing is a bridge."""
    shapes = require_shapes(layer, file)
    is_line = shapes.geom_type.isin(["LineString", "MultiLineString"]) & ~shapes.is_empty
    if not is_line.any():
        return Roads(pd.DataFrame())
    ways, notes = _ways(layer[is_line], file, oneway_column)
    if others := int((~is_line).sum()):
        text = f"{file}: {counted(others, 'feature')} without a line left out."
        notes.append(Note("warning", text))
    # Junctions are found in the layer's own CRS, where its lines are straight.
    parts, feature = shapely.get_parts(shapes[is_line].to_numpy(), return_index=True)
    touch = _TOUCH_M / metres_per_unit(shapes.crs)
    xy, first = _with_junction_vertices(parts, touch)
    roads = split_at_junctions(ways.iloc[feature], first, _nodes(xy, first, touch), xy)
    placed = pd.DataFrame(to_wgs84(gpd.GeoDataFrame(roads, crs=shapes.crs), file))
    return Roads(renumber_nodes(placed), tuple(notes))


def _ways(
    layer: pd.DataFrame, file: str, oneway_column: str | None
) -> tuple[pd.DataFrame, list[Note]]:
    """The name and tags of each feature. A column named as an OSM key is read as that tag."""
    tags = pd.DataFrame(index=layer.index)
    for name in layer.columns:
        if matters(key := _ALIASES.get(name.casefold(), name.casefold())):
            tags[key] = _tag_values(key, as_text(layer[name]))
    notes = []
    if column := find_column(layer, oneway_column or "oneway", file, required=bool(oneway_column)):
        tags["oneway"] = _oneway(as_text(layer[column]), file)
    else:
        tags["oneway"] = "no"
        text = f"{file} has no column named oneway, so every road is two-way. See oneway_column."
        notes.append(Note("warning", text))
    name_column = find_column(layer, "name", file, required=False)
    filled: dict[int, Tags] = {
        row: {key: text for key, text in cells.items() if text}
        for row, cells in tags.to_dict("index").items()
    }
    filled |= {row: _ferry(layer.loc[[row]], filled[row], file) for row in _ferry_rows(layer)}
    ways = {
        "osm_id": pd.Series(None, layer.index, dtype="Int64"),
        "name": as_text(layer[name_column]) if name_column else "",
        "tags": list(map(encode_tags, filled.values())),
    }
    return pd.DataFrame(ways), notes


def _ferry_rows(layer: pd.DataFrame) -> pd.Index:
    names = [name for name in layer.columns if name.casefold() in ("route", "highway", "fclass")]
    is_ferry = [as_text(layer[name]).str.casefold() == FERRY for name in names]
    return layer.index[np.any(is_ferry, axis=0)] if names else layer.index[:0]


def _ferry(feature: pd.DataFrame, tags: Tags, file: str) -> Tags:
    """The tags of a layer's one feature that is a crossing."""
    column = find_column(feature, "duration", file, required=False)
    duration = as_text(feature[column]).iloc[0] if column else ""
    if duration and measures.hours(duration) is None:
        message, fix = f"'{duration}' is not a duration.", "Write minutes, or hours as in 1:45."
        raise InputError([Problem(file, message, fix, feature.index[0], column)])
    return ferry_tags(tags, duration, shapely.get_coordinates(to_wgs84(feature, file).geometry))


def _tag_values(key: str, cells: pd.Series) -> pd.Series:
    def value(text: str) -> str:
        values = merged_values(text)
        if key == "highway":  # An authority's own classes and road numbers say nothing on access.
            kinds = map(str.casefold, values)
            values = [x for x in kinds if x in MOTOR_ROADS or x.startswith(_OTHER_WAYS)]
        elif key.startswith("max"):  # A numeric field cannot be blank in some formats.
            values = [x for x in values if x != "0"]
        return ALL_OF.join(values)

    return cells.map({text: value(text) for text in cells.unique()})


def _oneway(cells: pd.Series, file: str) -> pd.Series:
    words = cells.str.casefold()
    meanings = dict(_ONEWAY_WORDS)
    if words.eq("b").any():  # Geofabrik's B, F and T. On their own, T and F may be true and false.
        meanings |= {"f": "yes", "t": "-1"}
    if words.isin(["ft", "tf"]).any():  # Beside Esri's FT and TF, N means in neither direction.
        meanings["n"] = "reversible"
    oneway = words.map(meanings)
    fix = "Write yes (as drawn), -1 (against it) or no."
    if problems := [
        Problem(file, f"'{text}' is not a direction.", fix, row, str(cells.name))
        for row, text in cells[oneway.isna()].drop_duplicates().items()
    ]:
        raise InputError(problems)
    return oneway


def _with_junction_vertices(lines: Shapes, touch: float) -> tuple[Floats, Ints]:
    """The lines' vertices and starts, with a vertex wherever another line ends on them."""
    xy, sizes = shapely.get_coordinates(lines), shapely.get_num_coordinates(lines)
    first = starts(sizes)
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xy, axis=0).T))])
    ends = shapely.points(xy[_ends(first)])
    end, line = shapely.STRtree(lines).query(ends, "dwithin", touch)
    at, index = np.unique(
        along[first[line]] + shapely.line_locate_point(lines[line], ends[end]), return_index=True
    )
    after = np.searchsorted(along, at).clip(1, len(along) - 1)
    is_new = np.minimum(at - along[after - 1], along[after] - at) > touch / 100
    added = np.column_stack([np.interp(at[is_new], along, axis) for axis in xy.T])
    sizes += np.bincount(line[index[is_new]], minlength=len(lines))
    return np.insert(xy, after[is_new], added, axis=0), starts(sizes)


def _nodes(xy: Floats, first: Ints, touch: float) -> Ints:
    """One id for vertices that coincide, and for a line's end and whatever it touches."""
    places, place = np.unique((xy / touch).round(2), axis=0, return_inverse=True)
    near = KDTree(places).query_pairs(1.05, output_type="ndarray")
    near = near[np.isin(near, place[_ends(first)]).any(axis=1)]
    touching = coo_array((np.ones(len(near)), near.T), shape=(len(places),) * 2)
    node: Ints = connected_components(touching, directed=False)[1][place].astype(np.int64)
    return node


def _ends(first: Ints) -> Ints:
    return np.concatenate([first[:-1], first[1:] - 1])
