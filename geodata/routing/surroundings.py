"""What lies along the roads for a load of one band, as a search and its routes need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geodata.arrays import Bools, Floats, owners
from geodata.population.coverage import Coverage
from geodata.population.dots import Dots
from geodata.population.exposure import crowd_around
from geodata.roads.layer import Roads
from geodata.routing.arcs import Arcs
from geodata.routing.driving import Driving
from geodata.routing.roadside import TOWN_RADIUS_M, Roadside, sample_step_m
from geodata.tracks import Track

_FINEST_SAMPLE_M = 50
_COVERAGE_SAMPLE_M = 200


@dataclass(frozen=True)
class Surroundings:
    """The same for every truck, so it is worked out once."""

    roads: Roads
    driving: Driving
    roadside: Roadside
    coverage: Coverage
    band_m: float

    @property
    def dots(self) -> Dots:
        return self.roadside.dots(self.band_m)

    def exposure_m(self, start_m: Floats, end_m: Floats) -> Floats:
        """Metres of road, each weighted by its crowd and factor as a multiple of the average."""
        at_m, running = self._running_exposure
        exposure_m: Floats = np.interp(end_m, at_m, running) - np.interp(start_m, at_m, running)
        return exposure_m.clip(min=0)

    def locality_m(self, track: Track) -> Floats:
        """The metres of each line, each weighted by the locality layer's factor."""
        return track.length_m * self.roadside.mean_locality(track, track.start_m, track.end_m)

    def uncounted_m(self, track: Track) -> tuple[Floats, Floats]:
        """The metres of each line where the population layer has no data, and beyond its edge."""
        fine = track.refined(_COVERAGE_SAMPLE_M)
        xy = fine.midpoints()
        uncovered, beyond = ~self.coverage.contains(xy), ~self.coverage.filled.contains(xy)
        return fine.totals(uncovered.astype(float)), fine.totals(beyond.astype(float))

    def weighted_m(self, arcs: Arcs, is_used: Bools) -> dict[str, Floats]:
        """The metres of the arcs in use, weighted by their crash rate, factor and crowd.

        Whole roads are sampled, so that a route's figures do not depend on where others stop.
        """
        sums = np.zeros((4, len(is_used)))
        on_road, straight = is_used & arcs.on_road, is_used & ~arcs.on_road
        road, join = np.abs(arcs.road[on_road]) - 1, arcs.line[straight] - arcs.link_count
        join_m = arcs.straights.start_m[join], arcs.straights.end_m[join]
        for which, track, line, kinds, ends_m in (
            (
                on_road,
                arcs.roads,
                road,
                self.driving.kind,
                (arcs.from_m[on_road], arcs.to_m[on_road]),
            ),
            (straight, arcs.straights, join, np.full(len(arcs.straights), ""), join_m),
        ):
            lines = np.unique(line)
            samples = self.roadside.sample(track, lines, kinds[lines], sample_step_m(self.band_m))
            crowd = self.roadside.crowd(samples, self.band_m) if self.driving.by_time else 0.0
            values = samples.crash_rate, samples.factor, crowd, crowd * samples.factor
            sums[:, which] = [samples.between(np.asarray(per_m), *ends_m) for per_m in values]
        return dict(zip(("crash_m", "factor_m", "crowd_m", "crowd_factor_m"), sums, strict=True))

    @cached_property
    def _running_exposure(self) -> tuple[Floats, Floats]:
        track, ashore = self.roads.track, ~self.driving.is_ferry[:-1]
        fine = track.refined(max(self.band_m / 2, _FINEST_SAMPLE_M))
        xy, road = fine.midpoints()[fine.is_segment], owners(fine.first)[:-1][fine.is_segment]
        crowd = residents = crowd_around(self.dots, xy, self.band_m)
        factor = self.roadside.mean_locality(track, fine.at_m[:-1], fine.at_m[1:])[fine.is_segment]
        if self.driving.by_time:
            if self.band_m != TOWN_RADIUS_M or len(self.roadside.gatherings):
                residents = crowd_around(self.roadside.dots(residents_only=True), xy, TOWN_RADIUS_M)
            factor *= self.roadside.rates(self.driving.kind, road, residents)[1]
        exposure = np.zeros(len(fine.is_segment))
        exposure[fine.is_segment] = crowd * factor
        average = fine.totals(exposure)[ashore].sum() / max(track.length_m[ashore].sum(), 1e-9)
        # Anyone may live beyond the layer's edge, so the search takes it for the densest place.
        is_beyond = ashore[road] & ~self.coverage.filled.contains(xy)
        exposure[fine.is_segment] = np.where(is_beyond, crowd.max(initial=0), crowd) * factor
        return fine.at_m, fine.integral(exposure) / max(average, 1e-9)
