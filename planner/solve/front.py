"""The Pareto front, by the augmented epsilon-constraint method on a lexicographic payoff table."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geodata.arrays import Floats
from geodata.messages import counted
from geodata.progress import progress
from planner.formatting import plain_figure
from planner.measures import MEASURES, Amounts
from planner.milp.program import relative_gap
from planner.milp.search_data import MilpProblem, SearchResult
from planner.solve.goals import SolvedGoal, by_measure, describe, goal_for
from planner.solve.jobs import Job, Jobs, close_gaps

_log = logging.getLogger("hazplan")
_AUGMENTATION = 0.01  # the share of the gap that rewarding slack may use up
# The simplex iterations after which a point may pause. A front already keeps the cores busy.
ROUGH_EFFORT = 40_000
_SAME = 1e-8
_BATCH = 4
_REPAIR_ROUNDS = 3


def payoff_table(
    jobs: Jobs,
    problem: MilpProblem,
    measures: Sequence[str],
    limits: Amounts,
    ties: Sequence[str],
    effort: int | None = None,
) -> list[Job]:
    """Search for the best plan for each measure alone, breaking ties in the order `ties`."""
    goals = {m: goal_for({m: 1}, limits, jobs.options, ties=ties, effort=effort) for m in measures}
    ends = [Job(f"Least {name}", problem, goals[name]) for name in measures]
    jobs.run(*ends)
    for job in ends:
        if job.answer.x is not None:
            _log.info("%s: %s", job.title, describe(job.answer, measures))
    return ends


@dataclass(eq=False)
class _Point:
    """A point of the front: limits on the later objectives, their best plan and its bound."""

    limits: Floats
    answer: SearchResult
    bound: float
    least: str | None = None  # the later objective that this point minimises, if it does


class Front:
    """Traces a Pareto front between the plans of a payoff table, which `searches` found.

    Every job's inputs depend on fixed earlier jobs only, so timing never changes a plan.
    """

    def __init__(
        self,
        jobs: Jobs,
        problem: MilpProblem,
        objectives: Sequence[str],
        limits: Amounts,
        searches: Sequence[Job],
    ) -> None:
        self._jobs, self._problem, self._objectives = jobs, problem, objectives
        self._given = by_measure(limits, np.inf)
        self._axes = [MEASURES.index(name) for name in objectives]
        self._first, self._count = self._axes[0], len(searches)
        self._ends, self._between, ends = searches, list[Job](), [job.answer for job in searches]
        self._points = self._end_points()
        self._whole_table = all(end.x is not None for end in ends)
        table = np.array([end.totals for end in ends if end.x is not None])
        self._best, self._worst = table.min(axis=0), table.max(axis=0)
        self._scale = np.abs(table[:, self._first]).min()

    def trace(self, count: int) -> list[SolvedGoal]:
        """Return up to `count` non-dominated plans, in order of the first objective."""
        self._count = count
        if self._whole_table and len(self._efficient()) > 1:
            if len(self._axes) == 2:
                self._bisect(count)
            else:
                self._refine_grid(count)
        if len(self._axes) == 2:
            self._close_gaps()
        beaten = list(filter(self._is_beaten, self._points))
        self._repair()
        if len(self._axes) == 2:
            self._fill(sum(map(self._is_covered, beaten)))
        return [self._solved_goal(point) for point in self._efficient()]

    def _close_gaps(self) -> None:
        """Narrow the gaps of the hard points, once every point has a plan."""
        searches = [*self._ends, *self._between]
        if not self._jobs.stopped and any(job.answer.status == "paused" for job in searches):
            widest = max(self._solved_goal(point).gap for point in self._efficient())
            _log.info(
                "The front has %s, all within %s. Narrowing that now: Ctrl-C stops and keeps them.",
                counted(len(self._efficient()), "plan"),
                f"{widest:.2%}",
            )
        close_gaps(self._jobs, searches)
        self._points = [*self._end_points(), *map(self._point_of, self._between)]

    def _end_points(self) -> list[_Point]:
        first, *others = (job.answer for job in self._ends)
        named = zip(self._objectives[1:], others, strict=True)
        extremes = (self._extreme(name, end) for name, end in named if end.x is not None)
        return [_Point(self._given, first, first.bound), *extremes]

    def _extreme(self, name: str, end: SearchResult) -> _Point:
        limits = self._given.copy()
        least = end.totals[MEASURES.index(name)]
        limits[MEASURES.index(name)] = least + 1e-9 * abs(least)
        return _Point(limits, end, -np.inf, name)

    def _job(self, limits: Floats, neighbours: Sequence[_Point], floor: float | None = None) -> Job:
        """Return a search within `limits`. A repeated search has its bound as `floor`."""
        options, others = self._jobs.options, self._axes[1:]
        limited = [axis for axis in others if np.isfinite(limits[axis])]
        sizes = np.maximum(self._worst - self._best, np.abs(limits))[limited]
        weights = by_measure({self._objectives[0]: 1}, 0)
        reward = _AUGMENTATION * options.gap * self._scale / len(others) if floor is None else 0
        weights[limited] = reward / np.where(sizes > 0, sizes, 1)
        answers = [point.answer for point in neighbours]
        goal = replace(
            goal_for({self._objectives[0]: 1}, {}, options, ties=self._objectives),
            weights=weights,
            limits=limits,
            gap=options.gap * (1 - 3 * _AUGMENTATION),
            warm_starts=tuple(answer.warm_start for answer in answers if answer.warm_start),
            roots=tuple(p.answer.root for p in neighbours if p.answer.root and not p.least),
            floor=-np.inf if floor is None else floor,
        )
        title = ", ".join(f"{MEASURES[at]} at most {plain_figure(limits[at])}" for at in limited)
        return Job(title.capitalize() or f"Least {self._objectives[0]}", self._problem, goal)

    def _point_of(self, job: Job) -> _Point:
        """Return a job's point, with the reward for slack taken back out of its bound."""
        rewarded = [axis for axis in self._axes[1:] if job.goal.weights[axis]]
        bound = job.answer.bound - float(job.goal.weights[rewarded] @ job.goal.limits[rewarded])
        return _Point(job.goal.limits, job.answer, bound)

    def _record(self, job: Job) -> _Point:
        self._points.append(point := self._point_of(job))
        if job.answer.x is not None:
            share = progress(len(self._points), self._count)
            _log.info("%s: %s", job.title, describe(job.answer, self._objectives), extra=share)
        return point

    def _bisect(self, count: int) -> None:
        """Search evenly spaced limits on the second objective, in bisection order.

        Each point is warm-started from its two neighbours, and a front that is cut short is still
        spread out.
        """
        axis = self._axes[1]
        levels = np.linspace(self._worst[axis], self._best[axis], count)
        known = {0: self._points[0], count - 1: self._points[1]}
        begun, places = {0, count - 1}, dict[Job, int]()

        def visit(at: int, loose: int, tight: int) -> None:
            limits = self._given.copy()
            limits[axis] = levels[at]
            if _meets(known[loose].answer, limits):
                same = [step for step in range(loose + 1, at + 1) if step not in known]
                begun.update(same)
                known.update(dict.fromkeys(same, known[loose]))
                self._jobs.expected -= len(same)
                split_beside(at)
            else:
                job = self._job(limits, [known[tight], known[loose]])
                job.goal = replace(job.goal, effort=ROUGH_EFFORT)
                begun.add(at)
                places[self._jobs.start(job)] = at

        def split_beside(at: int) -> None:
            """Halve the span on each side of a point, once its other end is known too."""
            before = max(step for step in begun if step < at)
            after = min(step for step in begun if step > at)
            for loose, tight in ((at, after), (before, at)):
                if tight - loose > 1 and loose in known and tight in known:
                    visit((loose + tight + 1) // 2, loose, tight)

        self._jobs.expected = count - 2
        # Two points come first, as one would leave a core idle.
        firsts = sorted({round((count - 1) * share) for share in (1 / 3, 2 / 3)} - begun)
        begun.update(firsts)
        for at in firsts:
            visit(at, 0, count - 1)
        while self._jobs.pending:
            job = self._jobs.next_finished()
            known[places[job]] = self._record(job)
            split_beside(places[job])
        self._between = sorted(places, key=places.__getitem__)

    def _refine_grid(self, count: int) -> None:
        """Visit ever finer grids of limits until there are enough plans."""
        grid = self._grid(count)
        while (missing := count - len(self._efficient())) > 0 and not self._jobs.stopped:
            fresh = (limits for limits in grid if not self._settled(limits))
            batch = [
                self._job(limits, self._nearest(limits))
                for limits in itertools.islice(fresh, min(missing, _BATCH))
            ]
            if not batch:
                return
            self._jobs.expected = missing
            self._add(batch)

    def _add(self, batch: Sequence[Job]) -> None:
        self._jobs.run(*batch)
        for job in batch:
            self._record(job)
        # Plans that differ only by the gap merge here, which leaves room for others.
        self._repair()

    def _grid(self, count: int) -> Iterator[Floats]:
        others = self._axes[1:]
        steps, seen = 2, np.array([[1.0] * len(others), *(1 - np.eye(len(others)))])
        while steps <= 4 or (steps + 1) ** len(others) <= 30 * count:
            levels = np.linspace(1, 0, steps + 1)
            shares = np.array(list(itertools.product(levels, repeat=len(others))))
            # Each objective's very best is in the payoff table already.
            shares = shares[(shares > 0).all(axis=1)]
            apart = np.linalg.norm(shares[:, None] - seen[None], axis=2).min(axis=1)
            while apart.max() > 1e-9:
                share = shares[apart.argmax()]
                seen = np.vstack([seen, share])
                apart = np.minimum(apart, np.linalg.norm(shares - share, axis=1))
                limits = self._given.copy()
                level = self._best[others] + share * (self._worst - self._best)[others]
                # The table may understate an objective's worst, so the loosest level is none.
                limits[others] = np.where(share < 1, level, limits[others])
                yield limits
            steps *= 2

    def _settled(self, limits: Floats) -> bool:
        """Whether looser limits already gave no plan, or one that meets these too."""
        looser = (point.answer for point in self._points if (point.limits >= limits).all())
        return any(answer.status == "infeasible" or _meets(answer, limits) for answer in looser)

    def _nearest(self, limits: Floats) -> list[_Point]:
        others = self._axes[1:]
        ranges = np.maximum(self._worst - self._best, 1e-12)[others]
        target = np.minimum(limits, self._worst)[others]
        return sorted(
            self._with_plans(),
            key=lambda p: float(np.abs((p.answer.totals[others] - target) / ranges).sum()),
        )[:2]

    def _with_plans(self) -> list[_Point]:
        return [point for point in self._points if point.answer.x is not None]

    def _fill(self, count: int) -> None:
        """Bisect the widest spans, to replace points that a better design has merged."""
        axis, points = self._axes[1], self._efficient()
        spans = sorted(
            itertools.pairwise(points),
            key=lambda pair: pair[1].answer.totals[axis] - pair[0].answer.totals[axis],
        )
        batch = []
        for loose, tight in spans[: min(count, self._count - len(points))]:
            limits = self._given.copy()
            limits[axis] = (loose.answer.totals[axis] + tight.answer.totals[axis]) / 2
            batch.append(self._job(limits, [tight, loose]))
        if batch and not self._jobs.stopped:
            self._add(batch)

    def _repair(self) -> None:
        """Search again for each point that another beats, or whose own gap is not yet proven.

        Within a loose gap, a tighter point may find a better design. And near a total of 0, the
        reward for slack outweighs the gap.
        """
        for _ in range(_REPAIR_ROUNDS):
            doubtful = [point for point in self._points if self._in_doubt(point)]
            if not doubtful or self._jobs.stopped:
                return
            batch = [
                self._job(p.limits, [self._best_within(p.limits), p], self._bound(p))
                for p in doubtful
            ]
            self._jobs.run(*batch)
            for point, job in zip(doubtful, batch, strict=True):
                if job.answer.x is not None:
                    point.answer, point.bound = job.answer, job.answer.bound

    def _in_doubt(self, point: _Point) -> bool:
        options, answer = self._jobs.options, point.answer
        if self._is_beaten(point):
            return True
        if point.least or answer.status != "done" or options.method != "exact":
            return False
        return relative_gap(answer.totals[self._first], self._bound(point)) > options.gap

    def _is_beaten(self, point: _Point) -> bool:
        if point.answer.x is None or point.least:
            return False
        best = self._best_within(point.limits).answer
        return relative_gap(point.answer.totals[self._first], best.totals[self._first]) > _SAME

    def _best_within(self, limits: Floats) -> _Point:
        within = [point for point in self._points if _meets(point.answer, limits)]
        return min(within, key=lambda point: tuple(point.answer.totals[self._axes]))

    def _bound(self, point: _Point) -> float:
        return max(other.bound for other in self._points if (other.limits >= point.limits).all())

    def _efficient(self) -> list[_Point]:
        """Return the points that no other matches or beats in every objective."""
        kept: list[_Point] = []
        points = sorted(self._with_plans(), key=lambda p: (p.limits is not self._given, *-p.limits))
        for point in points:
            if not any(self._covers(other, point) for other in kept):
                kept = [other for other in kept if not self._covers(point, other)] + [point]
        return sorted(kept, key=lambda point: tuple(point.answer.totals[self._axes]))

    def _is_covered(self, point: _Point) -> bool:
        return any(self._covers(other, point) for other in self._with_plans() if other is not point)

    def _covers(self, point: _Point, other: _Point) -> bool:
        totals, other_totals = point.answer.totals[self._axes], other.answer.totals[self._axes]
        return bool((totals <= other_totals + _SAME * np.abs(other_totals)).all())

    def _solved_goal(self, point: _Point) -> SolvedGoal:
        answer = point.answer
        limits = self._given if point.least else point.limits
        named = {m: float(most) for m, most in zip(MEASURES, limits, strict=True) if most < np.inf}
        if point.least:
            return SolvedGoal(answer, answer.gap, {point.least: 1.0}, named)
        gap = max(relative_gap(answer.totals[self._first], self._bound(point)), answer.tie_gap)
        return SolvedGoal(answer, gap, {self._objectives[0]: 1.0}, named)


def _meets(answer: SearchResult, limits: Floats) -> bool:
    return answer.x is not None and bool((answer.totals <= limits + _SAME * np.abs(limits)).all())
