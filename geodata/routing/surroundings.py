"""What lies along the roads: people, the edge of the data on them, and locality factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from geodata.population.coverage import Coverage
from geodata.population.dots import Dots, coarseness, spread
from geodata.population.exposure import crowd_around
from geodata.roads.layer import Roads
from geodata.roads.tags import is_ferry
from geodata.routing.local_knowledge import Locality
from geodata.tracks import Track

_FINEST_SAMPLE_M = 50
_COVERAGE_SAMPLE_M = 200


@dataclass(frozen=True)
class Surroundings:
    """The same for every truck, so it is worked out once."""

    roads: Roads
    zones: pd.DataFrame
    coverage: Coverage
    locality: Locality | None
    band_m: float

    @cached_property
    def dots(self) -> Dots:
        return spread(self.zones, people_per_dot=coarseness(self.band_m))

    def exposure_m(self, start_m: Floats, end_m: Floats) -> Floats:
        """Metres of road, each weighted by its crowd and locality as a multiple of the average."""
        at_m, running = self._running_exposure
        exposure_m: Floats = np.interp(end_m, at_m, running) - np.interp(start_m, at_m, running)
        return exposure_m.clip(min=0)

    def locality_m(self, track: Track) -> Floats:
        """The metres of each line, each weighted by its locality factor."""
        if self.locality is None:
            return track.length_m
        at_m, excess_m = self.locality.excess_m(track)
        gained = np.interp(track.end_m, at_m, excess_m) - np.interp(track.start_m, at_m, excess_m)
        locality_m: Floats = track.length_m + gained
        return locality_m.clip(min=0)

    def uncovered_m(self, track: Track) -> Floats:
        """The metres of each line that lie where the population layer has no data."""
        fine = track.refined(_COVERAGE_SAMPLE_M)
        return fine.totals(np.where(self.coverage.contains(fine.midpoints()), 0.0, 1.0))

    @cached_property
    def _running_exposure(self) -> tuple[Floats, Floats]:
        track, ashore = self.roads.track, ~self.roads.by_road(is_ferry)
        fine = track.refined(max(self.band_m / 2, _FINEST_SAMPLE_M))
        crowd = np.zeros(len(fine.is_segment))
        crowd[fine.is_segment] = crowd_around(
            self.dots, fine.midpoints()[fine.is_segment], self.band_m
        )
        if self.locality is not None:
            excess_m = np.diff(np.interp(fine.at_m, *self.locality.excess_m(track)))
            crowd *= (1 + excess_m / np.diff(fine.at_m).clip(min=1e-6)).clip(min=0)
        average = fine.totals(crowd)[ashore].sum() / max(track.length_m[ashore].sum(), 1e-9)
        return fine.at_m, fine.integral(crowd) / max(average, 1e-9)
