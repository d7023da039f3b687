"""Rounds the amounts in a stored analysis, so that none gives a producer's tonnes back.

Columns are recognised by their names, so that a new table is covered without being listed here.
"""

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
from planner.results import Analysis, Plan

_NO_AMOUNT = re.compile(
    r".*(gap|residents|_share.*|modules.*|case.*)|value|below|above|factor|max_risk|capacity_t"
)
_TONNES = re.compile(r"tonnes.*|.*_t")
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
