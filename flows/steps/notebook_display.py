"""Let a run and its plans draw themselves in a notebook, without a solve loading the report."""

from dataclasses import replace
from functools import partial

from flows.project import Project
from geodata.errors import HazplanError
from planner.results import Run


def shown_in_notebooks(project: Project, run: Run) -> Run:
    """Return the run, able to draw itself and its plans. Nothing is read until one is shown."""
    draw = partial(_notebook_html, Project(project.path, project.results.absolute()), run.id)
    plans = (replace(plan, _draw=partial(draw, n)) for n, plan in enumerate(run.plans, start=1))
    return replace(run, plans=tuple(plans), _draw=draw)


def _notebook_html(project: Project, run_id: int, plan: int | None = None) -> str | None:
    from flows.steps.reporting import read_report_data
    from planner.report.page.notebook_html import plan_html, run_html

    try:
        report = read_report_data(project, run_id)
    except HazplanError:  # The results have been moved or pruned, so plain text must do.
        return None
    return plan_html(report, plan) if plan else run_html(report)
