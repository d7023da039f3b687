"""Solve cases side by side, and check each plan like any other.

A case is a changed study, or the same study under a further condition. It is solved for the
objective and the limits of the plan that an analysis is about.
"""

import hashlib
import logging
import math
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, product
from operator import itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from flows.analyses.case_ranges import facility_use
from flows.analyses.plan_choice import PlanChoice
from flows.analysis_registry import AnalysisKind, Tables
from flows.steps.stored_results import StoredPlan, store_analysis
from geodata.deadline import Reserve
from geodata.messages import listing
from geodata.progress import progress
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.designs import Build, Design, Facility
from planner.measures import MEASURES, objective_of
from planner.milp.search_data import MilpProblem, RootStart, SearchResult, WarmStart
from planner.model.model import Model, build_model
from planner.modes import terminals_of
from planner.proven_ranges import Estimate
from planner.report import phrases, wording
from planner.report.reader_notes import BETTER_PLAN_FOUND
from planner.results import Analysis, Plan
from planner.search_defaults import DEFAULT_GAP
from planner.solve.dominance import beats, bound_of, proof_of, within
from planner.solve.goals import as_problem, goal_for, warm_start_from
from planner.solve.job_streams import run_as_made
from planner.solve.jobs import Job, Jobs
from planner.solve.plan_tables import read_plan
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.study.variations import with_design

_log = logging.getLogger("hazplan")
_NOISE = 1e-7
# Each of these designs is tried in every case, so the work would grow with the cases' square.
_MOST_SHARED = 20
_WITHOUT_PLAN = {"infeasible": "no plan", "unbounded": "unbounded"}


class CaseModel:
    """A study with its model, built once for any number of cases."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.model: Model = build_model(study)
        self.problem = as_problem(self.model)

    @cached_property
    def lookup(self) -> StudyLookup:
        return StudyLookup(self.study)

    @cached_property
    def layout(self) -> bytes:
        """A hash that two models share if one's search can start from the other's."""
        program, structure = self.problem.program, self.problem.structure
        links = structure.gate, structure.bundle, np.isfinite(structure.bundle_most)
        arrays = (program.integer, structure.counts.indptr, *links)
        return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()


@dataclass(frozen=True, eq=False)
class Case:
    """One search. `problem` is its model's with further conditions, and `floor` bounds it."""

    title: str
    base_model: CaseModel
    problem: MilpProblem | None = None
    warm_starts: tuple[WarmStart, ...] = ()
    floor: float = -math.inf
    roots: tuple[RootStart, ...] = ()


@dataclass(frozen=True, eq=False)
class CaseResult:
    """How a case ended. `status` is its plan's, or "no plan", "unbounded" or "unknown"."""

    status: str = "unknown"
    gap: float = math.nan
    totals: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(MEASURES, math.nan))
    built: Design = field(default_factory=dict)
    tonnes: Mapping[Facility, float] = field(default_factory=dict)
    warm_start: WarmStart | None = None
    bound: float = -math.inf
    root: RootStart | None = None
    layout: bytes = b""  # of the model that `warm_start` and `root` belong to
    modes: Mapping[str, float] = field(default_factory=dict)  # tonne-km, unless all is by road
    terminals: Collection[str] = ()

    @classmethod
    def of(cls, plan: Plan, study: Study) -> Self:
        """Return what an analysis needs of a plan."""
        built, tonnes = facility_use(plan, study)
        result = cls(plan.status, plan.gap, plan.totals, built, tonnes, bound=bound_of(plan))
        if not plan.has_other_modes:
            return result
        modes = dict(rows_of(plan.modes, "mode", "tonne_km"))
        return replace(result, modes=modes, terminals=terminals_of(plan.shipments))

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def design(self) -> Hashable:
        """What its plan builds, or why it has no plan."""
        return frozenset(self.built.items()) if self.has_plan else self.status

    @property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site for site, _ in self.built))


class CaseSolver:
    """Solves cases for the objective and limits of a `plan`, and compares their plans with it.

    `base` is that plan, and `known` has every plan so far that the unchanged study allows.
    """

    def __init__(self, jobs: Jobs, study: Study, plan: Plan, run_plans: Sequence[Plan]) -> None:
        self.jobs, self.study, self.run_plans = jobs, study, run_plans
        self.weights, self.limits = plan.weights, plan.limits
        self.base = CaseResult.of(plan, study)
        self.known = [self.base]
        self.offer(CaseResult.of(other, study) for other in run_plans if other is not plan)
        self.warnings: list[str] = []
        self._done = self._announced = 0

    @property
    def complete(self) -> bool:
        return not self.jobs.cut_short

    def expect(self, count: int) -> None:
        """Announce more cases, so that progress can be shown and a time limit shared."""
        self._announced += count
        self.jobs.expected = self._announced - self._done

    def run(
        self, cases: Iterable[Case], count: int, limits: Sequence[Mapping[str, float]] = ()
    ) -> list[CaseResult]:
        """Solve `count` cases, each under the plan's limits or its own, and return the results.

        Cases are made only as they are needed, so that few models are in memory at once.
        """
        numbered = enumerate(zip(cases, limits or [self.limits] * count, strict=True))
        searches = (((at, case, own), self._job(case, own)) for at, (case, own) in numbered)
        results = {
            at: self._read(case, job.answer, own)
            for (at, case, own), job in run_as_made(self.jobs, searches)
        }
        self.jobs.cut_short |= len(results) < count
        return [results.get(at, CaseResult()) for at in range(count)]

    def value(self, result: CaseResult) -> float:
        """Return a result's objective."""
        return objective_of(result.totals, self.weights)

    def offer(self, results: Iterable[CaseResult]) -> None:
        """Note plans that the unchanged study allows, if they keep to the plan's limits."""
        with_plan = (result for result in results if result.has_plan)
        self.known += [result for result in with_plan if within(result.totals, self.limits)]

    def better(self, best: CaseResult, other: CaseResult, *, on_a_tie: bool = False) -> CaseResult:
        """Return the better of a search's plan and an `other` that meets its conditions."""
        if best.status == "unknown" and other.has_plan:
            return self.proven(other, best.bound)
        is_contest = best.has_plan and other.has_plan
        if is_contest and beats(other.totals, best.totals, self.weights, on_a_tie=on_a_tie):
            return self.proven(other, best.bound)
        return best

    def proven(self, result: CaseResult, bound: float) -> CaseResult:
        """Return a plan with the gap that it has as the answer to a search with this bound."""
        proof = proof_of(self.value(result), bound, self.jobs.options.gap)
        return replace(result, bound=bound, **proof)

    def ties(self, best: CaseResult, other: CaseResult) -> bool:
        """Return whether `other` is proven to be within the gap of the optimum for `best`."""
        least = Estimate.of_search(self.value(best), best.gap)
        return (Estimate.of_search(self.value(other), 0) - least).is_tie(self.jobs.options.gap)

    def figures(self, result: CaseResult) -> dict[str, Any]:
        """Return the cells of the `CASE_RESULT` columns."""
        head = {"status": result.status, "gap": result.gap, "objective": self.value(result)}
        return head | dict(result.totals)

    def facilities(self, results: Sequence[CaseResult]) -> pd.DataFrame:
        """Return what each case builds, and what only the plan builds. Cases count from 1."""
        rows = []
        for case_id, result in enumerate(results, start=1):
            for key in {**result.built, **self.base.built} if result.has_plan else ():
                here, planned = (side.built.get(key, Build()) for side in (result, self.base))
                amounts = here.modules, planned.modules, result.tonnes.get(key, 0)
                rows.append((case_id, *key, *amounts, here.text, planned.text))
        columns = ["case_id", "site", "technology", "modules", "plan_modules", "tonnes"]
        return pd.DataFrame(rows, columns=[*columns, "added", "plan_added"])

    def conclude(self) -> list[str]:
        """Return the warnings, once every case has been solved."""
        warnings = [*self._beaten(), *self.warnings]
        if self.complete:
            return warnings
        cause = "The time limit" if math.isfinite(self.jobs.options.deadline) else "The solver"
        cause = "Ctrl-C" if self.jobs.interrupted else cause
        proven = "Each range says what is proven, and some cases may have no answer."
        return [*warnings, f"{cause} cut searches short. {proven}"]

    def _beaten(self) -> Iterator[str]:
        base, best = self.base, min(self.known, key=self.value)
        # A front gives up a sliver of its gap to break ties, and that is no news.
        sliver = min(base.gap, 1) / 10 if best.design == base.design else 0
        if not math.isclose(self.value(best), self.value(base), rel_tol=max(sliver, _NOISE)):
            names = dict(rows_of(self.study.sites, "site", "name"))
            words = phrases.Names.with_ids(names, self.study.settings.when)
            swaps = phrases.swaps(base.built, best.built, words)
            saving = self.value(base) - self.value(best)
            amount = wording.objective_amount(saving, self.weights, self.study.settings.currency)
            yield (
                f"{BETTER_PLAN_FOUND} by {amount}: it "
                f"{swaps or 'only hauls otherwise'}. The run's gap left room for that. To settle "
                "it, solve again with a smaller `gap=`."
            )

    def _job(self, case: Case, limits: Mapping[str, float]) -> Job:
        options, ties = self.jobs.options, self.study.settings.objectives
        goal = goal_for(self.weights, limits, options, ties=ties)
        goal = replace(goal, warm_starts=case.warm_starts, roots=case.roots, floor=case.floor)
        return Job(case.title, case.problem or case.base_model.problem, goal)

    def _read(self, case: Case, answer: SearchResult, limits: Mapping[str, float]) -> CaseResult:
        result = CaseResult(_WITHOUT_PLAN.get(answer.status, "unknown"), bound=case.floor)
        if answer.x is not None:
            model = case.base_model.model
            x, gap = np.asarray(answer.x[: model.program.size]), float(answer.gap)
            wanted_gap = self.jobs.options.gap
            plan = read_plan(model, x, self.weights, limits, gap=gap, wanted_gap=wanted_gap)
            if faults := plan_violations(case.base_model.lookup, plan):
                withheld = "the plan failed the plan check and is withheld"
                self.warnings.append(f"{case.title}: {withheld}: {listing(faults)}.")
            else:
                result = CaseResult.of(plan, case.base_model.study)
                result = replace(result, warm_start=answer.warm_start, bound=answer.bound)
                result = replace(result, root=answer.root, layout=case.base_model.layout)
        self._done += 1
        text = f"{self.value(result):,.6g}" if result.has_plan else result.status
        text = f"{self.value(result):,.0f}" if abs(self.value(result)) >= 1000 else text
        counts = self._done, self._announced
        _log.info("%d of %d. %s: %s", *counts, case.title, text, extra=progress(*counts))
        return result


@dataclass(frozen=True, eq=False)
class Variation:
    """A changed study that is made only when it is needed, and the limits to solve it under."""

    title: str
    study: Callable[[], Study]
    limits: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Regret:
    """The `best` plan found for a changed study, and the plan's own facilities `kept` there."""

    best: CaseResult
    kept: CaseResult

    def figures(self, solver: CaseSolver) -> dict[str, Any]:
        """Return the cells that describe both plans."""
        kept = {"kept_status": self.kept.status, "kept_objective": solver.value(self.kept)}
        return solver.figures(self.best) | kept


class RegretSolver:
    """Solves numbered variations freely and with the plan's facilities, sharing what is found.

    A free search starts from those of the nearest numbers that were solved in an earlier call.
    """

    def __init__(self, solver: CaseSolver) -> None:
        self._solver = solver
        self._searched: dict[float, CaseResult] = {}
        self.regrets: dict[float, Regret] = {}
        self.tried: dict[tuple[float, Hashable], CaseResult] = {}
        self._variations: dict[float, Variation] = {}
        self._seen: Counter[frozenset[tuple[Facility, Build]]] = Counter()

    def solve(self, variations: Mapping[float, Variation]) -> None:
        """Solve each freely and held to the plan's facilities, and share what that finds."""
        solver, planned = self._solver, self._solver.base.built
        self._variations |= variations
        results = self._run(list(product(variations, (None, planned))))
        for at, free, kept in zip(variations, results[::2], results[1::2], strict=True):
            self.tried[at, solver.base.design] = kept
            self.regrets[at] = Regret(solver.better(free, kept, on_a_tie=True), kept)
            if free.has_plan:
                self._searched[at] = free
                self.tried.setdefault((at, free.design), free)
                self._seen[frozenset(free.built.items())] += 1
        # Trying each design in all other cases would triple the time, and gain at most their gaps.
        settled = min(solver.jobs.options.gap, DEFAULT_GAP)
        doubtful = [at for at, regret in self.regrets.items() if regret.best.gap > settled]
        pairs = [(at, design) for at in doubtful for design in self._other_designs()]
        for (at, _), other in zip(pairs, self.try_out(pairs), strict=True):
            self.improve(at, other)

    def improve(self, at: float, other: CaseResult, *, on_a_tie: bool = False) -> bool:
        """Take `other` as a variation's best plan if it is better, and return whether it was."""
        regret = self.regrets[at]
        best = self._solver.better(regret.best, other, on_a_tie=on_a_tie)
        self.regrets[at] = replace(regret, best=best)
        return best is not regret.best

    def try_out(self, pairs: Sequence[tuple[float, Design]]) -> list[CaseResult]:
        """Solve variations with just the given facilities. No pair is solved twice."""
        keys = [(at, frozenset(design.items())) for at, design in pairs]
        fresh = {key: d for key, (_, d) in zip(keys, pairs, strict=True) if key not in self.tried}
        results = self._run([(at, design) for (at, _), design in fresh.items()])
        self.tried.update(zip(fresh, results, strict=True))
        return [self.tried[key] for key in keys]

    def challenge_plan(self) -> None:
        """Try what was found in the unchanged study, where it may beat the plan."""
        solver = self._solver
        if solver.base.gap > 0:
            designs, title = self._other_designs(), "The study as it is"
            solver.expect(len(designs))
            cases = (_given_facilities(title, solver.study, design) for design in designs)
            solver.offer(solver.run(cases, len(designs)))

    def _other_designs(self) -> list[Design]:
        planned = self._solver.base.design
        others = [design for design, _ in self._seen.most_common() if design != planned]
        return [dict(sorted(design)) for design in others[:_MOST_SHARED]]

    def _run(self, wanted: Sequence[tuple[float, Design | None]]) -> list[CaseResult]:
        """Solve each variation with just the facilities of its design, or freely if it has none."""
        self._solver.expect(len(wanted))
        limits = [self._variations[at].limits for at, _ in wanted]
        return self._solver.run(self._cases(wanted), len(wanted), limits)

    def _cases(self, wanted: Iterable[tuple[float, Design | None]]) -> Iterator[Case]:
        for at, pairs in groupby(wanted, key=itemgetter(0)):
            title, study = self._variations[at].title, self._variations[at].study()
            for _, design in pairs:
                if design is None:
                    yield self._free(at, study)
                else:
                    yield _given_facilities(title, study, design)

    def _free(self, at: float, study: Study) -> Case:
        base_model = CaseModel(study)
        alike = [n for n, result in self._searched.items() if result.layout == base_model.layout]
        below = max((n for n in alike if n < at), default=None)
        above = min((n for n in alike if n > at), default=None)
        near = [self._searched[n] for n in (below, above) if n is not None]
        starts = tuple(result.warm_start for result in near if result.warm_start)
        roots = tuple(result.root for result in near if result.root)
        planned = warm_start_from(base_model.model, self._solver.base.built)
        return Case(self._variations[at].title, base_model, None, starts or (planned,), roots=roots)


def _given_facilities(title: str, study: Study, design: Design) -> Case:
    return Case(f"{title}, with given facilities", CaseModel(with_design(study, design)))


def solve_cases(
    stored: StoredPlan,
    choice: PlanChoice,
    kind: AnalysisKind,
    work: Callable[[CaseSolver], Tables],
    **options: Any,
) -> Analysis:
    """Let `work` solve its cases beside a stored plan, and store its tables with the `options`."""
    project, request = stored.project, choice.request(stored.run)
    goal = wording.describe_goal(stored.plan, stored.run.options)
    _log.info("About plan %d of run %d: %s.", stored.number, stored.run.id, goal)
    study = stored.solvable_study
    with Jobs(request.search_options(project, Reserve.STORING)) as jobs:
        solver = CaseSolver(jobs, study, stored.plan, stored.run.plans)
        tables = work(solver)
    return store_analysis(
        project,
        kind,
        stored,
        tables,
        options=options | {"gap": request.gap, "solver": request.solver},
        complete=solver.complete,
        warnings=solver.conclude(),
    )
