"""A genetic search over designs, after Pourmohammadi et al. The flows of each are an LP."""

from collections.abc import Callable

import numpy as np

from geodata.arrays import Floats
from planner.milp.program import INTEGRALITY_TOLERANCE
from planner.milp.relaxation import AnyRelaxation
from planner.milp.tree import BranchAndBound

_POPULATION = 20
_ELITE = 2
_CROSSOVER = 0.8
_PATIENCE = 6  # generations without a better design
_ROOT_SLACK = 0.1  # of the gap


class GeneticSearch:
    """Breeds designs and gives them to `tree`, which values them and keeps the best."""

    def __init__(
        self, relaxation: AnyRelaxation, tree: BranchAndBound, *, gap: float, seed: int
    ) -> None:
        self._lp, self._tree = relaxation, tree
        self._random = np.random.default_rng(seed)
        self._heuristics, self._genes = tree.heuristics, tree.heuristics.size
        self._box, self._root = tree.solve_root(gap * _ROOT_SLACK)

    def run(self, stop: Callable[[], bool]) -> None:
        """Evolve until the gap is met, the best design stands for a while, or `stop` says so."""
        if not len(self._root.design) or not self._genes:
            return
        relaxed = self._root.design[: self._genes]
        # The first generation rounds the relaxation: at fixed thresholds, and then at random.
        fixed = [
            np.full(self._genes, level)
            for level in (0.5, 0.3, 0.1, INTEGRALITY_TOLERANCE, 0.7, 0.9)
        ]
        drawn = self._random.random((_POPULATION - len(fixed), self._genes))
        children = [np.ceil(relaxed - threshold) for threshold in (*fixed, *drawn)]
        population: list[tuple[float, Floats]] = []
        stale = 0
        while stale < _PATIENCE:
            before, worst = self._tree.value, population[-1][0] if population else np.inf
            for design in filter(lambda d: d is not None, map(self._repaired, children)):
                assert design is not None
                if stop() or self._tree.within_gap:
                    return
                if not any((design == known).all() for _, known in population):
                    population.append((self._heuristics.try_design(design, worst), design))
            population = sorted(population, key=lambda member: member[0])[:_POPULATION]
            if not population:
                return
            stale = 0 if self._tree.value < before else stale + 1
            children = [self._child(population, relaxed) for _ in range(_POPULATION - _ELITE)]

    def _child(self, population: list[tuple[float, Floats]], relaxed: Floats) -> Floats:
        random = self._random
        # Each parent is the better of two drawn at random.
        mother, father = (
            population[random.integers(len(population), size=2).min()][1] for _ in "ab"
        )
        child: Floats = mother.copy()
        if random.random() < _CROSSOVER:
            child = np.where(random.random(self._genes) < 0.5, mother, father)
        if (child == mother).all() or (child == father).all():
            # A mutation drops a facility, adds one, or does both.
            for step in ([-1], [1], [-1, 1], [-1, 1])[random.integers(4)]:
                room = (child + step >= self._box[0][: self._genes]) & (
                    child + step <= self._box[1][: self._genes]
                )
                odds = room * (0.1 + (relaxed > INTEGRALITY_TOLERANCE) * (step > 0))
                if odds.any():
                    child[random.choice(self._genes, p=odds / odds.sum())] += step
        return child

    def _repaired(self, design: Floats) -> Floats | None:
        """Return the nearest design that keeps the rows among integers, gene by gene."""
        box = self._heuristics.propagator.narrowed(*self._box)
        order = self._random.permutation(self._genes)
        for at in order[np.argsort(design[order] == 0, kind="stable")]:
            if box is None:
                return None
            lower, upper = box[0].copy(), box[1].copy()
            if lower[at] < upper[at]:
                lower[at] = upper[at] = np.clip(design[at], lower[at], upper[at])
                box = self._heuristics.propagator.narrowed(lower, upper)
        return None if box is None else box[0][: self._genes]
