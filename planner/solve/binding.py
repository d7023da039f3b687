"""The rules that a plan meets exactly, and what loosening each would save."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from planner.milp.program import Floats, Indices
from planner.milp.sensitivity import savings
from planner.milp.task import Problem
from planner.model.model import Model
from planner.solve.goals import Finding, goal_for
from planner.solve.jobs import Job, Jobs
from planner.study.frame import Frame

_COLUMNS = {
    "rule": object,
    "side": object,
    "bound": float,
    "cases": int,
    "step": float,
    "saving": float,
}
_SHARE_STEP = 0.01


def binding_rules(
    jobs: Jobs, model: Model, problem: Problem, findings: Sequence[Finding]
) -> list[pd.DataFrame]:
    """A table for each finding. `saving` is blank for a count of facilities, as they are fixed."""
    tables, asked = [], []
    for finding in findings:
        assert finding.answer.x is not None
        table, steps = _binding(model, finding.answer.x)
        tables.append(table)
        if steps:
            goal = goal_for(finding.weights, finding.limits, jobs.options, ties=None)
            arguments = finding.answer.x, list(steps.values())
            asked.append((table, list(steps), Job("Rules", problem, goal, savings, arguments)))
    jobs.run(*(job for _, _, job in asked))
    for table, rows, job in asked:
        if job.result is not None:
            table.loc[rows, "saving"] = job.result
    return tables


def _binding(model: Model, x: Floats) -> tuple[pd.DataFrame, dict[int, tuple[Indices, Floats]]]:
    found: list[tuple[object, ...]] = []
    steps = {}
    for side in ("min", "max"):
        if (block := model.constraint_blocks.get(f"rule_{side}")) is None:
            continue
        numbers = np.arange(block.span.start, block.span.stop)
        rows = model.program.rows[numbers]
        tight = rows.violation(x) >= -1e-6 - 1e-8 * np.abs(rows.matrix @ x)
        cases = block.labels.assign(tight=tight & ((side == "max") | (block.labels["min"] > 0)))
        cases = cases.assign(constraint=numbers)[cases.totals(["row"], cases["tight"]) > 0]
        for own in cases[np.argsort(cases["row"], kind="stable")].split(["row"]):
            rule = next(own.records())
            step = _SHARE_STEP if rule["share_of"] else 1.0
            step = min(step, rule["min"]) if side == "min" else step
            if rule["what"] != "built":
                steps[len(found)] = own["constraint"], step * own["base"]
            found.append((rule["rule"], side, rule[side], own["tight"].sum(), step, np.nan))
    columns = enumerate(_COLUMNS.items())
    table = Frame(
        {name: np.array([row[at] for row in found], kind) for at, (name, kind) in columns}
    )
    return table.to_pandas(), steps
