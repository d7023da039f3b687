"""Solve a study as it is requested, warn of what is doubtful, and store the run."""

import logging
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self, get_args

import pandas as pd

from flows.project import Project
from flows.steps import study_preparation
from flows.steps.output_files.safe_writing import replacing
from flows.steps.stored_results import load_stored_plan
from flows.steps.study_preparation import open_study, refresh_study, with_routes
from geodata.deadline import Reserve
from geodata.districts.exposure_shares import FEW_RESIDENTS
from geodata.districts.settings import RESIDENT_CAP
from geodata.errors import InputError, Problem
from geodata.messages import counted, listing, suggest
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError
from planner.measures import MEASURES, objective_of
from planner.modes import is_by_road, km_by_truck, truck_legs
from planner.report import wording
from planner.report.named_plans import objectives_of
from planner.results import Plan, Run
from planner.search_defaults import DEFAULT_GAP, Method, Solver
from planner.solve.dominance import best_known_plan, non_dominated
from planner.solve.infeasibility import precheck_feasibility
from planner.solve.jobs import SearchOptions
from planner.solve.planning import PlanningResult, find_front, find_plan
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.plausibility import UNRATED, blank_problems
from planner.study.possible_flows import PossibleFlows
from planner.study.reader import table_names
from planner.study.study import Study
from planner.study.variations import with_choices
from warehouse.queries import region, runs
from warehouse.queries.runs import InputIds
from warehouse.queries.studies import find_owner

_log = logging.getLogger("hazplan")
_MOST_POINTS = 1000
_MOST_RULED_OUT_SHOWN = 10
_MOST_ON_BACK_STREETS = 0.05
_MOST_UNCOUNTED = 0.01


@dataclass(frozen=True, kw_only=True)
class SolveRequest:
    """What a user asks to be solved, validated. The attributes are the arguments of `solve`.

    `kind` says whether one plan or a front is wanted. No `weights` means the first objective.
    """

    kind: Literal["solve", "front"]
    points: int = 1
    weights: Mapping[str, float] | None = None
    normalize: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)
    opened: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    survive: bool = False
    gap: float = DEFAULT_GAP
    solver: Solver = "auto"
    method: Method = "exact"
    seed: int = 0
    scenario_values: bool = True
    mps: Path | None = None

    def __post_init__(self) -> None:
        if problems := [*self._measure_problems(), *self._search_problems()]:
            raise InputError(problems)

    @classmethod
    def of(cls, run: Run) -> Self:
        """Return the request that a stored run answered."""
        known = run.options.keys() & {attribute.name for attribute in fields(cls)}
        options = {key: run.options[key] for key in known}
        options |= {key: tuple(value) for key, value in options.items() if isinstance(value, list)}
        return cls(kind=run.kind, **options)

    def search_options(self, project: Project, reserve: Reserve) -> SearchOptions:
        """Return the options of a search that leaves the `reserve` of the project's time."""
        deadline = project.deadline.end(reserve)
        return SearchOptions(
            gap=self.gap, deadline=deadline, solver=self.solver, method=self.method, seed=self.seed
        )

    def as_json(self) -> dict[str, Any]:
        """Return everything that bears on a complete run's result, in the types of JSON."""
        # A run without `survive` has the same options as it had in every release.
        left_out = ("kind", "mps", *([] if self.survive else ["survive"]))
        options = {key: value for key, value in asdict(self).items() if key not in left_out}
        return options | {
            "points": int(self.points),
            "seed": int(self.seed),
            "weights": self.weights and {k: float(v) for k, v in self.weights.items()},
            "limits": {name: float(most) for name, most in self.limits.items()},
            "opened": list(self.opened),
            "closed": list(self.closed),
        }

    def _measure_problems(self) -> Iterator[Problem]:
        for argument, values in (("`weights=`", self.weights or {}), ("`limits=`", self.limits)):
            for name, value in values.items():
                if name not in MEASURES:
                    yield Problem(argument, f"'{name}' is not a measure.", suggest(name, MEASURES))
                elif not (isinstance(value, numbers.Real) and math.isfinite(value)):
                    yield Problem(argument, f"{name} is {value!r}.", "Give a finite number.")
                elif argument == "`weights=`" and value < 0:
                    yield Problem(argument, f"The weight of {name} is negative.", "Give 0 or more.")
        if self.weights is not None and not any(self.weights.values()):
            yield Problem("`weights=`", "No measure has a weight.", "Give one above 0.")

    def _search_problems(self) -> Iterator[Problem]:
        if not (isinstance(self.points, numbers.Integral) and 1 <= self.points <= _MOST_POINTS):
            yield Problem("`points=`", f"It is {self.points}.", f"Give 1 to {_MOST_POINTS}.")
        if not 0 <= self.gap < 1:
            yield Problem("`gap=`", f"It is {self.gap}.", "Give a share below 1: 0.01 is 1%.")
        if self.survive and self.mps:
            message = "With `survive=`, the model gains its rows only during the search."
            yield Problem("`mps=`", message, "Leave out one of them.")
        if self.seed < 0:
            yield Problem("`seed=`", f"It is {self.seed}.", "Give a whole number, 0 or more.")
        for name, kind in (("solver", Solver), ("method", Method)):
            if (value := getattr(self, name)) not in (known := get_args(kind)):
                yield Problem(f"`{name}=`", f"'{value}' is unknown.", suggest(value, known))


def solve_study(project: Project, request: SolveRequest) -> Run:
    """Read the study, refresh its region if that is needed, solve it, and store the run."""
    project = open_study(project)
    if project.study.settings.region:
        # What can be seen without routes should not wait for them.
        precheck_feasibility(with_forced_choices(project.study, request), lanes_known=False)
    return solve_and_store(refresh_study(project), request)


def solve_and_store(
    project: Project, request: SolveRequest, reserve: Reserve = Reserve.STORING
) -> Run:
    """Solve a refreshed project, check the plans, and store them as a run.

    Args:
        project: The project, with its study and any snapshot.
        request: What to solve.
        reserve: The part of any time limit to leave for what follows.
    """
    # A results folder that cannot be written should show before a long solve, not after it.
    store_tables = study_preparation.store_all_but_tables(project)
    screened, warnings = with_routes(project)
    study = with_forced_choices(screened, request)
    _warn(study_preparation.screening_verdicts(project).warnings)
    warnings += _warn(_reopened(screened, study))
    warnings += _ruled_out(study)
    _warn(_ruled_out_in_brief(study))
    if study.settings.districts and project.snapshot_id:
        from flows.steps.region.district_counts import DistrictCounter

        with project.deadline.enforced():
            # They are stored so that the run outlives their file.
            DistrictCounter(project).store_layer(study.settings.districts)
            study = study_preparation.with_district_shares(project, study)
        warnings += _warn(_cap_doubts(study))
    with _naming_the_screening(study):
        result = _solve(study, request, request.search_options(project, reserve), store_tables)
    doubts = _warn([*result.warnings, *_plan_doubts(project, study, result.plans)])
    result = replace(result, warnings=(*project.study.warnings, *warnings, *doubts))
    return _store_run(project, result, request, store_tables())


def find_same_run(project: Project, request: SolveRequest) -> Run | None:
    """Return the study's stored run of the same request on the same content, if there is one."""
    study, screening_id = project.study, study_preparation.screening_verdicts(project).screening_id
    with project.reading() as con:
        if (owner := study.stored or find_owner(con, project.results, project.folder)) is None:
            return None
        inputs = InputIds(study.fingerprint(), project.snapshot_id, screening_id, owner.owner_id)
        version = metadata.version("hazplan")
        run_id = runs.find_same_run(con, inputs, version, request.kind, request.as_json())
        return None if run_id is None else runs.load_run(con, run_id)


def solve_again(project: Project, run_id: int | None) -> Run:
    """Solve a stored run again from the warehouse alone, and log whether the plans agree."""
    names = table_names(project.path)
    stored = load_stored_plan(project, run_id, names=names)
    old = stored.run
    _log.info("Solving run %d of hazplan %s again", old.id, old.version)
    new = solve_and_store(stored.project, SolveRequest.of(old))
    if len(old.plans) == len(new.plans) and all(
        math.isclose(
            *(objective_of(plan.totals, before.weights) for plan in (before, after)),
            rel_tol=min(max(before.gap, after.gap), old.options["gap"]) + 1e-7,
            abs_tol=1e-6,
        )
        for before, after in zip(old.plans, new.plans, strict=True)
    ):
        _log.info("Run %d reproduces run %d.", new.id, old.id)
    else:
        _log.warning("Run %d differs from run %d. See `hazplan compare`.", new.id, old.id)
    return new


def improve_run(project: Project, run: Run, others: Sequence[Plan]) -> Run:
    """Return the run, or store a new one if `others` that were found since beat its plans."""
    stored, request = load_stored_plan(project, run.id), SolveRequest.of(run)
    study = stored.solvable_study
    lookup = StudyLookup(study)
    plans = tuple(best_known_plan(plan, others, lookup, request.gap) for plan in run.plans)
    if plans == run.plans:
        return run
    plans = non_dominated(plans, objectives_of(run, study.settings))
    first = objective_of(plans[0].totals, plans[0].weights)
    uncertainty = run.uncertainty and replace(run.uncertainty, stochastic=first)
    outdated = set(map(project.spell_flags, _plan_doubts(stored.project, study, run.plans)))
    warnings = [warning for warning in run.warnings if warning not in outdated]
    warnings += _plan_doubts(stored.project, study, plans)
    insurance = run.insurance and run.insurance.of_plan(plans[0])
    result = PlanningResult(plans, uncertainty, run.complete, tuple(warnings), insurance)
    better = _store_run(project, result, request, stored.inputs)
    _log.info("A plan was found that beats one of run %d. Run %d has it.", run.id, better.id)
    return better


def with_forced_choices(study: Study, request: SolveRequest) -> Study:
    """Return the study with the facilities that a request opens and closes, and its `survive`.

    Raises:
        InputError: if a site that it opens has a blank count of people, which now matters.
    """
    forced = with_choices(study, opened=request.opened, closed=request.closed)
    if request.opened and not study.stored and (problems := blank_problems(PossibleFlows(forced))):
        raise InputError(problems)
    return replace(forced, must_survive=request.survive)


def _solve(
    study: Study, request: SolveRequest, options: SearchOptions, meanwhile: Callable[[], object]
) -> PlanningResult:
    values = request.scenario_values
    if values and len(study.scenarios) > 1 and study.settings.caps:
        # The cap is on expected risk, so no scenario can be solved by itself.
        result = _solve(study, replace(request, scenario_values=False), options, meanwhile)
        reason = "The scenarios were not valued, because the cap on districts ties them together."
        return replace(result, warnings=(*result.warnings, reason))
    if request.kind == "front":
        meanwhile()  # A front leaves no core idle.
        return find_front(
            study,
            request.points,
            limits=request.limits,
            options=options,
            scenario_values=values,
            insurance=True,
        )
    return find_plan(
        study,
        request.weights or {study.settings.objectives[0]: 1.0},
        limits=request.limits,
        options=options,
        normalize=request.normalize,
        mps=replacing(request.mps) if request.mps else None,
        scenario_values=values,
        meanwhile=meanwhile,
        insurance=True,
    )


def _store_run(
    project: Project, result: PlanningResult, request: SolveRequest, inputs: InputIds
) -> Run:
    with project.writing() as con:
        run = Run(
            id=max(runs.run_ids(con), default=0) + 1,
            kind=request.kind,
            created=datetime.now(UTC),
            version=metadata.version("hazplan"),
            options=request.as_json(),
            plans=result.plans,
            complete=result.complete,
            warnings=tuple(map(project.spell_flags, result.warnings)),
            uncertainty=result.uncertainty,
            insurance=result.insurance,
        )
        runs.save_run(con, run, inputs)
    return run


def _warn(warnings: Iterable[str]) -> list[str]:
    """Log the warnings, and return them to be stored."""
    texts = list(warnings)
    for text in texts:
        _log.warning("%s", text)
    return texts


def _reopened(study: Study, forced: Study) -> Iterator[str]:
    """Yield a warning for each facility that a request opens against the study or its screening."""
    rows = study.facilities
    rows = rows[(rows["status"] == "closed") & (forced.facilities["status"] != "closed")]
    names = {key: ":".join(key) for key in rows_of(rows, "site", "technology")}
    for key, name in names.items():
        if reasons := study.ruled_out.get(key):
            told = "but this run was told to open it"
            yield f"What-if: {name} fails the study's screening, {told}. {reasons}"
    if closed := listing(name for key, name in names.items() if key not in study.ruled_out):
        yield f"The study closes {closed}, but this run was told to open it."


def _ruled_out(study: Study) -> list[str]:
    """Return a sentence for each site that fails the screening, unless a what-if has opened it."""
    technologies, closed = defaultdict(list), study.facilities.query("status == 'closed'")
    for site, technology in rows_of(closed, "site", "technology"):
        if reasons := study.ruled_out.get((site, technology)):
            technologies[site, reasons].append(technology)
    return [
        f"The screening rules out {site} for {', '.join(names)}. {reasons}"
        for (site, reasons), names in technologies.items()
    ]


@contextmanager
def _naming_the_screening(study: Study) -> Iterator[None]:
    """If there is no plan, say what the screening has closed, which no table of the study shows."""
    try:
        yield
    except NoPlanError as error:
        if lines := _ruled_out_in_brief(study):
            heading = "The candidates that fail [screening] in study.toml count as closed:"
            way_on = (
                "Relax its rules, or add sites that pass them: `hazplan screen` proposes some. "
                "`hazplan solve` with `opened=SITE` tries a failing one as a what-if."
            )
            bullets = (f"  - {line}" for line in lines)
            error.args = ("\n".join([str(error), heading, *bullets, way_on]),)
        raise


def _ruled_out_in_brief(study: Study) -> list[str]:
    lines = _ruled_out(study)
    if (rest := len(lines) - _MOST_RULED_OUT_SHOWN) <= 0:
        return lines
    more = f"It rules out {counted(rest, 'more site')}. `hazplan screen` lists them all."
    return [*lines[:_MOST_RULED_OUT_SHOWN], more]


def _cap_doubts(study: Study) -> Iterator[str]:
    """Yield a warning for risk that counts towards no cap, and for caps that few people decide."""
    if study.district_shares is None:
        return
    yield from study.district_shares.warnings
    if RESIDENT_CAP in study.settings.caps and len(small := study.district_shares.hamlets):
        yield (
            f"Fewer than {FEW_RESIDENTS} people live in {listing(small)}, so a single house there "
            "may decide the plan under the cap per resident. If that is not meant, use larger "
            "districts."
        )
    if len(listed := study.lanes.index[(study.lanes.index > 0) & (study.lanes["people"] > 0)]):
        yield (
            f"The listed lanes (rows {listing(listed)}) have no course on the map, "
            "so their risk counts towards no district's cap."
        )


def _plan_doubts(project: Project, study: Study, plans: Sequence[Plan]) -> Iterator[str]:
    """Yield the warnings about the plans' gaps, and about the roads that they use."""
    if caution := wording.gap_warning(plans, study.settings.currency):
        yield caution
    counts_crashes = any("crashes" in {*plan.weights, *plan.limits} for plan in plans)
    is_told = any(warning.endswith(UNRATED) for warning in study.warnings)
    is_unrated = study.lanes["crash_rate"].isna() & (truck_legs(study.lanes) > 0)
    if counts_crashes and not is_told and (blank := int(is_unrated.sum())):
        yield f"On {counted(blank, 'lane')}, {UNRATED}"
    if not (study.settings.region and project.snapshot_id):
        return
    rows = pd.concat([plan.shipments.assign(plan=n) for n, plan in enumerate(plans, start=1)])
    facts = project.query(region.read_route_facts, project.snapshot_id, rows)
    loads = rows["tonnes"] * rows["scenario"].map(expand.probabilities(study))
    loads /= rows["material"].map(study.materials.set_index("material")["payload_t"])
    km = facts[["back_street_km", "uncovered_km"]].assign(all=rows["km"], truck=km_by_truck(rows))
    sums = km.mul(loads, axis=0).astype(float).groupby(rows["plan"]).sum()
    where = "truck-km on back streets"
    text = _worst_share(sums["back_street_km"] / sums["truck"], _MOST_ON_BACK_STREETS, where, plans)
    if text and study.settings.region.routing == "shortest":
        fix = 'remove routing = "shortest" from [region]'
        yield f"{text} For the routes that a haulier would take, {fix}."
    where = f"{'truck-km' if is_by_road(rows).all() else 'km'} outside the population layer"
    if text := _worst_share(sums["uncovered_km"] / sums["all"], _MOST_UNCOUNTED, where, plans):
        yield f"{text} Its risk there rests on an assumption. For real counts, use a wider layer."


def _worst_share(shares: pd.Series, notable: float, where: str, plans: Sequence[Plan]) -> str:
    """Return a sentence on the plan with the largest share of such km, if that is `notable`."""
    if (shares := shares[shares > notable]).empty:
        return ""
    which = "The plan" if len(plans) == 1 else f"Plan {shares.idxmax()}"
    others = f", and {counted(len(shares) - 1, 'other plan')} over {notable:.0%}"
    ending = others if len(shares) > 1 else ""
    return f"{which} drives {shares.max():.0%} of its {where}{ending}."
