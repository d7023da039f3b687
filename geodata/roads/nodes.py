"""Barriers, bans and limits that are mapped on a node, handed to the roads that meet there."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd

from geodata.roads.layer import encode_tags
from geodata.roads.tags import (
    LIMIT_KEYS,
    NODE_PREFIX,
    VEHICLE_KEYS,
    Tags,
    classes_of,
    is_about_speed,
    matters,
)

_BANS = (*VEHICLE_KEYS, "hazmat", "hazmat:water", "hazmat:explosive", "maxweight", "locked")
# A node with one of these keys may stop a truck.
OBSTACLE_KEYS = (
    *(f"{key}{ending}" for key in _BANS for ending in ("", ":conditional")),
    *(f"{key}{ending}" for key in LIMIT_KEYS for ending in ("", ":hgv")),
    *(f"hazmat:{ending}" for ending in (*"BCDE", "adr_tunnel_cat", "tunnel_cat")),
    *("barrier", "impassable", "smoothness", "maxheight:physical", "maxwidth:physical"),
)
# On a node, these are about a sign or a crossing, and not about the way through.
_ABOUT_OTHER_THINGS = ("width", "construction", "proposed", "surface", "junction")


def with_obstacles(roads: pd.DataFrame, nodes: Mapping[Any, Tags]) -> pd.DataFrame:
    """The roads with the tags of the obstacles at their ends. One at a dead end stops nobody."""
    ends = pd.concat([roads["from_node"], roads["to_node"]])
    ends = ends[ends.isin(list(nodes))]
    tags = roads["tags"][ends.index].to_dict()
    changed: dict[int, dict[str, str]] = {}
    for node, arms in ends.groupby(ends).groups.items():
        if len(arms) < 2:
            continue
        drives = [row for row in arms if "service" in classes_of(json.loads(tags[row]))]
        # Where a drive leaves a road that goes on, a gate at the junction is the drive's.
        for row in drives if drives and len(arms) - len(drives) > 1 else arms:
            own = changed.setdefault(row, json.loads(tags[row]))
            prefix = NODE_PREFIX
            while any(key.startswith(prefix) for key in own):
                prefix += NODE_PREFIX
            own |= {
                prefix + key: value
                for key, value in nodes[node].items()
                if matters(key) and key not in _ABOUT_OTHER_THINGS and not is_about_speed(key)
            }
    encoded = pd.Series({row: encode_tags(own) for row, own in changed.items()}, dtype=object)
    return roads.assign(tags=encoded.reindex(roads.index).fillna(roads["tags"]))
