"""The amounts in the stored analyses, as the public may see them.

Columns are told by their names, so that a new table is covered without being listed here.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from geodata.arrays import Floats
from planner.measures import MEASURES
from planner.report.disclosure.perturbation import (
    COARSE,
    EXACT,
    NoiseFactors,
    TotalsRounding,
    rounded_objective,
    significant,
)
from planner.results import Analysis, Plan
from planner.study.columns import split_names

# The inputs, as a sweep names them, that can be a producer's own tonnes.
AMOUNTS = (
    *("supply.tonnes", "storage.initial", "storage.capacity", "storage.final_max"),
    *("markets.min", "markets.max", "rules.min", "rules.max"),
)
_NO_AMOUNT = re.compile(
    r".*(gap|residents|_share.*|modules.*|case.*)|value|below|above|factor|max_risk|capacity_t"
)
_TONNES = re.compile(r"tonnes.*|.*_t")
_SIDES = ("a", "b", "capped", "uncapped")  # of a table with a row for each measure
# A row of these can be one producer's alone, however many producers there are.
_FINE_TABLES = ("zones", "unplaced", "tours", "stops", "legs", "hauls")


@dataclass(frozen=True, eq=False)
class Figures:
    """One analysis, with the true `plan` that it is about and that plan as it is `shown`."""

    analysis: Analysis
    plan: Plan
    shown: Plan
    factors: NoiseFactors
    totals: TotalsRounding

    def moved(self) -> Analysis:
        """The analysis with no figure that gives a producer's tonnes back."""
        true = self.analysis.tables
        tables = {name: self._table(name, rows) for name, rows in true.items()}
        options = dict(self.analysis.options)
        if self.analysis.kind == "tours":
            tables |= self._tours(tables["tours"])
        if self.analysis.kind == "burden":
            tables["zones"] = _on_their_side_of_the_cap(tables["zones"], true)
        if self._swept_t and not options["scale"]:
            factor, steps, turns = (
                self.factors.of_amount(self._swept_t),
                tables["steps"],
                true["turns"],
            )
            tables["steps"] = steps.assign(value=significant(steps["value"] * factor, COARSE))
            # The two ends of a turn may be closer than rounding can show.
            tables["turns"] = tables["turns"].assign(
                below=significant(turns["below"] * factor * 0.95, COARSE),
                above=significant(turns["above"] * factor * 1.05, COARSE),
            )
            options["values"] = significant(np.array(options["values"]) * factor, COARSE).tolist()
        return replace(self.analysis, tables=tables, options=options)

    def _table(self, name: str, rows: pd.DataFrame) -> pd.DataFrame:
        columns = (c for c in rows.select_dtypes("float") if not _NO_AMOUNT.fullmatch(c))
        return rows.assign(**{column: self._column(name, rows, column) for column in columns})

    def _column(self, table: str, rows: pd.DataFrame, column: str) -> Floats:
        values = rows[column].to_numpy(float)
        if _TONNES.fullmatch(column) and "site" in rows:
            values = values * rows["site"].map(self._intake).astype(float).fillna(1)
        if _TONNES.fullmatch(column) or table in _FINE_TABLES:
            return significant(values, COARSE)
        if column in MEASURES:
            return self._beside_the_plan(values, {column: 1})
        if column in _SIDES:
            pairs = zip(values, rows["measure"], strict=True)
            return np.array([self._beside_the_plan(value, {name: 1}) for value, name in pairs])
        if column == "bound" or ("objective" in column and "change" not in column):
            weights = self.analysis.options.get("weights", self.plan.weights)
            return self._beside_the_plan(values, weights)
        return significant(values, min(self.totals.fewest_digits, self._change_digits))

    def _beside_the_plan(self, values: Floats, weights: Mapping[str, float]) -> Floats:
        digits = min(self._change_digits, *(self.totals.digits[name] for name in weights))
        return rounded_objective(self.plan, self.shown, weights).round_relative(values, digits)

    @property
    def _change_digits(self) -> int:
        """What one site or one edit changes in a total may well be one producer's part of it."""
        return COARSE if self._swept_t or self.analysis.kind in ("compare", "explain") else EXACT

    @cached_property
    def _intake(self) -> pd.Series:
        """For each site, the factor on what its facilities take in."""
        shown, true = (
            own.processing.groupby("site")["tonnes"].sum() for own in (self.shown, self.plan)
        )
        return shown / true

    @cached_property
    def _swept_t(self) -> float:
        """The largest amount that a sweep varies, if that may be a producer's own. Else 0."""
        options, producers = self.analysis.options, self.factors.producers
        if self.analysis.kind != "sweep" or options["name"] not in AMOUNTS:
            return 0
        table, column = options["name"].split(".")
        rows = producers.report.study.table(table)
        for key, wanted in options["where"].items():
            if not pd.api.types.is_numeric_dtype(rows[key]):
                rows = rows[rows[key].isin([wanted, *split_names(wanted)])]
        sites = {site for cell in rows["site"] for site in producers.among(cell)}
        if not sites or (options["scale"] and len(sites) > 2):
            return 0
        return float(rows[column].replace(np.inf, 0).fillna(0).max()) or 1

    def _tours(self, rounded: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """A full truck can take no more, so there it is the number of trips that moves."""
        true = self.analysis.tables
        stops, tours = self.factors.perturbed(true["stops"], "tonnes"), true["tours"]
        in_all_t = tours["times"] * tours["tour"].map(stops.groupby("tour")["tonnes"].sum())
        is_full = (tours["stop_count"] == 1) & (tours["tonnes"] > 0.9 * tours["capacity_t"])
        times = tours["times"].mask(is_full, np.ceil(in_all_t / tours["capacity_t"])).astype(int)
        tonnes = np.minimum(significant(in_all_t / times, COARSE), tours["capacity_t"])
        return {
            "stops": stops,
            "tours": rounded.assign(
                times=times, tonnes=tonnes, km=tours["km"], hours=tours["hours"]
            ),
            "legs": true["legs"].assign(load_t=np.nan),
        }


def _on_their_side_of_the_cap(
    zones: pd.DataFrame, true: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Rounding must not take a district to the cap, or across it."""
    cap, exact = true["summary"]["max_risk"].iloc[0], true["zones"]
    if pd.isna(cap):
        return zones
    was_over = exact["uncapped_risk"] > cap * (1 + 1e-6)
    uncapped = zones["uncapped_risk"]
    return zones.assign(
        risk=zones["risk"].clip(upper=cap).mask(exact["binds"], cap),
        uncapped_risk=uncapped.clip(upper=cap).mask(was_over, uncapped.clip(lower=1.01 * cap)),
    )
