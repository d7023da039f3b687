"""Places where a layer's lines were probably meant to meet, and do not."""

import json

import numpy as np
import pandas as pd
import shapely

from geodata import plane
from geodata.arrays import Ints
from geodata.errors import Note
from geodata.messages import counted, listing
from geodata.roads.tags import is_ferry, is_motorway
from geodata.tracks import Shapes

_NEAR_MISS_M = 5


def fault_notes(roads: pd.DataFrame, file: str) -> list[Note]:
    """Count the near misses, and the crossings of roads that are on the same `level`."""
    lines = roads["geometry"].to_numpy()
    flat, nodes = (
        shapely.transform(lines, plane.project),
        roads[["from_node", "to_node"]].to_numpy(),
    )
    tree, notes = shapely.STRtree(flat), []
    if len(gaps := _near_misses(lines, tree, nodes)):
        text = (
            f"{file} has {counted(len(gaps), 'gap')} where a line ends within {_NEAR_MISS_M} m of "
            f"another but does not reach it, so routes go round: at {_places(gaps)}. Snap the ends."
        )
        notes.append(Note("warning", text))
    kinds = {text: json.loads(text) for text in roads["tags"].unique()}
    has_junctions = {text: not (is_motorway(t) or is_ferry(t)) for text, t in kinds.items()}
    is_ordinary, level = roads["tags"].map(has_junctions).to_numpy(bool), roads["level"].to_numpy()
    one, other = tree.query(flat, "crosses")
    is_level = (one < other) & is_ordinary[one] & is_ordinary[other] & (level[one] == level[other])
    is_level &= ~_adjoin(nodes[one], nodes[other])
    if len(crossings := shapely.intersection(lines[one[is_level]], lines[other[is_level]])):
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
    xy = plane.project(shapely.get_coordinates(points))
    loose, near = tree.query(shapely.points(xy), "dwithin", _NEAR_MISS_M * plane.scale(xy[:, 1]))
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
