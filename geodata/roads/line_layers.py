"""Build roads from layers of lines, such as an authority's GeoPackage or a study's extra roads.

Such layers have no node ids, so their junctions are found from the geometry.
"""

import json
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geodata import mercator
from geodata.arrays import Floats, Ints, Shapes, item_indices, starts
from geodata.errors import InputError, Note, Problem
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.vector_files import metres_per_unit, read_all_layers, require_shapes, to_wgs84
from geodata.messages import counted, listing
from geodata.roads import road_graph
from geodata.roads.line_attributes import is_from_osm, read_ways, refuse_overture
from geodata.roads.osm_tags import Tags, is_ferry, is_motorway, is_off_the_ground
from geodata.roads.road_graph import LANDMARK_COLUMNS, Links, Roads, components, renumber_nodes

_NEAR_MISS_M = 5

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

# How far the end of a drawn line may lie from the road that it is meant to meet.
_REACH_M = 50
_DEFAULTS = {"oneway": "no", "vehicle": "yes"}


def read_lines(layer: pd.DataFrame, file: str, oneway_column: str | None) -> Roads:
    """Build roads from a layer of lines."""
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
    roads = join_lines(layer, ways, file)
    if not is_from_osm(layer):
        notes += gap_warnings(roads, file) + _crossing_warnings(roads, file)
    return Roads(roads.drop(columns=["level", "kind"]), tuple(notes), landmarks=landmarks)


def join_lines(
    layer: pd.DataFrame, ways: pd.DataFrame, file: str, crs_key: str = ""
) -> pd.DataFrame:
    """Cut some `ways` of a layer at their junctions, given their `tags` and `level`, in WGS84.

    Lines on the same level meet where they share a vertex, or where one ends on another.
    """
    shapes = require_shapes(layer, file)
    # Junctions are found in the layer's own CRS, where its lines are straight.
    parts, feature = shapely.get_parts(shapes[ways.index].to_numpy(), return_index=True)
    ways, touch = ways.iloc[feature], _TOUCH_M / metres_per_unit(shapes.crs)
    if is_from_osm(layer):
        xy, first = shapely.get_coordinates(parts), starts(shapely.get_num_coordinates(parts))
        node = np.unique(xy, axis=0, return_inverse=True)[1]
    else:
        xyz, first = _with_junction_vertices(parts, touch)
        ways = ways.assign(level=_levels(ways))
        xy, end_levels = xyz[:, :2], _end_levels(layer.loc[ways.index], file)
        node = _nodes(xy, first, touch)
        node = _by_level(node, first, xyz[:, 2], ways["level"].to_numpy(), end_levels)
        if end_levels is not None:
            ways["level"] += (end_levels != "0").any(axis=1)
    roads = gpd.GeoDataFrame(road_graph.split_at_junctions(ways, first, node, xy), crs=shapes.crs)
    return renumber_nodes(pd.DataFrame(to_wgs84(roads, file, crs_key=crs_key)))


def gap_warnings(roads: pd.DataFrame, file: str) -> list[Note]:
    """Warn of lines that nearly meet."""
    lines, nodes = roads["geometry"].to_numpy(), roads[["from_node", "to_node"]].to_numpy()
    gaps = _near_misses(lines, shapely.STRtree(shapely.transform(lines, mercator.project)), nodes)
    text = (
        f"{file} has {counted(len(gaps), 'gap')} where a line ends within {_NEAR_MISS_M} m of "
        f"another but does not reach it, so routes go round: at {_places(gaps)}. Snap the ends."
    )
    return [Note("warning", text)] if len(gaps) else []


def with_extra_roads(roads: Roads, source: Source) -> Roads:
    """Add a file's lines to the roads, joining each end to the nearest road within reach."""
    for extra in read_extra_roads(source):
        roads = _joined(roads, extra, source.name)
    return roads


def read_extra_roads(source: Source) -> list[Roads]:
    """Read each layer of a file as roads, which by default are two-way and take vehicles."""
    layers = []
    for layer in read_all_layers(source):
        present = {name.casefold() for name in layer.columns}
        defaults = {key: value for key, value in _DEFAULTS.items() if key not in present}
        for name in (name for name in layer.columns if name.casefold() == "highway"):
            defaults[name] = as_text(layer[name]).replace("", "road")
        layers.append(read_lines(layer.assign(**defaults), source.name, None))
    if not layers or any(layer.table.empty for layer in layers):
        fix = "Draw each road or crossing as a line."
        raise InputError([Problem(source.name, "The file has a layer with no lines.", fix)])
    return layers


def _with_junction_vertices(lines: Shapes, touch: float) -> tuple[Floats, Ints]:
    """Return the lines' x, y and z as a ragged array, adding a vertex where another line ends."""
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
    return np.insert(xyz, after[is_new], added, axis=0), starts(sizes)


def _nodes(xy: Floats, first: Ints, touch: float) -> Ints:
    """Return a node id for each vertex, shared where vertices coincide or a line's end touches."""
    places, place = np.unique((xy / touch).round(2), axis=0, return_inverse=True)
    near = KDTree(places).query_pairs(1.05, output_type="ndarray")
    near = near[np.isin(near, place[_ends(first)]).any(axis=1)]
    return components(near[:, 0], near[:, 1], len(places))[place].astype(np.int64)


def _ends(first: Ints) -> Ints:
    return np.concatenate([first[:-1], first[1:] - 1])


def _levels(ways: pd.DataFrame) -> pd.Series:
    """Return each line's own level: its `layer`, or else 1 on a bridge and -1 in a tunnel."""

    def implied(tags: Tags) -> int:
        is_bridge = is_off_the_ground({**tags, "tunnel": "no"})
        return 1 if is_bridge else -1 if is_off_the_ground(tags) else 0

    by_tags = {text: implied(json.loads(text)) for text in ways["tags"].unique()}
    stated = pd.to_numeric(ways["level"], errors="coerce")
    return stated.mask(stated == 0).fillna(ways["tags"].map(by_tags))


def _end_levels(lines: pd.DataFrame, file: str) -> np.ndarray | None:
    """Return the level at each line's start and end as text, if the layer has such columns."""
    for names in _END_LEVELS:
        if all(columns := [find_column(lines, name, file, required=False) for name in names]):
            return np.column_stack([as_text(lines[name]).replace("", "0") for name in columns])
    return None


def _by_level(
    node: Ints, first: Ints, z: Floats, level: Floats, end_levels: np.ndarray | None
) -> Ints:
    """Split each node at which roads pass over one another."""
    line = item_indices(first)
    rows = pd.DataFrame({"node": node, "arms": 2, "z": z})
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
    deck = on_level.ngroup().where(goes_through)
    apart = deck.groupby(node).transform("nunique") > 1
    deck = deck.fillna(deck.groupby(node).transform("min")).where(apart, -1)
    return np.asarray(rows.groupby([node, deck]).ngroup(), np.int64)


def _crossing_warnings(roads: pd.DataFrame, file: str) -> list[Note]:
    """Warn of lines that cross on one level with no junction."""
    lines = roads["geometry"].to_numpy()
    projected = shapely.transform(lines, mercator.project)
    nodes = roads[["from_node", "to_node"]].to_numpy()
    tree, notes = shapely.STRtree(projected), []
    kinds = {text: json.loads(text) for text in roads["tags"].unique()}
    has_junctions = {text: not (is_motorway(t) or is_ferry(t)) for text, t in kinds.items()}
    is_ordinary, level = roads["tags"].map(has_junctions).to_numpy(bool), roads["level"].to_numpy()
    road, other = tree.query(projected, "crosses")
    is_level = (road < other) & (level[road] == level[other]) & ~_adjoin(nodes[road], nodes[other])
    is_level &= is_ordinary[road] & is_ordinary[other]
    if len(crossings := shapely.intersection(lines[road[is_level]], lines[other[is_level]])):
        text = (
            f"{file} has {counted(len(crossings), 'place')} where lines cross with no junction, "
            f"each taken for a bridge: at {_places(crossings)}. If they are crossroads, split the "
            "lines there. If not, mark them in a column bridge."
        )
        notes.append(Note("warning", text))
    return notes


def _near_misses(lines: Shapes, tree: shapely.STRtree, nodes: Ints) -> Shapes:
    road, end = np.nonzero(np.bincount(nodes.ravel())[nodes] == 1)
    points: Shapes = shapely.get_point(lines[road], -end)
    xy = mercator.project(shapely.get_coordinates(points))
    loose, near = tree.query(shapely.points(xy), "dwithin", _NEAR_MISS_M * mercator.scale(xy[:, 1]))
    missed = ~_adjoin(nodes[road[loose]], nodes[near])
    # Two ends that face each other are one gap.
    pairs = np.sort(np.column_stack([road[loose], near])[missed], axis=1)
    once = np.unique(pairs, axis=0, return_index=True)[1]
    return points.take(np.unique(loose[missed][once]))


def _adjoin(nodes: Ints, other_nodes: Ints) -> np.ndarray:
    return np.asarray((nodes[:, :, None] == other_nodes[:, None, :]).any(axis=(1, 2)))


def _places(shapes: Shapes) -> str:
    lonlat = shapely.get_coordinates(shapely.point_on_surface(shapes))
    return listing((f"lon {lon:.5f} lat {lat:.5f}" for lon, lat in lonlat), most=3)


def _joined(roads: Roads, extra: Roads, file: str) -> Roads:
    """Add a layer of roads, whose ends meet the nearest road on land if that is within reach."""
    new_node = extra.table[["from_node", "to_node"]].to_numpy()
    ends = extra.lines.lonlat[np.column_stack([extra.lines.first[:-1], extra.lines.first[1:] - 1])]
    lonlat = np.empty((new_node.max() + 1, 2))
    lonlat[new_node] = ends
    on_land = np.flatnonzero(~roads.by_road(is_ferry))
    xy, projected = mercator.project(lonlat), roads.lines.projected()
    nearest = on_land[shapely.STRtree(projected[on_land]).nearest(shapely.points(xy))]
    at_m = roads.lines.chainage_at(nearest, shapely.points(xy), projected[nearest])
    distance_m = mercator.distance_m(xy, roads.lines.locate_xy(at_m))
    meets = distance_m <= _REACH_M
    if not meets.any():
        message = f"No line ends on a road. The nearest end is {distance_m.min():,.0f} m from one."
        fix = f"Draw each line to within {_REACH_M} m of the road that it joins."
        raise InputError([Problem(file, message, fix)])
    links = Links.of(roads).cut(at_m[meets])
    node = links.node_count + np.arange(len(lonlat))
    node[meets], lonlat[meets] = links.node_at(at_m[meets]), roads.lines.locate(at_m[meets])
    lines = [
        shapely.remove_repeated_points(shapely.LineString([start, *line.coords, end]))
        for line, (start, end) in zip(extra.table["geometry"], lonlat[new_node], strict=True)
    ]
    from_node, to_node = node[new_node].T
    added = extra.table.assign(from_node=from_node, to_node=to_node, geometry=lines)
    notes = [Note("info", f"{file} adds {extra.lines.length_m.sum() / 1000:,.2f} km to the roads.")]
    is_loose = ~meets & (np.bincount(new_node.ravel()) == 1)
    if loose := int(is_loose[new_node[extra.by_road(is_ferry)]].sum()):
        text = f"{counted(loose, 'end')} of a crossing lies over {_REACH_M} m from any road."
        notes.append(Note("warning", f"{file}: {text}"))
    return replace(
        roads,
        table=pd.concat([_as_roads(roads, links), added], ignore_index=True),
        notes=(*roads.notes, *extra.notes, *notes),
        turns=roads.turns.assign(roads=[_in_pieces(p, links.road) for p in roads.turns["roads"]]),
    )


def _as_roads(roads: Roads, links: Links) -> pd.DataFrame:
    """Return a table with a road for each link. Only those that were cut get a new shape."""
    table = roads.table.iloc[links.road].assign(from_node=links.start_node, to_node=links.end_node)
    was_cut = np.bincount(links.road)[links.road] > 1
    lines = table["geometry"].to_numpy(copy=True)
    lines[was_cut] = roads.lines.linestrings(links.start_m[was_cut], links.end_m[was_cut])
    return table.assign(geometry=lines)


def _in_pieces(path: list[int], old_row: Ints) -> list[int]:
    """Renumber a restriction's roads after a cut. Of its first and last, keep the inner piece."""
    pieces = []
    for road in path:
        ids = np.arange(*np.searchsorted(old_row, [abs(road) - 1, abs(road)])) + 1
        pieces.append((ids if road > 0 else -ids[::-1]).tolist() or [0])
    return [pieces[0][-1], *(road for via in pieces[1:-1] for road in via), pieces[-1][0]]
