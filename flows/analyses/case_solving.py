"""Many changed studies solved side by side, each plan checked like any other."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from geodata.messages import listing
from geodata.progress import progress
from planner.check.lookups import StudyLookup
from planner.check.plans import plan_violations
from planner.designs import Build, Design, Facility
from planner.differences import facility_use
from planner.estimates import Estimate
from planner.measures import MEASURES, objective_of
from planner.milp import processes
from planner.milp.problem import MilpProblem, SearchResult, WarmStart
from planner.model.model import Model, build_model
from planner.report import phrases, wording
from planner.results import Plan
from planner.solve.dominance import beats, bound_of, proof_of, within
from planner.solve.goals import as_problem, goal_for
from planner.solve.jobs import Job, Jobs
from planner.solve.plan_tables import read_plan
from planner.study.frame import rows_of
from planner.study.study import Study
from planner.study.variations import with_design

_log = logging.getLogger("hazplan")
_NOISE = 1e-7
_WITHOUT_PLAN = {"infeasible": "no plan", "unbounded": "unbounded"}


class CaseModel:
    """A study with its model, made once for any number of trials."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.model: Model = build_model(study)
        self.problem = as_problem(self.model)

    @cached_property
    def facts(self) -> StudyLookup:
        return StudyLookup(self.study)


@dataclass(frozen=True, eq=False)
class Case:
    """One search. `problem` is the setup's own with further conditions, and `floor` bounds it."""

    title: str
    setup: CaseModel
    problem: MilpProblem | None = None
    warm_starts: tuple[WarmStart, ...] = ()
    floor: float = -math.inf


@dataclass(frozen=True, eq=False)
class CaseResult:
    """How a trial ended: as its plan's status, or "no plan", "unbounded" or "unknown"."""

    status: str = "unknown"
    gap: float = math.nan
    totals: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(MEASURES, math.nan))
    built: Design = field(default_factory=dict)
    tonnes: Mapping[Facility, float] = field(default_factory=dict)
    warm_start: WarmStart | None = None
    bound: float = -math.inf

    @classmethod
    def of(cls, plan: Plan, study: Study) -> Self:
        """What the questions need of a plan."""
        return cls(
            plan.status, plan.gap, plan.totals, *facility_use(plan, study), bound=bound_of(plan)
        )

    @property
    def has_plan(self) -> bool:
        return self.status in ("optimal", "feasible")

    @property
    def design(self) -> Hashable:
        """What it builds, or why it has no plan."""
        return frozenset(self.built.items()) if self.has_plan else self.status

    @property
    def sites(self) -> list[str]:
        return list(dict.fromkeys(site for site, _ in self.built))


class CaseSolver:
    """Puts the question that `plan` answers to other studies, and sets their plans beside it.

    `known` has every plan so far that is an answer in the unchanged study, the run's included.
    """

    def __init__(self, jobs: Jobs, study: Study, plan: Plan, of_run: Sequence[Plan]) -> None:
        self.jobs, self.study, self.of_run = jobs, study, of_run
        self.weights, self.limits = plan.weights, plan.limits
        self.base = CaseResult.of(plan, study)
        self.known = [self.base]
        self.offer(CaseResult.of(other, study) for other in of_run if other is not plan)
        self.warnings: list[str] = []
        self._done = self._announced = 0

    @property
    def complete(self) -> bool:
        return not self.jobs.cut_short

    def expect(self, count: int) -> None:
        """Announce more trials, so that progress can be shown and a time limit shared."""
        self._announced += count
        self.jobs.expected = self._announced - self._done

    def run(
        self, trials: Iterable[Case], count: int, limits: Sequence[Mapping[str, float]] = ()
    ) -> list[CaseResult]:
        """The outcomes of `count` trials, each under the plan's limits or its own.

        Trials are made only as they are needed, so that few models are in memory at once.
        """
        outcomes = [CaseResult()] * count
        running: dict[Job, tuple[int, Case]] = {}
        waiting, started = iter(trials), 0
        while True:
            while started < count and len(running) <= processes.core_count():
                if self.jobs.stopped:
                    self.jobs.cut_short = True
                    break
                trial = next(waiting)
                job = self._job(trial, limits[started] if limits else self.limits)
                running[self.jobs.start(job)] = started, trial
                started += 1
            if not running:
                return outcomes
            job = self.jobs.next_finished()
            at, trial = running.pop(job)
            outcomes[at] = self._read(trial, job.answer, limits[at] if limits else self.limits)

    def value(self, outcome: CaseResult) -> float:
        """Its objective."""
        return objective_of(outcome.totals, self.weights)

    def offer(self, outcomes: Iterable[CaseResult]) -> None:
        """Note plans that the unchanged study allows, if they keep to the plan's limits."""
        self.known += [own for own in outcomes if own.has_plan and within(own.totals, self.limits)]

    def better(self, best: CaseResult, rival: CaseResult, *, on_a_tie: bool = False) -> CaseResult:
        """A search stops within its gap, so a rival that meets its conditions may beat its plan."""
        if best.status == "unknown" and rival.has_plan:
            return self.proven(rival, best.bound)
        is_contest = best.has_plan and rival.has_plan
        if is_contest and beats(rival.totals, best.totals, self.weights, on_a_tie=on_a_tie):
            return self.proven(rival, best.bound)
        return best

    def proven(self, outcome: CaseResult, bound: float) -> CaseResult:
        """A plan as the answer to a search that has this bound."""
        proof = proof_of(self.value(outcome), bound, self.jobs.options.gap)
        return replace(outcome, bound=bound, **proof)

    def ties(self, best: CaseResult, rival: CaseResult) -> bool:
        """Whether a rival is proven to be within the gap of the best possible in `best`'s study."""
        least = Estimate.of_search(self.value(best), best.gap)
        return (Estimate.of_search(self.value(rival), 0) - least).is_tie(self.jobs.options.gap)

    def figures(self, outcome: CaseResult) -> dict[str, Any]:
        """The columns that describe an outcome."""
        head = {"status": outcome.status, "gap": outcome.gap, "objective": self.value(outcome)}
        return head | dict(outcome.totals)

    def facilities(self, outcomes: Sequence[CaseResult]) -> pd.DataFrame:
        """What each outcome builds, with what only the plan builds. Cases count from 1."""
        rows = []
        for case, own in enumerate(outcomes, start=1):
            for key in {**own.built, **self.base.built} if own.has_plan else ():
                here, planned = (each.built.get(key, Build()) for each in (own, self.base))
                amounts = here.modules, planned.modules, own.tonnes.get(key, 0)
                rows.append((case, *key, *amounts, here.text, planned.text))
        columns = ["case_id", "site", "technology", "modules", "plan_modules", "tonnes"]
        return pd.DataFrame(rows, columns=[*columns, "added", "plan_added"])

    def conclude(self) -> list[str]:
        """The warnings, once every trial has run."""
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
            words = phrases.Names(
                lambda site: f"{names[site]} ({site})" if names[site] else site,
                self.study.settings.when,
            )
            swaps = phrases.swaps(base.built, best.built, words)
            saving = self.value(base) - self.value(best)
            amount = wording.objective_amount(saving, self.weights, self.study.settings.currency)
            yield (
                f"{phrases.BEATEN} by {amount}: it "
                f"{swaps or 'only hauls otherwise'}. The run's gap left room for that. To settle "
                "it, solve again with a smaller --gap."
            )

    def _job(self, trial: Case, limits: Mapping[str, float]) -> Job:
        goal = goal_for(
            self.weights,
            limits,
            self.jobs.options,
            ties=self.study.settings.objectives,
            warm_starts=trial.warm_starts,
            floor=trial.floor,
        )
        return Job(trial.title, trial.problem or trial.setup.problem, goal)

    def _read(self, trial: Case, answer: SearchResult, limits: Mapping[str, float]) -> CaseResult:
        outcome = CaseResult(_WITHOUT_PLAN.get(answer.status, "unknown"), bound=trial.floor)
        if answer.x is not None:
            model = trial.setup.model
            plan = read_plan(
                model,
                np.asarray(answer.x[: model.program.size]),
                gap=float(answer.gap),
                wanted_gap=self.jobs.options.gap,
                weights=self.weights,
                limits=limits,
                binding_rules=pd.DataFrame(),
            )
            if faults := plan_violations(trial.setup.facts, plan):
                withheld = "the plan failed the plan check and is withheld"
                self.warnings.append(f"{trial.title}: {withheld}: {listing(faults)}.")
            else:
                outcome = CaseResult.of(plan, trial.setup.study)
                outcome = replace(outcome, warm_start=answer.warm_start, bound=answer.bound)
        self._done += 1
        found = f"{self.value(outcome):,.6g}" if outcome.has_plan else outcome.status
        found = f"{self.value(outcome):,.0f}" if abs(self.value(outcome)) >= 1000 else found
        counts = self._done, self._announced
        _log.info("%d of %d. %s: %s", *counts, trial.title, found, extra=progress(*counts))
        return outcome


# Each is tried in every case, so without a limit the work would grow with the square of the cases.
_MOST_SHARED = 20


@dataclass(frozen=True, eq=False)
class Variation:
    """A study to be made when it is needed, and the limits to solve it under."""

    title: str
    study: Callable[[], Study]
    limits: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Regret:
    """The `best` plan found for a changed study, and the plan's own facilities `kept` there."""

    best: CaseResult
    kept: CaseResult

    def figures(self, trials: CaseSolver) -> dict[str, Any]:
        """The columns that describe both."""
        kept = {"kept_status": self.kept.status, "kept_objective": trials.value(self.kept)}
        return trials.figures(self.best) | kept


class RegretSolver:
    """Changed studies by number, which share the facilities that their searches find.

    A case that is proven to within `settled_gap` is not given the facilities of the others.
    """

    def __init__(self, trials: CaseSolver, settled_gap: float = 0) -> None:
        self._trials, self._settled_gap = trials, settled_gap
        self.found: dict[float, Regret] = {}
        self.tried: dict[tuple[float, Hashable], CaseResult] = {}
        self._changes: dict[float, Variation] = {}
        self._seen: Counter[frozenset[tuple[Facility, Build]]] = Counter()

    def solve(self, changes: Mapping[float, Variation]) -> None:
        """Solve each freely and held to the plan's facilities, and share what that finds."""
        trials, own = self._trials, self._trials.base.built
        self._changes |= changes
        found = self._run([(one, design) for one in changes.values() for design in (None, own)])
        for at, free, kept in zip(changes, found[::2], found[1::2], strict=True):
            self.tried[at, trials.base.design] = kept
            self.found[at] = Regret(trials.better(free, kept, on_a_tie=True), kept)
            if free.has_plan:
                self.tried.setdefault((at, free.design), free)
                self._seen[frozenset(free.built.items())] += 1
        doubtful = [at for at, own in self.found.items() if own.best.gap > self._settled_gap]
        pairs = [(at, design) for at in doubtful for design in self._rivals()]
        for (at, _), rival in zip(pairs, self.try_out(pairs), strict=True):
            self.found[at] = replace(self.found[at], best=trials.better(self.found[at].best, rival))

    def try_out(self, pairs: Sequence[tuple[float, Design]]) -> list[CaseResult]:
        """Changed studies with just some facilities. No pair is solved twice."""
        keys = [(at, frozenset(design.items())) for at, design in pairs]
        fresh = {key: d for key, (_, d) in zip(keys, pairs, strict=True) if key not in self.tried}
        found = self._run([(self._changes[at], design) for (at, _), design in fresh.items()])
        self.tried.update(zip(fresh, found, strict=True))
        return [self.tried[key] for key in keys]

    def challenge_plan(self) -> None:
        """Try what was found in the unchanged study, where it may beat the plan."""
        trials = self._trials
        if trials.base.gap > 0:
            same = Variation("The study as it is", lambda: trials.study, trials.limits)
            trials.offer(self._run([(same, design) for design in self._rivals()]))

    def _rivals(self) -> list[Design]:
        others = [own for own, _ in self._seen.most_common() if own != self._trials.base.design]
        return [dict(sorted(own)) for own in others[:_MOST_SHARED]]

    def _run(self, cases: Sequence[tuple[Variation, Design | None]]) -> list[CaseResult]:
        """Each changed study with just the facilities of its design, or freely if it has none."""
        self._trials.expect(len(cases))
        return self._trials.run(_trials(cases), len(cases), [own.limits for own, _ in cases])


def _trials(cases: Iterable[tuple[Variation, Design | None]]) -> Iterator[Case]:
    last = None
    for change, design in cases:
        if change is not last:
            last, study = change, change.study()
        if design is None:
            yield Case(change.title, CaseModel(study))
        else:
            yield Case(
                f"{change.title}, with given facilities", CaseModel(with_design(study, design))
            )
