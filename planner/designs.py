"""What a plan builds and when, as a value that can be compared. This module loads nothing heavy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from planner.results import Plan

Facility = tuple[str, str]  # its site and its technology


class Build(NamedTuple):
    """`added` has the period of each module in order, or is empty if all are of the first."""

    modules: int = 0
    added: tuple[int, ...] = ()

    @classmethod
    def of(cls, modules: int, periods: Iterable[int]) -> Build:
        added = tuple(sorted(map(int, periods)))
        return cls(int(modules), added if added and added[-1] > 1 else ())

    @classmethod
    def read(cls, modules: int, text: str) -> Build:
        """From the columns of a stored table."""
        return cls.of(modules, map(int, filter(None, text.split(","))))

    @property
    def text(self) -> str:
        """`added` as a table holds it: `1, 6, 11`."""
        return ", ".join(map(str, self.added))

    @property
    def periods(self) -> tuple[int, ...]:
        return self.added or (1,) * self.modules

    @property
    def opens(self) -> int:
        return self.added[0] if self.added else 1

    def by(self, period: int) -> int:
        """The modules that have been built up to a period."""
        return sum(own <= period for own in self.added) if self.added else self.modules


Design = Mapping[Facility, Build]


def design_of(plan: Plan) -> dict[Facility, Build]:
    """What a plan builds."""
    periods: dict[Facility, list[int]] = defaultdict(list)
    for row in plan.additions.itertuples():
        periods[row.site, row.technology] += [row.period] * row.modules
    return {
        (row.site, row.technology): Build.of(row.modules, periods[row.site, row.technology])
        for row in plan.facilities.itertuples()
    }
