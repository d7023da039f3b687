"""How often a plan's trucks would release their load, and how many people would be near."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely

from geodata import mercator
from geodata.arrays import Floats, Ints
from geodata.polylines import Polylines
from planner.measures import RATE_KM
from planner.report.dossier import Dossier
from planner.report.stretches import Stretches
from planner.study import expand
from planner.study.frame import Frame

if TYPE_CHECKING:
    from geodata.routing.roadside import Samples

_FINEST_STEP_M = 10
_MOST_SAMPLES = 100_000
_SQUARE_M = 1000
_LEVELS = np.outer(10.0 ** np.arange(8), [1, 1.5, 2, 3, 5, 7]).ravel()


@dataclass(frozen=True, eq=False)
class Releases:
    """Of the materials that have a `release_rate`. Each method takes `Dossier.shipments`."""

    dossier: Dossier
    stretches: Stretches

    @cached_property
    def rates(self) -> pd.Series:
        """Per truck-km, indexed by material."""
        return self.dossier.study.materials.set_index("material")["release_rate"].dropna() / RATE_KM

    def expected(self, shipments: pd.DataFrame) -> float:
        """On the roads, and on the listed lanes by their own `locality`."""
        listed = shipments[shapely.is_missing(self.dossier.route_lines)[shipments["path"]]]
        hauls = Frame.of(listed[["from", "to", "material"]].drop_duplicates().astype(object))
        key = ["from", "to", "route", "material"]
        lanes = expand._lanes_for(self.dossier.study, hauls)[[*key, "locality"]].to_pandas()
        rows = listed.astype(dict.fromkeys(key, object)).merge(
            lanes.astype(dict.fromkeys(key, object))
        )
        truck_km = rows["expected_truckloads"] * rows["km"] * rows["locality"]
        on_roads = sum(chances.sum() for chances, _ in self._chances(shipments))
        return float(on_roads + (truck_km * rows["material"].map(self.rates)).sum())

    def curve(self, shipments: pd.DataFrame) -> pd.DataFrame:
        """The `releases` to expect with at least so many `people` within the band."""
        sums = np.zeros(len(_LEVELS) + 1)
        for chances, crowd in self._chances(shipments):
            # A village of just 1,000 is no smaller for being added up from shares of people.
            level = np.searchsorted(_LEVELS, crowd * (1 + 1e-9), side="right")
            sums += np.bincount(level, chances, len(sums))
        rows = pd.DataFrame({"people": _LEVELS, "releases": sums[::-1].cumsum()[::-1][1:]})
        return rows[(rows["releases"] > 0) & (rows["people"] % 1 == 0)].astype({"people": int})

    def worst(self, shipments: pd.DataFrame, count: int) -> pd.DataFrame:
        """The pieces of road, each within a km², where releases times people are highest.

        Each has its road's `name`, `km`, `releases`, the `most_people` near one, and `geometry`.
        """
        columns = ["name", "road_class", "km", "releases", "most_people", "geometry"]
        if not (found := self._chances(shipments)):
            return pd.DataFrame(columns=columns)
        track, samples, stretch = self._samples
        chances, crowds = np.array(found).transpose(1, 0, 2)
        harm = np.bincount(self._pieces, (chances * crowds).sum(axis=0))
        rows = []
        for piece in np.argsort(-harm, kind="stable")[: min(count, np.count_nonzero(harm))]:
            own = np.flatnonzero((self._pieces == piece) & chances.any(axis=0))
            start_m, length_m = samples.start_m[own], samples.length_m[own]
            ends = np.stack([track.locate(start_m), track.locate(start_m + length_m)], axis=1)
            line = shapely.line_merge(shapely.multilinestrings(ends.round(6)))
            road = self.stretches.titled.iloc[stretch[own[0]]][columns[:2]]
            most = crowds[:, own][chances[:, own] > 0].max()
            rows.append((*road, length_m.sum() / 1000, chances[:, own].sum(), most, line))
        return pd.DataFrame(rows, columns=columns)

    def _chances(self, shipments: pd.DataFrame) -> list[tuple[Floats, Floats]]:
        """For each band: the releases to expect at each sample, and the people near it."""
        if self.rates.empty or self.stretches.table["schematic"].all():
            return []
        _, samples, stretch = self._samples
        per_km = shipments["expected_truckloads"] * shipments["material"].map(self.rates).fillna(0)
        bands_m = shipments["material"].map(self.dossier.bands_m)
        found = []
        for band_m, crowd in self._crowds.items():
            rows = shipments.assign(per_km=per_km.where(bands_m == band_m, 0).astype(float))
            weighted_km = samples.length_m / 1000 * samples.factor
            found.append((self.stretches.load(rows, "per_km")[stretch] * weighted_km, crowd))
        return found

    @cached_property
    def _samples(self) -> tuple[Polylines, "Samples", Ints]:
        """The lines of the stretches, their samples, and the stretch of each of those."""
        lines, stretch = self.stretches.lines
        track, kinds = (
            Polylines.of_shapes(lines),
            self.stretches.table["road_class"].to_numpy(object),
        )
        step_m = max(_FINEST_STEP_M, track.length_m.sum() / _MOST_SAMPLES)
        samples = self.dossier.roadside.sample(track, np.arange(len(track)), kinds[stretch], step_m)
        return track, samples, stretch[samples.line]

    @cached_property
    def _crowds(self) -> dict[float, Floats]:
        bands_m = self.dossier.bands_m[self.rates.index].unique()
        return {band_m: self.dossier.roadside.crowd(self._samples[1], band_m) for band_m in bands_m}

    @cached_property
    def _pieces(self) -> Ints:
        _, samples, stretch = self._samples
        xy = mercator.project(samples.lonlat)
        column, row = (xy // (_SQUARE_M * mercator.scale(xy[:, 1]).mean())).T
        roads = self.stretches.table[["name", "road_class"]].iloc[stretch]
        keys = roads.assign(column=column, row=row)
        pieces: Ints = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        return pieces
