"""Find how a given network's waste flows during each outage, in the period that strands most.

Each period and scenario has one linear model, in which an outage only closes some variables and
changes some prices. Without caps, a haul takes its best route alone, so the model has just that.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from geodata.arrays import Floats, Ints
from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError
from geodata.messages import listing
from geodata.progress import tracked
from planner.check.lookups import StudyLookup
from planner.check.plans import shortfall_violations
from planner.designs import Design
from planner.measures import MEASURES, Amounts
from planner.milp.lexicographic import Variant, least_in_variants
from planner.model.model import build_model
from planner.model.objective_coefficients import haul_measures
from planner.model.variables import FACILITY, NODE
from planner.modes import MODE_COLUMNS, TERMINALS
from planner.results import Plan
from planner.solve.bottlenecks import NEGLIGIBLE_T
from planner.solve.goals import by_measure, goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.plan_tables import read_plan
from planner.study import expand
from planner.study.frame import Frame, rows_of
from planner.study.outage import outage_study
from planner.study.study import Study

# Each mode is a haul of its own, since a source may be too small for a train.
HAUL = ["from", "to", "material", "mode"]
OUT_OF_TIME = "The outages were not worked out in time. Raise `time_limit_s=`, or leave it out."
COURSE = ["router", "closure", "pair", "blend"]
LEGS = ["first_leg", "second_leg", "third_leg"]
_LANE_FIGURES = ["km", "people", "locality", "hours", "fare", "crash_rate", "assumed_people"]
_NOISE = 1e-10
_NONE = np.empty(0, np.int64)
# Not a share of the cores, as the same question must give the same flows on any machine.
_OUTAGES_PER_JOB = 40


class Network:
    """Given facilities, and the routes that their hauls can take while all roads are open.

    Attributes:
        study: The study with only those facilities, and one lane for each haul.
        design: What stands when.
        flows: By scenario, what says how full the stores and landfills are when a period begins.
        hauls: That one lane of each haul.
        routes: Each route's `haul`, name and measures per tonne, and where `HaulRoutes` has its
            course. Its `router` is -1 if it has none. One by rail has its terminals, and the `LEGS`
            that `RailWays` gives it.
    """

    def __init__(self, study: Study, design: Design, flows: Mapping[str, Plan]) -> None:
        is_built = np.array([key in design for key in rows_of(study.facilities, *FACILITY)], bool)
        study = replace(study, facilities=study.facilities[is_built])
        lanes = expand.lanes(study)
        self.design, self.flows, self.hauls = design, flows, lanes.distinct(HAUL)
        table = self.hauls[list(study.lanes)].to_pandas(self.hauls["row"])
        self.study = replace(study, lanes=table.astype(study.lanes.dtypes))
        self.routes = self.without_course(lanes.assign(haul=lanes.find(self.hauls, HAUL)))

    def use_routes(self, tables: Sequence[pd.DataFrame]) -> None:
        """Replace the lanes of the hauls in these tables from `HaulRoutes` or `RailWays`."""
        for found in map(self.priced, tables):
            self.routes = Frame.concat(self.routes[~self.routes.isin(found, ["haul"])], found)

    def priced(self, routes: pd.DataFrame) -> Frame:
        """Return one of those tables with the columns of `routes`."""
        own, course = (
            {name: routes[name].to_numpy() for name in names if name in routes}
            for names in (["haul", "route", *_LANE_FIGURES, *MODE_COLUMNS], COURSE + LEGS)
        )
        return self.without_course(self.hauls[own["haul"]].assign(**own)).assign(**course)

    def without_course(self, lanes: Frame) -> Frame:
        """Return some lanes, each with its `haul`, with the columns of `routes`."""
        per_tonne = dict.fromkeys(MEASURES, np.zeros(len(lanes))) | haul_measures(self.study, lanes)
        no_course = dict.fromkeys([*COURSE, *LEGS], -1)
        return lanes[["haul", "route", *TERMINALS]].assign(**no_course, **per_tonne)


@dataclass(frozen=True, eq=False)
class Outage:
    """The `sites` that are out, the `hauls` that closures affect, and the `routes` left them."""

    sites: tuple[str, ...] = ()
    hauls: Ints = field(default_factory=_NONE.copy)
    routes: Frame | None = None


class PeriodModel:
    """The model of a network in one period of one scenario, for outages of a `share` of it."""

    def __init__(
        self, network: Network, period: int, scenario: str, share: float, weights: Amounts
    ) -> None:
        self.network, self.period, self.scenario, self.share = network, period, scenario, share
        self.model = build_model(self.study(), may_leave=True)
        self.variables = v = self.model.variables
        self.haul = v.shipments.find(network.hauls, HAUL)
        ties: dict[str, None] = dict.fromkeys([*network.study.settings.objectives, "cost"])
        goals: list[Amounts] = [weights, *({name: 1} for name in ties if {name} != set(weights))]
        self.goals = np.column_stack([by_measure(goal, 0) for goal in goals])
        self.routes = self.best_routes(network.routes)
        # What is built costs the same with and without an outage.
        self.units = self.model.units * ~self.model.program.integer[:, None]
        self.units[v.shipments["col"]] = _per_tonne(self.routes)

    def study(self, out: Sequence[str] = ()) -> Study:
        network, when = self.network, (self.period, self.scenario)
        flows = network.flows.get(self.scenario)
        return outage_study(
            network.study, network.design, *when, out=out, share=self.share, plan=flows
        )

    def best_routes(self, routes: Frame) -> Frame:
        """Return the best of these routes for each shipment that has any, with its `col`."""
        fuel = expand.scenarios(self.model.study)["haul_cost_factor"][0]
        routes = routes.assign(cost=routes["cost"] * fuel)
        order = np.lexsort((_per_tonne(routes) @ self.goals).T[::-1])
        shipments = self.variables.shipments[["col"]].assign(haul=self.haul)
        return shipments.merge(routes[order].distinct(["haul"]))

    def has_any(self, sites: Sequence[str]) -> bool:
        """Return whether a facility stands at any of these sites."""
        return not {*sites}.isdisjoint(self.variables.facilities["site"])

    def solve(self, jobs: Jobs, outages: Sequence[Outage]) -> Iterator["Outcome"]:
        """Start the solves, and return an iterator that waits for the outcome of each outage.

        The least is stranded, as in any shortfall, and then the least is stored. The rest is dealt
        with as well as possible.
        """
        unmet, materials = self.variables.unmet, self.model.study.written["materials"]
        hazard = unmet.lookup(materials, ["material"], "hazard")
        by_hazard = unmet[np.lexsort([unmet["material"].astype(str), -hazard])].split(["material"])
        sums = [unmet["col"], *(rows["col"] for rows in by_hazard), self.variables.stock["col"]]
        goal, started = goal_for({}, {}, jobs.options, ties=None), []
        for first in range(0, len(outages), _OUTAGES_PER_JOB):
            cases = [_Case(self, outage) for outage in outages[first : first + _OUTAGES_PER_JOB]]
            arguments = sums, self.units @ self.goals, [case.variant for case in cases]
            job = Job("Outages", self.model.program, goal, least_in_variants, arguments)
            started.append((cases, jobs.start(job)))
        return (
            Outcome(case, x)
            for cases, job in started
            for case, x in zip(cases, _solutions(jobs, job), strict=True)
        )


class _Case:
    """An outage in a period's model: the best `routes` that it leaves, and the lanes it `cuts`."""

    def __init__(self, period: PeriodModel, outage: Outage) -> None:
        self.period, self.outage = period, outage
        routes = outage.routes
        self.routes = period.routes[:0] if routes is None else period.best_routes(routes)
        affected = period.variables.shipments["col"][np.isin(period.haul, outage.hauls)]
        self.cuts = np.setdiff1d(affected, self.routes["col"])

    @property
    def variant(self) -> Variant:
        v, stores = self.period.variables, expand.storage(self.period.network.study)
        stores = stores[(stores["period"] == self.period.period) & (stores["needs"] != "")]
        lost = Frame.concat(v.processing, v.stock[v.stock.isin(stores, expand.NODE)])
        is_out = np.array([site in self.outage.sites for site in lost["site"]], dtype=bool)
        costs = _per_tonne(self.routes) @ self.period.goals
        return Variant(np.append(lost["col"][is_out], self.cuts), self.routes["col"], costs)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The flows during an outage. Its `rates` are for a whole period, and its figures are not."""

    case: _Case
    rates: sparse.coo_array

    @property
    def period(self) -> PeriodModel:
        return self.case.period

    @property
    def tonnes(self) -> Floats:
        """The value of each of the model's variables, in the time of the outage."""
        return np.asarray(self.rates.toarray() * self.period.share)

    @cached_property
    def totals(self) -> Floats:
        units = self.period.units.copy()
        units[self.case.routes["col"]] = _per_tonne(self.case.routes)
        return np.asarray(self.tonnes @ units)

    def change(self, usual: "Outcome") -> Floats:
        """Return the change in each measure, without the noise of adding up in another order."""
        change = self.totals - usual.totals
        return np.where(np.abs(change) > _NOISE * np.abs(usual.totals), change, 0)

    def total_t(self, variables: Frame) -> float:
        return round(float(self.tonnes[variables["col"]].sum()), 6)

    def harm(self, usual: "Outcome") -> tuple[float, ...]:
        """Return the rise in stranded tonnes, in stored tonnes and in each goal."""
        v, change = self.period.variables, self.change(usual) @ self.period.goals
        more_t = (self.total_t(rows) - usual.total_t(rows) for rows in (v.unmet, v.stock))
        return tuple(np.round([*more_t, *change], 4))

    def effects(self, usual: "Outcome") -> dict[str, Any]:
        """Return the cells that describe the outage in this period."""
        v, change = self.period.variables, self.change(usual)
        risk = MEASURES.index("risk")
        return {
            "period": self.period.period,
            "scenario": self.period.scenario,
            "stranded_t": self.total_t(v.unmet),
            "usual_shortfall_t": usual.total_t(v.unmet),
            "stored_t": self.total_t(v.stock) - usual.total_t(v.stock),
            "cost_change": change[MEASURES.index("cost")],
            "risk_change": change[risk],
            "risk_change_share": change[risk] / (usual.totals[risk] or np.nan),
        }

    def stranded(self, usual: "Outcome") -> Frame:
        """Return the rows of the table `stranded`."""
        v, tonnes = self.period.variables, self.tonnes
        stored_t = (tonnes - usual.tonnes)[v.stock["col"]]
        rows = Frame.concat(
            v.unmet.assign(stranded_t=tonnes[v.unmet["col"]], stored_t=0.0),
            v.stock.assign(stranded_t=0.0, stored_t=stored_t.clip(min=0)),
        )
        rows = rows[rows["stranded_t"] + rows["stored_t"] > NEGLIGIBLE_T]
        rows = rows.sum(expand.NODE, "stranded_t", "stored_t")
        lanes = v.shipments.rename({"from": "site"})
        is_cut = np.isin(lanes["col"], self.case.cuts)
        is_lost = is_cut | np.isin(lanes["to"], np.array(self.case.outage.sites, dtype=object))
        is_cut_off = rows.isin(lanes[is_cut], expand.NODE) & ~rows.isin(
            lanes[~is_lost], expand.NODE
        )
        rows = rows.assign(is_cut_off=is_cut_off)
        return rows[np.lexsort([-rows["stored_t"], -rows["stranded_t"]])]

    def intake(self, usual: "Outcome") -> Frame:
        """Return the rows of the table `intake`."""
        v = self.period.variables
        sales = v.trades[v.trades["direction"] == "sell"].assign(technology="")
        rows = Frame.concat(v.processing, sales)
        rows = rows.assign(change_t=(self.tonnes - usual.tonnes)[rows["col"]])
        rows = rows.sum(FACILITY, "change_t")
        is_there = np.isin(rows["site"], np.array(self.case.outage.sites, dtype=object))
        rows = rows.assign(is_out=is_there & (rows["technology"] != ""))
        lanes = v.shipments.rename({"to": "site"})
        lanes = lanes.assign(lead=np.where(np.isin(lanes["col"], self.case.cuts), 1, -1))
        is_cut_off = rows.lookup(lanes.sum(["site"], "lead"), ["site"], "lead", 0) > 0
        rows = rows.assign(is_cut_off=is_cut_off & ~rows["is_out"])
        rows = rows[rows["is_out"] | rows["is_cut_off"] | (np.abs(rows["change_t"]) > NEGLIGIBLE_T)]
        return rows[np.argsort(-rows["change_t"], kind="stable")]

    def hauled(self) -> Frame:
        """Return the routes that are in use, with their `tonnes`, also as a truck's `loads`."""
        network, usual = self.period.network, self.period.routes
        routes = Frame.concat(self.case.routes, usual[~usual.isin(self.case.routes, ["col"])])
        routes = routes.assign(tonnes=self.tonnes[routes["col"]])
        routes = routes[routes["tonnes"] > 0]
        materials = network.study.written["materials"]
        payload_t = network.hauls[routes["haul"]].lookup(materials, ["material"], "payload_t")
        return routes.assign(loads=routes["tonnes"] / payload_t)

    def full_landfills(self) -> list[str]:
        """Return the sites at which a working facility takes all the room that it has left."""
        v, plants = self.period.variables, expand.facilities(self.period.model.study)
        rates = v.processing.assign(tonnes=self.rates.toarray()[v.processing["col"]])
        taken_t = plants.lookup(rates.sum(FACILITY, "tonnes"), FACILITY, "tonnes", 0)
        is_full = taken_t > plants["lifetime_capacity"] * plants["max_modules"] - NEGLIGIBLE_T
        return sorted({*plants["site"][is_full]} - {*self.case.outage.sites})

    def check(self) -> None:
        """Put the flows to the plan check, against the study of this very outage."""
        model, x = self.period.model, self.rates.toarray()
        flows = read_plan(model, x, {}, {}, gap=0, wanted_gap=0)
        unmet = model.variables.unmet[NODE].assign(tonnes=x[model.variables.unmet["col"]])
        lookup = StudyLookup(self.period.study(self.case.outage.sites))
        if faults := shortfall_violations(lookup, flows, unmet[unmet["tonnes"] > 0].to_pandas()):
            raise HazplanError(f"The flows of an outage failed the plan check: {listing(faults)}.")


class Worst(NamedTuple):
    """An outage's `outcome` where most is stranded, beside the `usual` one of that period.

    `added_t` is the most that it adds to the usual shortfall of any period, which is `added_in`.
    """

    outcome: Outcome
    usual: Outcome
    added_t: float
    added_in: PeriodModel

    @property
    def harm(self) -> tuple[float, ...]:
        """The figures by which outages are ranked."""
        return self.added_t, *self.outcome.harm(self.usual)

    def effects(self) -> dict[str, Any]:
        """Return the cells that the tables of all kinds of outage have."""
        return self.outcome.effects(self.usual) | {
            "added_t": self.added_t,
            "added_period": self.added_in.period,
            "added_scenario": self.added_in.scenario,
        }


def usual_outcomes(jobs: Jobs, periods: Sequence[PeriodModel]) -> list[Outcome]:
    """Return the flows of each period without an outage."""
    waiting = [period.solve(jobs, [Outage()]) for period in periods]
    return [next(outcomes) for outcomes in waiting]


def worst_outcomes(jobs: Jobs, usuals: Sequence[Outcome], outages: Sequence[Outage]) -> list[Worst]:
    """Return the worst that each outage does in any of the periods.

    The period is chosen by all that is stranded, which never falls as an outage grows longer. By
    what the outage adds, a longer one could move to a period with fewer stranded tonnes.
    """

    def all_outcomes() -> Iterator[tuple[Outcome, Outcome]]:
        for usual, possible in zip(usuals, by_period, strict=True):
            yield from ((outcome, usual) for outcome in usual.period.solve(jobs, possible))

    # A facility can be lost only while it stands.
    is_timed = {
        o: not len(o.hauls) and any(u.period.has_any(o.sites) for u in usuals) for o in outages
    }
    by_period = [
        [o for o in outages if not is_timed[o] or u.period.has_any(o.sites)] for u in usuals
    ]
    worst: dict[Outage, tuple[tuple[float, ...], Outcome, Outcome]] = {}
    added: dict[Outage, tuple[tuple[float, ...], PeriodModel]] = {}
    for outcome, usual in tracked("Rerouting the waste", all_outcomes(), sum(map(len, by_period))):
        outage, harm = outcome.case.outage, outcome.harm(usual)
        key = round(outcome.total_t(outcome.period.variables.unmet), 4), *harm
        if outage not in worst or key > worst[outage][0]:
            worst[outage] = key, outcome, usual
        if outage not in added or (harm[0], *key) > added[outage][0]:
            added[outage] = (harm[0], *key), outcome.period
    return [Worst(*worst[o][1:], added[o][0][0], added[o][1]) for o in outages]


def _per_tonne(routes: Frame) -> Floats:
    return np.column_stack([routes[name] for name in MEASURES])


def _solutions(jobs: Jobs, job: Job) -> list[sparse.coo_array]:
    """Wait for what a job finds, or raise the reason why it found nothing."""
    while job.result is None and jobs.pending:
        jobs.next_finished()
    if isinstance(job.result, list):
        return job.result
    if jobs.interrupted:
        raise KeyboardInterrupt
    if jobs.stopped:
        raise TimeLimitError(OUT_OF_TIME)
    raise HazplanError("The solver gave up. Check the study for extreme numbers.")
