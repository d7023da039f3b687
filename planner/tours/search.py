"""Run the search for tours in rounds. Work is counted in moves, so a seed repeats a result."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geodata.messages import counted
from geodata.progress import progress
from planner.formatting import plain_figure
from planner.milp.search_data import Goal
from planner.solve.jobs import Job, Jobs
from planner.tours.instance import Siting, TourInstance, TourPool, TourSolution
from planner.tours.master_problem import likely_sitings, lower_bound
from planner.tours.search_jobs import FoundTours, recombine, route, run_job

_log = logging.getLogger("hazplan")
_SITINGS = 12
_MANY_SOURCES = 100
_MARGIN = 0.15  # how far off a siting's estimate may be, as a share of the tours' value
# How many sitings survive each round, and how far behind they may be, in the tours' value.
_SURVIVORS = ((4, 0.10), (3, 0.04), (2, 0.02), (2, 0.01), (1, 0))
_MOVES_PER_SOURCE = 1000
_MOST_MOVES = 200_000
_BRIEF = 0.2  # the share of the moves that a first look gets
_ROUNDS = 6  # without a time limit
# A round is idle if it gains less than this share of the tours' value.
_GAIN, _GAIN_WITH_A_LIMIT = 2e-3, 1e-5
_PATIENCE_WITH_A_LIMIT = 7  # how many idle rounds in a row end the search
_LONGER = 1.5  # Under a time limit, each idle round makes the next one this much longer.
_FEW_SOURCES = 250  # With no more sources than this, a fresh start is as good as going on.
_WORTH_IRREGULARITY = 0.01  # the share of that value which irregular tours must save
_LAST_SHARE = 0.05  # the share of the time that is kept for the last recombination


@dataclass(eq=False)
class CandidateSiting:
    """A choice of facilities, with its best solution so far and its pool of tours."""

    siting: Siting
    best: TourSolution | None = None
    pool: TourPool = field(default_factory=dict)
    has_new_tours: bool = False  # since its tours were last recombined

    @property
    def value(self) -> float:
        return self.best.value if self.best else math.inf

    @property
    def tours_value(self) -> float:
        times = self.best.times if self.best else {}
        return abs(sum(self.pool[tour] * count for tour, count in times.items()))

    def take(self, result: FoundTours) -> None:
        self.pool |= result.pool
        if result.best and result.best.value < self.value:
            self.best = result.best


class TourSearch:
    """The search for the best tours, with a plan's facilities or with any.

    Attributes:
        planned: The plan's own facilities, with the best tours that `run` found for them.
        planned_bound: A lower bound on the objective with the plan's facilities, on these legs.
        bound: A lower bound with any facilities that the search may choose.
    """

    def __init__(
        self, jobs: Jobs, instance: TourInstance, planned: Siting, *, choose_sites: bool
    ) -> None:
        self._jobs, self._instance, self._choose_sites = jobs, instance, choose_sites
        self._seeds = np.random.default_rng(jobs.options.seed)
        sharing = int(instance.shares.sum())
        self._moves = min(_MOVES_PER_SOURCE * sharing, _MOST_MOVES)
        self._starts_afresh = sharing <= _FEW_SOURCES
        self._end = jobs.options.deadline
        self._left_s = self._end - time.time()
        self._until = self._deadline_for(1 - _LAST_SHARE)
        self.planned = CandidateSiting(planned)
        self._candidates = [self.planned]
        self.planned_bound = self.bound = -math.inf

    @property
    def best(self) -> CandidateSiting:
        return min(self._candidates, key=lambda candidate: candidate.value)

    def run(self) -> None:
        """Search until rounds gain next to nothing, or time is up."""
        sitings = [self.planned.siting, None] if self._choose_sites else [self.planned.siting]
        until = self._deadline_for(0.2)
        bounding = [self._job("A lower bound", lower_bound, siting, until) for siting in sitings]
        self._round([self.planned], 1, _BRIEF, *bounding)
        bounds = [-math.inf if job.result is None else job.result for job in bounding]
        self.planned_bound, self.bound = bounds[0], bounds[-1]
        if self.bound == math.inf:
            return
        if self._choose_sites and self._has_time:
            self._add_other_sitings()
        has_limit, idle = math.isfinite(self._end), 0
        # Another fresh start may be luckier, but going on gains less each time.
        patience = _PATIENCE_WITH_A_LIMIT if has_limit else 1 + self._starts_afresh
        least_gain = _GAIN_WITH_A_LIMIT if has_limit else _GAIN
        for number in range(10**6 if has_limit else _ROUNDS):
            if not self._has_time or idle >= patience:
                break
            before, leaders = self.best.value, self._leaders(number)
            if len(leaders) > 1:
                self._round(leaders, 1, 0.5 if len(leaders) > 2 else 1)
            else:
                self._round(leaders, 2, _LONGER**idle if has_limit else 1)
                has_gained = self.best.value < before - least_gain * self.best.tours_value
                idle = 0 if has_gained else idle + 1
            value_text = plain_figure(self.best.value) if self.best.best else "no tours yet"
            _log.info("Round %d: %s", number + 1, value_text, extra=progress())
        self._jobs.cut_short |= not self._has_time
        self._finish()

    @property
    def _has_time(self) -> bool:
        return not self._jobs.stopped and time.time() < self._until

    def _deadline_for(self, share: float) -> float:
        """Return the time at which a step must end if it gets this share of the time limit."""
        return min(time.time() + share * self._left_s, self._end)

    def _add_other_sitings(self) -> None:
        """Add the sets of facilities with the best estimates, and search briefly for each."""
        instance, candidate = self._instance, self.planned
        times = candidate.best.times if candidate.best else {}
        shared = [(tour, count) for tour, count in times.items() if instance.shares[tour.visits[0]]]
        carried_t = sum(count * instance.size_t[list(tour.visits)].sum() for tour, count in shared)
        room_t = sum(count * instance.fleets[tour.fleet].capacity_t for tour, count in shared)
        fill = carried_t / room_t if shared else 1
        margin = _MARGIN * candidate.tours_value if shared else math.inf
        # With few sources the estimates are rougher, and a trial is quicker.
        more = float(np.clip(_MANY_SOURCES / max(len(instance.count), 1), 1, 3))
        count, until = round(_SITINGS * more), self._deadline_for(0.15)
        ranking = self._job("Likely sites", likely_sitings, fill, count, margin * more, until)
        # The plan's own facilities get a full search, or else others would seem to save more.
        self._round([candidate], 1, 1, ranking)
        others = [
            CandidateSiting(siting)
            for siting in ranking.result or ()
            if not all(map(np.array_equal, siting, candidate.siting))
        ]
        _log.info("Trying tours for %s of facilities", counted(len(others), "other set"))
        self._candidates += others
        self._round(others, 1, _BRIEF)

    def _leaders(self, number: int) -> list[CandidateSiting]:
        most, behind = _SURVIVORS[min(number, len(_SURVIVORS) - 1)]
        ranked = sorted(self._candidates, key=lambda candidate: candidate.value)[:most]
        worst = ranked[0].value + behind * ranked[0].tours_value
        return [candidate for candidate in ranked if candidate.value <= worst]

    def _round(
        self, candidates: Sequence[CandidateSiting], searches: int, effort: float, *others: Job
    ) -> None:
        """Search for each candidate, and meanwhile recombine the first one's earlier tours."""
        merging = {c: self._recombination(c) for c in candidates[:1] if c.has_new_tours}
        routing = [
            (candidate, self._routing(candidate, effort, is_first=not n))
            for candidate in candidates
            for n in range(searches)
        ]
        self._jobs.run(*others, *(job for _, job in routing), *merging.values())
        for candidate, job in merging.items():
            if job.result:
                candidate.pool, candidate.has_new_tours = {}, False
                candidate.take(job.result)
        for candidate, job in routing:
            if job.result:
                candidate.has_new_tours = True
                candidate.take(job.result)

    def _finish(self) -> None:
        """Recombine once more. Tours that differ between pickups must save enough to be used."""
        for regular in (True, False)[: 1 + int(self._instance.pickups.max(initial=1) > 1)]:
            last = dict.fromkeys([self.best, self.planned])
            merging = {c: self._recombination(c, regular=regular) for c in last if c.pool}
            if not self._jobs.stopped:
                self._jobs.run(*merging.values())
            for candidate, job in merging.items():
                least_gain = 0 if regular else _WORTH_IRREGULARITY * candidate.tours_value
                found = job.result and job.result.best
                if found and found.value < candidate.value - least_gain:
                    candidate.take(job.result)

    def _routing(self, candidate: CandidateSiting, effort: float, *, is_first: bool) -> Job:
        is_fresh = self._starts_afresh and (not is_first or self._seeds.random() < 0.5)
        start = list(candidate.best.times) if candidate.best and not is_fresh else []
        seed, moves = int(self._seeds.integers(2**31)), int(effort * self._moves)
        arguments = candidate.siting, start, seed, moves, self._until
        return self._job("Routing", route, *arguments)

    def _recombination(self, candidate: CandidateSiting, *, regular: bool = True) -> Job:
        known, until = FoundTours(candidate.best, candidate.pool), self._deadline_for(0.08)
        return self._job("Recombining", recombine, candidate.siting, known, regular, until)

    def _job(self, title: str, function: Callable[..., Any], *arguments: Any) -> Job:
        unused = Goal(weights=np.ones(1), limits=np.ones(1), gap=0)
        return Job(title, self._instance, unused, run_job, (function, *arguments))
