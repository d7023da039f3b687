"""Take each site, terminal, bridge, tunnel and ferry out in turn, or all that an event hits."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from flows.analyses.outages.outage_flows import (
    COURSE,
    HAUL,
    LEGS,
    OUT_OF_TIME,
    Network,
    Outage,
    Outcome,
    PeriodModel,
    Worst,
    usual_outcomes,
    worst_outcomes,
)
from flows.analyses.outages.outages_tables import KIND
from flows.analyses.plan_choice import PlanChoice, choose_plan
from flows.project import Project
from flows.steps.stored_results import StoredPlan, store_analysis
from flows.steps.study_preparation import open_study, refresh_study, store_inputs, with_routes
from geodata.arrays import Shapes
from geodata.deadline import Reserve, TimeLimitError
from geodata.errors import InputError, Problem
from geodata.inputs.sources import STUDY_FILE, local_source
from geodata.messages import counted, listing
from geodata.progress import tracked
from geodata.roads.osm_tags import RAIL, ROAD
from geodata.routing.closures_and_accident_factors import closed_stretches, lie_in, read_closures
from geodata.routing.structures import find_structures, structure_kind
from planner.designs import Build, design_of
from planner.measures import objective_of
from planner.modes import changes_at, terminals_of
from planner.results import Analysis, Plan
from planner.solve.bottlenecks import NEGLIGIBLE_T
from planner.solve.jobs import Jobs, SearchOptions
from planner.solve.planning import find_plan
from planner.solve.shortfall import find_shortfall
from planner.study import expand
from planner.study.frame import Frame, rows_of
from planner.study.period_words import duration
from planner.study.settings import Settings
from planner.study.study import Study
from planner.study.units import days_in
from planner.study.variations import existing_network, with_design
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import load_outlines

if TYPE_CHECKING:
    from flows.analyses.outages.outage_rail import RailWays
    from flows.analyses.outages.outage_routes import HaulRoutes

_log = logging.getLogger("hazplan")
_LOOSENING = 1e-3
_MARGIN = 1.01  # At the very price, flows that keep a limit would tie with some that break it.
_NO_CLOSURE = -1
_NO_STRETCHES = pd.DataFrame(
    {"closure": np.empty(0, int), "mode": ROAD, "start_m": 0.0, "end_m": 0.0}
)


@dataclass(frozen=True, kw_only=True)
class OutageRequest:
    """The arguments of `hazplan outages`, other than those that choose a plan."""

    days: float | None
    share: float | None
    period: int | str | None
    today: bool
    event: Path | None

    def __post_init__(self) -> None:
        if (self.days is None) == (self.share is None):
            message = "Exactly one of them must say how long an outage lasts."
            fix = "Give, for example, `days=30`, or `share=0.25` for a quarter of a period."
            raise InputError([Problem("`days=` and `share=`", message, fix)])
        if self.share is not None and not 0 < self.share <= 1:
            fix = "Give a share of one period, above 0 and at most 1."
            raise InputError([Problem("`share=`", f"It is {self.share:g}.", fix)])

    def share_of_period(self, settings: Settings) -> float:
        """Return the share of a period that an outage lasts."""
        if self.days is None:
            return float(self.share or 0)
        if (period_days := days_in(name := settings.period_name)) is None:
            cause = f"period_name is '{name}'" if name else "the study has no period_name"
            fix = (
                f'Write period_name = "year" (or quarter, month, week or day) in {STUDY_FILE}, or '
                "give `share=` of a period instead."
            )
            message = f"The length of a period is not known, because {cause}."
            raise InputError([Problem("`days=`", message, fix)])
        if not 0 < self.days <= math.ceil(period_days):
            message = f"It is {self.days:g}, and an outage lies within {duration(name, 1)}."
            fix = f"Give more than 0 days, and at most {math.ceil(period_days)}."
            raise InputError([Problem("`days=`", message, fix)])
        return min(self.days / period_days, 1)

    def periods(self, settings: Settings) -> list[int]:
        """Return the periods to try. One that is named may be given by its label or its number."""
        numbers = list(range(1, settings.periods + 1))
        if self.period is None:
            return numbers
        names = {str(n): n for n in numbers} | {settings.period_label(n): n for n in numbers}
        if (number := names.get(str(self.period).strip())) is None:
            fix = f"Choose one of: {listing(map(settings.period_label, numbers), most=20)}."
            raise InputError([Problem("`period=`", f"There is no period {self.period}.", fix)])
        return [number]


class _Subject(NamedTuple):
    """What is lost: the `table` for it, its own `cells`, its `sites`, and its `closure` if any."""

    table: str
    cells: dict[str, Any]
    sites: tuple[str, ...] = ()
    closure: int = _NO_CLOSURE


def outages(project: Project, choice: PlanChoice, request: OutageRequest) -> Analysis:
    """Work out the outages of a plan or of today's network, and store the analysis."""
    if request.today and choice.plan is not None:
        message = "It asks about today's network, and `plan=` about a plan."
        raise InputError([Problem("`today=`", message, "Leave one of them out.")])
    features = None if request.event is None else _read_event(request.event)
    if choice.follows_files(project) or not (choice.run_id or project.warehouse_file.exists()):
        project = open_study(project)
        # A mistake in these should not wait for a solve.
        request.share_of_period(project.study.settings), request.periods(project.study.settings)
    about: StoredPlan | InputIds
    if request.today and project.loaded_study:
        project = refresh_study(project)
        about = inputs = store_inputs(project)
    else:
        stored = choose_plan(project, choice)
        project, inputs = stored.project, stored.inputs
        about = inputs if request.today else stored
    settings = project.study.settings
    share, periods = request.share_of_period(settings), request.periods(settings)

    with Jobs(SearchOptions(gap=0, deadline=project.deadline.end(Reserve.STORING))) as jobs:
        if isinstance(about, StoredPlan):
            study, plan = replace(about.study, must_survive=False), about.plan
            weights = _priced_objective(jobs, about)
            flows = dict.fromkeys(expand.scenarios(study)["scenario"], plan)
            network = Network(study, design_of(plan), flows)
        else:
            weights, plan = {settings.objectives[0]: 1.0}, None
            network = _todays_network(jobs, with_routes(project)[0], max(periods))
        try:
            with project.deadline.enforced():
                trial = _Trial(jobs, network, *_haul_routes(project, network))
                trial.find_usual_flows(periods, share, weights)
                if request.event is None or features is None:
                    trial.add_sites(plan)
                    trial.add_structures(plan)
                else:
                    outlines = project.query(load_outlines, inputs.study_id)
                    trial.add_event(request.event.name, features, outlines)
                tables = trial.tables()
        except TimeLimitError:
            raise TimeLimitError(OUT_OF_TIME) from None
    options = {
        "share": share,
        "days": request.days,
        "period": None if request.period is None else periods[0],
        "event": request.event and request.event.name,
        "weights": weights,
        "snapshot_id": project.snapshot_id,
    }
    warnings = list(trial.warnings(is_event=features is not None))
    if isinstance(about, StoredPlan) and about.study.must_survive:
        warnings += trial.landfill_warnings()
    return store_analysis(project, KIND, about, tables, options=options, warnings=warnings)


@dataclass(eq=False)
class _Trial:
    """Collects the `subjects` to take out of a network, and the stretches that they close."""

    jobs: Jobs
    network: Network
    routes: "HaulRoutes | None"
    rail: "RailWays | None"
    usuals: list[Outcome] = field(default_factory=list)
    subjects: list[_Subject] = field(default_factory=list)
    closed: pd.DataFrame = field(default_factory=_NO_STRETCHES.copy)
    worst: list[Worst] = field(default_factory=list)

    def find_usual_flows(self, periods: list[int], share: float, weights: dict[str, float]) -> None:
        scenarios = expand.scenarios(self.network.study)["scenario"]
        cases = [(period, scenario) for period in periods for scenario in scenarios]
        models = [
            PeriodModel(self.network, *case, share, weights)
            for case in tracked("Building the models", cases, len(cases))
        ]
        self.usuals = usual_outcomes(self.jobs, models)

    @property
    def sites(self) -> list[str]:
        """The sites at which something stands in any of the periods."""
        standing = (usual.period.variables.facilities["site"] for usual in self.usuals)
        return list(dict.fromkeys(site for sites in standing for site in sites))

    def add_sites(self, plan: Plan | None) -> None:
        """Add the sites with facilities, and the terminals that the plan or the usual flows use."""
        terminals = terminals_of(self._used_routes(plan))
        self.subjects += [
            _Subject("sites", {"site": site, "is_terminal": site in terminals}, (site,))
            for site in dict.fromkeys([*self.sites, *sorted(terminals)])
        ]

    def add_structures(self, plan: Plan | None) -> None:
        """Add the bridges, tunnels and ferries that the plan or the usual flows use."""
        if self.routes is None:
            return
        used, found = self._driven(self._used_routes(plan)).assign(loads=1.0), list[Any]()
        for mode, network in self.routes.networks.items():
            structures, closed = find_structures(network, self.routes.traffic(used, mode), mode)
            closed = closed.assign(closure=closed["closure"] + len(found), mode=mode)
            self.closed = pd.concat([self.closed, closed])
            if mode == RAIL:
                structures["kind"] = [f"railway {kind}" for kind in structures["kind"]]
            lonlat = structures[["lon", "lat"]].to_numpy(float)
            found += structures.assign(
                name=[
                    name or f"Unnamed {kind}" for name, kind in rows_of(structures, "name", "kind")
                ],
                place=self.routes.places_near(lonlat),
                geometry=shapely.points(lonlat),
            ).to_dict("records")
        self.subjects += [_Subject("roads", cells, closure=n) for n, cells in enumerate(found)]

    def add_event(self, name: str, features: Shapes, outlines: dict[str, object]) -> None:
        """Add the loss of all the sites, terminals, roads and tracks that a layer touches."""
        study, terminals = self.network.study, terminals_of(self.network.routes)
        terminals.update(self.routes.terminals if self.routes else ())
        sites = study.sites[study.sites["site"].isin({*self.sites, *terminals})]
        if len(unplaced := sites[sites["lon"].isna() | sites["lat"].isna()]):
            message = f"Without coordinates, it is not known if {name} takes out these sites: "
            message += f"{listing(unplaced['site'])}."
            fix = "Give each a lon and a lat."
            raise InputError([study.names.problem("sites", unplaced.index[0], "lon", message, fix)])
        places = [
            outlines.get(site, shapely.Point(lon, lat))
            for site, lon, lat in rows_of(sites, "site", "lon", "lat")
        ]
        # A site beyond the roads has been given its gateway's place.
        is_home = ~sites["site"].isin([s for s, via in study.served_through.items() if s != via])
        out = tuple(sites["site"][lie_in(np.array(places, dtype=object), features) & is_home])
        # A line or a point stands for a road, which may well pass over a railway that stays open.
        parts = shapely.get_parts(features)
        shapes = {ROAD: features, RAIL: parts[shapely.area(parts) > 0]}
        for mode, network in self.routes.networks.items() if self.routes else ():
            closed = closed_stretches(network, shapes[mode]).assign(closure=0, mode=mode)
            self.closed = pd.concat([self.closed, closed])
        if not out and self.closed.empty:
            roads = " and no road" if self.routes else ", and the study has no [region] with roads"
            lon, lat = shapely.get_coordinates(features).mean(axis=0)
            message = f"The layer touches no site at which a facility stands{roads}."
            fix = f"Check its CRS. It lies around longitude {lon:.3f} and latitude {lat:.3f}."
            raise InputError([Problem(name, message, fix)])
        cells = {"name": name, "geometry": shapely.union_all(features)}
        for column, mode in (("closed_km", ROAD), ("closed_track_km", RAIL)):
            cells[column] = _km_of(self.closed[self.closed["mode"] == mode])
        cells["terminals"] = len(terminals.intersection(out))
        self.subjects.append(_Subject("event", cells, out, closure=0))

    def tables(self) -> dict[str, pd.DataFrame]:
        """Work out every subject's outage, and return the tables with the worst first."""
        _log.info("Trying %s", counted(len(self.subjects), "outage"))
        self.worst = worst_outcomes(self.jobs, self.usuals, self._outages())
        ranked = sorted(
            zip(self.subjects, self.worst, strict=True),
            key=lambda item: (item[0].table == "sites", *item[1].harm),
            reverse=True,
        )
        parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        numbered = tracked("Following the trucks", enumerate(ranked, start=1), len(ranked))
        for number, (subject, worst) in numbered:
            outcome, usual = worst.outcome, worst.usual
            if subject.sites or len(outcome.case.cuts):
                outcome.check()
            cells = {"outage": number, "tonnes": self._usual_t(subject, usual)}
            rows[subject.table].append(cells | subject.cells | worst.effects())
            for name, read in (("stranded", outcome.stranded), ("intake", outcome.intake)):
                parts[name].append(read(usual).assign(outage=number).to_pandas())
            if self.routes:
                during, before = (self._driven(flows.hauled()) for flows in (outcome, usual))
                for mode in self.routes.networks:
                    shift = self.routes.traffic(_shifted(during, before, mode), mode)
                    parts[mode].append(shift.assign(outage=number))
        tables = {name: pd.concat(of_name, ignore_index=True) for name, of_name in parts.items()}
        if self.routes and parts:
            for mode in self.routes.networks:
                tables |= self.routes.shift_tables(tables.pop(mode), mode)
        tables |= {name: pd.DataFrame(records) for name, records in rows.items()}
        return {name: tables.get(name, pd.DataFrame()) for name in KIND.layouts}

    def warnings(self, *, is_event: bool) -> Iterator[str]:
        """Yield what keeps the loss of a road from being seen."""
        if self.routes is None:
            if is_event:
                yield "The study has no [region], so the event closes no roads."
            return
        used = Frame.concat(*(usual.hauled() for usual in self.usuals))
        for mode, network in self.routes.networks.items():
            is_tried = not is_event and (mode == ROAD or (used[LEGS[0]] >= 0).any())
            if is_tried and not (network.by_road(structure_kind) == "bridge").any():
                shape = "a point" if mode == ROAD else "an area"
                yield (
                    f"The {mode} file marks no bridges, so none was taken out. Use an "
                    f"OpenStreetMap extract, or draw a bridge as {shape} in the layer of an event."
                )
        if count := len(np.unique(used["haul"][self.network.hauls["row"][used["haul"]] > 0])):
            yield (
                f"The course of a listed lane is not known, so no closed road affects the "
                f"{counted(count, 'haul')} on such lanes."
            )

    def landfill_warnings(self) -> Iterator[str]:
        """Say why the loss of one site strands waste in a plan that survives, if it does.

        An outage has all the means that the test of surviving has, except for unlimited room.
        """
        for outcome, *_ in self.worst:
            outage = outcome.case.outage
            stranded_t = outcome.total_t(outcome.period.variables.unmet)
            is_tested = len(outage.sites) == 1 and not len(outage.hauls)
            if is_tested and stranded_t > NEGLIGIBLE_T and (full := outcome.full_landfills()):
                yield (
                    f"Losing '{outage.sites[0]}' strands waste, although the plan was made to "
                    "survive. The cause is a landfill's remaining room (lifetime_capacity), "
                    f"which surviving does not test. It runs out at: {listing(full)}."
                )

    def _outages(self) -> list[Outage]:
        """Return each subject's outage, with the routes that are left to the hauls it affects."""
        hauls: dict[int, Frame] = {}
        routes: dict[int, Frame] = {}
        if self.routes and (found := list(self.routes.detours(self.closed))):
            met = Frame.concat(*(Frame.of(table) for table, _ in found))
            priced = Frame.concat(*(self.network.priced(table) for _, table in found))
            hauls = {rows["closure"][0]: rows for rows in met.split(["closure"])}
            routes = {rows["closure"][0]: rows for rows in priced.split(["closure"])}
        losses = [(sites, closure) for *_, sites, closure in self.subjects]
        by_rail = self.rail and self.rail.left_by(losses, self.closed)
        known, outages = self.network.routes, []
        # A listed lane through a terminal that is out leaves its haul the other listed ones.
        listed = known[self.network.hauls["row"][known["haul"]] > 0]
        for sites, closure in losses:
            is_lost = changes_at(listed, sites)
            lost = np.unique(listed["haul"][is_lost])
            parts = [(lost, listed[np.isin(listed["haul"], lost) & ~is_lost])]
            parts += [next(by_rail)] if by_rail else []
            if closure in hauls:
                parts.append((hauls[closure]["haul"], routes.get(closure, known[:0])))
            affected, left = zip(*parts, strict=True)
            outages.append(Outage(sites, np.concatenate(affected), Frame.concat(*left)))
        return outages

    def _used_routes(self, plan: Plan | None) -> Frame:
        """Return the routes that the plan or the usual flows take in the periods that are tried."""
        used, known = [usual.hauled() for usual in self.usuals], self.network.routes
        if plan is not None:
            periods = [usual.period.period for usual in self.usuals]
            planned = Frame.of(plan.shipments[plan.shipments["period"].isin(periods)])
            planned = planned.assign(haul=planned.find(self.network.hauls, HAUL))
            used.append(known[known.isin(planned, ["haul", "route"])])
        return Frame.concat(*used)

    def _driven(self, routes: Frame) -> Frame:
        """Return routes with the courses of all their trucks and trains."""
        return self.rail.with_legs(routes) if self.rail else routes

    def _usual_t(self, subject: _Subject, usual: Outcome) -> float:
        """Return the tonnes that usually come to a subject's sites or pass over its roads."""
        v, hauled = usual.period.variables, usual.hauled()
        sites = np.array(subject.sites, dtype=object)
        tonnes = usual.total_t(v.processing[np.isin(v.processing["site"], sites)])
        hauled = hauled[~np.isin(self.network.hauls["to"][hauled["haul"]], sites)]
        is_met = changes_at(hauled, subject.sites)
        if self.routes and subject.closure != _NO_CLOSURE:
            driven = self._driven(hauled)
            is_met |= hauled.isin(driven[self.routes.are_closed(subject.closure, driven)], ["col"])
        return round(tonnes + float(hauled["tonnes"][is_met].sum()), 6)


def _read_event(path: Path) -> Shapes:
    source = replace(local_source(Path(), str(path), "`event=`"), name=path.name)
    features: Shapes = read_closures(source)["geometry"].to_numpy(object)
    if not len(features):
        fix = "Draw the area of the event in it, or the roads that it closes."
        raise InputError(
            [Problem(path.name, "The layer has no shapes, so it touches nothing.", fix)]
        )
    return features


def _priced_objective(jobs: Jobs, stored: StoredPlan) -> dict[str, float]:
    """Return a plan's objective, with a price in place of each limit, which an outage may break.

    The price is what loosening the limit a little saves with the same facilities. At that price,
    the plan's own flows are the best.
    """
    plan, weights = stored.plan, dict(stored.plan.weights)
    if not plan.limits:
        return weights
    held = with_design(replace(stored.solvable_study, must_survive=False), design_of(plan))

    def least(limits: dict[str, float]) -> float:
        found = find_plan(held, plan.weights, limits=limits, options=jobs, scenario_values=False)
        return objective_of(found.plans[0].totals, plan.weights)

    limits = {name: max(most, plan.totals[name]) for name, most in plan.limits.items()}
    tight = least(limits)
    for name, most in limits.items():
        step = _LOOSENING * (abs(most) or 1)
        if (saving := tight - least(limits | {name: most + step})) > 1e-9 * abs(tight):
            weights[name] = weights.get(name, 0) + _MARGIN * saving / step
    return weights


def _todays_network(jobs: Jobs, study: Study, last_period: int) -> Network:
    """Return today's network, whose stores and landfills fill as they do in its shortfall."""
    today = existing_network(study)
    if today.facilities.empty:
        message = "No facility has the status open, so there is no network today."
        fix = "List today's facilities, and set their status to open."
        raise InputError([Problem(study.names.label("facilities"), message, fix, column="status")])
    plants = rows_of(today.facilities, "site", "technology", "modules_today")
    design = {(site, technology): Build(int(modules)) for site, technology, modules in plants}
    may_fill = (
        len(today.storage) or np.isfinite(expand.facilities(today)["lifetime_capacity"]).any()
    )
    flows = find_shortfall(today, jobs).flows if may_fill and last_period > 1 else {}
    return Network(today, design, flows)


def _haul_routes(
    project: Project, network: Network
) -> tuple["HaulRoutes | None", "RailWays | None"]:
    """Route the network's hauls on the project's roads and railway, if it has those."""
    if project.snapshot_id is None:
        return None, None
    # Numba is slow to load.
    from flows.analyses.outages.outage_rail import RailWays
    from flows.analyses.outages.outage_routes import HaulRoutes

    routes = HaulRoutes(project, network.hauls[HAUL])
    network.use_routes(routes.routes())
    return routes, RailWays(network, routes) if len(routes.legs) else None


def _km_of(stretches: pd.DataFrame) -> float:
    """Return the length of some stretches of one network, which may overlap."""
    start_m, end_m = (np.sort(stretches[end].to_numpy(float)) for end in ("start_m", "end_m"))
    return float((np.minimum(end_m, np.append(start_m[1:], np.inf)) - start_m).sum() / 1000)


def _shifted(during: Frame, usual: Frame, mode: str) -> Frame:
    """Return the routes whose `loads` an outage changes, and by how many. A train's are tonnes."""
    size = "tonnes" if mode == RAIL else "loads"
    routes = Frame.concat(during.assign(loads=during[size]), usual.assign(loads=-usual[size]))
    routes = routes.sum(COURSE, "loads")
    return routes[np.abs(routes["loads"]) > 1e-9]
