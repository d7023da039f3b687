"""Linear referencing on many polylines at once.

The lines are laid end to end along one chainage, the running distance in metres, so that a point
on any of them is a single number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import shapely

from geodata import mercator
from geodata.arrays import Bools, Floats, Ints, Shapes, item_indices, ranks, starts

# A segment this short is straight to within centimetres in any map projection.
_MAX_SEGMENT_M = 1000.0
# Keeps the end of one line apart from the start of the next.
_GAP_M = 1.0
# A line's direction is taken over this distance each way, which evens out its kinks.
_HEADING_M = 20


@dataclass(frozen=True)
class Polylines:
    """A set of WGS84 lines that share one chainage.

    Attributes:
        lonlat: The vertices of all lines, end to end.
        first: The offsets. Line `i` has the vertices from `first[i]` up to `first[i + 1]`.
        at_m: The chainage of each vertex.
    """

    lonlat: Floats
    first: Ints
    at_m: Floats

    @classmethod
    def of(cls, lonlat: Floats, first: Ints) -> Self:
        """Measure lines along their chainage, and add vertices to their long segments."""
        fine = cls._measured(lonlat, first).refined(_MAX_SEGMENT_M)
        return cls._measured(fine.lonlat, fine.first)

    @classmethod
    def of_shapes(cls, lines: Shapes) -> Self:
        return cls.of(shapely.get_coordinates(lines), starts(shapely.get_num_coordinates(lines)))

    @classmethod
    def straight(cls, start_lonlat: Floats, end_lonlat: Floats) -> Self:
        """Return a straight line between each pair of points."""
        lonlat = np.stack([start_lonlat, end_lonlat], axis=1).reshape(-1, 2)
        return cls.of(lonlat, np.arange(0, len(lonlat) + 1, 2))

    @classmethod
    def joined(cls, tracks: Sequence[Self]) -> Self:
        sizes = np.concatenate([np.diff(lines.first) for lines in tracks])
        return cls._measured(np.concatenate([lines.lonlat for lines in tracks]), starts(sizes))

    @classmethod
    def _measured(cls, lonlat: Floats, first: Ints) -> Self:
        xy = mercator.project(lonlat)
        step_m = np.zeros(len(xy))
        step_m[1:] = mercator.distance_m(xy[:-1], xy[1:])
        step_m[first[:-1]] = _GAP_M
        return cls(lonlat, first, np.cumsum(step_m))

    def __len__(self) -> int:
        return len(self.first) - 1

    @cached_property
    def xy(self) -> Floats:
        return mercator.project(self.lonlat)

    @cached_property
    def start_m(self) -> Floats:
        return self.at_m[self.first[:-1]]

    @cached_property
    def end_m(self) -> Floats:
        return self.at_m[self.first[1:] - 1]

    @property
    def length_m(self) -> Floats:
        return self.end_m - self.start_m

    @cached_property
    def is_segment(self) -> Bools:
        """Whether each vertex but the last is joined to the next."""
        joined = np.ones(len(self.at_m), dtype=bool)
        joined[self.first[1:] - 1] = False
        return joined[:-1]

    def locate(self, at_m: Floats) -> Floats:
        """Return the longitude and latitude at each chainage."""
        return np.column_stack([np.interp(at_m, self.at_m, axis) for axis in self._axes])

    @cached_property
    def _axes(self) -> Floats:
        # `np.interp` would otherwise copy a column of all vertices, even to place one point.
        return np.ascontiguousarray(self.lonlat.T)

    def locate_xy(self, at_m: Floats) -> Floats:
        """Return the Mercator point at each chainage."""
        return mercator.project(self.locate(at_m))

    def heading(self, line: Ints, at_m: Floats) -> Floats:
        """Return the unit vector along each `line` at a chainage, in Mercator coordinates."""
        near_m = np.array([at_m - _HEADING_M, at_m + _HEADING_M])
        behind, ahead = map(self.locate_xy, near_m.clip(self.start_m[line], self.end_m[line]))
        heading: Floats = (ahead - behind) / np.hypot(*(ahead - behind).T).clip(min=1e-9)[:, None]
        return heading

    def refined(self, longest_m: float) -> Self:
        """Return the same lines and chainage, with no segment longer than `longest_m`."""
        step_m = np.diff(self.at_m, append=self.at_m[-1:])
        step_m[self.first[1:] - 1] = 0
        parts = np.maximum(np.ceil(step_m / longest_m), 1).astype(np.int64)
        first = starts(parts)
        at_m = np.repeat(self.at_m, parts) + ranks(first) * np.repeat(step_m / parts, parts)
        return type(self)(self.locate(at_m), first[self.first], at_m)

    def trace(self, start_m: Floats, end_m: Floats) -> tuple[Floats, Ints]:
        """Return the vertices and offsets of stretches, which may run either way on a line."""
        low = np.searchsorted(self.at_m, np.minimum(start_m, end_m), side="right") - 1
        high = np.searchsorted(self.at_m, np.maximum(start_m, end_m), side="left")
        sizes = np.maximum(high - low + 1, 2)
        first = starts(sizes)
        forward = start_m <= end_m
        vertex = np.repeat(np.where(forward, low, high), sizes)
        vertex += np.repeat(np.where(forward, 1, -1), sizes) * ranks(first)
        lonlat = self.lonlat.take(vertex, axis=0, mode="clip")
        lonlat[first[:-1]] = self.locate(start_m)
        lonlat[first[1:] - 1] = self.locate(end_m)
        return lonlat, first

    def cut(self, start_m: Floats, end_m: Floats) -> Self:
        """Return stretches as lines of their own, measured anew."""
        return self._measured(*self.trace(start_m, end_m))

    def select(self, line: Ints) -> Self:
        """Return some of the lines, measured anew."""
        return self.cut(self.start_m[line], self.end_m[line])

    def linestrings(self, start_m: Floats, end_m: Floats) -> Shapes:
        """Return stretches as WGS84 shapes."""
        lonlat, first = self.trace(start_m, end_m)
        lines: Shapes = shapely.linestrings(lonlat, indices=item_indices(first))
        return lines

    def entry_and_exit_m(self, signed: Ints) -> Floats:
        """Return two rows: the chainage where each line is entered, and where it is left.

        A line is given as its index plus 1, negated if it is driven against its direction.
        """
        low_m, high_m = self.start_m[np.abs(signed) - 1], self.end_m[np.abs(signed) - 1]
        return np.where(signed > 0, (low_m, high_m), (high_m, low_m))

    def chainage_at(self, line: Ints, points: Shapes, projected: Shapes) -> Floats:
        """Return the chainage nearest to each point on its `line`, whose shape is `projected`."""
        along = self._along_plane
        reached = along[self.first[line]] + shapely.line_locate_point(projected, points)
        at_m: Floats = np.interp(reached, along, self.at_m)
        return at_m.clip(self.start_m[line], self.end_m[line])

    @cached_property
    def _along_plane(self) -> Floats:
        return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(self.xy, axis=0).T) + 1e-9)])

    def projected(self) -> Shapes:
        """Return each line as a shape in Mercator coordinates."""
        lines: Shapes = shapely.linestrings(self.xy, indices=item_indices(self.first))
        return lines

    def midpoints(self) -> Floats:
        """Return the Mercator point halfway from each vertex to the next."""
        return (self.xy[:-1] + self.xy[1:]) / 2

    def integral(self, per_segment: Floats) -> Floats:
        """Return, at each vertex, the running sum of a value per segment times its metres."""
        return np.concatenate([[0], np.cumsum(per_segment * self.is_segment * np.diff(self.at_m))])

    def totals(self, per_segment: Floats) -> Floats:
        """Return, for each line, the sum of a value per segment times its metres."""
        running = self.integral(per_segment)
        return running[self.first[1:] - 1] - running[self.first[:-1]]
