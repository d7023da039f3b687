"""Runs and analyses for programs."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from planner.json_rows import finite, json_rows
from planner.measures import MEASURES

if TYPE_CHECKING:
    from planner.results import Analysis, Plan, Run


def run_json(run: Run) -> str:
    """The fixed shape. Further keys appear only where a study has scenarios, rules or stock."""
    document: dict[str, Any] = {"run": run.id, "plans": list(map(_plan_json, run.plans))}
    if worth := run.uncertainty:
        document["uncertainty"] = asdict(worth) | {
            "gap": finite(worth.gap),
            "value_of_stochastic_solution": worth.value_of_stochastic_solution,
            "value_of_perfect_information": worth.value_of_perfect_information,
        }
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


def _plan_json(plan: Plan) -> dict[str, Any]:
    scenarios = plan.scenario_totals.to_dict("records")
    extras = {
        "scenarios": [
            {"scenario": row["scenario"], "totals": {name: row[name] for name in MEASURES}}
            for row in scenarios
            if row["scenario"]
        ],
        "binding_rules": json_rows(plan.binding_rules),
        "left_at_end": json_rows(plan.left_at_end),
    }
    return {
        "status": plan.status,
        "gap": finite(plan.gap),
        "totals": dict(plan.totals),
        "facilities": json_rows(plan.facilities),
    } | {name: rows for name, rows in extras.items() if rows}
