"""What each road takes to drive, in time, in money and in a haulier's reckoning."""

import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from geodata.arrays import Bools, Floats
from geodata.errors import Note
from geodata.region.settings import Region
from geodata.roads.classes import BACK_STREETS, class_of, class_table, pace_of
from geodata.roads.layer import Roads
from geodata.roads.tags import DIRECTIONS, FERRY

# Effort is counted in metres: those that a truck covers in the same time at this speed.
_REFERENCE_KMH = 50
# A turn at a junction of at least so many degrees counts as so many seconds. The sharpest stands
# for a U-turn round the end of a divider, which a long truck can seldom make.
_TURN_SECONDS = ((45, 10), (135, 240))
# From this penalty on, a road is only for reaching a site.
_UNFIT_PENALTY = 2
_NOTABLE_SHARE = 0.5


@dataclass(frozen=True)
class Driving:
    """Each array has an entry for every road, and a last one for the line from a site to a road.

    `kmh` has two columns: along the road's line, and against it. With `routing = "shortest"`,
    the search is not `by_time`: effort is plain length.
    """

    kind: np.ndarray
    kmh: Floats
    penalty: Floats
    by_time: bool
    max_detour: float
    ferry_fare: float
    ferry_wait_hours: float

    @classmethod
    def of(cls, roads: Roads, region: Region) -> Self:
        table, truck = class_table(region.road_classes), region.truck()
        paces = roads.by_road(lambda tags: [pace_of(tags, table, truck, to) for to in DIRECTIONS])
        # The straight line stands for a local road that the file lacks.
        paces = np.vstack([paces, [[(table["unclassified"].kmh, 1)] * 2]])
        return cls(
            kind=np.append(roads.by_road(class_of), ""),
            kmh=paces[:, :, 0],
            penalty=paces[:, 0, 1],
            by_time=region.routing == "truck",
            max_detour=region.max_detour,
            ferry_fare=region.ferry_fare,
            ferry_wait_hours=region.ferry_wait_minutes / 60,
        )

    @property
    def digest(self) -> str:
        """The same for settings that give the same routes on the same roads."""
        rest = [self.by_time, self.max_detour, self.ferry_fare, self.ferry_wait_hours]
        figures = np.concatenate([self.kmh.ravel(), self.penalty, rest])
        return hashlib.sha256(figures.tobytes()).hexdigest()

    @property
    def first_route(self) -> str:
        """The name of each pair's route of least effort."""
        return "main" if self.by_time else "shortest"

    @property
    def effort_per_m(self) -> Floats:
        effort = self.penalty[:, None] * _REFERENCE_KMH / self.kmh
        return effort if self.by_time else np.ones_like(effort)

    @property
    def effort_per_hour(self) -> float:
        return _REFERENCE_KMH * 1000.0 if self.by_time else 0.0

    @property
    def is_back_street(self) -> Bools:
        return np.isin(self.kind, BACK_STREETS)

    @property
    def is_ferry(self) -> Bools:
        return np.asarray(self.kind == FERRY)

    @property
    def is_unfit(self) -> Bools:
        return self.penalty >= _UNFIT_PENALTY

    def turn_effort_m(self, degrees: Floats) -> Floats:
        """The effort of turning by each angle at a junction."""
        seconds = np.zeros(len(degrees))
        for least_degrees, counts_as in _TURN_SECONDS:
            seconds[degrees >= least_degrees] = counts_as
        return seconds / 3600 * self.effort_per_hour

    def notes(self, length_m: Floats) -> list[Note]:
        """A warning if routes have too few classes of road to go by."""
        share = length_m[self.kind[:-1] == "road"].sum() / max(length_m.sum(), 1e-9)
        text = (
            f"{share:.0%} of the roads have no class, so routes cannot keep to main roads and "
            "their hours are rough. Give the layer a column highway, with values such as primary "
            "and residential."
        )
        return [Note("warning", text)] if share > _NOTABLE_SHARE else []
