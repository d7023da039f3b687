"""Routes cut into stretches that the same paths share, so that trucks add up on each road."""

from functools import cached_property

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata.arrays import Floats, Ints, Shapes
from geodata.linear_referencing import Polylines
from planner.report.report_data import ReportData

_STEPS_PER_DEGREE = 10**7
_TOUCHING_DEGREES = 3e-7
SITE_ACCESS, LISTED_LANE = "site access", "listed lane"


class RoadStretches:
    """The routes of a run as pieces of road, each with one name, one class and one set of paths.

    Attributes:
        table: Each stretch's `name`, `km` and `geometry`. A lane with no route is `schematic`: a
            straight line, or None if one of its sites has no coordinates. `on_road` is false for
            those, and for the straight way from a site to its road. `road_class` is the road's,
            with slip roads as the roads that they serve, or else `SITE_ACCESS` or `LISTED_LANE`.
        passes: How often each path (row) passes along each stretch (column).
    """

    def __init__(self, report: ReportData) -> None:
        is_routed = ~shapely.is_missing(report.route_lines)
        parts = [_schematic(report, report.paths[~is_routed])]
        if report.geography and is_routed.any():
            parts.append(_on_roads(report.route_lines, report.geography.roads))
        self.report = report
        self.table = pd.concat([table for table, _ in parts], ignore_index=True)
        self.passes = sparse.hstack([passes for _, passes in parts], format="csr")

    @cached_property
    def lines(self) -> tuple[Shapes, Ints]:
        """Return the single lines of the stretches that follow a route, and each line's stretch."""
        routed = self.table[~self.table["schematic"]]
        lines, row = shapely.get_parts(routed["geometry"].to_numpy(), return_index=True)
        return lines, routed.index.to_numpy()[row]

    @property
    def titled(self) -> pd.DataFrame:
        """Return the table, with a name such as `Road 139` in place of a bare number."""
        return self.table.replace({"name": r"^(\d+)$"}, r"Road \1", regex=True)

    def load(self, shipments: pd.DataFrame, column: str) -> Floats:
        """Sum a column of `ReportData.shipments` on each stretch."""
        on_path = np.bincount(shipments["path"], shipments[column], self.passes.shape[0])
        return np.asarray(on_path @ self.passes)

    def truck_km(self, shipments: pd.DataFrame) -> pd.Series:
        """Return the expected km that laden trucks drive on each class of road that they use."""
        loads = self.load(shipments, "expected_truckloads")
        km = (self.table["km"] * loads).groupby(self.table["road_class"]).sum()
        return km[km > 0].sort_values(ascending=False)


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
    stretch = paths.groupby(key, sort=False).ngroup().to_numpy(int)
    return table, _ones(paths.index.to_numpy(), stretch, len(report.paths), len(pairs))


def _on_roads(lines: Shapes, roads: pd.DataFrame) -> tuple[pd.DataFrame, sparse.csr_array]:
    lonlat, path = shapely.get_coordinates(lines, return_index=True)
    node, nodes = _number_points(lonlat)
    moves = (path[1:] == path[:-1]) & (node[1:] != node[:-1])
    edge, edges = _number_pairs(node[:-1][moves], node[1:][moves], len(nodes))
    pieces, of_edge = _cut_at_nodes(edges, nodes)
    passes = (_ones(path[1:][moves], edge, len(lines), len(edges)) @ of_edge).tocsc()
    segments = shapely.linestrings(nodes[pieces])
    names, classes = _roads_under(nodes[pieces].mean(axis=1), roads)
    # Sums of random whole numbers tell sets of paths apart without listing them.
    hashes = np.random.default_rng(0).integers(2**62, size=len(lines))
    keys = pd.DataFrame({"paths": hashes @ passes, "name": names, "road_class": classes})
    stretch = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
    order, first = np.argsort(stretch, kind="stable"), np.unique(stretch, return_index=True)[1]
    merged = shapely.line_merge(shapely.multilinestrings(segments[order], indices=stretch[order]))
    length_m = Polylines.of_shapes(segments).length_m if len(segments) else np.zeros(0)
    km, classes = np.bincount(stretch, length_m) / 1000, classes[first]
    table = pd.DataFrame({"name": names[first], "km": km, "geometry": merged})
    table = table.assign(schematic=False, on_road=classes != SITE_ACCESS, road_class=classes)
    return table, passes[:, first].tocsr()


def _number_points(lonlat: Floats) -> tuple[Ints, Floats]:
    """Return each point's index among the distinct points, and those distinct points."""
    steps = np.rint((lonlat + np.array([180, 90])) * _STEPS_PER_DEGREE).astype(np.int64)
    number, keys = pd.factorize(steps[:, 0] << 31 | steps[:, 1])
    distinct = np.column_stack(np.divmod(keys, 1 << 31)) / _STEPS_PER_DEGREE
    return number, distinct - np.array([180, 90])


def _number_pairs(start: Ints, end: Ints, node_count: int) -> tuple[Ints, Ints]:
    """Return each pair's index among the distinct unordered pairs of nodes, and those pairs."""
    number, keys = pd.factorize(np.minimum(start, end) * node_count + np.maximum(start, end))
    return number, np.column_stack(np.divmod(keys, node_count))


def _cut_at_nodes(edges: Ints, nodes: Floats) -> tuple[Ints, sparse.csr_array]:
    """Split edges where a site joins them midway. Return the pieces, and which make each edge."""
    tree = shapely.STRtree(shapely.linestrings(nodes[edges]))
    node, edge = tree.query(shapely.points(nodes), "dwithin", _TOUCHING_DEGREES)
    start, end = nodes[edges[edge, 0]], nodes[edges[edge, 1]]
    along = ((nodes[node] - start) * (end - start)).sum(axis=1)
    order = np.lexsort((along, edge))
    node, edge = node[order], edge[order]
    joined = edge[1:] == edge[:-1]
    piece, pieces = _number_pairs(node[:-1][joined], node[1:][joined], len(nodes))
    return pieces, _ones(edge[1:][joined], piece, len(edges), len(pieces))


def _roads_under(midpoints: Floats, roads: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return the name and the class of the road under each point."""
    tree = shapely.STRtree(roads["geometry"].to_numpy())
    point, road = tree.query(shapely.points(midpoints), "dwithin", _TOUCHING_DEGREES)
    names = np.full(len(midpoints), "", dtype=object)
    names[point] = roads["name"].fillna("").to_numpy(object)[road]
    classes = np.full(len(midpoints), SITE_ACCESS, dtype=object)
    highway = roads["highway"].iloc[road].fillna("")
    classes[point] = highway.str.removesuffix("_link").replace("", "road").to_numpy(object)
    return names, classes


def _ones(rows: Ints, columns: Ints, height: int, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows), np.int64), (rows, columns)), (height, width))
