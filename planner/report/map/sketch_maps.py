"""Small SVG maps for the analyses' sections, which need no script."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats
from planner.formatting import distance, in_units
from planner.report.chart_layout import place_labels
from planner.report.map.basemap import ReferenceLayers, road_ranks, simplified, within
from planner.report.report_data import ReportData

_ACROSS = 2000
_MARGIN = 0.04
_NARROWEST = 0.6
_SMALLEST = 2
_FEW_VERTICES, _MOST_VERTICES = 6000, 30_000
_MOST_ROADS = 30_000
_SPREADING_STEPS = 50
# A label's room, in pixels of a map as wide as a phone.
_PHONE_PX, _LETTER_PX, _LINE_PX, _MARK_PX = 340, 7.5, 14, 7
# The last choice is to show no label, which is nowhere and so is always free.
_SIDES = {"right": (1, 0), "left": (-1, 0), "above": (0, -1), "below": (0, 1), "": (np.nan, np.nan)}


@dataclass(frozen=True)
class MapFrame:
    """The part of the earth that a map shows, in drawing units right and down from its `corner`.

    One drawing unit is `unit` in Mercator coordinates.
    """

    corner: Floats
    unit: float
    width: int
    height: int

    def place(self, lonlat: Floats) -> Floats:
        """Return WGS84 points in the drawing's units."""
        xy: Floats = (mercator.project(lonlat) - self.corner) * (1, -1) / self.unit
        return xy

    def percent(self, xy: Floats) -> Floats:
        """Return placed points in percent of the width and the height."""
        percent: Floats = (100 * xy / (self.width, self.height)).round(2)
        return percent

    @property
    def across_m(self) -> float:
        """The frame's width on the ground, at its middle."""
        middle = np.array([self.corner[1] - self.height * self.unit / 2])
        return self.width * self.unit / float(mercator.scale(middle)[0])

    @property
    def window(self) -> mercator.Bounds:
        """Its west, south, east and north."""
        corners = self.corner + self.unit * np.array([[0, -self.height], [self.width, 0]])
        west, south, east, north = mercator.unproject(corners).ravel()
        return west, south, east, north

    def scale_bar(self, most_share: float = 0.25) -> tuple[str, float]:
        """Return a round distance as text, and its share of the width in percent."""
        most_m = self.across_m * most_share
        unit, unit_m = ("km", 1000) if in_units(most_m / 1000, "km") >= 1 else ("m", 1)
        per_m = in_units(1 / unit_m, unit)
        metres = round_down(most_m * per_m) / per_m
        return distance(metres), round(100 * metres / self.across_m, 2)


def round_down(value: float) -> float:
    """Return the largest of 1, 2, 5, 10, 20 and so on, or their tenths, that is within a value."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (1, 2, 5) if step * power <= value)


def svg_path(xy: Floats, least_steps: int = 1) -> str:
    """Return a placed line as an SVG path in whole steps. Blank if it has too few to show."""
    whole = np.rint(xy).astype(int)
    steps = np.diff(whole, axis=0)
    steps = steps[steps.any(axis=1)]
    if len(steps) < least_steps:
        return ""
    numbers = " ".join(map(str, steps.ravel().tolist()))
    return f"M{whole[0, 0]} {whole[0, 1]}l{numbers}".replace(" -", "-")


class LandFrame(MapFrame):
    """A map's frame around some places, which draws areas, roads and lines."""

    @classmethod
    def around(cls, lonlat: Floats, narrowest: float = _NARROWEST) -> Self:
        """Return a frame whose width is at least the share `narrowest` of its height."""
        xy = mercator.project(lonlat)
        low, high = xy.min(axis=0), xy.max(axis=0)
        longest = max((high - low).max(), 100)
        size = (high - low).clip(
            min=np.array([narrowest, _NARROWEST]) * longest
        ) + 2 * _MARGIN * longest
        unit = size.max() / _ACROSS
        return cls((low + high + size * (-1, 1)) / 2, unit, *map(int, (size / unit).round()))

    def area(self, shape: Any) -> str:
        """Return polygons as the data of an SVG path."""
        parts = shapely.get_parts(shape)
        seen = parts[shapely.intersects(shapely.envelope(parts), shapely.box(*self.window))]
        # A hole runs the other way round, so that it is one by either rule of filling.
        rings = shapely.get_rings(shapely.orient_polygons(shapely.transform(seen, self.place)))
        return "".join(f"{line}z" for line in _thinned(rings, least_points=3))

    def roads(self, roads: pd.DataFrame) -> str:
        """Return the larger roads as an SVG path, with as many classes as there is room for."""
        lines, ranks = roads["geometry"].to_numpy(), road_ranks(roads)
        room = [rank for rank in np.unique(ranks) if (ranks <= rank).sum() <= _MOST_ROADS]
        lines = lines[ranks <= max(min(max(room, default=0), 2), ranks.min())]
        return self.lines(shapely.line_merge(shapely.multilinestrings(lines)))

    def lines(self, shape: Any) -> str:
        """Return many lines as an SVG path, with no more detail than shows."""
        seen = shapely.clip_by_rect(
            shapely.transform(shape, self.place), 0, 0, self.width, self.height
        )
        return "".join(_thinned(shapely.get_parts(seen), least_points=2))

    def backdrop(self, report: ReportData, scenery: ReferenceLayers) -> dict[str, str]:
        """Return the paths of the `sea`, the `rivers` and the `roads` that the frame shows."""
        window = self.window
        shapes = [scenery.water, scenery.rough_water, scenery.rivers]
        *waters, rivers = shapely.clip_by_rect(shapes, *window)
        # Where the two waters overlap, one path of both would leave a hole.
        sea = shapely.union_all(
            shapely.make_valid(waters, method="structure", keep_collapsed=False)
        )
        paths = {"sea": "" if sea.is_empty else self.area(sea)}
        paths["rivers"] = "".join(map(self.line, shapely.get_parts(rivers)))
        streets = within(report.geography.streets, window) if report.geography else ()
        return paths | {"roads": self.roads(streets) if len(streets) else ""}

    def dots(self, lonlat: Floats) -> str:
        """Return points as the data of an SVG path, whose round ends draw them."""
        return "".join(svg_path(xy + np.array([[0, 0], [1, 0]])) for xy in self.place(lonlat))

    def line(self, shape: Any) -> str:
        """Return a line as the data of an SVG path."""
        placed = shapely.simplify(shapely.transform(shape, self.place), _SMALLEST)
        return svg_path(shapely.get_coordinates(placed))

    def spread(self, xy: Floats, apart: float) -> Floats:
        """Return placed points, moved until they are the share `apart` of the width apart."""
        gap, turn = apart * self.width, np.arange(len(xy))
        # Points at one spot need a direction in which to part.
        xy = xy + np.column_stack([np.cos(turn), np.sin(turn)])
        for _ in range(_SPREADING_STEPS):
            offsets = xy[:, None] - xy
            distances = np.linalg.norm(offsets, axis=2, keepdims=True).clip(min=1e-9)
            xy = xy + (offsets / distances * (gap - distances).clip(min=0)).sum(axis=1) / 2
            xy = xy.clip(gap / 2, np.array([self.width, self.height]) - gap / 2)
        return np.asarray(xy)

    def label_sides(
        self,
        percent: Floats,
        labels: Iterable[str],
        across_px: float = _PHONE_PX,
        marked: int | None = None,
    ) -> list[str]:
        """Return for each site the side on which its label covers nothing, or else a blank.

        If only the first so many sites are `marked`, a label may cover the others.
        """
        size = across_px * np.array([1, self.height / self.width])
        places, directions = percent / 100 * size, np.array(list(_SIDES.values()))
        marks = np.hstack([places, np.full_like(places, _MARK_PX - 1)])[:marked]

        def boxes(place: Floats, label: str) -> Floats:
            """Return each side's centre, half size and number."""
            half = np.tile([len(label) * _LETTER_PX / 2, _LINE_PX / 2], (len(_SIDES), 1))
            return np.column_stack([place + (half + _MARK_PX) * directions, half, range(len(half))])

        def is_free(rows: Floats, taken: Floats) -> Bools:
            centre, half, others = rows[:, :2], rows[:, 2:4], np.vstack([marks, taken[:, :4]])
            covers = np.abs(others[:, None, :2] - centre) < others[:, None, 2:] + half
            is_outside = ((centre < half) | (centre > size - half)).any(axis=1)
            return np.asarray(~covers.all(axis=2).any(axis=0) & ~is_outside)

        chosen = place_labels(map(boxes, places, labels), is_free)
        return [list(_SIDES)[int(row[-1])] for row in chosen]


def _thinned(lines: Any, *, least_points: int) -> Iterator[str]:
    """Yield lines as SVG paths, with no more detail than shows and fits."""
    bounds = shapely.bounds(lines).reshape(-1, 4)
    size = (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
    lines = lines[np.argsort(-size, kind="stable")[: (size > _SMALLEST).sum()]]
    lines = simplified(lines, (1, 2, 3), _FEW_VERTICES, keep_shape=least_points > 2)
    vertices = np.cumsum(shapely.get_num_coordinates(lines))
    for line in lines[: (vertices <= _MOST_VERTICES).sum() + 1]:
        if path := svg_path(shapely.get_coordinates(line), least_points - 1):
            yield path
