"""What lies along the roads for a load of one band, as a search and its routes need it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geodata.arrays import Bools, Floats, Ints, owners
from geodata.population.coverage import Coverage
from geodata.population.dots import Dots
from geodata.population.exposure import estimate_people_within
from geodata.roads.layer import Roads
from geodata.routing.arcs import Arcs
from geodata.routing.driving import Driving
from geodata.routing.roadside import Roadside, sample_step_m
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
    def crowds(self) -> tuple[Dots, Dots]:
        """The people who are counted, and those who are assumed where there is no data."""
        return self.roadside.dots(self.band_m), self.roadside.assumed_dots(self.band_m)

    def exposure_m(self, start_m: Floats, end_m: Floats) -> Floats:
        """Metres of road, each weighted by its crowd and factor as a multiple of the average."""
        at_m, running = self._running_exposure
        exposure_m: Floats = np.interp(end_m, at_m, running) - np.interp(start_m, at_m, running)
        return exposure_m.clip(min=0)

    def uncovered_m(self, track: Track) -> Floats:
        """The metres of each line where the population layer has no data."""
        fine = track.refined(_COVERAGE_SAMPLE_M)
        return fine.totals((~self.coverage.contains(fine.midpoints())).astype(float))

    def weighted_m(
        self, track: Track, line: Ints, kinds: np.ndarray, ends_m: tuple[Floats, Floats]
    ) -> dict[str, Floats]:
        """The metres of stretches, each on a `line`, weighted by crash rate, factor and crowd.

        Whole lines are sampled, so that a route's figures do not depend on where others stop.
        """
        lines = np.unique(line)
        samples = self.roadside.sample(track, lines, kinds[lines], sample_step_m(self.band_m))
        crowd = self.roadside.crowd(samples, self.band_m)
        values = {
            "crash_m": samples.crash_rate,
            "factor_m": samples.factor,
            "crowd_m": crowd,
            "crowd_factor_m": crowd * samples.factor,
        }
        return {name: samples.between(per_m, *ends_m) for name, per_m in values.items()}

    def weighted_arcs_m(self, arcs: Arcs, is_used: Bools) -> dict[str, Floats]:
        """The same for each arc that is in use, and 0 for the others."""
        on_road, straight = is_used & arcs.on_road, is_used & ~arcs.on_road
        road, join = np.abs(arcs.road[on_road]) - 1, arcs.line[straight] - arcs.link_count
        road_m = arcs.from_m[on_road], arcs.to_m[on_road]
        join_m = arcs.straights.start_m[join], arcs.straights.end_m[join]
        roads = self.weighted_m(arcs.roads, road, self.driving.kind, road_m)
        joins = self.weighted_m(arcs.straights, join, np.full(len(arcs.straights), ""), join_m)
        sums = {name: np.zeros(len(is_used)) for name in roads}
        for name, by_arc in sums.items():
            by_arc[on_road], by_arc[straight] = roads[name], joins[name]
        return sums

    @cached_property
    def _running_exposure(self) -> tuple[Floats, Floats]:
        track, ashore = self.roads.track, ~self.driving.is_ferry[:-1]
        fine = track.refined(max(self.band_m / 2, _FINEST_SAMPLE_M))
        xy, road = fine.midpoints()[fine.is_segment], owners(fine.first)[:-1][fine.is_segment]
        residents = self.roadside.residents(xy, estimate_people_within)
        crowd = self.roadside.exposed(xy, self.band_m, residents, estimate_people_within)
        factor = self.roadside.mean_locality(track, fine.at_m[:-1], fine.at_m[1:])[fine.is_segment]
        factor *= self.roadside.rates(self.driving.kind, road, residents)[1]
        exposure = np.zeros(len(fine.is_segment))
        exposure[fine.is_segment] = crowd * factor
        average = fine.totals(exposure)[ashore].sum() / max(track.length_m[ashore].sum(), 1e-9)
        return fine.at_m, fine.integral(exposure) / max(average, 1e-9)
