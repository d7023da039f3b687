"""Rounds the amounts in a stored analysis, so that none gives a producer's tonnes back.

Columns are recognised by their names, so that a new table is covered without being listed here.
"""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.measures import MEASURES
from planner.report.disclosure import perturbation
from planner.report.disclosure.perturbation import COARSE, EXACT, rounded_objective, significant
from planner.report.disclosure.producer_names import ProducerSites
from planner.results import Analysis, Plan

_NO_AMOUNT = re.compile(
    r".*(gap|residents|_share.*|modules.*|case.*)|value|below|above|factor|max_risk.*|capacity_t"
)
_TONNES = re.compile(r"tonnes.*|.*_t")
# Shares of the largest producer's tonnes, and of those of one that few others give cover to.
_LEAST_STEP, _LEAST_EXPOSED_STEP = 0.02, 0.1
_SIDES = ("a", "b", "capped", "uncapped")  # of a table with a row for each measure


@dataclass(frozen=True, eq=False)
class AnalysisRounding:
    """Rounds the figures of the analyses of one plan.

    Attributes:
        plan: The true plan.
        shown: That plan as the public report shows it.
        factors: The noise on the producers' amounts.
        totals: How the plans' totals are rounded.
        change_digits: The most significant digits that a change against the plan keeps.
    """

    plan: Plan
    shown: Plan
    factors: perturbation.NoiseFactors
    totals: perturbation.TotalsRounding
    change_digits: int = EXACT

    def rounded(self, analysis: Analysis, *, fine_tables: Collection[str] = ()) -> Analysis:
        """Return the analysis with its amounts rounded.

        A row of one of the `fine_tables` can be a single producer's, so those are rounded coarsely.
        """
        weights, tables = analysis.options.get("weights", self.plan.weights), {}
        for name, rows in analysis.tables.items():
            amounts = (c for c in rows.select_dtypes("float") if not _NO_AMOUNT.fullmatch(c))
            columns = {c: self._column(rows, c, weights, name in fine_tables) for c in amounts}
            tables[name] = rows.assign(**columns)
        return replace(analysis, tables=tables)

    def _column(
        self, rows: pd.DataFrame, column: str, weights: Mapping[str, float], is_fine: bool
    ) -> Floats:
        values = rows[column].to_numpy(float)
        if _TONNES.fullmatch(column) and "site" in rows:
            values = values * rows["site"].map(self._intake).astype(float).fillna(1)
        if _TONNES.fullmatch(column) or is_fine:
            return significant(values, COARSE)
        if column in MEASURES:
            return self._beside_the_plan(values, {column: 1})
        if column in _SIDES:
            pairs = zip(values, rows["measure"], strict=True)
            return np.array([self._beside_the_plan(value, {name: 1}) for value, name in pairs])
        if column == "bound" or ("objective" in column and "change" not in column):
            return self._beside_the_plan(values, weights)
        return significant(values, min(self.totals.fewest_digits, self.change_digits))

    def _beside_the_plan(self, values: Floats, weights: Mapping[str, float]) -> Floats:
        digits = min(self.change_digits, *(self.totals.digits[name] for name in weights))
        return rounded_objective(self.plan, self.shown, weights).round_relative(values, digits)

    @cached_property
    def _intake(self) -> pd.Series:
        """For each site, the factor on what its facilities take in."""
        shown, true = (plan.processing.groupby("site") for plan in (self.shown, self.plan))
        return shown["tonnes"].sum() / true["tonnes"].sum()


class StepRounding:
    """Rounds tonnes that follow from the supply to one step, which hides the largest producer's.

    Significant digits would not do: a small excess over a known capacity gives the supply back.
    """

    def __init__(self, producers: ProducerSites) -> None:
        self._factors = perturbation.NoiseFactors(producers)
        self._amounts_t = producers.amounts_t.round(3)
        report = producers.report
        rows = pd.concat([report.supply, report.opening_stock]).astype({"tonnes": float})
        least_t = 1e-3
        for _, tonnes in rows.groupby(["material", "site"])["tonnes"].max().groupby("material"):
            is_covered = perturbation.safe_digits(tonnes.to_numpy()) == EXACT
            share = _LEAST_STEP if is_covered else _LEAST_EXPOSED_STEP
            least_t = max(least_t, share * tonnes.max())
        decade = 10.0 ** math.floor(math.log10(least_t))
        self.step_t = next(decade * n for n in (1, 2, 5, 10) if decade * n >= least_t)

    def rounded(self, tonnes: pd.Series, series: pd.Series) -> pd.Series:
        """Round tonnes, after moving any that are a producer's. Less than a step becomes half.

        Those with the same name in `series` move by one factor, so that a trend keeps its shape.
        """
        is_private = tonnes.round(3).isin(self._amounts_t)
        factors = tonnes[is_private].map(self._factors.of_amount).groupby(series).transform("first")
        moved = tonnes.mask(is_private, tonnes * factors)
        rounded = (moved / self.step_t).round() * self.step_t
        # Rounding must not undo the move.
        is_undone = is_private & np.isclose(rounded, tonnes)
        rounded = rounded.mask(is_undone, rounded + np.sign(moved - tonnes) * self.step_t)
        is_small = (tonnes > 0) & (np.minimum(moved, rounded) < self.step_t)
        return rounded.mask(is_small, self.step_t / 2)
