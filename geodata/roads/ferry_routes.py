"""Ferry route relations, and the tags and speed that a ferry's ways inherit from them."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import osmium

from geodata.arrays import Floats
from geodata.linear_referencing import Polylines
from geodata.roads.access import Access, truck_access
from geodata.roads.osm_tags import CROSSING_KMH, DIRECTIONS, FERRY, Tags, is_relevant, parse_key
from geodata.roads.tag_values import parse_hours
from geodata.roads.truck import Truck

# The tag that keeps a duration which cannot be used, so that a warning can quote it.
UNREAD_DURATION = "duration"
# The roles of the ways that a boat sails, and how much of each belongs to one crossing.
_SHARE_BY_ROLE = {"": 1.0, "route": 1.0, "main": 1.0, "forward": 0.5, "backward": 0.5}
# A member with one of these keys is a pier, a terminal or the road to it.
ASHORE_KEYS = ("highway", "railway", "man_made", "amenity", "public_transport", "building")
# A line is preferred for each of these that it carries.
_PASSENGERS = (
    Truck(takes_ferries=True),
    Truck(takes_ferries=True, dangerous_goods=False),
    Truck(1, 2, dangerous_goods=False, width_m=2, length_m=5, axle_load_t=1, takes_ferries=True),
)
# No boat takes this long at this pace: `45:00` was written for 45 minutes.
_UNLIKELY_HOURS, _UNLIKELY_KMH = 4, 2


class FerryLine(NamedTuple):
    """A ferry's route relation. `ways` gives each member's share in one crossing, by id."""

    name: str
    tags: Tags
    duration: str
    ways: dict[int, float]

    @classmethod
    def of(cls, relation: osmium.osm.Relation) -> "FerryLine":
        tags = {
            key: text
            for key, text in relation.tags
            # A relation's direction says nothing about the direction in which its ways are drawn.
            if (is_relevant(key) or key == FERRY)
            and not key.startswith("oneway")
            and parse_key(key)[1].isdisjoint(DIRECTIONS)
        }
        ways: dict[int, float] = {}
        for member in relation.members:
            if member.type == "w" and (share := _SHARE_BY_ROLE.get(member.role)):
                ways[member.ref] = min(ways.get(member.ref, 0) + share, 1)
        name, duration = (relation.tags.get(key) or "" for key in ("name", "duration"))
        return cls(name, tags, duration, ways)

    def speed_tags(self, km_by_way: Mapping[int, float]) -> Tags:
        """Return the speed that spreads the line's duration over all its ways, as tags."""
        km = sum(km_by_way.get(way, np.nan) * share for way, share in self.ways.items())
        return speed_tags(self.duration, km)


def is_afloat(tags: Tags) -> bool:
    """Return whether a member of a ferry's relation is a part of the crossing."""
    return tags.get("route") == FERRY or not any(key in tags for key in ASHORE_KEYS)


def line_of(way: int, tags: Tags, lines: Iterable[FerryLine]) -> FerryLine | None:
    """Return the ferry line along a way that is of most use to a truck, if there is any."""

    def usefulness(line: FerryLine) -> tuple[list[bool], bool]:
        merged = {**line.tags, **tags, "highway": FERRY}
        carried = [
            any(truck_access(merged, truck, to).access > Access.CLOSED for to in DIRECTIONS)
            for truck in _PASSENGERS
        ]
        # The boat for foot passengers may be quicker than the one that takes the truck.
        by_car = truck_access({**line.tags, "highway": FERRY}, _PASSENGERS[-1], "forward")
        return [by_car.access > Access.CLOSED, *carried], bool(line.duration)

    return max((line for line in lines if way in line.ways), key=usefulness, default=None)


def crossing_km(lonlat: Floats) -> float:
    """Return the length of a ferry's way, which is NaN if the file lacks any of its nodes."""
    if len(lonlat) < 2 or np.isnan(lonlat).any():
        return np.nan
    return float(Polylines.of(lonlat, np.array([0, len(lonlat)])).length_m[0] / 1000)


def speed_tags(duration: str, km: float) -> Tags:
    """Return a crossing's duration as a speed tag, which holds however its line is cut."""
    if not duration or np.isnan(km):
        return {}
    hours = parse_hours(duration)
    if not hours or (":" in duration and hours > _UNLIKELY_HOURS and km / hours < _UNLIKELY_KMH):
        return {UNREAD_DURATION: duration}
    return {CROSSING_KMH: f"{max(km / hours, 0.001):.6g}"}
