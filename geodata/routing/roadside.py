"""The crash rate at each point of a road, and the people who live within reach of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geodata import mercator
from geodata.arrays import Floats, Ints, ranks, starts
from geodata.linear_referencing import Polylines
from geodata.population.dots import Dots, coarseness, spread
from geodata.population.exposure import people_within
from geodata.region.settings import Region
from geodata.roads.osm_tags import FERRY, RAIL
from geodata.roads.road_classes import class_table
from geodata.routing.closures_and_accident_factors import AccidentFactors

_TOWN_RADIUS_M = 800
NOBODY = pd.DataFrame({"people": 0.0, "geometry": np.array([], object)})
_Count = Callable[[Dots, Floats, float], Floats]


class Samples(NamedTuple):
    """Short pieces of some lines of a track, in order, and what holds at the middle of each.

    Attributes:
        residents: Those near enough to make it a town's road.
        crash_rate: Fatal crashes per 100 million truck-km.
        factor: That rate over a country motorway's, times the locality layer's factor.
    """

    line: Ints
    start_m: Floats
    length_m: Floats
    lonlat: Floats
    residents: Floats
    crash_rate: Floats
    factor: Floats

    def between(self, per_m: Floats, start_m: Floats, end_m: Floats) -> Floats:
        """Return the sum of a value per sample times its metres, between pairs of chainages."""
        if not len(self.line):
            return np.zeros(len(start_m))
        at_m = np.column_stack([self.start_m, self.start_m + self.length_m]).ravel()
        sums = np.append(0, np.cumsum(per_m * self.length_m).repeat(2)[:-1])
        gained: Floats = np.abs(np.interp(end_m, at_m, sums) - np.interp(start_m, at_m, sums))
        return gained


@dataclass(frozen=True, eq=False)
class Roadside:
    """Who and what lies beside a region's roads.

    Attributes:
        zones: The `people` and `geometry` of the population layer.
        places: The same for schools, works and the like.
        locality: The `factor` and `geometry` of each feature of that layer.
        assumed: The `people` and `geometry` of the land on which there is no population data.
        has_town_step: True for a snapshot whose rates step from country to town without a blend.
        rail_factor: The accident factor of a railway track.
    """

    region: Region
    zones: pd.DataFrame
    places: pd.DataFrame
    locality: pd.DataFrame
    assumed: pd.DataFrame = field(default_factory=NOBODY.copy)
    has_town_step: bool = False
    rail_factor: float = 1
    _spread: dict[tuple[float, str], Dots] = field(default_factory=dict)

    @cached_property
    def gatherings(self) -> pd.DataFrame:
        """The places, such as schools and works, that have a head count."""
        return self.places[self.places["people"] > 0]

    @cached_property
    def _local_factors(self) -> AccidentFactors:
        return AccidentFactors.of(self.locality)

    def dots(self, band_m: float = 0, *, residents_only: bool = False) -> Dots:
        """Return everyone who is counted, as a dot map that is fine enough for the band."""
        if residents_only or self.gatherings.empty:
            return self._dots(band_m, "residents", self.zones)
        return self._dots(band_m, "everyone", self.zones, self.gatherings)

    def assumed_dots(self, band_m: float = 0) -> Dots:
        """Return the dot map of the people who are assumed where the layer has no data."""
        return self._dots(band_m, "assumed", self.assumed)

    def _dots(self, band_m: float, name: str, *groups: pd.DataFrame) -> Dots:
        if (key := (coarseness(band_m), name)) not in self._spread:
            self._spread[key] = spread(pd.concat(groups), key[0])
        return self._spread[key]

    def residents(self, xy: Floats, count: _Count = people_within) -> Floats:
        """Count the residents near each projected point, by whom it is in town or country."""
        counted = count(self.dots(residents_only=True), xy, _TOWN_RADIUS_M)
        return counted + count(self.assumed_dots(), xy, _TOWN_RADIUS_M)

    def exposed(
        self, xy: Floats, band_m: float, residents: Floats, count: _Count = people_within
    ) -> Floats:
        """Count the people within a band of each point, reusing `residents` if they are equal."""
        if band_m == _TOWN_RADIUS_M and self.gatherings.empty:
            return residents
        return count(self.dots(band_m), xy, band_m) + count(self.assumed_dots(band_m), xy, band_m)

    def crowd(self, samples: Samples, band_m: float) -> Floats:
        """Count the people within a band of each sample."""
        return self.exposed(mercator.project(samples.lonlat), band_m, samples.residents)

    def sample(
        self, polylines: Polylines, lines: Ints, kinds: np.ndarray, longest_m: float
    ) -> Samples:
        """Cut some `lines`, given in rising order with their class of road, into equal pieces."""
        pieces = np.ceil(polylines.length_m[lines] / longest_m).clip(min=1).astype(np.int64)
        length_m = np.repeat(polylines.length_m[lines] / pieces, pieces)
        start_m = np.repeat(polylines.start_m[lines], pieces) + ranks(starts(pieces)) * length_m
        lonlat = polylines.locate(start_m + length_m / 2)
        residents = self.residents(mercator.project(lonlat))
        crash_rate, factor = self.rates(kinds, np.repeat(np.arange(len(lines)), pieces), residents)
        factor *= self.mean_locality(polylines, start_m, start_m + length_m)
        line = np.repeat(lines, pieces)
        return Samples(line, start_m, length_m, lonlat, residents, crash_rate, factor)

    def rates(self, kinds: np.ndarray, road: Ints, residents: Floats) -> tuple[Floats, Floats]:
        """Return the crash rate and risk factor at points on a `road` with `residents` near."""
        table, (kind, names) = class_table(self.region.road_classes), pd.factorize(kinds)
        # The straight line from a site stands for a local road that the file lacks.
        rows = [table.get(name.removesuffix("_link"), table["unclassified"]) for name in names]
        rates = np.reshape([(row.country_crash_rate, row.town_crash_rate) for row in rows], (-1, 2))
        factors = rates / table["motorway"].country_crash_rate
        # A ferry has no road crashes, but its load is no harmless one.
        factors[names == FERRY] = 1
        rates[names == RAIL], factors[names == RAIL] = 0, self.rail_factor
        half_way = self.region.town_people_per_km2 * np.pi * (_TOWN_RADIUS_M / 1000) ** 2
        # With this blend, people times rate always rises with the people.
        rural = residents < half_way if self.has_town_step else half_way / (half_way + residents)
        (country_rate, town_rate), (country, town) = rates[kind[road]].T, factors[kind[road]].T
        return town_rate + (country_rate - town_rate) * rural, town + (country - town) * rural

    def mean_locality(self, lines: Polylines, start_m: Floats, end_m: Floats) -> Floats:
        """Return the mean of the local accident factor between pairs of chainages."""
        if self.locality.empty:
            return np.ones(len(start_m))
        at_m, excess_m = self._local_factors.excess_m(lines)
        gained_m = np.interp(end_m, at_m, excess_m) - np.interp(start_m, at_m, excess_m)
        mean: Floats = (1 + gained_m / (end_m - start_m).clip(min=1e-6)).clip(min=0)
        return mean


def sample_step_m(band_m: float) -> float:
    """Return a length for road samples that is short beside the band."""
    return float(np.clip(band_m / 8, 10, 100))
