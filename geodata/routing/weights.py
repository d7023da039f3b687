"""The weights of the route search: the effort of driving each road, and the exposure along it.

Effort is driving time, times a penalty for unsuitable roads. Exposure is the people near a road
times its crash risk. Both are expressed in metres, so that a search can blend them.
"""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from geodata.arrays import Bools, Floats, Ints, item_indices
from geodata.errors import Note
from geodata.linear_referencing import Polylines
from geodata.population.coverage import Coverage
from geodata.population.dots import Dots
from geodata.population.exposure import estimate_people_within
from geodata.region.settings import Region
from geodata.roads.access import Access
from geodata.roads.osm_tags import DIRECTIONS, FERRY
from geodata.roads.road_classes import class_of, class_table, speed_and_penalty
from geodata.roads.road_graph import Roads
from geodata.roads.turn_restrictions import TurnBans
from geodata.routing.core_graph import CoreGraph, is_needless
from geodata.routing.roadside import Roadside, sample_step_m
from geodata.routing.search_graph import RoadArcs, TurnGraph

# Effort is counted in metres: those that a truck covers in the same time at this speed.
_REFERENCE_KMH = 50
# The seconds of a turn at a junction: below these angles, between them, and above. The sharpest
# stands for a U-turn round the end of a divider, which a long truck can seldom make.
_TURN_DEGREES, _TURN_SECONDS = (45, 135), (0.0, 10.0, 240.0)
_NOTABLE_SHARE = 0.5

_FINEST_SAMPLE_M = 50
_COVERAGE_SAMPLE_M = 200

# With `prefer_designated`, a kilometre off the signed routes counts as this many on them.
_UNDESIGNATED_FACTOR = 3
# To the search for alternatives, each point of a road's penalty is as bad as this many times the
# average exposure. Otherwise every empty lane would look safe.
_EXPOSURE_PER_PENALTY = 5
_NO_EDGES = np.empty(0, np.int64)


@dataclass(frozen=True)
class DrivingCosts:
    """The speed, penalty and fare of driving each road.

    Each array has an entry for every road, and a last one for the line from a site to its road.
    `kmh` has two columns: along the road's line, and against it. With `routing = "shortest"`,
    the search is not `by_time`, and effort is plain length.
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
        paces = roads.by_road(
            lambda tags: [speed_and_penalty(tags, table, truck, to) for to in DIRECTIONS]
        )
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
        """A hash that is equal for settings that give the same routes on the same roads."""
        rest = [self.by_time, self.max_detour, self.ferry_fare, self.ferry_wait_hours]
        figures = np.concatenate([self.kmh.ravel(), self.penalty, rest])
        return hashlib.sha256(figures.tobytes()).hexdigest()

    @property
    def effort_per_m(self) -> Floats:
        effort = self.penalty[:, None] * _REFERENCE_KMH / self.kmh
        return effort if self.by_time else np.ones_like(effort)

    @property
    def effort_per_hour(self) -> float:
        return _REFERENCE_KMH * 1000.0 if self.by_time else 0.0

    @property
    def is_ferry(self) -> Bools:
        return np.asarray(self.kind == FERRY)

    def turn_effort_m(self, degrees: Floats) -> Floats:
        """Return the effort of turning by each angle at a junction."""
        seconds: Floats = np.array(_TURN_SECONDS)[np.digitize(degrees, _TURN_DEGREES)]
        return seconds / 3600 * self.effort_per_hour

    def notes(self, length_m: Floats) -> list[Note]:
        """Warn if most roads have no class for routes to go by."""
        share = length_m[self.kind[:-1] == "road"].sum() / max(length_m.sum(), 1e-9)
        text = (
            f"{share:.0%} of the roads have no class, so routes cannot keep to main roads and "
            "their hours are rough. Give the layer a column highway, with values such as primary "
            "and residential."
        )
        return [Note("warning", text)] if share > _NOTABLE_SHARE else []


@dataclass(frozen=True)
class RoadExposure:
    """The people and crash risk along the roads for one band, which all trucks share."""

    roads: Roads
    driving: DrivingCosts
    roadside: Roadside
    coverage: Coverage
    band_m: float

    @property
    def dot_layers(self) -> tuple[Dots, Dots]:
        """The people who are counted, and those who are assumed where there is no data."""
        return self.roadside.dots(self.band_m), self.roadside.assumed_dots(self.band_m)

    def exposure_m(self, start_m: Floats, end_m: Floats) -> Floats:
        """Return the metres of stretches, weighted by people and risk relative to the average."""
        at_m, running = self._running_exposure
        exposure_m: Floats = np.interp(end_m, at_m, running) - np.interp(start_m, at_m, running)
        return exposure_m.clip(min=0)

    def uncovered_m(self, lines: Polylines) -> Floats:
        """Return the metres of each line where the population layer has no data."""
        fine = lines.refined(_COVERAGE_SAMPLE_M)
        return fine.totals((~self.coverage.contains(fine.midpoints())).astype(float))

    def weighted_m(
        self, polylines: Polylines, line: Ints, kinds: np.ndarray, ends_m: tuple[Floats, Floats]
    ) -> dict[str, Floats]:
        """Return the metres of stretches on each `line`, weighted by crash rate, factor, people.

        Whole lines are sampled, so that a route's figures do not depend on where others stop.
        """
        lines = np.unique(line)
        samples = self.roadside.sample(polylines, lines, kinds[lines], sample_step_m(self.band_m))
        crowd = self.roadside.crowd(samples, self.band_m)
        values = {
            "crash_m": samples.crash_rate,
            "factor_m": samples.factor,
            "crowd_m": crowd,
            "crowd_factor_m": crowd * samples.factor,
        }
        return {name: samples.between(per_m, *ends_m) for name, per_m in values.items()}

    def weighted_arcs_m(self, arcs: RoadArcs, is_used: Bools) -> dict[str, Floats]:
        """Return `weighted_m` for each arc that is in use, and 0 for the others."""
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
        lines, on_land = self.roads.lines, ~self.driving.is_ferry[:-1]
        fine = lines.refined(max(self.band_m / 2, _FINEST_SAMPLE_M))
        xy, road = fine.midpoints()[fine.is_segment], item_indices(fine.first)[:-1][fine.is_segment]
        residents = self.roadside.residents(xy, estimate_people_within)
        crowd = self.roadside.exposed(xy, self.band_m, residents, estimate_people_within)
        factor = self.roadside.mean_locality(lines, fine.at_m[:-1], fine.at_m[1:])[fine.is_segment]
        factor *= self.roadside.rates(self.driving.kind, road, residents)[1]
        exposure = np.zeros(len(fine.is_segment))
        exposure[fine.is_segment] = crowd * factor
        average = fine.totals(exposure)[on_land].sum() / max(lines.length_m[on_land].sum(), 1e-9)
        return fine.at_m, fine.integral(exposure) / max(average, 1e-9)


@dataclass(frozen=True)
class EdgeWeights:
    """The effort and exposure of each edge of a `graph`: a turn and the arc that it enters."""

    graph: TurnGraph
    effort_m: Floats
    exposure_m: Floats
    is_u_turn: Bools
    enters_local: Bools

    @classmethod
    def of(cls, arcs: RoadArcs, bans: TurnBans, exposure: RoadExposure) -> Self:
        effort_m, exposure_m = _effort_and_exposure(arcs, exposure)
        graph, driving = TurnGraph.of(arcs, bans), exposure.driving
        before, into = graph.arc[graph.tail], graph.arc[graph.head]
        is_turn, into = (before >= 0) & (into >= 0), into[into >= 0]
        before, onward = before[is_turn], into[: is_turn.sum()]
        turn_m = driving.turn_effort_m(arcs.turn_degrees(before, onward))
        road, is_local = arcs.road * arcs.on_road, arcs.access == Access.LOCAL
        is_through = (arcs.on_road & ~is_local)[before] | arcs.leaves_through_road[onward]

        def padded(values: np.ndarray) -> np.ndarray:
            return np.pad(values, (0, len(graph.tail) - len(values)))

        return cls(
            graph=graph,
            effort_m=padded(effort_m[into]) + padded(turn_m),
            exposure_m=padded(exposure_m[into]) + padded(turn_m),
            is_u_turn=padded((road[onward] == -road[before]) & arcs.on_road[onward]),
            enters_local=padded(is_local[onward] & is_through),
        )

    def weights(self, blend: float) -> Floats:
        """Return each edge's effort plus `blend` times its exposure, for one search."""
        weight: Floats = self.effort_m + blend * self.exposure_m
        # These outweigh any detour, so a route takes them only when it must. Turning from an
        # open road into a destination-only one, or crossing into one, is for where the route ends.
        last_resort = weight.sum() + 1
        weight[self.is_u_turn] += last_resort
        weight[self.enters_local] += 4 * last_resort
        return weight

    def core(
        self, lightest: float, heaviest: float, searches: int, closable: Ints = _NO_EDGES
    ) -> CoreGraph:
        """Contract the graph for two blends, and so for all between, as weights are linear.

        The `closable` edges stay as they are, and no shortcut or way round relies on them.
        """
        graph, weights = self.graph, np.array([self.weights(lightest), self.weights(heaviest)])
        is_last_resort, is_stop = self.is_u_turn | self.enters_local, graph.arc < 0
        is_stop[graph.tail[closable]] = is_stop[graph.head[closable]] = True
        lasting, own_weights = np.delete(np.arange(len(graph.tail)), closable), weights[:, closable]
        ends = graph.tail[lasting], graph.head[lasting]
        weights[:, closable] = np.inf
        weights[:, lasting[is_needless(*ends, is_last_resort[lasting], is_stop)]] = np.inf
        core = CoreGraph.of(graph.tail, graph.head, weights, is_stop, searches)
        return core.with_edges(closable, own_weights)


def boardings(arcs: RoadArcs, driving: DrivingCosts) -> Bools:
    """Mark the arcs on which a ferry leaves a berth."""
    on_ferry = arcs.of_road(driving.is_ferry)
    boards: Bools = on_ferry & np.isin(arcs.tail, arcs.head[~on_ferry])
    return boards


def _effort_and_exposure(arcs: RoadArcs, exposure: RoadExposure) -> tuple[Floats, Floats]:
    """Return each arc's effort, and its exposure in metres of road with average exposure."""
    driving = exposure.driving
    effort_m = arcs.length_m * arcs.of_direction(driving.effort_per_m)
    effort_m += boardings(arcs, driving) * driving.ferry_wait_hours * driving.effort_per_hour
    exposure_m = exposure.exposure_m(*np.sort([arcs.from_m, arcs.to_m], axis=0))
    exposure_m += arcs.length_m * (arcs.of_road(driving.penalty) - 1) * _EXPOSURE_PER_PENALTY
    is_signed = arcs.access == Access.DESIGNATED
    factor = np.where(is_signed.any() & ~is_signed & arcs.on_road, _UNDESIGNATED_FACTOR, 1)
    return effort_m * factor, exposure_m * factor
