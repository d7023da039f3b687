"""The differences between an analysis's searches, each with its proven range.

The questions only record what each search found and its gap. Every price, regret, share and tie is
worked out here from those, both for a new analysis and for one that was stored without ranges.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import pandas as pd

from planner.estimates import Estimate
from planner.measures import MEASURES, objective_of
from planner.results import Analysis, Plan, Run

Tables = Mapping[str, pd.DataFrame]
_Row = Mapping[str, Any]

_NONE = ("no plan", "unbounded")  # the statuses of a case that is proven to have no best plan
FINISHED = ("optimal", *_NONE)  # those of a search that ran to its end
# For each kind of analysis, its tables of differences and the column that has a range.
_RANGED = {
    "explain": dict.fromkeys(("sites", "alternatives", "delays"), "objective_change"),
    "baseline": {"plans": "objective_change"},
    "robustness": {"draws": "regret"},
    "sweep": {"steps": "regret"},
    "compare": {"totals": "change"},
    "burden": {"price": "change"},
}
_NOT_SETTLED = (
    "Some figures are not settled, because a search stopped too far from the best possible. Only "
    "their ranges are proven. Solve and ask again, with a smaller --gap or more time."
)
# How a warning began in the analyses that were stored without ranges. Its amount may be untrue.
_UNRANGED_WARNING = "The gap is large beside"


class _Search(NamedTuple):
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
        """A weighted sum of its totals. Only the sum that it minimised has a bound."""
        value = objective_of(self.totals, weights)
        if weights == self.weights or (len(weights) == 1 and weights.keys() == self.weights.keys()):
            return Estimate.of_search(value, self.gap)
        return Estimate.of_search(value, 0) if is_trusted else Estimate.unproven(value)


def _change(before: _Search, after: _Search, weights: Mapping[str, float]) -> Estimate:
    """The change in a weighted sum of totals, from one search to another.

    A total that was not minimised is that of the plan found. It counts only if both searches ended,
    or if the change in their objective is settled.
    """

    def between(summed: Mapping[str, float], *, is_trusted: bool) -> Estimate:
        old, new = (own.estimate(summed, is_trusted=is_trusted) for own in (before, after))
        return new - old

    have_ended = before.is_finished and after.is_finished
    is_trusted = have_ended or between(before.weights, is_trusted=False).is_settled
    return between(weights, is_trusted=is_trusted)


def settle_cases(kind: str, tables: Tables, plan: Plan, gap: float) -> dict[str, pd.DataFrame]:
    """The tables of a question about `plan`, with their differences. `gap` is the one asked for."""
    settled = dict(tables)
    for name, column in _RANGED[kind].items():
        judge = _regret if column == "regret" else _against_plan
        cells = [judge(row, plan, gap) for row in tables[name].to_dict("records")]
        settled[name] = tables[name].assign(**pd.DataFrame(cells, tables[name].index))
    if kind == "robustness":
        settled["sites"] = _with_draw_shares(tables)
    if kind == "sweep":
        ended = tables["steps"].query("status in @FINISHED")["case_id"].tolist()
        is_proven = tables["turns"][["case_below", "case_above"]].isin(ended).all(axis=1)
        settled["turns"] = tables["turns"][is_proven].reset_index(drop=True)
    return settled


def _against_plan(row: _Row, plan: Plan, gap: float) -> dict[str, Any]:
    weights = {row["least"]: 1.0} if row.get("least") else plan.weights
    before, after = _Search.of_plan(plan), _Search.of_row(row, weights)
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


def _with_draw_shares(tables: Tables) -> pd.DataFrame:
    status, sites = tables["draws"].set_index("case_id")["status"], tables["sites"]
    proven = status.index[status == "optimal"]
    built = tables["facilities"]
    built = built[built["case_id"].isin(proven) & (built["modules"] > 0)]
    counts = sites["site"].map(built.groupby("site")["case_id"].nunique()).fillna(0)
    shares = shares_of("draw", counts.tolist(), len(proven), int((~status.isin(FINISHED)).sum()))
    order = ["draw_count", "front_count", "chosen"]
    return sites.assign(**shares).sort_values(order, ascending=False, kind="stable")


def shares_of(name: str, counts: Sequence[int], proven: int, unproven: int) -> dict[str, list[Any]]:
    """The columns `NAME_count` and `NAME_share`, from how many `proven` plans use each site.

    The best plan of each `unproven` search may or may not use a site, which gives the range.
    """
    every = proven + unproven or math.nan
    cells = [
        {f"{name}_count": int(count)}
        | Estimate(count / (proven or math.nan), count / every, (count + unproven) / every).columns(
            f"{name}_share"
        )
        for count in counts
    ]
    return dict(pd.DataFrame(cells).to_dict("list"))


def measure_changes(before: Plan, after: Plan, gap: float) -> pd.DataFrame:
    """By `measure`: the `change` from one plan to another, its range, and whether they `tie`."""
    changes = {
        name: _change(_Search.of_plan(before), _Search.of_plan(after), {name: 1})
        for name in MEASURES
    }
    return pd.DataFrame(
        {"measure": name, **own.columns("change"), "tie": own.is_tie(gap)}
        for name, own in changes.items()
    )


def unsettled(kind: str, tables: Tables) -> list[str]:
    """A warning if some of an analysis's differences have no figure, and otherwise nothing."""
    has_blank = any(
        math.isnan(row[column]) and {row.get("status"), row.get("kept_status")}.isdisjoint(_NONE)
        for name, column in _RANGED[kind].items()
        for row in tables[name].to_dict("records")
    )
    return [_NOT_SETTLED] if has_blank else []


def with_ranges(analysis: Analysis, load_run: Callable[[int], Run]) -> Analysis:
    """A stored analysis. If it has no ranges, its differences are worked out anew from its gaps."""
    kind, tables = analysis.kind, dict(analysis.tables)
    ranges = [
        tables[name][[f"{column}_low", f"{column}_high"]]
        for name, column in _RANGED.get(kind, {}).items()
    ]
    if not any(map(len, ranges)) or any(own.notna().any(axis=None) for own in ranges):
        return analysis
    assert analysis.run_id is not None
    assert analysis.plan is not None
    run = load_run(analysis.run_id)
    plan, gap = run.plans[analysis.plan - 1], analysis.options.get("gap", run.options["gap"])
    if kind == "compare":
        other = load_run(analysis.options["run"])
        before, gap = other.plans[analysis.options["plan"] - 1], max(gap, other.options["gap"])
        tables["totals"] = _with_changes(tables["totals"], measure_changes(before, plan, gap))
    elif kind == "burden":
        uncapped_gap, prices = tables["summary"]["uncapped_gap"].iloc[0], tables["price"]
        before = replace(
            plan,
            totals=dict.fromkeys(MEASURES, 0.0) | dict(prices[["measure", "uncapped"]].to_numpy()),
            gap=uncapped_gap,
            status="optimal" if uncapped_gap <= gap else "feasible",
        )
        tables["price"] = _with_changes(prices, measure_changes(before, plan, gap))
    else:
        tables = settle_cases(kind, tables, plan, gap)
    if kind == "robustness" and not analysis.complete:
        # The gaps of its front were not stored, so a share without a range may be of rough plans.
        sites = tables["sites"]
        sites["front_share"] = sites["front_share"].where(sites["front_share_high"].notna())
    stale = (_UNRANGED_WARNING, _NOT_SETTLED)
    warnings = [text for text in analysis.warnings if not text.startswith(stale)]
    return replace(analysis, tables=tables, warnings=(*warnings, *unsettled(kind, tables)))


def _with_changes(rows: pd.DataFrame, changes: pd.DataFrame) -> pd.DataFrame:
    return rows.drop(columns=changes.columns.drop("measure")).merge(changes)[rows.columns]
