"""Make invalid polygons valid."""

import operator
from functools import partial
from typing import Literal

import numpy as np
import shapely

from geodata.arrays import Ints, Shapes
from geodata.errors import Note
from geodata.messages import counted


def repair_shapes(shapes: Shapes, *, keep: Literal["areas", "collapsed", "outlines"]) -> Shapes:
    """Return a copy of some shapes in which each invalid one is made valid.

    `keep` says what stays of a broken polygon. With `areas` only its inside does. With `collapsed`,
    one without an inside becomes a line or a point. With `outlines`, all stays, even a spike.
    """
    shapes = shapes.copy()
    invalid = ~shapely.is_missing(shapes) & ~shapely.is_valid(shapes)
    make_valid = partial(shapely.make_valid, method="structure", keep_collapsed=keep != "areas")
    if keep != "outlines":
        shapes[invalid] = make_valid(shapes[invalid])
        return shapes
    for at in np.flatnonzero(invalid):
        parts, _ = single_parts(shapes[at : at + 1], np.zeros(1, np.int64))
        outlines = shapely.boundary(parts[shapely.get_dimensions(parts) == 2])
        shapes[at] = shapely.geometrycollections(make_valid(np.append(parts, outlines)))
    return shapes


def repair_zones(shapes: Shapes, file: str) -> tuple[Shapes, list[Note]]:
    """Repair the polygons of a layer of zones, and note how many were invalid."""
    repaired = repair_shapes(shapes, keep="areas")
    count = sum(map(operator.is_not, repaired, shapes))
    note = Note("info", f"{file}: {counted(count, 'invalid polygon')} repaired.")
    return repaired, [note] if count else []


def single_parts(shapes: Shapes, rows: Ints) -> tuple[Shapes, Ints]:
    """Split shapes into their non-empty single parts, at any depth, each with its shape's row."""
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes, whole = shapely.get_parts(shapes, return_index=True)
        rows = rows[whole]
    present = ~shapely.is_missing(shapes) & ~shapely.is_empty(shapes)
    return shapes[present], rows[present]
