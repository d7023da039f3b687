"""What a user asks of a study, validated. Problems are named after the command line's flags."""

import math
import numbers
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Literal, Self, get_args

from geodata.errors import InputError, Problem
from geodata.messages import suggest
from planner.measures import MEASURES
from planner.milp.problem import Method, Solver
from planner.results import Run
from planner.solve.jobs import SearchOptions

_MOST_POINTS = 1000


@dataclass(frozen=True, kw_only=True)
class Question:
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
