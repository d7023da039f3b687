"""Find the bridges, tunnels and ferries that routes use, and the closure that takes each out."""

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats, Ints
from geodata.roads.osm_tags import FERRY, RAIL, Tags, is_ferry, is_off_the_ground
from geodata.roads.road_graph import TOLERANCE_M, Roads, components
from geodata.routing.closures_and_accident_factors import closed_stretches

# Where along a structure its point may lie. Its middle is often right above another road.
_SHARES = np.array([0.5, 0.4, 0.6, 0.25, 0.75])
# Tracks share a bridge or a tunnel if they are this near, and within 30 degrees of parallel.
_ABREAST_M, _ABREAST_COSINE = 25, np.cos(np.radians(30))


def structure_kind(tags: Tags) -> str:
    """Return whether a road is a `ferry`, `bridge` or `tunnel`, or else a blank."""
    if is_ferry(tags):
        return FERRY
    if is_off_the_ground({**tags, "tunnel": "no"}):
        return "bridge"
    return "tunnel" if is_off_the_ground(tags) else ""


def find_structures(
    roads: Roads, driven: pd.DataFrame, mode: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the structures among some stretches, and the stretches that each one's loss closes.

    A structure runs from one junction to the next. It is closed as by a point in a layer of
    closures, which takes both carriageways. A railway's is removed whole, with all its tracks.

    Args:
        roads: The roads, or the tracks.
        driven: The `road`, `start_m` and `end_m` of each stretch that is in use.
        mode: Which of the two they are.

    Returns:
        Each structure's `name`, `kind`, and the `lon` and `lat` of that point. Then the rows of
        `closed_stretches`, in which `closure` is the structure's position.
    """
    kind = roads.by_road(structure_kind)
    span = _spans(roads, kind)
    driven = driven[kind[driven["road"]] != ""]
    driven = driven.assign(span=span[driven["road"]], length_m=driven["end_m"] - driven["start_m"])
    longest = driven.sort_values(["length_m", "start_m"], ascending=False).drop_duplicates("span")
    points = longest.merge(pd.DataFrame({"share": _SHARES}), how="cross")
    at_m = points["start_m"] + points["share"] * points["length_m"]
    lonlat = roads.lines.locate(at_m.to_numpy()).round(7)
    if mode == RAIL:
        closed = _tracks_abreast(roads, kind, span, points["road"].to_numpy(), at_m.to_numpy())
    else:
        closed = closed_stretches(roads, shapely.points(lonlat))
    # The best point closes no other kind of road, and finds the other carriageway.
    is_alike = kind[closed["road"]] == kind[points["road"]][closed["feature"]]
    others, alike = (np.bincount(closed["feature"], m, len(points)) for m in (~is_alike, is_alike))
    points = points.assign(lon=lonlat[:, 0], lat=lonlat[:, 1], others=others, off=abs(alike - 2))
    points = points.sort_values(["others", "off"], kind="stable").drop_duplicates("span")
    spans_of = pd.Series(span[closed["road"]]).groupby(closed["feature"]).agg(frozenset)
    taken: list[frozenset[int]] = []
    kept = []
    for point in sorted(points.index, key=lambda point: (-len(spans_of[point]), point)):
        if not any(spans_of[point] <= spans for spans in taken):
            taken.append(spans_of[point])
            kept.append(point)
    road = points.loc[kept, "road"].to_numpy()
    names = roads.table["name"].fillna("").to_numpy(object)[road]
    structures = points.loc[kept, ["lon", "lat"]].assign(name=names, kind=kind[road])
    closed["closure"] = structures.index.get_indexer(closed["feature"])
    return structures.reset_index(drop=True), closed[closed["closure"] >= 0]


def _tracks_abreast(
    tracks: Roads, kind: np.ndarray, span: Ints, track: Ints, at_m: Floats
) -> pd.DataFrame:
    """Return as `closed_stretches` the whole spans of the structure at each point on a `track`."""
    lines, xy = tracks.lines, tracks.lines.locate_xy(at_m)
    shapes, points = lines.projected(), shapely.points(xy)
    reach = _ABREAST_M * mercator.scale(xy[:, 1])
    point, other = shapely.STRtree(shapes).query(points, "dwithin", reach)
    other_m = lines.chainage_at(other, points[point], shapes[other])
    cosine = (lines.heading(track, at_m)[point] * lines.heading(other, other_m)).sum(axis=1)
    is_abreast = (kind[other] == kind[track[point]]) & (np.abs(cosine) > _ABREAST_COSINE)
    # A track that only begins near the point lies beyond a junction.
    is_abreast &= (
        np.minimum(other_m - lines.start_m[other], lines.end_m[other] - other_m) > TOLERANCE_M
    )
    is_abreast |= other == track[point]
    spans = pd.DataFrame({"feature": point, "span": span[other]})[is_abreast].drop_duplicates()
    whole = {"road": np.arange(len(span)), "start_m": lines.start_m, "end_m": lines.end_m}
    return spans.merge(pd.DataFrame({"span": span, **whole})).drop(columns="span")


def _spans(roads: Roads, kind: np.ndarray) -> Ints:
    """Number the roads, so that the pieces of a structure between two junctions share a number."""
    node = roads.table[["from_node", "to_node"]].to_numpy(np.int64).ravel()
    ends = np.flatnonzero(np.bincount(node)[node] == 2)
    one, other = (ends[np.argsort(node[ends], kind="stable")] // 2).reshape(-1, 2).T
    is_joint = (kind[one] == kind[other]) & (kind[one] != "")
    return components(one[is_joint], other[is_joint], len(kind))
