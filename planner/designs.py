"""Designs: what a plan builds and when, as values that can be compared.

This module loads no slow library.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from planner.results import Plan

Facility = tuple[str, str]  # its site and its technology


class Build(NamedTuple):
    """The modules of one facility, and when they are added.

    Attributes:
        modules: How many there are in the end.
        added: The period of each module in order. It is empty if all are added in period 1.
    """

    modules: int = 0
    added: tuple[int, ...] = ()

    @classmethod
    def of(cls, modules: int, periods: Iterable[int]) -> Build:
        """Return the build that adds one module in each of `periods`."""
        added = tuple(sorted(map(int, periods)))
        return cls(int(modules), added if added and added[-1] > 1 else ())

    @classmethod
    def read(cls, modules: int, text: str) -> Build:
        """Return the build that a stored table's columns describe."""
        return cls.of(modules, map(int, filter(None, text.split(","))))

    @property
    def text(self) -> str:
        """The periods in `added` as a table holds them, such as `1, 6, 11`."""
        return ", ".join(map(str, self.added))

    @property
    def periods(self) -> tuple[int, ...]:
        return self.added or (1,) * self.modules

    @property
    def opens(self) -> int:
        return self.added[0] if self.added else 1

    def by(self, period: int) -> int:
        """Return how many modules have been built up to and including a period."""
        return sum(added <= period for added in self.added) if self.added else self.modules


Design = Mapping[Facility, Build]


def design_of(plan: Plan) -> dict[Facility, Build]:
    """Return the facilities that a plan builds, with their modules."""
    periods: dict[Facility, list[int]] = defaultdict(list)
    for row in plan.additions.itertuples():
        periods[row.site, row.technology] += [row.period] * row.modules
    return {
        (row.site, row.technology): Build.of(row.modules, periods[row.site, row.technology])
        for row in plan.facilities.itertuples()
    }
