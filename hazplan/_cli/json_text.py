"""Runs and analyses for programs."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from planner.designs import design_of
from planner.formatting import finite, json_rows
from planner.measures import MEASURES

if TYPE_CHECKING:
    from planner.results import Analysis, Plan, Run, Uncertainty


def run_json(run: Run) -> str:
    """The fixed shape. Further keys appear only with scenarios, rules, stock, crashes or phases."""
    plans = [_plan_json(plan) for plan in run.plans]
    document: dict[str, Any] = {"run": run.id, "plans": plans}
    if worth := run.uncertainty:
        document["uncertainty"] = _uncertainty_json(worth)
    return json.dumps(document, allow_nan=False)


def analysis_json(analysis: Analysis) -> str:
    """An analysis with a list of rows for each of its tables. Shapes are left out."""
    head = {"analysis": analysis.id, "kind": analysis.kind, "run": analysis.run_id}
    head |= {"plan": analysis.plan, "complete": analysis.complete}
    tables = {
        name: json_rows(rows.drop(columns="geometry", errors="ignore"))
        for name, rows in analysis.tables.items()
    }
    return json.dumps(head | tables, allow_nan=False)


def facilities_json(plan: Plan) -> list[dict[str, Any]]:
    """With phases, each also has the period of each of its modules."""
    rows = json_rows(plan.facilities)
    if plan.additions.empty:
        return rows
    builds = design_of(plan).values()
    return [row | {"added": build.periods} for row, build in zip(rows, builds, strict=True)]


def _uncertainty_json(worth: Uncertainty) -> dict[str, Any]:
    """The objectives that were found, with their gaps, and both values with their ranges."""
    cells = asdict(worth) | {"average_design_fails": worth.average_design_fails}
    cells |= worth.stochastic_solution.columns("value_of_stochastic_solution")
    cells |= worth.information.columns("value_of_perfect_information")
    return {name: finite(cell) for name, cell in cells.items()}


def _plan_json(plan: Plan) -> dict[str, Any]:
    document = {
        "status": plan.status,
        "gap": finite(plan.gap),
        "totals": {name: plan.totals[name] for name in MEASURES},
        "facilities": facilities_json(plan),
        "binding_rules": json_rows(plan.binding_rules),
        "left_at_end": json_rows(plan.left_at_end),
    }
    if any(plan.parts["scenario"].tolist()):
        document["scenarios"] = [
            {"scenario": row["scenario"], "totals": {name: row[name] for name in MEASURES}}
            for row in plan.scenario_totals.to_dict("records")
        ]
    return document
