"""Turn a study into the routing problem and the master problem that the search for tours needs."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from geodata import errors
from geodata.arrays import Floats, Ints
from planner.check.tours import BY_TOUR
from planner.designs import Build, Design
from planner.milp.program import Rows
from planner.milp.search_data import MilpProblem
from planner.model.builder import negated, term
from planner.model.model import Model, build_model
from planner.model.variables import FACILITY
from planner.modes import is_by_road
from planner.solve.goals import as_problem, by_measure
from planner.study.expand import NODE
from planner.study.frame import Frame, rows_of
from planner.study.study import Study
from planner.study.variations import as_lanes
from planner.tours import pickups
from planner.tours.instance import ROUNDING, Siting, Tour, TourInstance, Trip
from planner.tours.legs import NEEDED_COLUMNS, TruckLegs, find_legs, trucks_that_serve


class TourModel:
    """A study in the form that the search for tours needs.

    Args:
        study: The study, with its vehicles.
        computed: The legs that were found on the roads, for each `vehicle`.
        depots: The sites at which a tour may start and end.
        weights: The weight of each measure in the objective.

    Raises:
        InputError: if a leg lacks a figure that the search depends on.
        NoPlanError: if no truck can reach some source.
    """

    def __init__(
        self, study: Study, computed: pd.DataFrame, depots: set[str], weights: Mapping[str, float]
    ) -> None:
        self.study, self.weights, rows = study, weights, pickups.sources(study)
        self._accepting = pickups.accepting_facilities(study)
        ends = self._accepting[np.isin(self._accepting["site"], list(depots))]
        ends = ends[ends.isin(rows, ["material"])]
        self.depots = pd.Index(pd.unique(ends["site"]))
        self.sites = pd.Index(pd.unique(np.append(self.depots, rows["site"])))
        self.legs = list(self._legs(computed))
        if blanks := list(self._missing_leg_data()):
            raise errors.InputError(blanks)
        takes = rows.assign(source=np.arange(len(rows))).merge(ends[NODE].rename({"site": "to"}))
        takes = takes[takes["site"] != takes["to"]]
        is_taken = np.zeros((len(rows), len(self.depots)), dtype=bool)
        is_taken[takes["source"], self.depots.get_indexer(takes["to"])] = True
        serves = trucks_that_serve(study, self.legs, self.sites, self.depots, is_taken)
        capacities_t = study.vehicles["capacity_t"].to_numpy()
        largest_t = (serves.any(axis=2) * capacities_t[:, None]).max(axis=0)
        count = pickups.collection_counts(rows, np.where(largest_t > 0, largest_t, np.inf))
        self.sources = rows.assign(count=count, size_t=rows["tonnes"] / count)
        serves &= (self.sources["size_t"] <= capacities_t[:, None] * ROUNDING)[:, :, None]
        self.model = build_model(self._with_lanes_for_tours(serves.sum(axis=0) > 0))
        self.columns, problem = self._problem()
        self.instance = self._instance(problem, serves)

    def siting(self, design: Design) -> Siting:
        """Return the bounds that allow exactly the facilities and modules of a design."""
        v, program = self.model.variables, self.model.program
        builds = (design.get(key, Build()) for key in rows_of(v.facilities, *FACILITY))
        modules = np.array([build.modules for build in builds])
        lower, upper = np.zeros(program.size), program.upper.copy()
        for column, counts in (("modules_col", modules), ("col", modules > 0)):
            lower[v.facilities[column]] = upper[v.facilities[column]] = counts
        return Siting(lower[program.integer], upper[program.integer])

    def trip(self, tour: Tour) -> tuple[TruckLegs, Trip]:
        """Return the legs of a feasible tour's truck, and its trip along them."""
        drive = self.instance.drive(tour)
        assert drive is not None
        return self.legs[tour.fleet], drive

    def _legs(self, computed: pd.DataFrame) -> Iterator[TruckLegs]:
        study = self.study
        listed = study.lanes[(study.lanes.index != 0) & is_by_road(study.lanes)]
        materials, allowed = pickups.materials(study), pickups.allowed_materials(study)
        for vehicle, carries in zip(study.vehicles.to_dict("records"), allowed, strict=True):
            roads = computed[computed["vehicle"] == vehicle["vehicle"]].assign(material="")
            roads = as_lanes(study, roads)
            lanes = pd.concat([listed, roads.set_axis(np.zeros(len(roads), dtype=int))])
            hub = self._hubs(vehicle["vehicle"]) if len(roads) else None
            routed = replace(study, lanes=lanes)
            yield find_legs(routed, vehicle, self.sites, materials, carries, self.weights, hub)

    def _hubs(self, vehicle: str) -> Ints | None:
        """Return `TruckType.hub` for a truck whose legs were found on the roads."""
        sharing = pickups.sharing_sites(self.study)[vehicle]
        hub, indices = np.arange(len(self.sites)), self.sites.get_indexer(sharing.index)
        hub[indices] = indices[sharing["hub"]]
        return None if sharing["hub"].is_unique else hub

    def _missing_leg_data(self) -> Iterator[errors.Problem]:
        """Yield a problem for blank cells, which would make their legs the quickest or safest."""
        names, sources = self.study.names, pickups.sources(self.study)
        for figure, column in NEEDED_COLUMNS.items():
            rows: set[int] = set()
            for legs in self.legs:
                is_timed = legs.vehicle["hour_cost"] or np.isfinite(legs.vehicle["max_hours"])
                if is_timed if figure == "hours" else figure in self.weights:
                    for end in ("from", "to"):  # Each leg starts or ends at a source.
                        is_leg = legs.lanes.rename({end: "site"}).isin(sources, ["site"])
                        rows |= legs.blank_rows(column, legs.lanes[is_leg])
            if rows:
                timed = "a truck has max_hours or hour_cost"
                use = timed if figure == "hours" else f"they weigh {figure}"
                message = f"Tours need the {column} of every leg, because {use}."
                fix = f"Fill it in, in {names.rows('lanes', sorted(rows))}."
                yield errors.Problem(names.label("lanes"), message, fix, column=column)

    def _with_lanes_for_tours(self, is_served: np.ndarray) -> Study:
        """Return the study with a free lane from each source to each depot that can serve it."""
        study, (source, depot) = self.study, np.nonzero(is_served)
        ends = {"from": self.sources["site"][source], "to": self.depots[depot]}
        rows = pd.DataFrame(ends | {"material": self.sources["material"][source]})
        # Any lane is charged the material's cost for each load, which the fare takes off again.
        trip_cost = rows["material"].map(study.materials.set_index("material")["trip_cost"])
        fare = -trip_cost / (1 + study.settings.empty_return)
        rows = rows.assign(route=BY_TOUR, km=0.0, people=0.0, fare=fare)
        rows = as_lanes(study, rows)
        return replace(study, lanes=pd.concat([study.lanes, rows.set_axis([-1] * len(rows))]))

    def _problem(self) -> tuple[Ints, MilpProblem]:
        """Return the kept columns, and the model in which just the supply goes by tour."""
        v, problem = self.model.variables, as_problem(self.model)
        lanes = v.shipments.rename({"from": "site"})
        to_plant = v.shipments.rename({"to": "site"}).isin(self._accepting, NODE)
        is_tour = lanes["route"] == BY_TOUR
        direct = lanes[lanes.isin(self.sources, NODE) & to_plant & ~is_tour]
        amounts, stock = v.amounts(), v.stock[v.stock["initial"] > 0]
        others = Frame.concat(amounts["produced"], amounts["bought"])
        mixed = self.sources[self.sources.isin(Frame.concat(others, stock), NODE)]

        def sums(*terms: Frame) -> sparse.csr_array:
            rows = Frame.concat(*terms)
            rows = rows.assign(at=rows.find(mixed, NODE))
            rows = rows[rows["at"] >= 0]
            entries = rows["coefficient"], (rows["at"], rows["col"])
            return sparse.csr_array(entries, (len(mixed), problem.program.size))

        in_store_t = mixed.lookup(stock, NODE, "initial", 0)
        rows = Rows.of(sums(term(direct), negated(others)), upper=in_store_t)
        rows += Rows.of(sums(term(lanes[is_tour])), upper=mixed["tonnes"])
        program = replace(problem.program, rows=problem.program.rows + rows)
        measures = problem.measures @ by_measure(self.weights, 0)
        measures[lanes["col"][is_tour]] = 0
        columns = np.setdiff1d(np.arange(program.size), direct["col"][~direct.isin(mixed, NODE)])
        return columns, MilpProblem(program, measures[:, None], problem.structure).of(columns)

    def _instance(self, problem: MilpProblem, serves: np.ndarray) -> TourInstance:
        v, rows, depots = self.model.variables, self.sources, self.depots
        lanes = v.shipments[v.shipments["route"] == BY_TOUR].rename({"from": "site"})
        flow = np.full(serves.shape[1:], -1)
        at = lanes.find(rows, NODE), depots.get_indexer(lanes["to"])
        flow[at] = np.searchsorted(self.columns, lanes["col"])
        fits = serves.any(axis=2)
        smallest_t = np.where(fits, rows["size_t"], np.inf).min(axis=1, initial=np.inf)[:, None]
        capacities_t = self.study.vehicles["capacity_t"].to_numpy()[:, None]
        shares = fits & (rows["size_t"] + smallest_t <= capacities_t * ROUNDING)
        least = np.array(list(map(self._bounds_per_tonne, self.legs, shares)))
        driving, handling = np.where(serves[:, None], least, np.inf).min(axis=0)
        # Another material's way home may be all that the hours were found by.
        is_cut_off = ~np.isfinite(driving + handling)
        problem.program.upper[flow[is_cut_off & (flow >= 0)]] = 0
        plants = v.facilities
        accepted = plants.assign(plant=np.arange(len(plants))).merge(self._accepting)
        numbered = rows[["material"]].assign(source=np.arange(len(rows)))
        accepted = accepted[["plant", "material"]].merge(numbered)
        takes, host = np.zeros((len(plants), len(rows)), bool), depots.get_indexer(plants["site"])
        takes[accepted["plant"], accepted["source"]] = True
        return TourInstance(
            fleets=tuple(legs.fleet for legs in self.legs),
            site=self.sites.get_indexer(rows["site"]),
            material=rows["kind"],
            size_t=rows["size_t"],
            count=rows["count"],
            pickups=rows["pickups"].astype(int),
            shares=shares.any(axis=0),
            depots=np.arange(len(depots)),
            problem=problem,
            flow=flow,
            driving=np.where(is_cut_off, np.inf, driving),
            handling=np.where(is_cut_off, 0, handling),
            built=np.searchsorted(self.columns, plants["col"]),
            modules=np.searchsorted(self.columns, plants["modules_col"]),
            takes=takes & (host >= 0)[:, None],
            host=host,
            room_t=np.fmin(plants["capacity"], plants["lifetime_capacity"]),
            capacity_rows=_capacity_rows(self.model, len(problem.program.rows)),
        )

    def _bounds_per_tonne(self, legs: TruckLegs, shares: np.ndarray) -> tuple[Floats, Floats]:
        """Return `TourInstance.driving` and `TourInstance.handling` for one truck type.

        A tour is at least as long as the way to any of its stops and back, and carries at most
        the truck's capacity. Each tonne also rides at least its own best way to the depot.
        """
        rows, fleet, depots = self.sources, legs.fleet, np.arange(len(self.depots))
        sites = self.sites.get_indexer(rows["site"])
        trip = fleet.tour_value + legs.there_and_back(fleet.values, depots, sites)
        load_t = np.where(shares, fleet.capacity_t, rows["size_t"])
        by_material = np.moveaxis(fleet.tonne_values, 2, 0)
        riding = [legs.shortest(values, depots, outward=False) for values in by_material]
        stop = fleet.stop_value / rows["size_t"] / rows.totals(["site"], np.ones(len(rows)))
        on_board = np.array(riding)[rows["kind"], :, sites]
        return trip / load_t[:, None], on_board + stop[:, None]


def _capacity_rows(model: Model, count: int) -> sparse.csr_array:
    plants = model.variables.facilities
    matrix = sparse.lil_array((len(plants), count))
    for name in ("capacity", "lifetime_capacity"):
        if block := model.constraint_blocks.get(name):
            plant = block.labels.find(plants, ["site", "technology"])
            matrix[plant, block.start + np.arange(len(plant))] = 1
    return sparse.csr_array(matrix)
