"""Roads from a layer of lines, such as a highway authority's GeoPackage."""

import json
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geodata.arrays import Floats, Ints, owners, starts
from geodata.errors import Note
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.vector_files import metres_per_unit, require_shapes, to_wgs84
from geodata.messages import counted
from geodata.roads.layer import LANDMARK_COLUMNS, Roads, renumber_nodes, split_at_junctions
from geodata.roads.line_faults import fault_notes
from geodata.roads.line_kinds import refuse_overture
from geodata.roads.line_tags import is_from_osm, read_ways
from geodata.roads.tags import Tags, is_off_the_ground
from geodata.tracks import Shapes

# Drawing tools and reprojection leave gaps of this order where lines are meant to meet.
_TOUCH_M = 0.5
# One road passes over another at no less than this height.
_STOREY_M = 3
# The columns in which road datasets give the level of each end of a line.
_END_LEVELS = (
    ("f_zlev", "t_zlev"), ("f_elev", "t_elev"), ("fromzlev", "tozlev"), ("ref_zlevel", "nref_zlev"),
    ("from_level", "to_level"), ("fromlevel", "tolevel"), ("from_elev", "to_elev"),
    ("startgradeseparation", "endgradeseparation"),
)  # fmt: skip


class _Vertices(NamedTuple):
    """Line `i` has the rows of `xyz` from `first[i]`. A height that is not given is 0."""

    xyz: Floats
    first: Ints


def read_lines(layer: pd.DataFrame, file: str, oneway_column: str | None) -> Roads:
    """Lines meet where they share a vertex, or where one ends on another, if on the same level."""
    shapes = require_shapes(layer, file)
    is_line = shapes.geom_type.isin(["LineString", "MultiLineString"]) & ~shapes.is_empty
    if not is_line.any():
        return Roads(pd.DataFrame())
    refuse_overture(layer, file)
    ways, notes = read_ways(layer[is_line], file, oneway_column)
    if others := int((~is_line).sum()):
        text = f"{file}: {counted(others, 'feature')} without a line left out."
        notes.append(Note("warning", text))
    landmarks = gpd.GeoDataFrame(ways[~ways["kind"].isin(["road", ""])], geometry=shapes)
    landmarks = pd.DataFrame(to_wgs84(landmarks[LANDMARK_COLUMNS], file))
    if (ways := ways[ways["kind"] == "road"]).empty:
        return Roads(pd.DataFrame())
    # Junctions are found in the layer's own CRS, where its lines are straight.
    parts, feature = shapely.get_parts(shapes[ways.index].to_numpy(), return_index=True)
    ways, touch = ways.iloc[feature], _TOUCH_M / metres_per_unit(shapes.crs)
    if is_from_osm(layer):
        xy, first = shapely.get_coordinates(parts), starts(shapely.get_num_coordinates(parts))
        node = np.unique(xy, axis=0, return_inverse=True)[1]
    else:
        xyz, first = vertices = _with_junction_vertices(parts, touch)
        ways = ways.assign(level=_levels(ways))
        xy, end_levels = xyz[:, :2], _end_levels(layer.loc[ways.index], file)
        node = _by_level(_nodes(xy, first, touch), vertices, ways["level"].to_numpy(), end_levels)
        if end_levels is not None:
            ways["level"] += (end_levels != "0").any(axis=1)
    roads = split_at_junctions(ways, first, node, xy)
    roads = renumber_nodes(pd.DataFrame(to_wgs84(gpd.GeoDataFrame(roads, crs=shapes.crs), file)))
    if not is_from_osm(layer):
        notes += fault_notes(roads, file)
    return Roads(roads.drop(columns=["level", "kind"]), tuple(notes), landmarks=landmarks)


def _with_junction_vertices(lines: Shapes, touch: float) -> _Vertices:
    """The lines' vertices, and one more wherever another line ends on them."""
    xyz = np.nan_to_num(shapely.get_coordinates(lines, include_z=True))
    xy, sizes = xyz[:, :2], shapely.get_num_coordinates(lines)
    first = starts(sizes)
    along = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(xy, axis=0).T))])
    ends = shapely.points(xy[_ends(first)])
    end, line = shapely.STRtree(lines).query(ends, "dwithin", touch)
    at, index = np.unique(
        along[first[line]] + shapely.line_locate_point(lines[line], ends[end]), return_index=True
    )
    after = np.searchsorted(along, at).clip(1, len(along) - 1)
    is_new = np.minimum(at - along[after - 1], along[after] - at) > touch / 100
    added = np.column_stack([np.interp(at[is_new], along, axis) for axis in xyz.T])
    sizes += np.bincount(line[index[is_new]], minlength=len(lines))
    return _Vertices(np.insert(xyz, after[is_new], added, axis=0), starts(sizes))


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


def _levels(ways: pd.DataFrame) -> pd.Series:
    """Each line's own level: its `layer`, or else 1 on a bridge and -1 in a tunnel."""

    def implied(tags: Tags) -> int:
        return is_off_the_ground(tags) and (
            1 if is_off_the_ground({**tags, "tunnel": "no"}) else -1
        )

    by_tags = {text: int(implied(json.loads(text))) for text in ways["tags"].unique()}
    stated = pd.to_numeric(ways["level"], errors="coerce")
    return stated.mask(stated == 0).fillna(ways["tags"].map(by_tags))


def _end_levels(lines: pd.DataFrame, file: str) -> np.ndarray | None:
    """The level at the start and at the end of each line, as text, if the layer has them."""
    for names in _END_LEVELS:
        if all(columns := [find_column(lines, name, file, required=False) for name in names]):
            return np.column_stack([as_text(lines[name]).replace("", "0") for name in columns])
    return None


def _by_level(
    node: Ints, vertices: _Vertices, level: Floats, end_levels: np.ndarray | None
) -> Ints:
    """Split each node at which roads pass over one another."""
    line, first = owners(vertices.first), vertices.first
    rows = pd.DataFrame({"node": node, "arms": 2, "z": vertices.xyz[:, 2]})
    rows.loc[_ends(first), "arms"] = 1
    if end_levels is not None:
        at_start, at_end = end_levels.T
        stated = np.where(at_start == at_end, at_start, "sloping")[line]
        stated[_ends(first)] = np.concatenate([at_start, at_end])
        return np.asarray(rows.groupby([node, stated]).ngroup(), np.int64)
    storey = (rows["z"] - rows.groupby("node")["z"].transform("min")) // _STOREY_M
    on_level = rows.groupby([node, level[line], storey])
    # A bridge ends on the road that it carries. Only what goes through on its level stands apart.
    goes_through = on_level["arms"].transform("sum") > 1
    own = on_level.ngroup().where(goes_through)
    apart = own.groupby(node).transform("nunique") > 1
    own = own.fillna(own.groupby(node).transform("min")).where(apart, -1)
    return np.asarray(rows.groupby([node, own]).ngroup(), np.int64)
