"""A road layer: lines that meet only at their ends, whatever kind of file they came from."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geodata.arrays import Bools, Floats, Ints, owners, ranges
from geodata.errors import Note
from geodata.roads.classes import class_of
from geodata.roads.tags import FERRY, Tags, is_ferry
from geodata.tracks import Track

TURN_COLUMNS = ["osm_id", "tags", "roads"]
LANDMARK_COLUMNS = ["kind", "name", "geometry"]


@dataclass(frozen=True)
class Roads:
    """`table` has `from_node`, `to_node`, `osm_id`, `name`, `tags` (JSON) and WGS84 `geometry`.

    Nodes are numbered from 0. A road's id is its row plus 1, so that a sign can give a direction.
    `turns` has each manoeuvre that a turn restriction names, as a list of signed `roads`.
    `landmarks` has the rivers, railways, coasts, towns, schools and so on that came with them.
    `as_of` is when the data was current, in UTC, if the file tells.
    """

    table: pd.DataFrame
    notes: tuple[Note, ...] = ()
    turns: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TURN_COLUMNS))
    landmarks: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LANDMARK_COLUMNS))
    as_of: datetime | None = None

    @cached_property
    def track(self) -> Track:
        return Track.of_shapes(self.table["geometry"].to_numpy())

    @cached_property
    def tag_sets(self) -> tuple[Ints, list[Tags]]:
        """The distinct sets of tags, which are few, and before them each road's index into them."""
        index, texts = pd.factorize(self.table["tags"])
        return index, [json.loads(text) for text in texts]

    @property
    def land_lonlat(self) -> Floats:
        """The vertices of all but the ferries, which may run far out of the region."""
        lonlat: Floats = self.track.lonlat[
            np.repeat(~self.by_road(is_ferry), np.diff(self.track.first))
        ]
        return lonlat

    @cached_property
    def has_local_roads(self) -> bool:
        """Whether it has more than motorways, trunk roads and ferries."""
        main = "motorway", "trunk", FERRY
        return any(not class_of(tags).startswith(main) for tags in self.tag_sets[1])

    def by_road(self, read: Callable[[Tags], object]) -> np.ndarray:
        """What a function makes of each road's tags."""
        tag_set, tag_sets = self.tag_sets
        values: np.ndarray = np.array(list(map(read, tag_sets)))[tag_set]
        return values


def stated_time(text: str) -> datetime | None:
    """A time as OSM's tools write it. They write 1970 for one that is not known."""
    try:
        moment = datetime.fromisoformat(text).replace(tzinfo=None)
    except ValueError:
        return None
    return moment if moment.year > 1970 else None


def encode_tags(tags: Tags) -> str:
    """Tags as JSON that is the same for the same tags."""
    return json.dumps(tags, sort_keys=True, ensure_ascii=False)


def split_at_junctions(
    ways: pd.DataFrame, first: Ints, node: Ints, lonlat: Floats, *, also_at: Bools | None = None
) -> pd.DataFrame:
    """Cut ways wherever they share a node, and leave out the vertices that have no position.

    The result's `from_node` and `to_node` are still the ids in `node`.
    """
    way = owners(first)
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
    """The roads with their nodes numbered from 0."""
    number, _ = pd.factorize(pd.concat([roads["from_node"], roads["to_node"]]))
    return roads.assign(from_node=number[: len(roads)], to_node=number[len(roads) :])
