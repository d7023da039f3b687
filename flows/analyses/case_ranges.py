"""The columns that analyses of several searches share, and the proven ranges that fill them.

An analysis records only what each search found and its gap. Every price, regret and tie is worked
out here from those, both for a new analysis and for one that was stored without ranges.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple, Self

import pandas as pd

from flows.analysis_registry import LoadRun, Tables
from planner.designs import Design, Facility, design_of
from planner.measures import MEASURES, objective_of
from planner.proven_ranges import Estimate
from planner.results import Analysis, Plan
from planner.study import expand
from planner.study.frame import rows_of
from planner.study.study import Study
from warehouse.tables.table import SqlColumn, big_integer, boolean, layout, number, text

_Row = Mapping[str, Any]
_CellsOf = Callable[[_Row, Plan, float], dict[str, Any]]
FINISHED = ("optimal", "no plan", "unbounded")  # the statuses of a search that ran to its end


def ranged(name: str, doc: str) -> tuple[SqlColumn, ...]:
    """Return the columns of a figure that is made from searches, and of its proven range."""
    return (
        number(name, f"{doc} Null if the searches do not settle it."),
        number(f"{name}_low", "The least that this can be, by the searches' bounds. Null: none."),
        number(f"{name}_high", "The most that it can be. Null: no bound."),
    )


def added_periods(name: str, where: str) -> SqlColumn:
    """Return the column that says in which period each module is added."""
    return text(name, f"The period of each module in {where}, as `1, 6`. Empty if all are 1.")


TIE = boolean("tie", "Whether the whole range is within the gap that was asked for.")
CASE_ID = big_integer("case_id", "The changed study's number in its analysis, from 1.")
SITE = text("site", "The site's id.")
TECHNOLOGY = text("technology", "The technology.")
CHOSEN = boolean("chosen", "Whether the plan builds here.")
EXISTING = boolean("existing", "Whether something here has the status `open`, from period 1.")
CASE_RESULT = (
    text("status", "`optimal`, `feasible`, `no plan`, `unbounded`, or `unknown` if cut short."),
    number("gap", "The most by which its objective can exceed the best, as a share."),
    number("objective", "Its value in the objective of the plan in question."),
    *(number(name, "The total. Null without a plan.") for name in MEASURES),
)
CHANGE_FROM_PLAN = (
    *ranged("objective_change", "Its objective less that of the plan in question."),
    TIE,
    *(number(f"{name}_change", "Its total less the plan's, if settled.") for name in MEASURES),
)
REGRET = (
    text("kept_status", "As `status`, but with just the facilities of the plan in question."),
    number("kept_objective", "The objective with those facilities and the best flows."),
    *ranged("regret", "`kept_objective` less `objective`, where both have a plan."),
    TIE,
)
CASE_FACILITIES = layout(
    "A facility that a case builds, or that the plan in question does.",
    CASE_ID,
    SITE,
    TECHNOLOGY,
    big_integer("modules", "Its modules in this case."),
    big_integer("plan_modules", "Its modules in the plan in question."),
    number("tonnes", "Its input in this case, over all periods and weighted over scenarios."),
    added_periods("added", "this case"),
    added_periods("plan_added", "the plan in question"),
)


def facility_use(plan: Plan, study: Study) -> tuple[Design, dict[Facility, float]]:
    """Return what a plan builds, and each facility's expected tonnes over all periods."""
    chance = dict(rows_of(expand.scenarios(study), "scenario", "probability"))
    tonnes: dict[Facility, float] = defaultdict(float)
    for row in plan.processing.itertuples():
        tonnes[row.site, row.technology] += row.tonnes * chance[row.scenario]
    return design_of(plan), dict(tonnes)


def with_changes_from_plan(analysis: Analysis, load_run: LoadRun, *names: str) -> Tables:
    """Return the analysis's tables, with the `CHANGE_FROM_PLAN` columns in those that are named."""
    return _with_cells(analysis, load_run, names, _change_from_plan)


def with_regrets(analysis: Analysis, load_run: LoadRun, name: str) -> Tables:
    """Return the analysis's tables, with the `REGRET` columns in the one that is named."""
    return _with_cells(analysis, load_run, [name], _regret)


def plan_and_gap(analysis: Analysis, load_run: LoadRun) -> tuple[Plan, float]:
    """Return the plan that an analysis is about, and the gap that was asked of its searches."""
    assert analysis.run_id is not None
    assert analysis.plan is not None
    run = load_run(analysis.run_id)
    return run.plans[analysis.plan - 1], analysis.options.get("gap", run.options["gap"])


def measure_changes(before: Plan, after: Plan, gap: float) -> pd.DataFrame:
    """Return by `measure` the `change` between two plans, its range, and whether they `tie`."""
    old, new = _SearchTotals.of_plan(before), _SearchTotals.of_plan(after)
    changes = {name: _change(old, new, {name: 1}) for name in MEASURES}
    return pd.DataFrame(
        {"measure": name, **change.columns("change"), "tie": change.is_tie(gap)}
        for name, change in changes.items()
    )


def with_new_changes(rows: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    """Return a table of measures with the columns of `measure_changes` replaced."""
    return rows.drop(columns=changes.columns.drop("measure")).merge(changes)[rows.columns]


class _SearchTotals(NamedTuple):
    """The totals of the plan that a search found, what it minimised, and what it proved."""

    totals: Mapping[str, float]
    weights: Mapping[str, float]
    gap: float
    is_finished: bool

    @classmethod
    def of_plan(cls, plan: Plan) -> Self:
        return cls(plan.totals, plan.weights, plan.gap, plan.status == "optimal")

    @classmethod
    def of_row(cls, row: _Row, weights: Mapping[str, float]) -> Self:
        return cls({m: row[m] for m in MEASURES}, weights, row["gap"], row["status"] == "optimal")

    def estimate(self, weights: Mapping[str, float], *, is_trusted: bool) -> Estimate:
        """Return a weighted sum of its totals. Only the sum that it minimised has a bound."""
        value = objective_of(self.totals, weights)
        if weights == self.weights or (len(weights) == 1 and weights.keys() == self.weights.keys()):
            return Estimate.of_search(value, self.gap)
        return Estimate.of_search(value, 0) if is_trusted else Estimate.unproven(value)


def _change(before: _SearchTotals, after: _SearchTotals, weights: Mapping[str, float]) -> Estimate:
    """Return the change in a weighted sum of totals, from one search to another.

    A total that was not minimised is that of the plan found. It counts only if both searches ended,
    or if the change in their objective is settled.
    """

    def between(summed: Mapping[str, float], *, is_trusted: bool) -> Estimate:
        old, new = (search.estimate(summed, is_trusted=is_trusted) for search in (before, after))
        return new - old

    have_ended = before.is_finished and after.is_finished
    is_trusted = have_ended or between(before.weights, is_trusted=False).is_settled
    return between(weights, is_trusted=is_trusted)


def _with_cells(
    analysis: Analysis, load_run: LoadRun, names: Iterable[str], cells_of: _CellsOf
) -> Tables:
    tables, (plan, gap) = dict(analysis.tables), plan_and_gap(analysis, load_run)
    for name in names:
        cells = [cells_of(row, plan, gap) for row in tables[name].to_dict("records")]
        tables[name] = tables[name].assign(**pd.DataFrame(cells, tables[name].index))
    return tables


def _change_from_plan(row: _Row, plan: Plan, gap: float) -> dict[str, Any]:
    weights = {row["least"]: 1.0} if row.get("least") else plan.weights
    before, after = _SearchTotals.of_plan(plan), _SearchTotals.of_row(row, weights)
    change = _change(before, after, plan.weights)
    others = {f"{name}_change": _change(before, after, {name: 1}).figure for name in MEASURES}
    return change.columns("objective_change") | {"tie": change.is_tie(gap)} | others


def _regret(row: _Row, _: Plan, gap: float) -> dict[str, Any]:
    # With the facilities given, only a linear program is left, and that is solved exactly.
    kept_gap = 0 if row["kept_status"] == "optimal" else math.inf
    kept = Estimate.of_search(row["kept_objective"], kept_gap)
    regret = (kept - Estimate.of_search(row["objective"], row["gap"])).never_negative()
    if math.isnan(regret.found):
        regret = Estimate.unproven(math.nan)
    return regret.columns("regret") | {"tie": regret.is_tie(gap)}
