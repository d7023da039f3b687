"""What the searches for tours share, as arrays. This crosses between processes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.milp.problem import MilpProblem
from planner.milp.program import Floats, Indices, Mask

# Figures are often written to six digits, so that six loads of 10/6 t come to 10.00002 t. A truck's
# capacity and hours are multiplied by this wherever they are tested.
ROUNDING = 1 + 1e-5
# What an hour may come to weigh, beside the tour's mean value of one, until a tour is short enough.
_HASTE = (0, 0.25, 1, 4, 1e6)


class Tour(NamedTuple):
    """A kind of truck, its depot, and the sources that it empties in turn, all by number."""

    fleet: int
    depot: int
    visits: tuple[int, ...]


TourPool = dict[Tour, float]  # each with its value


class TourSolution(NamedTuple):
    """How many `times` each tour is driven, and the model's own variables with those tours."""

    value: float
    times: dict[Tour, int]
    x: Floats


class Trip(NamedTuple):
    """A tour's legs: each one's pair of sites, its route, and its load of each material."""

    value: float
    stop_count: int
    pairs: Indices
    routes: Indices
    loads_t: Floats


@dataclass(frozen=True, eq=False)
class TruckType:
    """A kind of truck. A value is an amount of the objective, and infinite for what is barred.

    Attributes:
        pair: From site to site, the row of the arrays below. The last row has no route.
        hub: By site, the one that a truck goes by where it has no direct leg. None if none has.
        hours: By pair and route.
        values: Likewise, whatever the load.
        tonne_values: What each tonne adds to that, by material too.
    """

    capacity_t: float
    max_hours: float
    stop_hours: float
    stop_value: float
    tour_value: float
    carries: Mask  # by material
    pair: Indices
    hub: Indices | None
    hours: Floats
    values: Floats
    tonne_values: Floats

    def course(self, starts: Indices, ends: Indices) -> list[Indices]:
        """The sites from each start to its end. One is repeated where there is nothing to drive."""
        if self.hub is None:
            return [starts, ends]
        is_direct = (starts == ends) | (self.pair[starts, ends] >= 0)
        return [
            starts,
            *(np.where(is_direct, starts, self.hub[own]) for own in (starts, ends)),
            ends,
        ]


@dataclass(frozen=True, eq=False)
class TourInstance:
    """A source is one material at one site, and has `count` collections of `size_t` each.

    Attributes:
        problem: The study's model, with the objective as its one measure and free lanes for tours.
        flow: By source and depot, the variable of that lane, or -1.
        driving: Likewise, the least that a tonne adds by the trips that it needs.
        handling: Likewise, the least that it adds by its stop and by being on board.
        shares: Whether a source's collection leaves room for another.
        built: The variable of each facility. `modules` counts its modules.
        takes: By facility and source, whether it accepts that material.
        host: By facility, its depot.
        room_t: By facility, the most that a module takes.
        capacity_rows: By depot, the model's rows on its capacity.
    """

    fleets: tuple[TruckType, ...]
    site: Indices
    material: Indices
    size_t: Floats
    count: Indices
    pickups: Indices
    shares: Mask
    depots: Indices  # their sites
    problem: MilpProblem
    flow: Indices
    driving: Floats
    handling: Floats
    built: Indices
    modules: Indices
    takes: Mask
    host: Indices
    room_t: Floats
    capacity_rows: sparse.csr_array

    def drive(self, tour: Tour) -> Trip | None:
        """A tour on its best routes. None if the truck cannot make it."""
        fleet, visits = self.fleets[tour.fleet], list(tour.visits)
        sizes_t = self.size_t[visits]
        if sizes_t.sum() > fleet.capacity_t * ROUNDING or self.flow[visits, tour.depot].min() < 0:
            return None
        loads_t = np.zeros((len(visits) + 1, len(fleet.carries)))
        loads_t[np.arange(1, len(visits) + 1), self.material[visits]] = sizes_t
        sites = np.concatenate([[home := self.depots[tour.depot]], self.site[visits], [home]])
        stops = int(np.count_nonzero(sites[:-1] != sites[1:])) - 1  # A site's materials share one.
        course = np.array(fleet.course(sites[:-1], sites[1:])).T
        after, part = np.nonzero(course[:, :-1] != course[:, 1:])
        pairs = fleet.pair[course[after, part], course[after, part + 1]]
        loads_t = loads_t.cumsum(axis=0)[after]
        on_board = np.where(loads_t[:, None] > 0, fleet.tonne_values[pairs], 0)
        values = fleet.values[pairs] + (on_board * loads_t[:, None]).sum(axis=2)
        if not np.isfinite(least := values.min(axis=1).sum()):
            return None
        legs, hours = np.arange(len(pairs)), fleet.hours[pairs]
        hour_value = (abs(least) + 1e-9) / max(fleet.max_hours, 1e-9)
        for haste in _HASTE:
            routes = (values + haste * hour_value * hours).argmin(axis=1)
            if hours[legs, routes].sum() + stops * fleet.stop_hours <= fleet.max_hours * ROUNDING:
                value = fleet.tour_value + stops * fleet.stop_value + values[legs, routes].sum()
                return Trip(float(value), stops, pairs, routes, loads_t)
        return None

    def priced(self, tours: Iterable[Tour]) -> TourPool:
        """Those that can be driven, in an order that does not depend on how they were found."""
        drives = ((tour, self.drive(tour)) for tour in sorted(tours))
        return {tour: drive.value for tour, drive in drives if drive}


@dataclass(frozen=True, eq=False)
class Siting:
    """A choice of facilities: bounds on the model's integers."""

    lower: Floats
    upper: Floats

    def open_to(self, instance: TourInstance) -> Mask:
        """By source and depot, whether something there takes it."""
        upper = instance.problem.program.within(self.lower, self.upper).upper
        at_depot = instance.host[:, None] == np.arange(len(instance.depots))
        taking = (instance.takes & (upper[instance.built] > 0)[:, None]).T.astype(float) @ at_depot
        return np.asarray((taking > 0) & np.isfinite(instance.driving))
