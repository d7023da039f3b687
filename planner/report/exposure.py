"""Whom a plan exposes: residents, sensitive receptors, and the people near a release."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geodata import mercator
from geodata.arrays import Bits, Bools, Floats, Ints, Shapes, ranges
from geodata.linear_referencing import Polylines
from geodata.roads.osm_tags import FERRY, ROAD
from planner.language import N_, _
from planner.measures import RATE_KM
from planner.modes import TERMINALS, is_by_road, km_by_truck, terminals_of
from planner.report.report_data import Records, records
from planner.report.road_stretches import RoadStretches
from planner.study import expand
from planner.study.frame import Frame

if TYPE_CHECKING:
    from geodata.population.dots import Dots
    from geodata.routing.roadside import Samples

CROSSING = N_("river crossing")
# The two halves of a divided road cross on one bridge.
_SAME_BRIDGE_DEGREES = 0.0005
_FINEST_STEP_M = 10
_MOST_SAMPLES = 100_000
_SQUARE_M = 1000
_CROWD_SIZES = np.outer(10.0 ** np.arange(8), [1, 1.5, 2, 3, 5, 7]).ravel()


def count_residents(stretches: RoadStretches, shipments: Sequence[pd.DataFrame]) -> Records:
    """Count for each plan, once each, the `route_people` and the `site_people` who live near it.

    Where some land has no population data, `assumed_people` are those assumed near either.
    """
    from geodata.population.exposure import bands  # Numba is slow to load.

    report, (lines, stretch) = stretches.report, stretches.lines
    region, lonlat = report.study.settings.region, report.sites[["lon", "lat"]].to_numpy(float)
    assert region is not None
    working = (report.built(plan).query("not is_idle")["site"] for plan in report.run.plans)
    is_working = [report.sites.index.isin(sites) for sites in working]
    is_terminal = [report.sites.index.isin(terminals_of(rows)) for rows in shipments]
    places = Polylines.straight(lonlat, lonlat)

    def near(dots: Dots, shapes: Polylines, reach_m: float, choices: list[Bools]) -> Bits:
        """Return the dots within reach of any chosen line, in a row for each choice of lines."""
        band = bands(dots, shapes, reach_m)
        reached = np.zeros((len(choices), len(dots.bits)), np.uint64)
        for row, chosen in zip(reached, choices, strict=True):
            _, entries = ranges(band.first[:-1][chosen], band.first[1:][chosen])
            np.bitwise_or.at(row, band.block[entries], band.mask[entries])
        return reached

    def count(dots: Dots) -> list[Floats]:
        """Return each plan's people near a route or its terminals, a working site, and either."""
        at_sites = near(dots, places, region.site_radius_m, is_working)
        on_routes = near(dots, places, region.site_radius_m, is_terminal)
        for band_m in report.bands_m.unique() if len(lines) else ():
            hauls = (rows[rows["material"].map(report.bands_m) == band_m] for rows in shipments)
            is_used = [stretches.load(rows, "expected_tonnes")[stretch] > 0 for rows in hauls]
            on_routes |= near(dots, Polylines.of_shapes(lines), band_m, is_used)
        groups = on_routes, at_sites, on_routes | at_sites
        return [np.bitwise_count(reached) @ dots.people_each for reached in groups]

    on_routes, at_sites, _ = count(report.roadside.dots(residents_only=True))
    people = {"route_people": on_routes, "site_people": at_sites}
    if report.layers.assumed["people"].any():
        people["assumed_people"] = count(report.roadside.assumed_dots())[-1]
    return records(pd.DataFrame(people).round().astype(int))


def exposure_bands(
    stretches: RoadStretches, shipments: pd.DataFrame, built: pd.DataFrame
) -> Shapes:
    """Return the two areas in which `count_residents` counts: near routes, and near facilities."""
    report, (lines, stretch) = stretches.report, stretches.lines
    region = report.study.settings.region
    assert region is not None
    near_routes: list[Shapes] = []
    for band_m, rows in shipments.groupby(shipments["material"].map(report.bands_m)):
        used = lines[stretches.load(rows, "expected_tonnes")[stretch] > 0]
        merged = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(used)))
        near_routes.extend(_surroundings(merged, band_m))
    terminals = report.sites.loc[sorted(terminals_of(shipments)), ["lon", "lat"]].to_numpy(float)
    near_routes.extend(_surroundings(shapely.points(terminals), region.site_radius_m))
    working = report.sites.loc[built.query("not is_idle")["site"], ["lon", "lat"]].dropna()
    near_sites = _surroundings(shapely.points(working.to_numpy(float)), region.site_radius_m)
    areas = [shapely.union_all(near_routes), shapely.union_all(near_sites)]
    return np.asarray(shapely.transform(areas, mercator.unproject))


def _surroundings(shapes: Shapes, reach_m: float) -> Shapes:
    """Return the land within reach of each shape, in Mercator coordinates."""
    projected = shapely.transform(shapes, mercator.project)
    middles = shapely.bounds(projected).reshape(-1, 4)[:, 1::2].mean(axis=1)
    reach = reach_m * mercator.scale(middles)
    return np.asarray(shapely.buffer(shapely.simplify(projected, reach / 200), reach, quad_segs=16))


class SensitiveReceptors:
    """The schools, hospitals and other places that hauls may pass, and their river crossings."""

    def __init__(self, stretches: RoadStretches) -> None:
        self.report, self.stretches = stretches.report, stretches

    @cached_property
    def places(self) -> pd.DataFrame:
        """Return the `kind`, `name`, `people` and `geometry` of every receptor in the region."""
        rows = pd.concat([self.report.layers.receptors, self._crossings], ignore_index=True)
        return rows[["kind", "name", "people", "geometry"]]

    def passed(self, shipments: pd.DataFrame) -> pd.DataFrame:
        """Return the places that `ReportData.shipments` pass, the most `truckloads` first.

        A load counts once at a place that is within its material's band of any part of its route.
        `rail_t` are the tonnes that pass on a train, or change at a terminal nearby.
        """
        loads, tonnes = np.zeros((2, len(self.places)))
        for band_m, rows in shipments.groupby(shipments["material"].map(self.report.bands_m)):
            trucks, trains = self._paths_near[band_m]
            loads += np.bincount(rows["path"], rows["expected_loads"], trucks.shape[0]) @ trucks
            tonnes += np.bincount(rows["path"], rows["expected_tonnes"], trains.shape[0]) @ trains
        rows = self.places.assign(truckloads=loads, rail_t=tonnes)[loads + tonnes > 0]
        return rows.sort_values(["truckloads", "rail_t", "name"], ascending=[False, False, True])

    @cached_property
    def _paths_near(self) -> dict[float, tuple[sparse.csr_array, sparse.csr_array]]:
        """Return by band whether each path's (row) trucks, and trains, pass each place (column)."""
        lines, stretch = self.stretches.lines
        tree = shapely.STRtree(shapely.transform(lines, mercator.project))
        shapes = shapely.transform(self.places["geometry"].to_numpy(object), mercator.project)
        scale = mercator.scale(shapely.bounds(shapes).reshape(-1, 4)[:, 1])
        is_bridge = np.arange(len(shapes)) >= len(shapes) - len(self._crossings)
        is_road = is_by_road(self.stretches.table)
        at_terminals = self._near_terminals(shapes, np.where(is_bridge, 0, scale))
        by_band = {}
        for band_m in self.report.bands_m.unique():
            place, line = tree.query(shapes, "dwithin", np.where(is_bridge, 0.1, band_m * scale))
            size, met = (len(is_road), len(shapes)), (stretch[line], place)
            trucks, trains = (
                self.stretches.passes @ sparse.csr_array((kept[met[0]].astype(float), met), size)
                for kept in (is_road, ~is_road)
            )
            by_band[band_m] = trucks > 0, (trains + at_terminals) > 0
        return by_band

    def _near_terminals(self, shapes: Shapes, scale: Floats) -> sparse.csr_array:
        """Return whether each path (row) changes mode within reach of each projected shape."""
        paths, region = self.report.paths, self.report.study.settings.region
        assert region is not None
        sites = paths[TERMINALS].to_numpy(object)
        path, end = np.nonzero(sites != "")
        lonlat = self.report.sites.loc[sites[path, end], ["lon", "lat"]].to_numpy(float)
        tree = shapely.STRtree(shapely.points(mercator.project(lonlat)))
        place, change = tree.query(shapes, "dwithin", region.site_radius_m * scale)
        entries = np.ones(len(place)), (path[change], place)
        return sparse.csr_array(entries, (len(paths), len(shapes)))

    @cached_property
    def _crossings(self) -> pd.DataFrame:
        landmarks, (lines, stretch) = self.report.layers.landmarks, self.stretches.lines
        rivers = landmarks[landmarks["kind"].isin(["river", "canal"])]
        roads = self.stretches.table.iloc[stretch]
        is_road = (roads["on_road"] & (roads["road_class"] != FERRY)).to_numpy(bool)
        roads, lines = roads[is_road], lines[is_road]
        water = rivers["geometry"].to_numpy(object)
        line, river = shapely.STRtree(water).query(lines, "intersects")
        meetings = shapely.intersection(lines[line], water[river])
        points, pair = shapely.get_parts(meetings, return_index=True)
        bridges = shapely.union_all(shapely.buffer(points, _SAME_BRIDGE_DEGREES))
        point, bridge = shapely.STRtree(shapely.get_parts(bridges)).query(points, "intersects")
        rows = []
        for _bridge, members in pd.Series(point).groupby(bridge):
            first = pair[members.iloc[0]]
            name, kind = rivers[["name", "kind"]].iloc[river[first]]
            name = name or (_("An unnamed canal") if kind == "canal" else _("An unnamed river"))
            if road := roads["name"].iloc[line[first]]:
                name = _("{river}, on {road}", river=name, road=road)
            rows.append((CROSSING, name, 0.0, shapely.geometrycollections(points[members])))
        return pd.DataFrame(rows, columns=["kind", "name", "people", "geometry"])


class Releases:
    """Estimates how often trucks would release their load, and how many people would be near.

    Only materials with a `release_rate` count, and `rates` has theirs per truck-km. Each method
    takes the rows of `ReportData.shipments`.
    """

    def __init__(self, stretches: RoadStretches) -> None:
        self.report, self.stretches = stretches.report, stretches
        materials = self.report.study.materials.set_index("material")
        self.rates = materials["release_rate"].dropna() / RATE_KM

    def expected(self, shipments: pd.DataFrame) -> float:
        """Return the releases to expect on the roads, and on the lanes that have no route."""
        listed = shipments[shapely.is_missing(self.report.route_lines)[shipments["path"]]]
        hauls = Frame.of(listed[["from", "to", "material"]].drop_duplicates().astype(object))
        key = ["from", "to", "route", "material"]
        lanes = expand.lanes_for(self.report.study, hauls)[[*key, "locality"]].to_pandas()
        as_text = dict.fromkeys(key, object)
        rows = listed.astype(as_text).merge(lanes.astype(as_text))
        truck_km = rows["expected_loads"] * km_by_truck(rows) * rows["locality"]
        on_roads = sum(releases.sum() for releases, _ in self._frequencies(shipments))
        return float(on_roads + (truck_km * rows["material"].map(self.rates)).sum())

    def curve(self, shipments: pd.DataFrame) -> pd.DataFrame:
        """Return the F-N curve: the `releases` to expect with at least so many `people` near."""
        sums = np.zeros(len(_CROWD_SIZES) + 1)
        for releases, crowd in self._frequencies(shipments):
            # A village of just 1,000 is no smaller for being added up from shares of people.
            level = np.searchsorted(_CROWD_SIZES, crowd * (1 + 1e-9), side="right")
            sums += np.bincount(level, releases, len(sums))
        rows = pd.DataFrame({"people": _CROWD_SIZES, "releases": sums[::-1].cumsum()[::-1][1:]})
        return rows[(rows["releases"] > 0) & (rows["people"] % 1 == 0)].astype({"people": int})

    def worst(self, shipments: pd.DataFrame, count: int) -> pd.DataFrame:
        """Return the pieces of road, each within a km², where releases times people are highest.

        Each has its road's `name`, `km`, `releases`, the `most_people` near one, and `geometry`.
        """
        columns = ["name", "road_class", "km", "releases", "most_people", "geometry"]
        if not (by_band := self._frequencies(shipments)):
            return pd.DataFrame(columns=columns)
        track, samples, stretch = self._samples
        releases, crowds = np.array(by_band).transpose(1, 0, 2)
        harm = np.bincount(self._pieces, (releases * crowds).sum(axis=0))
        worst = []
        for piece in np.argsort(-harm, kind="stable")[: min(count, np.count_nonzero(harm))]:
            members = np.flatnonzero((self._pieces == piece) & releases.any(axis=0))
            start_m, length_m = samples.start_m[members], samples.length_m[members]
            ends = np.stack([track.locate(start_m), track.locate(start_m + length_m)], axis=1)
            line = shapely.line_merge(shapely.multilinestrings(ends.round(6)))
            road = self.stretches.titled.iloc[stretch[members[0]]][columns[:2]]
            most = crowds[:, members][releases[:, members] > 0].max()
            worst.append((*road, length_m.sum() / 1000, releases[:, members].sum(), most, line))
        return pd.DataFrame(worst, columns=columns)

    def _frequencies(self, shipments: pd.DataFrame) -> list[tuple[Floats, Floats]]:
        """Return for each band the releases to expect at each sample, and the people near it."""
        if self.rates.empty or not (self.report.legs["mode"] == ROAD).any():
            return []
        _, samples, stretch = self._samples
        per_km = shipments["expected_loads"] * shipments["material"].map(self.rates).fillna(0)
        bands_m = shipments["material"].map(self.report.bands_m)
        by_band = []
        for band_m, crowd in self._crowds.items():
            rows = shipments.assign(per_km=per_km.where(bands_m == band_m, 0).astype(float))
            weighted_km = samples.length_m / 1000 * samples.factor
            by_band.append((self.stretches.load(rows, "per_km")[stretch] * weighted_km, crowd))
        return by_band

    @cached_property
    def _samples(self) -> tuple[Polylines, Samples, Ints]:
        """Return the roads' lines, the points sampled along them, and each point's stretch."""
        lines, stretch = self.stretches.lines
        is_road = is_by_road(self.stretches.table)[stretch]
        lines, stretch = lines[is_road], stretch[is_road]
        track, kinds = Polylines.of_shapes(lines), self.stretches.table["road_class"].to_numpy("O")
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
        return np.asarray(keys.groupby(list(keys), sort=False).ngroup())
