"""Runs and analyses on standard output, as text for people and as JSON for programs."""

from __future__ import annotations

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hazplan._cli.declaration import Given, as_flags, open_project
from hazplan._examples import DEMO_RESULTS
from planner.designs import design_of
from planner.formatting import finite, json_rows
from planner.measures import MEASURES
from planner.report.plain_text import run_text
from planner.study.folders import results_folder

if TYPE_CHECKING:
    from flows.project import Project
    from planner.results import Analysis, Plan, Run, Uncertainty


def results_of(given: Given) -> Path:
    """Return the warehouse's folder for the options that the user typed."""
    default = None if "study" in given else DEMO_RESULTS
    return results_folder(given.get("study", ""), given.get("results", default))


def project_of(given: Given) -> Project:
    """Return the project that a command worked on."""
    return open_project(given.get("study", ""), results_of(given))


def show_path(path: Path, _: Given) -> str:
    """Return what a command that writes one file prints."""
    return f"Wrote {path}"


def show_run(run: Run, given: Given, *, has_report: bool = False) -> str:
    """Return a run as text or as JSON."""
    if given.get("json"):
        return run_json(run)
    project = project_of(given)
    where = f"Report: {project.report_file}" if has_report else f"Stored in {project.results}"
    text = run_text(run, project.settings_of(run), project.names_of(run))
    return f"{as_flags(text)}\n\n{where}"


def show_analysis(analysis: Analysis, given: Given, *, footer: str | None = None) -> str:
    """Return an analysis as JSON, or as its kind's text with a `footer` on where to see more."""
    from flows.analysis_registry import analysis_kinds

    if given.get("json"):
        return analysis_json(analysis)
    text = analysis_kinds()[analysis.kind].report_module.terminal_text(project_of(given), analysis)
    if footer is None:
        which = f"--run {analysis.run_id}" if analysis.run_id else f"--analysis {analysis.id}"
        footer = f"Stored as analysis {analysis.id}. `hazplan report {which}` shows it."
    return "\n\n".join(filter(None, [as_flags(text), footer]))


def run_json(run: Run) -> str:
    """Return a run in the fixed shape. Only scenarios, phases, modes and `survive` add keys."""
    document: dict[str, Any] = {"run": run.id, "plans": [_plan_json(plan) for plan in run.plans]}
    if uncertainty := run.uncertainty:
        document["uncertainty"] = _uncertainty_json(uncertainty)
    if insurance := run.insurance:
        cells = asdict(insurance) | insurance.price.columns("price")
        document["insurance"] = {name: finite(cell) for name, cell in cells.items()}
    return json.dumps(document, allow_nan=False)


def analysis_json(analysis: Analysis) -> str:
    """Return an analysis with a list of rows for each of its tables. Shapes are left out."""
    from flows.analysis_registry import analysis_kinds

    head = {"analysis": analysis.id, "kind": analysis.kind, "run": analysis.run_id}
    head |= {"plan": analysis.plan, "complete": analysis.complete}
    tables = {
        name: json_rows(rows.drop(columns="geometry", errors="ignore"))
        for name, rows in analysis.tables.items()
    }
    return json.dumps(
        {**head, **tables, **analysis_kinds()[analysis.kind].json_keys(analysis)}, allow_nan=False
    )


def _plan_json(plan: Plan) -> dict[str, Any]:
    document = {
        "status": plan.status,
        "gap": finite(plan.gap),
        "totals": {name: plan.totals[name] for name in MEASURES},
        "facilities": _facilities_json(plan),
        "binding_rules": json_rows(plan.binding_rules),
        "left_at_end": json_rows(plan.left_at_end),
    }
    if plan.has_other_modes:
        document["modes"] = json_rows(plan.modes)
    if plan.residual_value is not None:
        document["residual_value"] = plan.residual_value
    if any(plan.parts["scenario"].tolist()):
        document["scenarios"] = [
            {"scenario": row["scenario"], "totals": {name: row[name] for name in MEASURES}}
            for row in plan.scenario_totals.to_dict("records")
        ]
    return document


def _facilities_json(plan: Plan) -> list[dict[str, Any]]:
    """Return a plan's facilities. With phases, each also has the period of each module."""
    rows = json_rows(plan.facilities)
    if plan.additions.empty:
        return rows
    builds = design_of(plan).values()
    return [row | {"added": build.periods} for row, build in zip(rows, builds, strict=True)]


def _uncertainty_json(uncertainty: Uncertainty) -> dict[str, Any]:
    """Return the objectives that were found with their gaps, and both values with their ranges."""
    cells = asdict(uncertainty) | {"average_design_fails": uncertainty.average_design_fails}
    cells |= uncertainty.stochastic_solution.columns("value_of_stochastic_solution")
    cells |= uncertainty.information.columns("value_of_perfect_information")
    return {name: finite(cell) for name, cell in cells.items()}
