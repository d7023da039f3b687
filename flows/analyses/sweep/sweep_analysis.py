"""One input varied, and the places where the best plan's facilities change."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from flows.analyses.case_solving import CaseResult, CaseSolver, RegretSolver, Variation
from flows.analyses.sweep.sweep_inputs import SweptInput
from geodata.errors import InputError
from planner.settling import FINISHED
from planner.study.study import Study


def sweep(
    trials: CaseSolver,
    varied: SweptInput,
    values: Sequence[float],
    *,
    halvings: int,
    complete: Callable[[Study], Study] = lambda study: study,
) -> dict[str, pd.DataFrame]:
    """Solve at each value, then halve each interval in which the facilities change.

    `complete` finishes a changed study, where the change calls for new routes.
    """
    line = _Line(trials, varied, complete)
    line.solve(values)
    for _ in range(halvings):
        middles = ((below + above) / 2 for below, above in line.turns())
        line.solve(middle // 1 if varied.whole else float(f"{middle:.12g}") for middle in middles)
    line.contests.challenge_plan()
    order = sorted(line.found)
    case = {value: number for number, value in enumerate(order, start=1)}
    steps = [
        {"case_id": case[value], "value": value, "asked": value in values}
        | line.found[value].figures(trials)
        for value in order
    ]
    turns = [(a, b, case[a], case[b], line.is_close(a, b)) for a, b in line.turns()]
    return {
        "steps": pd.DataFrame(steps),
        "turns": pd.DataFrame(turns, columns=["below", "above", "case_below", "case_above", "tie"]),
        "facilities": trials.facilities([line.found[value].best for value in order]),
    }


class _Line:
    """The best plans along the input's values."""

    def __init__(
        self, trials: CaseSolver, varied: SweptInput, complete: Callable[[Study], Study]
    ) -> None:
        self._trials, self._varied, self._complete = trials, varied, complete
        self.contests = RegretSolver(trials)
        self.found = self.contests.found

    def solve(self, values: Iterable[float]) -> None:
        """Add values. One that the input cannot take, such as half a module, is passed over."""
        fresh = {}
        for value in sorted(set(values) - self.found.keys()):
            with suppress(InputError):
                fresh[value] = self._change(value)
        self.contests.solve(fresh)
        while self._swap_designs():
            pass

    def turns(self) -> list[tuple[float, float]]:
        """Neighbouring values whose plans differ, or of which only one has a plan.

        A value whose search was cut short is passed over, since its best plan is not known.
        """
        known = sorted(value for value, own in self.found.items() if own.best.status in FINISHED)
        return [(a, b) for a, b in itertools.pairwise(known) if self._at(a) != self._at(b)]

    def is_close(self, below: float, above: float) -> bool:
        """Whether the facilities of each side tie with those of the other at both values."""
        return all(
            self._trials.ties(
                self.found[value].best,
                self.contests.tried.get((value, self._at(other)), CaseResult()),
            )
            for value, other in ((below, above), (above, below))
        )

    def _swap_designs(self) -> bool:
        """Try each side of a turn at the other's value, so that the gap alone makes no turn."""
        wanted = [
            (value, self.found[other].best, value > other)
            for turn in self.turns()
            for value, other in (turn, turn[::-1])
            if self.found[value].best.has_plan and self.found[other].best.has_plan
        ]
        rivals = self.contests.try_out([(value, own.built) for value, own, _ in wanted])
        for (value, _, is_from_below), rival in zip(wanted, rivals, strict=True):
            contest = self.found[value]
            # An exact tie goes to the plan's own facilities, and then to the lower value's.
            yields = is_from_below and self._at(value) != self._trials.base.design
            if (
                best := self._trials.better(contest.best, rival, on_a_tie=yields)
            ) is not contest.best:
                self.found[value] = replace(contest, best=best)
                return True
        return False

    def _at(self, value: float) -> Hashable:
        return self.found[value].best.design

    def _change(self, value: float) -> Variation:
        study, limits = self._varied.changed(value)
        return Variation(f"At {value:,.6g}", lambda: self._complete(study), limits)
