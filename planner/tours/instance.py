"""The routing problem as plain arrays, which are sent to the solver processes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodata.arrays import Bools, Floats, Ints
from planner.milp.search_data import MilpProblem

# Figures are often written to six digits, so that six loads of 10/6 t come to 10.00002 t. A truck's
# capacity and hours are multiplied by this wherever they are tested.
ROUNDING = 1 + 1e-5
# These weights on hours are tried in turn until a tour fits its shift. 1 is the tour's mean value
# of an hour.
_HOUR_WEIGHTS = (0, 0.25, 1, 4, 1e6)


class Tour(NamedTuple):
    """A truck type (`fleet`), its depot, and the sources that it visits in turn, all by index."""

    fleet: int
    depot: int
    visits: tuple[int, ...]


TourPool = dict[Tour, float]  # the objective value of each tour


class TourSolution(NamedTuple):
    """A solution's objective `value`, how many `times` each tour is driven, and the model's `x`."""

    value: float
    times: dict[Tour, int]
    x: Floats


class Trip(NamedTuple):
    """One trip of a tour. For each leg, it has the pair of sites, the route and the loads."""

    value: float
    stop_count: int
    pairs: Ints
    routes: Ints
    loads_t: Floats


@dataclass(frozen=True, eq=False)
class TruckType:
    """One kind of truck. Its values are terms of the objective, and infinite where it cannot go.

    Attributes:
        pair: For each origin and destination, the row of the arrays below. The last has no route.
        hub: For each site, the site that a truck goes by if it has no direct leg, or None for all.
        hours: The driving time, by pair and route.
        values: The value of driving, whatever the load, by pair and route.
        tonne_values: The value that each tonne adds, by pair, route and material.
    """

    capacity_t: float
    max_hours: float
    stop_hours: float
    stop_value: float
    tour_value: float
    carries: Bools  # by material
    pair: Ints
    hub: Ints | None
    hours: Floats
    values: Floats
    tonne_values: Floats

    def course(self, starts: Ints, ends: Ints) -> list[Ints]:
        """Return the sites from each start to its end, with repeats where no hub is needed."""
        if self.hub is None:
            return [starts, ends]
        is_direct = (starts == ends) | (self.pair[starts, ends] >= 0)
        hubs = (np.where(is_direct, starts, self.hub[sites]) for sites in (starts, ends))
        return [starts, *hubs, ends]


@dataclass(frozen=True, eq=False)
class TourInstance:
    """A routing problem in which a source is one material at one site.

    Attributes:
        count: For each source, the number of collections, each of `size_t` tonnes.
        shares: For each source, whether its collection leaves room on a truck for another.
        depots: The site of each depot.
        problem: The study's model, with the objective as its one measure and free lanes for tours.
        flow: By source and depot, the variable of that free lane, or -1.
        driving: By source and depot, a lower bound on the value of the trips, per tonne.
        handling: By source and depot, a lower bound on the value of the stop and ride, per tonne.
        built: For each facility, the variable that says whether it is built.
        modules: For each facility, the variable that counts its modules.
        takes: By facility and source, whether the facility accepts the source's material.
        host: For each facility, its depot.
        room_t: For each facility, the capacity of one module.
        capacity_rows: For each facility, the model's rows that limit its capacity.
    """

    fleets: tuple[TruckType, ...]
    site: Ints
    material: Ints
    size_t: Floats
    count: Ints
    pickups: Ints
    shares: Bools
    depots: Ints
    problem: MilpProblem
    flow: Ints
    driving: Floats
    handling: Floats
    built: Ints
    modules: Ints
    takes: Bools
    host: Ints
    room_t: Floats
    capacity_rows: sparse.csr_array

    def drive(self, tour: Tour) -> Trip | None:
        """Return a trip of the tour on its best routes, or None if the truck cannot make it."""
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
        for hour_weight in _HOUR_WEIGHTS:
            routes = (values + hour_weight * hour_value * hours).argmin(axis=1)
            if hours[legs, routes].sum() + stops * fleet.stop_hours <= fleet.max_hours * ROUNDING:
                value = fleet.tour_value + stops * fleet.stop_value + values[legs, routes].sum()
                return Trip(float(value), stops, pairs, routes, loads_t)
        return None

    def priced(self, tours: Iterable[Tour]) -> TourPool:
        """Return the feasible tours with their values, sorted so that results repeat."""
        drives = ((tour, self.drive(tour)) for tour in sorted(tours))
        return {tour: drive.value for tour, drive in drives if drive}

    def cheapest(self, tours: Iterable[Tour]) -> TourPool:
        """Return the best of the tours with its value, or an empty pool if none is feasible."""
        return dict(sorted(self.priced(tours).items(), key=lambda item: item[1])[:1])

    def round_trip(self, depot: int, source: int) -> TourPool:
        """Return the tour that fetches a source alone on its best truck, if any truck can."""
        return self.cheapest(Tour(fleet, depot, (source,)) for fleet in range(len(self.fleets)))


class Siting(NamedTuple):
    """A choice of facilities, given as bounds on the model's integer variables."""

    lower: Floats
    upper: Floats

    def open_to(self, instance: TourInstance) -> Bools:
        """Return, by source and depot, whether a facility there accepts the source's material."""
        upper = instance.problem.program.within(*self).upper
        at_depot = instance.host[:, None] == np.arange(len(instance.depots))
        taking = (instance.takes & (upper[instance.built] > 0)[:, None]).T.astype(float) @ at_depot
        return np.asarray((taking > 0) & np.isfinite(instance.driving))
