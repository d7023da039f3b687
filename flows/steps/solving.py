"""The step that answers a question and stores the run."""

import _thread
import logging
import math
import numbers
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field, fields, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, Self, get_args

import pandas as pd

from flows.steps.output_files.safe_writing import replacing
from flows.steps.stored_results import locate, read_subject
from flows.steps.study_preparation import refresh_study, ruled_out_lines, store_inputs, verdicts_on
from geodata.errors import InputError, Problem
from geodata.messages import counted, listing, suggest
from planner.check.lookups import StudyLookup
from planner.errors import NoPlanError, TimeLimitError
from planner.measures import MEASURES, objective_of
from planner.milp.problem import Method, Solver
from planner.report import wording
from planner.report.named_plans import objectives_of
from planner.results import Plan, Run
from planner.solve.dominance import best_known_plan, non_dominated
from planner.solve.jobs import SearchOptions
from planner.solve.planning import PlanningResult, find_front, find_plan
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.plausibility import UNRATED, blank_problems
from planner.study.possible_flows import PossibleFlows
from planner.study.study import Study
from planner.study.variations import with_choices
from warehouse.connection import reading, writing
from warehouse.queries import region, runs
from warehouse.queries.studies import find_owner

_MOST_POINTS = 1000


@dataclass(frozen=True, kw_only=True)
class SolveRequest:
    """One plan or a front, and how hard to search. No `weights` means the first objective."""

    kind: Literal["solve", "front"]
    points: int = 1
    weights: Mapping[str, float] | None = None
    normalize: bool = False
    limits: Mapping[str, float] = field(default_factory=dict)
    opened: tuple[str, ...] = ()
    closed: tuple[str, ...] = ()
    gap: float = 1e-4
    time_limit_s: float | None = None
    solver: Solver = "auto"
    method: Method = "exact"
    seed: int = 0
    scenario_values: bool = True
    mps: Path | None = None
    asked_at: float = field(default_factory=time.time)

    def __post_init__(self) -> None:
        if problems := [*self._measure_problems(), *self._search_problems()]:
            raise InputError(problems)

    @classmethod
    def of(cls, run: Run, time_limit_s: float | None) -> Self:
        """What a stored run was asked."""
        known = {own.name for own in fields(cls)}
        options: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value
            for key, value in run.options.items()
            if key in known
        }
        return cls(kind=run.kind, time_limit_s=time_limit_s, **options)

    def deadline(self, reserve: float = 0.0) -> float:
        """When the time is up, less the share `reserve` of it."""
        return self.asked_at + (self.time_limit_s or math.inf) * (1 - reserve)

    def options(self, reserve: float) -> SearchOptions:
        """The search's options. It leaves the share `reserve` of the time for what follows."""
        return SearchOptions(
            gap=self.gap,
            deadline=self.deadline(reserve),
            solver=self.solver,
            method=self.method,
            seed=self.seed,
        )

    def as_json(self) -> dict[str, Any]:
        """All that bears on a complete run's result, in plain types."""
        beside_the_point = ("kind", "mps", "asked_at", "time_limit_s")
        options = {k: v for k, v in asdict(self).items() if k not in beside_the_point}
        return options | {
            "points": int(self.points),
            "seed": int(self.seed),
            "weights": self.weights and {k: float(v) for k, v in self.weights.items()},
            "limits": {name: float(most) for name, most in self.limits.items()},
            "opened": list(self.opened),
            "closed": list(self.closed),
        }

    def _measure_problems(self) -> Iterator[Problem]:
        for flag, values in (("--weights", self.weights or {}), ("--limit", self.limits)):
            for name, value in values.items():
                if name not in MEASURES:
                    yield Problem(flag, f"'{name}' is not a measure.", suggest(name, MEASURES))
                elif not (isinstance(value, numbers.Real) and math.isfinite(value)):
                    yield Problem(flag, f"{name} is {value!r}.", "Give a finite number.")
                elif flag == "--weights" and value < 0:
                    yield Problem(flag, f"The weight of {name} is negative.", "Give 0 or more.")
        if self.weights is not None and not any(self.weights.values()):
            yield Problem("--weights", "No measure has a weight.", "Give one above 0.")

    def _search_problems(self) -> Iterator[Problem]:
        if not (isinstance(self.points, numbers.Integral) and 1 <= self.points <= _MOST_POINTS):
            yield Problem("--points", f"It is {self.points}.", f"Give 1 to {_MOST_POINTS}.")
        if not 0 <= self.gap < 1:
            yield Problem("--gap", f"It is {self.gap}.", "Give a share below 1: 0.01 is 1%.")
        if self.time_limit_s is not None and not self.time_limit_s > 0:
            yield Problem("--time-limit", f"It is {self.time_limit_s}.", "Give seconds, above 0.")
        if self.seed < 0:
            yield Problem("--seed", f"It is {self.seed}.", "Give a whole number, 0 or more.")
        for flag, value, kind in (
            ("--solver", self.solver, Solver),
            ("--method", self.method, Method),
        ):
            if value not in get_args(kind):
                yield Problem(flag, f"'{value}' is unknown.", suggest(value, get_args(kind)))


def as_names(names: Iterable[str]) -> tuple[str, ...]:
    """One name or several."""
    return (names,) if isinstance(names, str) else tuple(names)


_MOST_ON_BACK_STREETS = 0.05
_MOST_UNCOUNTED = 0.01


def route_doubts(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str | None
) -> Iterator[str]:
    """`study` has its computed lanes."""
    is_asked = any("crashes" in {*plan.weights, *plan.limits} for plan in plans)
    is_told = any(warning.endswith(UNRATED) for warning in study.warnings)
    if is_asked and not is_told and (blank := int(study.lanes["crash_rate"].isna().sum())):
        yield f"On {counted(blank, 'lane')}, {UNRATED}"
    if not (study.settings.region and snapshot_id):
        return
    shares = _shares_of_truck_km(study, plans, results, snapshot_id)
    is_shortest = study.settings.region.routing == "shortest"
    if is_shortest and (
        said := _most(shares["back_street_km"], _MOST_ON_BACK_STREETS, "on back streets", plans)
    ):
        yield (
            f'{said} For the routes that a haulier would take, remove routing = "shortest" '
            "from [region]."
        )
    if said := _most(
        shares["uncovered_km"], _MOST_UNCOUNTED, "outside the population layer", plans
    ):
        yield f"{said} Its risk there rests on an assumption. For real counts, use a wider layer."


def _shares_of_truck_km(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str
) -> pd.DataFrame:
    """Indexed by plan."""
    rows = pd.concat([plan.shipments.assign(plan=n) for n, plan in enumerate(plans, start=1)])
    with reading(results) as con:
        facts = region.read_route_facts(con, snapshot_id, rows)
    loads = rows["tonnes"] * rows["scenario"].map(expand.probabilities(study))
    loads /= rows["material"].map(study.materials.set_index("material")["payload_t"])
    km = facts[["back_street_km", "uncovered_km"]].assign(km=rows["km"])
    sums = km.mul(loads, axis=0).astype(float).groupby(rows["plan"]).sum()
    return sums.div(sums["km"], axis=0)


def _most(shares: pd.Series, notable: float, where: str, plans: Sequence[Plan]) -> str:
    if (shares := shares[shares > notable]).empty:
        return ""
    which = "The plan" if len(plans) == 1 else f"Plan {shares.idxmax()}"
    others = f", and {counted(len(shares) - 1, 'other plan')} over {notable:.0%}"
    ending = others if len(shares) > 1 else ""
    return f"{which} drives {shares.max():.0%} of its truck-km {where}{ending}."


TIME_FOR_STORING = 0.05  # as a share of a time limit
_MOST_RULED_OUT_SHOWN = 10

_log = logging.getLogger("hazplan")


def first_step(study: Study, question: SolveRequest, results: Path) -> str | None:
    """The refresh with which a flow begins."""
    _log.info("Step 1 of 3: roads, people and routes")
    with before_deadline(question):
        return refresh_study(study, results, download=True)


def solve_and_store(
    study: Study, question: SolveRequest, results: Path, snapshot_id: str | None, *, reserve: float
) -> Run:
    """Solve, check and store. The share `reserve` of any time limit is left for afterwards."""
    # A results folder that cannot be written should show before a long solve, not after it.
    with before_deadline(question) if study.settings.screening else nullcontext():
        inputs = store_inputs(study, results, snapshot_id)
    screened, warnings = locate(study, results, snapshot_id)
    located = with_forced_choices(screened, question)
    for warning in verdicts_on(study, results, snapshot_id).warnings:
        _log.warning("%s", warning)
    warnings += [*_reopened(screened, located), *_ruled_out(located)]
    if study.settings.districts and snapshot_id:
        with before_deadline(question):
            warnings += _prepare_districts(located, results, snapshot_id)
    with _naming_the_screening(located):
        solution = _solve(located, question, reserve)
    doubts = [*solution.warnings, *_doubts(located, solution.plans, results, snapshot_id)]
    for warning in doubts:
        _log.warning("%s", warning)
    told = replace(solution, warnings=(*study.warnings, *warnings, *doubts))
    return _store(told, question, results, inputs)


def improve_run(run: Run, rivals: Sequence[Plan], results: Path) -> Run:
    """The run, or a new one if plans that were found since beat some of its own."""
    subject, question = read_subject(results, run.id), SolveRequest.of(run, None)
    study, facts = subject.study, StudyLookup(subject.study)
    plans = tuple(best_known_plan(plan, rivals, facts, question.gap) for plan in run.plans)
    if plans == run.plans:
        return run
    plans, worth = non_dominated(plans, objectives_of(run, study.settings)), run.uncertainty
    worth = worth and replace(worth, stochastic=objective_of(plans[0].totals, plans[0].weights))
    old, new = (
        _doubts(study, own, results, subject.inputs.snapshot_id) for own in (run.plans, plans)
    )
    warnings = (*(warning for warning in run.warnings if warning not in old), *new)
    better = _store(
        PlanningResult(plans, worth, run.complete, warnings), question, results, subject.inputs
    )
    _log.info("A plan was found that beats one of run %d. Run %d has it.", run.id, better.id)
    return better


def _doubts(
    study: Study, plans: Sequence[Plan], results: Path, snapshot_id: str | None
) -> list[str]:
    caution = wording.gap_warning(plans, study.settings.currency)
    return [*filter(None, [caution]), *route_doubts(study, plans, results, snapshot_id)]


def _store(
    solution: PlanningResult, question: SolveRequest, results: Path, inputs: runs.InputIds
) -> Run:
    with writing(results) as con:
        run = Run(
            id=max(runs.run_ids(con), default=0) + 1,
            kind=question.kind,
            created=datetime.now(UTC),
            version=metadata.version("hazplan"),
            options=question.as_json(),
            plans=solution.plans,
            complete=solution.complete,
            warnings=solution.warnings,
            uncertainty=solution.uncertainty,
        )
        runs.save_run(con, run, inputs)
    return run


def find_same_run(
    study: Study, question: SolveRequest, results: Path, snapshot_id: str | None
) -> Run | None:
    """The study's stored run of the same question on the same content, if there is one."""
    screening_id = verdicts_on(study, results, snapshot_id).screening_id
    with reading(results) as con:
        if (owner := study.stored or find_owner(con, results, study.folder)) is None:
            return None
        inputs = runs.InputIds(study.fingerprint(), snapshot_id, screening_id, owner.owner_id)
        version = metadata.version("hazplan")
        run_id = runs.find_same_run(con, inputs, version, question.kind, question.as_json())
        return None if run_id is None else runs.load_run(con, run_id)


def with_forced_choices(study: Study, question: SolveRequest) -> Study:
    """The study with the facilities that the question opens and closes.

    Raises:
        InputError: if a site that it opens has a blank count of people, which now matters.
    """
    forced = with_choices(study, opened=question.opened, closed=question.closed)
    if question.opened and not study.stored and (problems := blank_problems(PossibleFlows(forced))):
        raise InputError(problems)
    return forced


@contextmanager
def before_deadline(question: SolveRequest) -> Iterator[None]:
    """Hold work that has no time limit of its own to the question's."""
    left_s = question.deadline() - time.time()
    if math.isinf(left_s) or threading.current_thread() is not threading.main_thread():
        yield
        return
    alarm = threading.Timer(max(left_s, 0), _thread.interrupt_main)
    try:
        alarm.start()
        yield
    except KeyboardInterrupt:
        if time.time() < question.deadline():
            raise
        message = "The time ran out before the search began. Raise --time-limit, or run "
        raise TimeLimitError(
            message + "`hazplan refresh` first and then `hazplan front`."
        ) from None
    finally:
        alarm.cancel()


def _reopened(study: Study, forced: Study) -> list[str]:
    """Warn of each facility that the question opens against the study or its screening."""
    rows = study.facilities
    rows = rows[(rows["status"] == "closed") & (forced.facilities["status"] != "closed")]
    names = {key: ":".join(key) for key in rows_of(rows, "site", "technology")}
    warnings = [
        f"What-if: {name} fails the study's screening, but this run was told to open it. {reasons}"
        for key, name in names.items()
        if (reasons := study.ruled_out.get(key))
    ]
    if closed := listing(name for key, name in names.items() if key not in study.ruled_out):
        warnings.append(f"The study closes {closed}, but this run was told to open it.")
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


def _ruled_out(study: Study) -> list[str]:
    """Say which candidates the screening keeps out of the plans. The run has every line."""
    lines = ruled_out_lines(study)
    for line in _first_lines(lines):
        _log.warning("%s", line)
    return lines


@contextmanager
def _naming_the_screening(study: Study) -> Iterator[None]:
    """If there is no plan, say what the screening has closed, which no table of the study shows."""
    try:
        yield
    except NoPlanError as error:
        if lines := _first_lines(ruled_out_lines(study)):
            heading = "The candidates that fail [screening] in study.toml count as closed:"
            way_on = (
                "Relax its rules, or add sites that pass them: `hazplan screen` proposes some. "
                "`hazplan solve --open SITE` tries a failing one as a what-if."
            )
            bullets = (f"  - {line}" for line in lines)
            error.args = ("\n".join([str(error), heading, *bullets, way_on]),)
        raise


def _first_lines(lines: list[str]) -> list[str]:
    if (rest := len(lines) - _MOST_RULED_OUT_SHOWN) <= 0:
        return lines
    more = f"It rules out {counted(rest, 'more site')}. `hazplan screen` lists them all."
    return [*lines[:_MOST_RULED_OUT_SHOWN], more]


def _prepare_districts(study: Study, results: Path, snapshot_id: str) -> list[str]:
    """Store the districts, so that the run outlives their file, and warn of holes in a cap."""
    from flows.steps.region.district_counts import DistrictCounter

    keys = study.settings.districts
    assert keys is not None
    DistrictCounter(study, results, snapshot_id).keep(keys)
    if keys.max_risk is None:
        return []
    warnings = list(study.district_shares().warnings)
    if len(listed := study.lanes.index[(study.lanes.index > 0) & (study.lanes["people"] > 0)]):
        warnings.append(
            f"The listed lanes (rows {listing(listed)}) have no course on the map, "
            "so their risk counts towards no district's cap."
        )
    for warning in warnings:
        _log.warning("%s", warning)
    return warnings


def _solve(study: Study, question: SolveRequest, reserve: float) -> PlanningResult:
    options, values = question.options(reserve), question.scenario_values
    if values and len(study.scenarios) > 1 and study.settings.max_risk is not None:
        # The cap is on expected risk, so no scenario can be solved by itself.
        solution = _solve(study, replace(question, scenario_values=False), reserve)
        reason = "The scenarios were not valued, because the cap on districts ties them together."
        return replace(solution, warnings=(*solution.warnings, reason))
    if question.kind == "front":
        return find_front(
            study, question.points, limits=question.limits, options=options, scenario_values=values
        )
    return find_plan(
        study,
        question.weights or {study.settings.objectives[0]: 1.0},
        limits=question.limits,
        options=options,
        normalize=question.normalize,
        mps=replacing(question.mps) if question.mps else None,
        scenario_values=values,
    )
