"""The entry points of solving: find one plan or a Pareto front, and check each plan."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError
from geodata.messages import listing
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.errors import NoPlanError
from planner.measures import MEASURES, Amounts
from planner.milp.search_data import Goal, SearchResult
from planner.milp.worker import release_memory
from planner.model.model import build_model
from planner.model.mps import write_mps
from planner.results import Insurance, Plan, Uncertainty
from planner.solve import infeasibility
from planner.solve.front import ROUGH_EFFORT, Front, payoff_table
from planner.solve.goals import SolvedGoal, as_problem, goal_for
from planner.solve.jobs import PARTS, Job, Jobs, SearchOptions, close_gaps
from planner.solve.plan_tables import binding_rules, read_plan
from planner.solve.scenario_values import value_scenarios
from planner.solve.survival import InsurancePricing, untested_room
from planner.solve.survival_search import SurvivingProblem
from planner.study.study import Study

_log = logging.getLogger("hazplan")
# The work after which a search may pause, in simplex iterations so that timing decides nothing.
FIRST_EFFORT = 12_000
_LIKELY_SHARED_VARIABLES = 2000
_NOT_PRICED = (
    "What surviving costs is not known, because the search for a plan that need not survive was "
    "cut short."
)
_ROUGH_RANGES = (
    "The ranges that `normalize=` divides by were not settled in time, so the weights may be far "
    "from those asked for, and the plan has no proven gap. Raise `time_limit_s=`, or leave it out."
)


@dataclass(frozen=True, eq=False)
class PlanningResult:
    """The checked plans of a search, whether it ran to its end, and its warnings."""

    plans: tuple[Plan, ...]
    uncertainty: Uncertainty | None
    complete: bool
    warnings: tuple[str, ...]
    insurance: Insurance | None = None


def find_plan(
    study: Study,
    weights: Amounts,
    *,
    limits: Amounts,
    options: SearchOptions | Jobs,
    normalize: bool = False,
    mps: AbstractContextManager[Path] | None = None,
    scenario_values: bool = True,
    meanwhile: Callable[[], object] = lambda: None,
    insurance: bool = False,
) -> PlanningResult:
    """Find the plan with the least weighted sum of measures.

    Args:
        study: A study whose lanes are all listed or computed.
        weights: The factor of each measure in the objective.
        limits: Upper limits on measures.
        options: How to search, or the jobs of a larger search that this one is part of.
        normalize: Whether to divide each weight by its measure's range in the payoff table.
        mps: Gives the path to which the model is written first.
        scenario_values: Whether to compute `Uncertainty` for a study with several scenarios.
        meanwhile: Work for this process, which is done once the search has begun in another.
        insurance: Whether to compute `Insurance` for a study whose plans must survive.

    Raises:
        NoPlanError: if the study is infeasible or unbounded.
        TimeLimitError: if the deadline comes before any plan.
    """
    with _jobs_for(options) as jobs:
        planning = _Planning(study, jobs, limits, scenario_values, insurance)
        weights = {name: weight for name, weight in weights.items() if weight}
        ends: list[SearchResult] = []
        if normalize and len(weights) > 1:
            jobs.expected += len(weights)
            ends = [job.answer for job in planning.payoff_table(list(weights))]
            weights = _normalized(weights, ends)
        if mps:
            write_mps(planning.model, weights, limits, mps)
        warm_starts = tuple(end.warm_start for end in ends if end.warm_start)
        ties = study.settings.objectives
        goal = goal_for(weights, limits, jobs.options, ties=ties, warm_starts=warm_starts)
        title = "Least " + " and ".join(weights)
        if planning.pricing:
            planning.pricing.start(weights, limits)
        answer = planning.search(title, goal, meanwhile)
        if answer.x is None and ends:
            # Out of time, but each plan of the payoff table is a plan here too.
            best = min((e for e in ends if e.x is not None), key=lambda e: e.totals @ goal.weights)
            return planning.conclude([SolvedGoal(best, np.inf, weights, limits)])
        planning.require_plan(answer, weights)
        if any(end.status != "done" for end in ends):
            # Its own gap is for these weights, which may be far from those that were asked for.
            solution = planning.conclude([SolvedGoal(answer, np.inf, weights, limits)])
            return replace(solution, warnings=(*solution.warnings, _ROUGH_RANGES))
        return planning.conclude([SolvedGoal(answer, answer.gap, weights, limits)])


def find_front(
    study: Study,
    points: int,
    *,
    limits: Amounts,
    options: SearchOptions | Jobs,
    scenario_values: bool = True,
    insurance: bool = False,
) -> PlanningResult:
    """Find up to `points` plans on the Pareto front of the study's objectives.

    The other arguments and the errors are those of `find_plan`.
    """
    objectives = study.settings.objectives[:points]
    with _jobs_for(options) as jobs:
        planning = _Planning(study, jobs, limits, scenario_values, insurance)
        # The ends set every other point's limits, so they get a larger share of the time.
        jobs.expected = max(len(objectives), points // 2) if len(objectives) > 1 else 1
        if planning.pricing:
            planning.pricing.start({objectives[0]: 1.0}, limits)
        ends = planning.payoff_table(objectives, ROUGH_EFFORT if len(objectives) == 2 else None)
        solved_goals = Front(jobs, planning.problem, objectives, limits, ends).trace(points)
        del ends  # They hold the problem.
        return planning.conclude(solved_goals)


class _Planning:
    """The steps that plans and fronts share: building the model, and checking the plans."""

    def __init__(
        self, study: Study, jobs: Jobs, limits: Amounts, scenario_values: bool, insurance: bool
    ) -> None:
        self._study, self._jobs, self._limits = study, jobs, limits
        self._scenario_values = scenario_values and len(study.scenarios) > 1
        try:
            infeasibility.precheck_feasibility(study)
        except NoPlanError as error:
            raise infeasibility.with_first_failing_period(jobs, study, error) from None
        self.model = build_model(study)
        self.problem = as_problem(self.model)
        self._lookup: StudyLookup | None = None
        release_memory()
        if self._scenario_values:
            jobs.expected += 2
        self.pricing = None
        if insurance and isinstance(self.problem, SurvivingProblem):
            self.pricing = InsurancePricing(jobs, self.model, self.problem, FIRST_EFFORT)

    def search(self, title: str, goal: Goal, meanwhile: Callable[[], object]) -> SearchResult:
        jobs = self._jobs
        if self.problem.program.size > _LIKELY_SHARED_VARIABLES:
            jobs.borrow_ahead(PARTS)
        job = jobs.start(Job(title, self.problem, replace(goal, effort=FIRST_EFFORT)))
        meanwhile()
        self._lookup = StudyLookup(self._study)
        jobs.run()
        close_gaps(jobs, [job])
        return job.answer

    def payoff_table(self, measures: Sequence[str], effort: int | None = None) -> list[Job]:
        ties = [*measures, *self._study.settings.objectives]
        searches = payoff_table(self._jobs, self.problem, measures, self._limits, ties, effort)
        ends = [job.answer for job in searches]
        has_plan = any(end.x is not None for end in ends)
        for name, end in zip(measures, ends, strict=True):
            if not has_plan or end.status == "unbounded":
                self.require_plan(end, {name: 1})
        return searches

    def require_plan(self, answer: SearchResult, weights: Amounts) -> None:
        if answer.status in ("infeasible", "unbounded"):
            search = self._jobs, self.model, self.problem
            raise infeasibility.explain_failure(*search, weights, self._limits)
        if answer.x is None and self._jobs.interrupted:
            raise KeyboardInterrupt
        if answer.x is None and self._jobs.stopped:
            fix = "Raise `time_limit_s=`, or leave it out."
            raise TimeLimitError(f"No plan was found in time. {fix}")
        if answer.x is None:
            raise HazplanError("The solver gave up. Check the study for extreme numbers.")

    def conclude(self, solved_goals: Sequence[SolvedGoal]) -> PlanningResult:
        jobs, warnings = self._jobs, []
        if jobs.cut_short:
            cause = "Ctrl-C" if jobs.interrupted else "The time limit"
            warnings.append(f"{cause} cut the search short. Each plan's gap says what is proven.")
        plans, faults = self._checked(solved_goals)
        if not plans:
            raise HazplanError(f"The solver's plan failed the plan check: {listing(faults)}.")
        if faults:
            warnings.append(f"A plan failed the plan check and is withheld: {listing(faults)}.")
        if self._study.must_survive:
            warnings += untested_room(self._study, plans)
        uncertainty = insurance = None
        if self.pricing:
            insurance = self.pricing.price(plans[0])
            warnings += [] if insurance else [_NOT_PRICED]
        if self._scenario_values and not faults and not solved_goals[0].limits:
            _log.info("Valuing the scenarios")
            del self.model, self.problem
            release_memory()
            uncertainty = value_scenarios(jobs, self._study, plans[0])
        if self._scenario_values and uncertainty is None and not faults:
            reason = "a limit ties the scenarios together" if self._limits else "time ran out"
            warnings.append(f"The scenarios were not valued, because {reason}.")
        return PlanningResult(
            tuple(plans), uncertainty, not jobs.cut_short, tuple(warnings), insurance
        )

    def _checked(self, solved_goals: Sequence[SolvedGoal]) -> tuple[list[Plan], list[str]]:
        lookup, wanted_gap = self._lookup or StudyLookup(self._study), self._jobs.options.gap
        plans, faults = [], []
        rules = binding_rules(self._jobs, self.model, self.problem, solved_goals)
        for solved, binding in zip(solved_goals, rules, strict=True):
            x, weights, limits, gap = solved.answer.x, solved.weights, solved.limits, solved.gap
            assert x is not None
            plan = read_plan(self.model, x, weights, limits, gap=float(gap), wanted_gap=wanted_gap)
            plan = replace(plan, binding_rules=binding)
            if violations := plan_violations(lookup, plan):
                faults += violations
            else:
                plans.append(plan)
        return plans, faults


def _jobs_for(options: SearchOptions | Jobs) -> AbstractContextManager[Jobs]:
    """Return new jobs, or those of a larger search, whose deadline and Ctrl-C then apply."""
    return nullcontext(options) if isinstance(options, Jobs) else Jobs(options)


def _normalized(weights: Amounts, ends: Sequence[SearchResult]) -> dict[str, float]:
    """Divide each weight by its measure's range in the payoff table, or else by its size."""
    table = np.array([end.totals for end in ends if end.x is not None])
    sizes = np.maximum(np.abs(table).max(axis=0), 1e-9)
    ranges = np.where(np.ptp(table, axis=0) > 1e-9 * sizes, np.ptp(table, axis=0), sizes)
    return {name: weight / float(ranges[MEASURES.index(name)]) for name, weight in weights.items()}
