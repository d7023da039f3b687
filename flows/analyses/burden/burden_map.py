"""Districts shaded by their risk, as one small drawing that needs no script.

Shapes of the same shades share a path. Each view of the map colours the same paths otherwise.
"""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats, Ints, Shapes
from planner.formatting import roughly
from planner.language import _
from planner.report.chart_layout import nearest_distance, place_labels, ring_offsets
from planner.report.map.basemap import simplified
from planner.report.map.sketch_maps import MapFrame, svg_path

_WIDTH = 2000
_SHAPES = (0.62, 1.1)  # the least and the most height, as a share of the width
_MARGIN = 0.07
_SHADES = 5
_MOST_TITLED = 250
_MOST_SHAPES = 5000
_MOST_VERTICES = 30_000
_SPECK = 6  # a shape smaller than this is drawn as a dot
_CELL = 12
_LABEL = 118  # the room that a number needs on a phone


class ShadedPath(NamedTuple):
    """An SVG path. `shades` is a style with a colour for each view, and for dots a width too."""

    shades: str
    course: str
    title: str = ""
    is_dots: bool = False
    is_over_routes: bool = False


class DistrictFrame(MapFrame):
    """A frame round a plan and the people whom it exposes."""

    @classmethod
    def around(cls, lonlat: Floats, reach_m: float) -> Self:
        low, high = mercator.project(np.reshape(mercator.bounds(lonlat, reach_m), (2, 2)))
        width, height = (high - low) * (1 + 2 * _MARGIN)
        width, height = max(width, height / _SHAPES[1]), max(height, width * _SHAPES[0])
        corner = (low + high) / 2 + (-width / 2, height / 2)
        return cls(corner, width / _WIDTH, _WIDTH, round(_WIDTH * height / width))

    def shapes(self, shapes: Shapes) -> Shapes:
        """Return shapes in the drawing's units, cut off a little beyond its edges."""
        placed = shapely.transform(shapes, self.place)
        cut: Shapes = shapely.clip_by_rect(placed, -20, -20, _WIDTH + 20, self.height + 20)
        return cut


def class_limits(values: Floats) -> list[float]:
    """Return round limits in about equal ratios, from the top down to the middling values."""
    values = values[values > 0]
    if not len(values):
        return []
    top = float(values.max())
    step = min(max((top / float(np.quantile(values, 0.3))) ** (1 / (_SHADES - 1)), 1.3), 3.2)
    return sorted({float(f"{top / step**n:.{1 if step > 1.7 else 2}g}") for n in range(1, _SHADES)})


def legend(limits: list[float]) -> list[tuple[int, str]]:
    """Return each shade and its label, the darkest first."""
    words = [roughly(limit) for limit in limits]
    between = [_("{low} to {high}", low=low, high=high) for low, high in pairwise(words)]
    lowest = [_("under {amount}", amount=word) for word in words[:1]]
    labels = [*lowest, *between, *(_("{amount} or more", amount=word) for word in words[-1:])]
    return [*zip(range(_SHADES, 0, -1), reversed(labels), strict=False), (0, _("none"))]


def shade(values: Floats, limits: list[float]) -> Ints:
    """Return each value's shade, from 0 for no risk up to the darkest."""
    number = np.searchsorted(limits, values, side="right") + _SHADES - len(limits)
    return np.where(values > 0, number, 0)


def draw_zones(shapes: Shapes, shades: Mapping[str, Ints], titles: list[str]) -> list[ShadedPath]:
    """Return paths for the placed `shapes`, areas before dots. `shades` is by a view's letter."""
    zones = pd.DataFrame({**shades, "shape": shapes, "title": titles})
    zones, views = zones[~shapely.is_empty(shapes)], list(shades)
    is_shaded = zones[views].any(axis=1)
    if len(zones) > 2 * _MOST_SHAPES:
        zones = zones[is_shaded]
    if len(zones) > _MOST_TITLED:
        zones = zones.assign(title="")
    if is_shaded.sum() > _MOST_SHAPES:
        zones = _pooled(zones, views)
    shapes = zones["shape"].to_numpy()
    is_area = np.ptp(shapely.bounds(shapes).reshape(-1, 2, 2), axis=1).max(axis=1) >= _SPECK
    is_area &= shapely.area(shapes) > 0
    areas, dots = zones[is_area], zones[~is_area]
    # A district that lies within another takes its people from it, and is drawn over it.
    areas = areas.iloc[np.argsort(-shapely.area(shapes[is_area]), kind="stable")]
    areas = areas.assign(shape=_thinned(areas["shape"].to_numpy()))
    points = int(shapely.get_num_coordinates(dots["shape"].to_numpy()).sum())
    size = _SPECK * 1.5 if len(areas) else min(max(900 / math.sqrt(points or 1), 11), 36)
    # Among many dots, the dark ones would be lost if they were no larger.
    growth, paths = 0.05 if len(areas) else 3.5 / size, []
    for rows, is_dots in ((areas, False), (dots, True)):
        for (*numbers, title), alike in rows.groupby([*views, "title"], sort=is_dots):
            style = ";".join(map("--{}:var(--shade-{})".format, views, numbers))
            members = alike["shape"].to_numpy()
            course = _dots(members) if is_dots else _outline(members)
            if is_dots:
                widths = (round(size * (0.8 + growth * number)) for number in numbers)
                style += "".join(map(";--{}w:{}px".format, views, widths))
            paths.append(ShadedPath(style, course, title, is_dots, is_dots and any(numbers)))
    return paths


def draw_lines(lines: Shapes) -> str:
    """Return placed lines as one path, with what several have in common drawn once."""
    parts = shapely.get_parts(lines)
    xy, line = shapely.get_coordinates(parts, return_index=True)
    xy = np.rint(xy / 2) * 2
    is_step = (line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1)
    steps = np.unique(np.hstack([xy[:-1], xy[1:]])[is_step], axis=0).reshape(-1, 2, 2)
    if not len(steps):
        return ""
    once = np.unique(shapely.to_wkb(shapely.normalize(shapely.linestrings(steps))))
    merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(shapely.from_wkb(once))))
    return _course(shapely.simplify(merged, 2), "")


def call_out(frame: MapFrame, targets: Floats, pins: Floats) -> tuple[Floats, str]:
    """Return a free place beside each target for its number, and the leader lines as a path."""
    rings = ring_offsets(_LABEL * np.array([0.9, 1.4, 1.9, 2.5, 3.2]), np.arange(16) / 16 - 1 / 8)
    marks, edge = np.vstack([targets, pins]), np.array([_WIDTH, frame.height]) - _LABEL / 2

    def room(leaders: Floats, taken: Floats) -> Floats:
        places, lines = leaders[:, 2:], shapely.linestrings(leaders.reshape(-1, 2, 2))
        clear = np.minimum(
            nearest_distance(places, taken[:, 2:]), nearest_distance(places, marks) * 1.25
        )
        crossed = shapely.dwithin(lines[:, None], shapely.points(taken[:, 2:]), _LABEL / 2)
        return np.asarray(clear.clip(max=_LABEL) - crossed.sum(axis=1) * _LABEL / 4)

    ends = (np.broadcast_arrays(xy, (xy + rings).clip(_LABEL / 2, edge)) for xy in targets)
    leaders = place_labels(map(np.hstack, ends), room).reshape(-1, 2, 2)
    return leaders[:, 1], _course(shapely.linestrings(leaders), "")


def outline(shapes: Shapes) -> str:
    """Return the edges of those placed shapes that have an area, as a path."""
    return _outline(_thinned(shapes[shapely.area(shapes) > 0]))


def _pooled(zones: pd.DataFrame, views: list[str]) -> pd.DataFrame:
    """Replace small shapes by square cells, each as dark as the darkest shape in it."""
    shapes = zones["shape"].to_numpy()
    is_small = shapely.area(shapes) < (2 * _CELL) ** 2
    x, y = (shapely.get_coordinates(shapely.centroid(shapes[is_small])) // _CELL * _CELL).T
    cells = zones.loc[is_small, views].groupby([x, y]).max()
    x, y = (cells.index.get_level_values(level).to_numpy() for level in (0, 1))
    cells = cells.assign(shape=shapely.box(x, y, x + _CELL, y + _CELL), title="")
    merged = cells.groupby([*views, "title"], as_index=False)["shape"].agg(shapely.union_all)
    return pd.concat([zones[~is_small], merged], ignore_index=True)


def _thinned(shapes: Shapes) -> Shapes:
    return simplified(shapes, (1, 2, 4, 8), _MOST_VERTICES, keep_shape=True)


def _outline(shapes: Shapes) -> str:
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shapes)))
    return _course(shapely.get_rings(parts), "z")


def _course(lines: Shapes, end: str) -> str:
    paths = (svg_path(shapely.get_coordinates(line)[: -1 if end else None]) for line in lines)
    return "".join(path + end for path in paths if path)


def _dots(shapes: Shapes) -> str:
    parts = shapely.centroid(shapely.get_parts(shapes))
    xy = np.unique(np.rint(shapely.get_coordinates(parts)).astype(int), axis=0)
    return "".join(f"m{x} {y}h0" for x, y in np.diff(xy, axis=0, prepend=0)).replace(" -", "-")
