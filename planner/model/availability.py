"""The most of each material that any plan can have in hand, from supply, purchases and recipes."""

import math

import numpy as np

from planner.milp.program import Floats
from planner.study import expand
from planner.study.frame import Frame

_MOST_ROUNDS = 20_000


class Availability:
    """Upper bounds in tonnes, which are infinite where none follows.

    Args:
        materials: All materials.
        when: All periods and scenarios.
        outside: `tonnes` that may enter, by material, period and scenario.
        recipes: Recipe rows at each facility, with the most `tonnes` it can take in a period.
        can_store: Whether material may be carried from one period to the next.
    """

    def __init__(
        self, materials: Frame, when: Frame, outside: Frame, recipes: Frame, *, can_store: bool
    ) -> None:
        self._materials = materials
        self._scenarios = when.distinct(["scenario"])
        entering = np.zeros((len(materials), when["period"].max(), len(self._scenarios)))
        np.add.at(entering, self._positions(outside), outside["tonnes"])
        recipes = recipes[recipes["yield"] > 0]
        self._tonnes = self._reach(entering, recipes, can_store)
        if np.isinf(self._tonnes).any():
            # A plant's capacity bounds its products, however much could be fed to it.
            limited = np.isfinite(recipes["tonnes"])
            made = expand.products(recipes[limited])
            most = made["tonnes"] * made["yield"]
            np.add.at(entering, self._numbers(made, "material"), most[:, None, None])
            capped = self._reach(entering, recipes[~limited], can_store)
            self._tonnes = np.where(np.isinf(self._tonnes), capped, self._tonnes)

    def of(self, rows: Frame) -> Floats:
        """The bound for each row's material, period and scenario."""
        return np.asarray(self._tonnes[self._positions(rows)])

    def _positions(self, rows: Frame) -> tuple[np.ndarray, ...]:
        return (
            self._numbers(rows, "material"),
            rows["period"] - 1,
            rows.find(self._scenarios, ["scenario"]),
        )

    def _numbers(self, rows: Frame, column: str) -> np.ndarray:
        return Frame({"material": rows[column]}).find(self._materials, ["material"])

    def _reach(self, entering: Floats, recipes: Frame, can_store: bool) -> Floats:
        if can_store:
            entering = entering.cumsum(axis=1)
        multipliers = self._multipliers(recipes)
        tonnes = np.full_like(entering, np.inf)
        for target, column in enumerate(multipliers.T):
            if np.isfinite(column).all():
                tonnes[target] = np.tensordot(column[column > 0], entering[column > 0], axes=1)
        return tonnes

    def _multipliers(self, recipes: Frame) -> Floats:
        """The most tonnes of each material (column) that a tonne of each (row) can lead to."""
        identity = np.eye(len(self._materials))
        uses = recipes.groups(["site", "technology", "input"])
        inputs, outputs, rests = (self._numbers(recipes, c) for c in ("input", "output", "rest"))
        rests = np.where(rests < 0, outputs, rests)
        yields = recipes["yield"][:, None]
        best = mark = identity
        rise, stride = np.full_like(identity, np.inf), 60 * math.ceil(len(identity) / 60)
        with np.errstate(over="ignore", invalid="ignore"):
            for done in range(1, _MOST_ROUNDS):
                by_use = np.zeros((len(recipes), len(identity)))
                np.add.at(by_use, uses, yields * np.maximum(best[outputs], best[rests]))
                onward = np.zeros_like(identity)
                np.maximum.at(onward, inputs, by_use[uses])
                previous, best = best, np.maximum(best, identity + onward)
                growing = best > previous * (1 + 1e-14)
                if not growing.any():
                    break
                if done % stride == 0:
                    # Growth that does not slow from one stride to the next never will.
                    rise, last_rise, mark = best - mark, rise, best
                    best = np.where(growing & (rise >= last_rise * (1 - 1e-9)), np.inf, best)
        # A loop that loses nothing never settles.
        return np.where(growing, np.inf, best)
