"""Figures computed from searches, each with the range in which their bounds prove it to lie.

A search gives a plan and a gap, so the best objective lies between the plan's and a bound below
it. A difference of two searches is therefore a range too. This module loads no slow library.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from planner.search_defaults import DEFAULT_GAP

_NARROW = 0.1  # the widest range that one number stands for, as a share of that number
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Estimate:
    """The figure that the plans give, and the least and the most that it can truly be.

    Attributes:
        found: What the plans that were found give. NaN if a search found none.
        low: The least that it can be. Minus infinity if nothing is proven.
        high: The most that it can be. Infinity if nothing is proven.
        gap: The widest relative gap of the searches behind it.
        size: The largest of the objectives behind it, which gaps are shares of.
    """

    found: float
    low: float
    high: float
    gap: float = math.inf
    size: float = 0.0

    @classmethod
    def of_search(cls, objective: float, gap: float) -> Estimate:
        """Estimate the optimal objective from a plan's objective and its gap."""
        if not math.isfinite(gap):
            return cls(objective, -math.inf, objective, math.inf, abs(objective))
        return cls(objective, objective - gap * abs(objective), objective, gap, abs(objective))

    @classmethod
    def unproven(cls, found: float) -> Estimate:
        """Return an estimate without bounds: a better plan could move it either way."""
        return cls(found, -math.inf, math.inf)

    @classmethod
    def read(cls, row: Mapping[str, Any], name: str) -> Estimate:
        """Read the estimate that `columns` put into a table's row."""
        low, high = row[f"{name}_low"], row[f"{name}_high"]
        low, high = -math.inf if math.isnan(low) else low, math.inf if math.isnan(high) else high
        return cls(row[name], low, high)

    def __sub__(self, other: Estimate) -> Estimate:
        low, high = self.low - other.high, self.high - other.low
        gap, size = max(self.gap, other.gap), max(self.size, other.size)
        return Estimate(self.found - other.found, low, high, gap, size)

    def never_negative(self) -> Estimate:
        """Clip the estimate at 0, for a figure such as a regret that cannot be negative."""
        found, low, high = (0.0 if end < 0 else end for end in (self.found, self.low, self.high))
        return replace(self, found=found, low=low, high=high)

    @property
    def is_narrow(self) -> bool:
        """Whether the range is so small beside the figure that one number says it all."""
        return self.high - self.low <= _NARROW * abs(self.found)

    @property
    def is_settled(self) -> bool:
        """Whether `found` may be given as the figure: its range is narrow, or the gaps are."""
        is_proven = self.gap <= DEFAULT_GAP + _ROUNDING and not math.isnan(self.found)
        return self.is_narrow or is_proven

    @property
    def figure(self) -> float:
        """The value of `found` if it is settled, and otherwise NaN."""
        return self.found if self.is_settled else math.nan

    def is_tie(self, gap: float) -> bool:
        """Whether the bounds prove that this difference is at most the share `gap` of its terms."""
        most = (gap + _ROUNDING) * self.size
        return -most <= self.low and self.high <= most

    def columns(self, name: str) -> dict[str, float]:
        """Return the cells `NAME`, `NAME_low` and `NAME_high`, with NaN for unknowns."""
        cells = {name: self.figure, f"{name}_low": self.low, f"{name}_high": self.high}
        return {key: cell if math.isfinite(cell) else math.nan for key, cell in cells.items()}
