"""The road graph that every reader produces: lines that meet only at their ends."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Bools, Floats, Ints, item_indices, ranges
from geodata.errors import Note
from geodata.linear_referencing import Polylines
from geodata.roads import osm_tags
from geodata.roads.osm_tags import NODE_PREFIX, VEHICLE_KEYS, Tags, is_about_speed, is_relevant
from geodata.roads.road_classes import class_of

TURN_COLUMNS = ["osm_id", "tags", "roads"]
LANDMARK_COLUMNS = ["kind", "name", "geometry"]

# Places nearer to each other than this along a road are the same place.
TOLERANCE_M = 0.01

_BANS = (*VEHICLE_KEYS, "hazmat", "hazmat:water", "hazmat:explosive", "maxweight", "locked")
# A node with one of these keys may stop a truck.
OBSTACLE_KEYS = (
    *(f"{key}{ending}" for key in _BANS for ending in ("", ":conditional")),
    *(f"{key}{ending}" for key in osm_tags.LIMIT_KEYS for ending in ("", ":hgv")),
    *(f"hazmat:{ending}" for ending in (*"BCDE", "adr_tunnel_cat", "tunnel_cat")),
    *("barrier", "impassable", "smoothness", "maxheight:physical", "maxwidth:physical"),
)
# On a node, these are about a sign or a crossing, and not about the way through.
_IGNORED_ON_NODES = ("width", "construction", "proposed", "surface", "junction")


@dataclass(frozen=True)
class Roads:
    """The roads of a region, each running from one junction to the next.

    Attributes:
        table: Each road's `from_node`, `to_node`, `osm_id`, `name`, `tags` (JSON) and WGS84
            `geometry`. Nodes are numbered from 0. A road's id is its row plus 1, so that a
            negative id can stand for driving against its line.
        notes: What was found while reading.
        turns: Each manoeuvre that a turn restriction names, as a list of signed `roads`.
        landmarks: The rivers, railways, coasts, towns, schools and so on in the same file.
        as_of: When the data was current, in UTC, if the file tells.
    """

    table: pd.DataFrame
    notes: tuple[Note, ...] = ()
    turns: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TURN_COLUMNS))
    landmarks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LANDMARK_COLUMNS))
    as_of: datetime | None = None

    @cached_property
    def lines(self) -> Polylines:
        return Polylines.of_shapes(self.table["geometry"].to_numpy())

    @cached_property
    def tag_sets(self) -> tuple[Ints, list[Tags]]:
        """Each road's index into the distinct sets of tags, and those sets, which are few."""
        index, texts = pd.factorize(self.table["tags"])
        return index, [json.loads(text) for text in texts]

    @property
    def land_lonlat(self) -> Floats:
        """The vertices of all but the ferries, which may run far out of the region."""
        on_land = np.repeat(~self.by_road(osm_tags.is_ferry), np.diff(self.lines.first))
        return self.lines.lonlat.compress(on_land, axis=0)

    @cached_property
    def has_local_roads(self) -> bool:
        """Whether there are other roads than motorways, trunk roads and ferries."""
        main = "motorway", "trunk", osm_tags.FERRY
        return any(not class_of(tags).startswith(main) for tags in self.tag_sets[1])

    def by_road(self, read: Callable[[Tags], object]) -> np.ndarray:
        """Return a function's value for each road's tags, calling it once for each distinct set."""
        tag_set, tag_sets = self.tag_sets
        values: np.ndarray = np.array(list(map(read, tag_sets)))[tag_set]
        return values


@dataclass(frozen=True)
class Links:
    """The edges of the road graph: whole roads, or the pieces that stops and closures cut.

    Each lies on a `road` (its row) between two chainages. They are sorted by chainage.
    """

    road: Ints
    start_m: Floats
    end_m: Floats
    start_node: Ints
    end_node: Ints

    @classmethod
    def of(cls, roads: Roads) -> Self:
        """Return one link for each whole road."""
        ends = (roads.table[name].to_numpy(np.int64) for name in ("from_node", "to_node"))
        return cls(np.arange(len(roads.table)), roads.lines.start_m, roads.lines.end_m, *ends)

    def __len__(self) -> int:
        return len(self.road)

    @property
    def length_m(self) -> Floats:
        return self.end_m - self.start_m

    @property
    def node_count(self) -> int:
        return int(max(self.start_node.max(initial=-1), self.end_node.max(initial=-1))) + 1

    def where(self, kept: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    def at(self, at_m: Floats) -> Ints:
        """Return the link on which each chainage lies."""
        return np.searchsorted(self.start_m, at_m + TOLERANCE_M, side="right") - 1

    def holds(self, at_m: Floats) -> Bools:
        """Return whether each chainage lies on a link, and not in a closed stretch between two."""
        holds: Bools = at_m <= np.append(self.end_m, -np.inf)[self.at(at_m)] + TOLERANCE_M
        return holds

    def cut(self, at_m: Floats) -> Self:
        """Return these links with a node at each chainage, which must lie on one of them."""
        at_m = np.unique(at_m)
        link = self.at(at_m)
        inside = np.minimum(at_m - self.start_m[link], self.end_m[link] - at_m) > TOLERANCE_M
        inside &= np.diff(at_m, prepend=-np.inf) > TOLERANCE_M
        at_m, link = at_m[inside], link[inside]
        node = self.node_count + np.arange(len(at_m))
        return type(self)(
            np.insert(self.road, link, self.road[link]),
            np.insert(self.start_m, link + 1, at_m),
            np.insert(self.end_m, link, at_m),
            np.insert(self.start_node, link + 1, node),
            np.insert(self.end_node, link, node),
        )

    def node_at(self, at_m: Floats) -> Ints:
        """Return the node at each chainage at which the links have been cut."""
        link = self.at(at_m)
        at_start = at_m - self.start_m[link] <= self.end_m[link] - at_m
        return np.where(at_start, self.start_node[link], self.end_node[link])


def parse_timestamp(text: str) -> datetime | None:
    """Parse a time as OSM's tools write it. They write 1970 for an unknown one, giving None."""
    try:
        moment = datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
    return moment if moment.year > 1970 else None


def encode_tags(tags: Tags) -> str:
    """Return tags as JSON that is the same for the same tags."""
    return json.dumps(tags, sort_keys=True, ensure_ascii=False)


def split_at_junctions(
    ways: pd.DataFrame, first: Ints, node: Ints, lonlat: Floats, *, also_at: Bools | None = None
) -> pd.DataFrame:
    """Cut ways wherever they share a node, and leave out the vertices that have no position.

    The result's `from_node` and `to_node` are still the ids in `node`.
    """
    way = item_indices(first)
    placed = ~np.isnan(lonlat[:, 0])
    leads_on = np.append((way[1:] == way[:-1]) & placed[1:] & placed[:-1], False)
    is_reached = np.roll(leads_on, 1)
    cut = pd.Series(node).duplicated(keep=False).to_numpy() | ~leads_on | ~is_reached
    if also_at is not None:
        cut |= also_at
    begin, end = np.flatnonzero(cut & leads_on), np.flatnonzero(cut & is_reached)
    road, vertex = ranges(begin, end + 1)
    lines = shapely.linestrings(lonlat[vertex], indices=road)
    roads = ways.iloc[way[begin]].reset_index(drop=True)
    return roads.assign(from_node=node[begin], to_node=node[end], geometry=lines)


def renumber_nodes(roads: pd.DataFrame) -> pd.DataFrame:
    """Return the roads with their nodes numbered from 0."""
    number, _ = pd.factorize(pd.concat([roads["from_node"], roads["to_node"]]))
    return roads.assign(from_node=number[: len(roads)], to_node=number[len(roads) :])


def with_obstacles(roads: pd.DataFrame, nodes: Mapping[Any, Tags]) -> pd.DataFrame:
    """Copy the tags of barriers and signs on nodes to the roads that meet there.

    An obstacle at a dead end stops nobody, and is ignored.
    """
    ends = pd.concat([roads["from_node"], roads["to_node"]])
    ends = ends[ends.isin(list(nodes))]
    tags = roads["tags"][ends.index].to_dict()
    changed: dict[int, dict[str, str]] = {}
    for node, arms in ends.groupby(ends).groups.items():
        if len(arms) < 2:
            continue
        drives = [row for row in arms if "service" in osm_tags.classes_of(json.loads(tags[row]))]
        # Where a drive leaves a road that goes on, a gate at the junction is the drive's.
        for row in drives if drives and len(arms) - len(drives) > 1 else arms:
            road_tags = changed.setdefault(row, json.loads(tags[row]))
            prefix = NODE_PREFIX
            while any(key.startswith(prefix) for key in road_tags):
                prefix += NODE_PREFIX
            road_tags |= {
                prefix + key: value
                for key, value in nodes[node].items()
                if is_relevant(key) and key not in _IGNORED_ON_NODES and not is_about_speed(key)
            }
    encoded = pd.Series(map(encode_tags, changed.values()), list(changed), dtype=object)
    return roads.assign(tags=encoded.reindex(roads.index).fillna(roads["tags"]))


def adjacency(tail: Ints, head: Ints, size: int) -> Any:
    """Return the unweighted, sparse adjacency matrix of a graph of `size` vertices."""
    from scipy.sparse import coo_array  # SciPy is slow to load.

    return coo_array((np.ones(len(tail)), (tail, head)), shape=(size, size))


def components(tail: Ints, head: Ints, size: int, *, strong: bool = False) -> Ints:
    """Return the label of each vertex's weakly, or else strongly, connected component."""
    from scipy.sparse.csgraph import connected_components

    label: Ints = connected_components(adjacency(tail, head, size), strong, connection="strong")[1]
    return label
