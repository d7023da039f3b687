"""The public names that are not commands: the result types, the errors, and two loaders."""

from pathlib import Path

from flows.steps import stored_results
from flows.steps.notebook_display import shown_in_notebooks
from flows.steps.plan_revalidation import PlanOutlook
from flows.steps.pruning import Pruned
from flows.steps.region.refresh import HeldBackError
from flows.steps.region_changes import RegionChanges
from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError, InputError, Problem
from hazplan._cli.declaration import open_project
from planner.errors import Change, NoPlanError
from planner.results import Analysis, Insurance, Plan, Run, Uncertainty

__all__ = [
    "Analysis",
    "Change",
    "HazplanError",
    "HeldBackError",
    "InputError",
    "Insurance",
    "NoPlanError",
    "Plan",
    "PlanOutlook",
    "Problem",
    "Pruned",
    "RegionChanges",
    "Run",
    "TimeLimitError",
    "Uncertainty",
    "load_analysis",
    "load_run",
]


def load_run(
    study: str | Path, *, run_id: int | None = None, results: str | Path | None = None
) -> Run:
    """Return a stored run, or else the study's latest."""
    project = open_project(study, results)
    return shown_in_notebooks(project, stored_results.load_run(project, run_id))


def load_analysis(
    study: str | Path, *, analysis_id: int | None = None, results: str | Path | None = None
) -> Analysis:
    """Return a stored analysis, or else the study's latest."""
    return stored_results.load_analysis(open_project(study, results), analysis_id)
