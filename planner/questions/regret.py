"""The best plan for a changed study, beside the chosen plan's facilities in that study."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from planner.designs import Build, Design, Facility
from planner.questions.trials import Outcome, Setup, Trial, Trials
from planner.study.study import Study
from planner.study.variations import with_design

# Each is tried in every case, so without a limit the work would grow with the square of the cases.
_MOST_SHARED = 20


@dataclass(frozen=True, eq=False)
class Change:
    """A study to be made when it is needed, and the limits to solve it under."""

    title: str
    study: Callable[[], Study]
    limits: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Contest:
    """The `best` plan found for a changed study, and the plan's own facilities `kept` there."""

    best: Outcome
    kept: Outcome

    def figures(self, trials: Trials) -> dict[str, Any]:
        """The columns that describe both."""
        kept = {"kept_status": self.kept.status, "kept_objective": trials.value(self.kept)}
        return trials.figures(self.best) | kept


class Contests:
    """Changed studies by number, which share the facilities that their searches find.

    A case that is proven to within `settled_gap` is not given the facilities of the others.
    """

    def __init__(self, trials: Trials, settled_gap: float = 0) -> None:
        self._trials, self._settled_gap = trials, settled_gap
        self.found: dict[float, Contest] = {}
        self.tried: dict[tuple[float, Hashable], Outcome] = {}
        self._changes: dict[float, Change] = {}
        self._seen: Counter[frozenset[tuple[Facility, Build]]] = Counter()

    def solve(self, changes: Mapping[float, Change]) -> None:
        """Solve each freely and held to the plan's facilities, and share what that finds."""
        trials, own = self._trials, self._trials.base.built
        self._changes |= changes
        found = self._run([(one, design) for one in changes.values() for design in (None, own)])
        for at, free, kept in zip(changes, found[::2], found[1::2], strict=True):
            self.tried[at, trials.base.design] = kept
            self.found[at] = Contest(trials.better(free, kept, on_a_tie=True), kept)
            if free.has_plan:
                self.tried.setdefault((at, free.design), free)
                self._seen[frozenset(free.built.items())] += 1
        doubtful = [at for at, own in self.found.items() if own.best.gap > self._settled_gap]
        pairs = [(at, design) for at in doubtful for design in self._rivals()]
        for (at, _), rival in zip(pairs, self.try_out(pairs), strict=True):
            self.found[at] = replace(self.found[at], best=trials.better(self.found[at].best, rival))

    def try_out(self, pairs: Sequence[tuple[float, Design]]) -> list[Outcome]:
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
            same = Change("The study as it is", lambda: trials.study, trials.limits)
            trials.offer(self._run([(same, design) for design in self._rivals()]))

    def _rivals(self) -> list[Design]:
        others = [own for own, _ in self._seen.most_common() if own != self._trials.base.design]
        return [dict(sorted(own)) for own in others[:_MOST_SHARED]]

    def _run(self, cases: Sequence[tuple[Change, Design | None]]) -> list[Outcome]:
        """Each changed study with just the facilities of its design, or freely if it has none."""
        self._trials.expect(len(cases))
        return self._trials.run(_trials(cases), len(cases), [own.limits for own, _ in cases])


def _trials(cases: Iterable[tuple[Change, Design | None]]) -> Iterator[Trial]:
    last = None
    for change, design in cases:
        if change is not last:
            last, study = change, change.study()
        if design is None:
            yield Trial(change.title, Setup(study))
        else:
            yield Trial(f"{change.title}, with given facilities", Setup(with_design(study, design)))
