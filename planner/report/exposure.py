"""How many people live near a plan's routes or facilities, each counted once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata import mercator
from geodata.arrays import Bits, Bools, Floats, Ints, ranges
from geodata.polylines import Polylines
from geodata.population.dots import Dots
from geodata.population.exposure import bands
from geodata.roads.tags import FERRY
from planner.measures import RATE_KM
from planner.report.report_data import ReportData, records
from planner.report.road_stretches import RoadStretches
from planner.study import expand
from planner.study.frame import Frame


def count_residents(
    report: ReportData, stretches: RoadStretches, shipments: Sequence[pd.DataFrame]
) -> list[dict[str, float]]:
    """For each plan, its `route_people` and its `site_people`.

    Where some land has no population data, `assumed_people` are those assumed near either.
    """
    assert report.geography is not None
    dots = report.roadside.dots(residents_only=True)
    on_routes, at_sites = _reached(dots, report, stretches, shipments)
    people = {"route_people": _people(dots, on_routes), "site_people": _people(dots, at_sites)}
    if report.geography.assumed["people"].any():
        dots = report.roadside.assumed_dots()
        on_routes, at_sites = _reached(dots, report, stretches, shipments)
        people["assumed_people"] = _people(dots, on_routes | at_sites)
    return records(pd.DataFrame(people).round().astype(int))


def _people(dots: Dots, reached: Bits) -> Floats:
    people: Floats = np.bitwise_count(reached) @ dots.people_each
    return people


def _reached(
    dots: Dots, report: ReportData, stretches: RoadStretches, shipments: Sequence[pd.DataFrame]
) -> tuple[Bits, Bits]:
    """For each plan, the dots within the band of a road it uses, and those near a working plant."""
    region, plans = report.study.settings.region, report.run.plans
    assert region is not None
    lonlat, (lines, stretch) = report.sites[["lon", "lat"]].to_numpy(float), stretches.lines
    on_routes = np.zeros((len(plans), len(dots.bits)), np.uint64)
    for band_m in report.bands_m.unique() if len(lines) else ():
        own = (rows[rows["material"].map(report.bands_m) == band_m] for rows in shipments)
        used = [stretches.load(rows, "expected_tonnes")[stretch] > 0 for rows in own]
        on_routes |= _near(dots, Polylines.of_shapes(lines), band_m, used)
    working = (report.built(plan).query("not is_idle")["site"] for plan in plans)
    built = [report.sites.index.isin(sites) for sites in working]
    return on_routes, _near(dots, Polylines.straight(lonlat, lonlat), region.site_radius_m, built)


def _near(dots: Dots, track: Polylines, reach_m: float, choices: list[Bools]) -> Bits:
    """The dots within reach of at least one chosen line, in a row for each choice of lines."""
    near, reached = bands(dots, track, reach_m), np.zeros((len(choices), len(dots.bits)), np.uint64)
    for row, chosen in zip(reached, choices, strict=True):
        _, entries = ranges(near.first[:-1][chosen], near.first[1:][chosen])
        np.bitwise_or.at(row, near.block[entries], near.mask[entries])
    return reached


CROSSING = "river crossing"
# The two halves of a divided road cross on one bridge.
_SAME_BRIDGE_DEGREES = 0.0005


@dataclass(frozen=True, eq=False)
class SensitiveReceptors:
    """A load passes a place that is within its material's band of its route."""

    report: ReportData
    stretches: RoadStretches

    @cached_property
    def places(self) -> pd.DataFrame:
        """The `kind`, `name`, `people` and `geometry` of all that could be passed."""
        assert self.report.geography is not None
        rows = pd.concat([self.report.geography.vulnerable, self._crossings], ignore_index=True)
        return rows[["kind", "name", "people", "geometry"]]

    def passed(self, shipments: pd.DataFrame) -> pd.DataFrame:
        """Those of `places` that `Dossier.shipments` pass, with `truckloads`, the most first.

        A load counts once at a place, however many of its roads are near.
        """
        loads = np.zeros(len(self.places))
        for band_m, rows in shipments.groupby(shipments["material"].map(self.report.bands_m)):
            near = self._paths_near[band_m]
            loads += np.bincount(rows["path"], rows["expected_truckloads"], near.shape[0]) @ near
        rows = self.places.assign(truckloads=loads)[loads > 0]
        return rows.sort_values(["truckloads", "name"], ascending=[False, True])

    @cached_property
    def _paths_near(self) -> dict[float, sparse.csr_array]:
        """For each band, whether each path (row) passes each place (column)."""
        lines, stretch = self.stretches.lines
        tree = shapely.STRtree(shapely.transform(lines, mercator.project))
        shapes = shapely.transform(self.places["geometry"].to_numpy(object), mercator.project)
        scale = mercator.scale(shapely.bounds(shapes).reshape(-1, 4)[:, 1])
        is_bridge = np.arange(len(shapes)) >= len(shapes) - len(self._crossings)
        found = {}
        for band_m in self.report.bands_m.unique():
            place, line = tree.query(shapes, "dwithin", np.where(is_bridge, 0.1, band_m * scale))
            size = len(self.stretches.table), len(shapes)
            near = sparse.csr_array((np.ones(len(place)), (stretch[line], place)), size)
            found[band_m] = (self.stretches.passes @ near) > 0
        return found

    @cached_property
    def _crossings(self) -> pd.DataFrame:
        assert self.report.geography is not None
        landmarks, (lines, stretch) = self.report.geography.landmarks, self.stretches.lines
        rivers = landmarks[landmarks["kind"].isin(["river", "canal"])]
        roads = self.stretches.table.iloc[stretch]
        is_road = (roads["on_road"] & (roads["road_class"] != FERRY)).to_numpy(bool)
        roads, lines = roads[is_road], lines[is_road]
        water = rivers["geometry"].to_numpy(object)
        line, river = shapely.STRtree(water).query(lines, "intersects")
        points, pair = shapely.get_parts(
            shapely.intersection(lines[line], water[river]), return_index=True
        )
        bridges = shapely.union_all(shapely.buffer(points, _SAME_BRIDGE_DEGREES))
        point, bridge = shapely.STRtree(shapely.get_parts(bridges)).query(points, "intersects")
        rows = []
        for _, members in pd.Series(point).groupby(bridge):
            first = pair[members.iloc[0]]
            water_name = rivers["name"].iloc[river[first]]
            water_name = water_name or f"An unnamed {rivers['kind'].iloc[river[first]]}"
            name = ", on ".join(filter(None, [water_name, roads["name"].iloc[line[first]]]))
            rows.append((CROSSING, name, 0.0, shapely.geometrycollections(points[members])))
        return pd.DataFrame(rows, columns=["kind", "name", "people", "geometry"])


if TYPE_CHECKING:
    from geodata.routing.roadside import Samples

_FINEST_STEP_M = 10
_MOST_SAMPLES = 100_000
_SQUARE_M = 1000
_LEVELS = np.outer(10.0 ** np.arange(8), [1, 1.5, 2, 3, 5, 7]).ravel()


@dataclass(frozen=True, eq=False)
class Releases:
    """Of the materials that have a `release_rate`. Each method takes `Dossier.shipments`."""

    report: ReportData
    stretches: RoadStretches

    @cached_property
    def rates(self) -> pd.Series:
        """Per truck-km, indexed by material."""
        return self.report.study.materials.set_index("material")["release_rate"].dropna() / RATE_KM

    def expected(self, shipments: pd.DataFrame) -> float:
        """On the roads, and on the listed lanes by their own `locality`."""
        listed = shipments[shapely.is_missing(self.report.route_lines)[shipments["path"]]]
        hauls = Frame.of(listed[["from", "to", "material"]].drop_duplicates().astype(object))
        key = ["from", "to", "route", "material"]
        lanes = expand.lanes(self.report.study, hauls)[[*key, "locality"]].to_pandas()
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
        bands_m = shipments["material"].map(self.report.bands_m)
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
        samples = self.report.roadside.sample(track, np.arange(len(track)), kinds[stretch], step_m)
        return track, samples, stretch[samples.line]

    @cached_property
    def _crowds(self) -> dict[float, Floats]:
        bands_m = self.report.bands_m[self.rates.index].unique()
        return {band_m: self.report.roadside.crowd(self._samples[1], band_m) for band_m in bands_m}

    @cached_property
    def _pieces(self) -> Ints:
        _, samples, stretch = self._samples
        xy = mercator.project(samples.lonlat)
        column, row = (xy // (_SQUARE_M * mercator.scale(xy[:, 1]).mean())).T
        roads = self.stretches.table[["name", "road_class"]].iloc[stretch]
        keys = roads.assign(column=column, row=row)
        pieces: Ints = keys.groupby(list(keys), sort=False).ngroup().to_numpy()
        return pieces
