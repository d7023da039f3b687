"""Routes cut into stretches that the same paths share, so that trucks add up on each road."""

import re
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from geodata import mercator
from geodata.arrays import Floats, Ints, Shapes, starts
from geodata.roads.osm_tags import RAIL, ROAD
from planner.language import _
from planner.modes import is_by_road, km_by_truck
from planner.report.report_data import ReportData

_STEPS_PER_DEGREE = 10**7
_TOUCHING_DEGREES = 3e-7
_LINES_AT_ONCE = 500
_NUMBERS = re.compile(r"\d+|[^;\d]*\d[^;]*(;[^;\d]*\d[^;]*)+")
_LEAST_LONLAT = np.array([-180, -90])
SITE_ACCESS, LISTED_LANE = "site access", "listed lane"


class RoadStretches:
    """The routes of a run as pieces of road, each with one name, one class and one set of paths.

    Attributes:
        table: Each stretch's `name`, `km` and `geometry`. A lane with no route is `schematic`: a
            straight line, or None if one of its sites has no coordinates. `on_road` is false for
            those, and for the straight way from a site to its road. `road_class` is the road's,
            with slip roads as the roads that they serve, or else `SITE_ACCESS` or `LISTED_LANE`.
            A track, or a lane that is not by road, has that `mode`. `truck_km` is the part of
            `km` that trucks drive.
        passes: How often each path (row) passes along each stretch (column).
    """

    def __init__(self, report: ReportData) -> None:
        is_routed = ~shapely.is_missing(report.route_lines)
        parts = [_schematic(report, report.paths[~is_routed])]
        for mode, legs in report.legs.groupby("mode"):
            roads, path = report.layers.route_roads, legs["path"].to_numpy(int)
            roads = roads[(roads["highway"] == RAIL) == (mode == RAIL)]
            table, passes = _on_roads(legs["geometry"].to_numpy(object), roads)
            table = table.assign(mode=mode, truck_km=table["km"] * (mode == ROAD))
            of_path = _ones(path, np.arange(len(legs)), len(report.paths), len(legs))
            parts.append((table, of_path @ passes))
        self.report = report
        self.table = pd.concat([table for table, _passes in parts], ignore_index=True)
        self.passes = sparse.hstack([passes for _table, passes in parts], format="csr")

    @cached_property
    def lines(self) -> tuple[Shapes, Ints]:
        """Return the single lines of the stretches that follow a route, and each line's stretch."""
        routed = self.table[~self.table["schematic"]]
        lines, row = shapely.get_parts(routed["geometry"].to_numpy(), return_index=True)
        return lines, routed.index.to_numpy()[row]

    @cached_property
    def titled(self) -> pd.DataFrame:
        return with_titles(self.table)

    def load(self, shipments: pd.DataFrame, column: str) -> Floats:
        """Sum a column of `ReportData.shipments` on each stretch."""
        on_path = np.bincount(shipments["path"], shipments[column], self.passes.shape[0])
        return np.asarray(on_path @ self.passes)

    def truckloads(self, shipments: pd.DataFrame) -> Floats:
        """Return the expected truckloads on each stretch, of which a railway has none."""
        return np.asarray(self.load(shipments, "expected_loads") * is_by_road(self.table))

    def truck_km(self, shipments: pd.DataFrame) -> pd.Series:
        """Return the expected km that laden trucks drive on each class of road that they use."""
        loads = self.load(shipments, "expected_loads")
        km = (self.table["truck_km"] * loads).groupby(self.table["road_class"]).sum()
        return km[km > 0].sort_values(ascending=False)


def with_titles(roads: pd.DataFrame) -> pd.DataFrame:
    """Return roads with a `name` such as `Road 139` in place of a bare number.

    OpenStreetMap's `US 30;US 224`, for a road with two numbers, becomes `US 30 / US 224`.
    """

    def title(name: str) -> str:
        return _("Road {number}", number=name) if name.isdecimal() else name

    names = filter(_NUMBERS.fullmatch, map(str, roads["name"].unique()))
    titles = {name: " / ".join(title(part.strip()) for part in name.split(";")) for name in names}
    return roads.assign(name=roads["name"].astype(object).replace(titles))


def streets_along(report: ReportData, courses: Shapes) -> list[list[str]]:
    """Return the names of the streets that each course follows, and does not merely cross."""
    names: list[set[str]] = [set() for _ in courses]
    if layers := report.geography:
        roads = with_titles(pd.concat([layers.route_roads, layers.streets]))
        lonlat, course = shapely.get_coordinates(courses, return_index=True)
        moves = (course[1:] == course[:-1]) & (lonlat[1:] != lonlat[:-1]).any(axis=1)
        step, road = _roads_at((lonlat[1:] + lonlat[:-1])[moves] / 2, roads)
        for at, name in zip(course[1:][moves][step], roads["name"].to_numpy()[road], strict=True):
            names[at].add(name)
    return [sorted(filter(None, each)) for each in names]


def straight_lines(report: ReportData, pairs: pd.DataFrame) -> Shapes:
    """Return a line from site to site for each pair, or None if either has no coordinates."""
    lonlat = report.sites[["lon", "lat"]]
    ends = np.stack([lonlat.loc[pairs[end]].to_numpy(float) for end in ("from", "to")], axis=1)
    located = np.isfinite(ends).all(axis=(1, 2))
    lines = np.full(len(pairs), None, dtype=object)
    lines[located] = shapely.linestrings(ends[located])
    return lines


def _schematic(report: ReportData, paths: pd.DataFrame) -> tuple[pd.DataFrame, sparse.csr_array]:
    key = ["from", "to", "route"]
    pairs, label = paths.drop_duplicates(key), report.sites["label"]
    names = [
        f"{label[start]} → {label[end]}" + (f" ({route})" if route else "")
        for start, end, route in pairs[key].to_numpy()
    ]
    km, lines = pairs["km"].to_numpy(float), straight_lines(report, pairs)
    table = pd.DataFrame({"name": pd.Series(names, dtype=object), "km": km, "geometry": lines})
    table = table.assign(schematic=True, on_road=False, road_class=LISTED_LANE)
    table = table.assign(mode=pairs["mode"].to_numpy(object), truck_km=km_by_truck(pairs))
    stretch = paths.groupby(key, sort=False).ngroup().to_numpy(int)
    return table, _ones(paths.index.to_numpy(), stretch, len(report.paths), len(pairs))


def _on_roads(lines: Shapes, roads: pd.DataFrame) -> tuple[pd.DataFrame, sparse.csr_array]:
    # The routes of a state have tens of millions of vertices, but few that are distinct.
    batches = np.array_split(np.arange(len(lines)), len(lines) // _LINES_AT_ONCE + 1)
    passes, ends = zip(*(_edges_of(lines[batch]) for batch in batches), strict=True)
    node, keys = pd.factorize(np.concatenate(ends).ravel())
    nodes = np.column_stack(np.divmod(keys, 1 << 31)) / _STEPS_PER_DEGREE + _LEAST_LONLAT
    edge, edges = _number_pairs(node[::2], node[1::2], len(nodes))
    road_of = _SegmentIndex(roads["geometry"].to_numpy(object), keys)
    # Any edge but a whole segment of a road begins or ends where a site joins one.
    pieces, of_edge = _cut_at_nodes(edges, nodes, np.unique(edges[road_of(edges) < 0]))
    names, classes = _roads_under(nodes[pieces].mean(axis=1), road_of(pieces), roads)
    # Sums of random whole numbers tell sets of paths apart without listing them.
    hashes = np.random.default_rng(0).integers(2**62, size=len(lines))
    by_edge = np.zeros(len(edges), np.int64)
    sums = [hashes[batch] @ of_batch for batch, of_batch in zip(batches, passes, strict=True)]
    np.add.at(by_edge, edge, np.concatenate(sums))
    alike = pd.DataFrame({"paths": by_edge @ of_edge, "name": names, "road_class": classes})
    stretch = alike.groupby(list(alike), sort=False).ngroup().to_numpy()
    first = np.unique(stretch, return_index=True)[1]
    length_m = mercator.distance_m(*mercator.project(nodes)[pieces.T])
    km, classes = np.bincount(stretch, length_m) / 1000, classes[first]
    table = pd.DataFrame(
        {"name": names[first], "km": km, "geometry": _merged(pieces, stretch, nodes)}
    )
    table = table.assign(schematic=False, on_road=classes != SITE_ACCESS, road_class=classes)
    of_edge, by_batch = of_edge[:, first], np.split(edge, np.cumsum(list(map(len, ends)))[:-1])
    rows = [of_batch @ of_edge[at] for of_batch, at in zip(passes, by_batch, strict=True)]
    return table, sparse.vstack(rows, format="csr")


def _edges_of(lines: Shapes) -> tuple[sparse.csr_array, Ints]:
    """Return how often each line passes each distinct edge, and the keys of the edges' two ends."""
    lonlat, line = shapely.get_coordinates(lines, return_index=True)
    node, keys = pd.factorize(_point_keys(lonlat))
    moves = (line[1:] == line[:-1]) & (node[1:] != node[:-1])
    edge, edges = _number_pairs(node[:-1][moves], node[1:][moves], len(keys))
    first = starts(np.bincount(line[1:][moves], minlength=len(lines)))
    entries = np.ones(len(edge), np.int8), edge.astype(np.int32), first.astype(np.int32)
    return sparse.csr_array(entries, (len(lines), len(edges))), keys[edges]


def _point_keys(lonlat: Floats) -> Ints:
    """Return a whole number for each point, which is the same for points at one place."""
    steps = np.rint((lonlat - _LEAST_LONLAT) * _STEPS_PER_DEGREE).astype(np.int64)
    keys: Ints = steps[:, 0] << 31 | steps[:, 1]
    return keys


def _number_pairs(start: Ints, end: Ints, node_count: int) -> tuple[Ints, Ints]:
    """Return each pair's index among the distinct unordered pairs of nodes, and those pairs."""
    number, keys = pd.factorize(np.minimum(start, end) * node_count + np.maximum(start, end))
    return number, np.column_stack(np.divmod(keys, node_count))


class _SegmentIndex:
    """Finds the road of which a pair of nodes is one whole segment, or else gives -1."""

    def __init__(self, road_lines: Shapes, node_keys: Ints) -> None:
        lonlat, road = shapely.get_coordinates(road_lines, return_index=True)
        node = pd.Index(node_keys).get_indexer(_point_keys(lonlat))
        low, high = np.minimum(node[:-1], node[1:]), np.maximum(node[:-1], node[1:])
        roads = pd.Series(road[1:], low << 32 | high)[(road[1:] == road[:-1]) & (low >= 0)]
        self._roads = roads[~roads.index.duplicated(keep="last")]

    def __call__(self, pairs: Ints) -> Ints:
        return np.asarray(self._roads.reindex(pairs[:, 0] << 32 | pairs[:, 1], fill_value=-1))


def _cut_at_nodes(edges: Ints, nodes: Floats, joins: Ints) -> tuple[Ints, sparse.csr_array]:
    """Split edges at the nodes `joins` that lie on them. Return the pieces, and each edge's."""
    start, end = nodes[edges.T]
    reach = np.hypot(*(end - start).T) / 2 + _TOUCHING_DEGREES
    near = np.flatnonzero(KDTree(nodes[joins]).query((start + end) / 2)[0] <= reach)
    tree = shapely.STRtree(shapely.linestrings(nodes[edges[near]]))
    join, met = tree.query(shapely.points(nodes[joins]), "dwithin", _TOUCHING_DEGREES)
    node = np.append(edges.ravel(), joins[join])
    edge = np.append(np.arange(len(edges)).repeat(2), near[met])
    along = ((nodes[node] - start[edge]) * (end - start)[edge]).sum(axis=1)
    order = np.lexsort((along, edge))
    node, edge = node[order], edge[order]
    joined = (edge[1:] == edge[:-1]) & (node[1:] != node[:-1])
    piece, pieces = _number_pairs(node[:-1][joined], node[1:][joined], len(nodes))
    return pieces, _ones(edge[1:][joined], piece, len(edges), len(pieces))


def _roads_at(lonlat: Floats, roads: pd.DataFrame) -> Ints:
    """Return two rows, which pair each point with every road that it lies on."""
    tree = shapely.STRtree(roads["geometry"].to_numpy(object))
    return np.asarray(tree.query(shapely.points(lonlat), "dwithin", _TOUCHING_DEGREES))


def _roads_under(
    midpoints: Floats, road: Ints, roads: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray]:
    """Return the name and the class of the road under each point, seeking it where `road` is -1."""
    road, sought = road.copy(), np.flatnonzero(road < 0)
    point, found = _roads_at(midpoints[sought], roads)
    road[sought[point]] = found
    classes = [kind.removesuffix("_link") for kind in roads["highway"].tolist()]
    return np.array([*roads["name"].tolist(), ""], object)[road], np.array(
        [*classes, SITE_ACCESS], object
    )[road]


def _merged(pieces: Ints, stretch: Ints, nodes: Floats) -> Shapes:
    """Return the shape of each stretch, whose pieces are joined into as few lines as can be."""
    order = np.argsort(stretch, kind="stable")
    (start, end), stretch = pieces[order].T, stretch[order]
    # Most pieces follow on from the one before, and such runs save making a shape for each.
    begins = np.ones(len(order), bool)
    begins[1:] = (start[1:] != end[:-1]) | (stretch[1:] != stretch[:-1])
    at, run = np.flatnonzero(begins), begins.cumsum() - 1
    vertices = nodes[np.insert(end, at, start[at])]
    runs = shapely.linestrings(vertices, indices=np.insert(run, at, run[at]))
    return np.asarray(shapely.line_merge(shapely.multilinestrings(runs, indices=stretch[at])))


def _ones(rows: Ints, columns: Ints, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.int64), (rows, columns)), (height, width))
