"""The part of the earth that a small SVG map shows."""

import math
from dataclasses import dataclass

import numpy as np

from geodata import mercator
from geodata.arrays import Floats
from planner.formatting import distance


@dataclass(frozen=True)
class Frame:
    """The drawing's units run right and down from its `corner`. Each is `unit` on the plane."""

    corner: Floats
    unit: float
    width: int
    height: int

    def place(self, lonlat: Floats) -> Floats:
        """WGS84 in the drawing's units."""
        xy: Floats = (mercator.project(lonlat) - self.corner) * (1, -1) / self.unit
        return xy

    def percent(self, xy: Floats) -> Floats:
        """Placed points in percent of the width and the height."""
        percent: Floats = (100 * xy / (self.width, self.height)).round(2)
        return percent

    def scale_bar(self, most_share: float = 0.25) -> tuple[str, float]:
        """A round distance, and its share of the width in percent."""
        middle = np.array([self.corner[1] - self.height * self.unit / 2])
        across_m = self.width * self.unit / float(mercator.scale(middle)[0])
        most_m = across_m * most_share
        power = 10 ** math.floor(math.log10(most_m))
        metres = max(step * power for step in (1, 2, 5) if step * power <= most_m)
        return distance(metres), round(100 * metres / across_m, 2)


def svg_path(xy: Floats, least_steps: int = 1) -> str:
    """A placed line in whole steps. Blank if it has too few to show."""
    whole = np.rint(xy).astype(int)
    steps = np.diff(whole, axis=0)
    steps = steps[steps.any(axis=1)]
    if len(steps) < least_steps:
        return ""
    numbers = " ".join(map(str, steps.ravel().tolist()))
    return f"M{whole[0, 0]} {whole[0, 1]}l{numbers}".replace(" -", "-")
