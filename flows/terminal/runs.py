"""A run, and the list of runs, as the command line prints them."""

from collections.abc import Iterator, Sequence

import pandas as pd

from flows.terminal.layout import figure, table
from geodata.inputs.problems import listing
from planner.measures import MEASURES
from planner.results import Plan, Run, Uncertainty

_MOST_ROWS = 15


def as_text(run: Run) -> str:
    """A table of the plans. A single plan is also described in full."""
    measures = [m for m in MEASURES if m == "cost" or any(plan.totals[m] for plan in run.plans)]
    rows = [
        [str(number), *(figure(plan.totals[m]) for m in measures), f"{plan.gap:.3%}", builds(plan)]
        for number, plan in enumerate(run.plans, start=1)
    ]
    parts = [f"Run {run.id}\n" + table(["plan", *measures, "gap", "builds"], rows)]
    if len(run.plans) == 1:
        parts += _details(run.plans[0], measures)
    elif any(len(plan.binding_rules) or len(plan.left_at_end) for plan in run.plans):
        parts.append("The report and --json give each plan's binding rules and final stock.")
    if run.uncertainty:
        parts.append(_worth(run.uncertainty, run.plans[0]))
    return "\n\n".join(parts)


def list_as_text(runs: pd.DataFrame) -> str:
    """A line for each run. A measure is the least among its plans."""
    if runs.empty:
        return "There is no run yet."
    measures = [name for name in MEASURES if name == "cost" or runs[name].any()]
    rows = [
        [
            str(row["run_id"]),
            f"{row['created']:%Y-%m-%d %H:%M}",
            row["study_id"][:6],
            str(row["plans"]),
            *(figure(row[name]) for name in measures),
            f"{row['gap']:.3%}",
            f"{row['kind']} {row['options']}".strip()
            + ("" if row["complete"] else " (cut short)")
            + (f" [{row['analyses']}]" if row["analyses"] else ""),
        ]
        for row in runs.to_dict("records")
    ]
    least = (f"least {name}" for name in measures)
    return table(["run", "made (UTC)", "study", "plans", *least, "gap", "asked [analyses]"], rows)


def builds(plan: Plan, most: int = 6) -> str:
    """A plan's facilities in a line."""
    names = (
        f"{row.site}:{row.technology}" + (f" x{row.modules}" if row.modules > 1 else "")
        for row in plan.facilities.itertuples()
    )
    return listing(names, most=most) or "nothing"


def _details(plan: Plan, measures: Sequence[str]) -> Iterator[str]:
    if len(plan.facilities) > 6:
        built = [[str(r.modules), f"{r.site}:{r.technology}"] for r in plan.facilities.itertuples()]
        yield table(["modules", "facility"], built, most=len(built))
    if len(scenarios := plan.scenario_totals) > 1:
        rows = [[*(figure(r[m]) for m in measures), r["scenario"]] for _, r in scenarios.iterrows()]
        yield table([*measures, "scenario"], rows)
    if len(plan.binding_rules):
        rows = [
            [r.side, f"{r.bound:,g}", f"{r.step:g}", figure(r.saving), r.rule]
            for r in plan.binding_rules.sort_values("saving", ascending=False).itertuples()
        ]
        header = ["side", "bound", "loosened by", f"saves {_objective(plan)}", "binding rule"]
        yield table(header, rows, most=_MOST_ROWS)
    if len(plan.left_at_end):
        rows = [
            [
                figure(r.tonnes),
                figure(r.shortage_tonnes),
                f"{r.material} at {r.site}" + (f" in {r.scenario}" if r.scenario else ""),
            ]
            for r in plan.left_at_end.itertuples()
        ]
        yield table(["stock t", "shortage t", "left at the end"], rows, most=_MOST_ROWS)


def _worth(worth: Uncertainty, plan: Plan) -> str:
    saved, unit = worth.value_of_stochastic_solution, _objective(plan)
    stochastic = (
        "unbounded: the facilities for the average future cannot cope with every scenario"
        if saved is None
        else f"{figure(saved)} in {unit}"
    )
    return (
        f"Value of the stochastic solution: {stochastic}\n"
        f"Value of perfect information: {figure(worth.value_of_perfect_information)} in {unit}"
        f" (solves within {worth.gap:.3%})"
    )


def _objective(plan: Plan) -> str:
    return next(iter(plan.weights)) if list(plan.weights.values()) == [1] else "the weighted sum"
