"""Lets results show themselves in a notebook. Nothing is read or drawn until one is shown."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from flows.steps.reporting import read_report_data
from geodata.errors import HazplanError
from planner.results import Analysis, Run


def shown_run(run: Run, results: Path) -> Run:
    """The run and its plans, able to find their maps in the warehouse."""
    draw = partial(_draw_run, results.absolute(), run.id)
    plans = (replace(plan, _draw=partial(draw, n)) for n, plan in enumerate(run.plans, start=1))
    return replace(run, plans=tuple(plans), _draw=draw)


def shown_analysis(analysis: Analysis) -> Analysis:
    """The analysis, shown as its tables."""
    return replace(analysis, _draw=partial(_draw_analysis, analysis))


def _draw_run(results: Path, run_id: int, plan: int | None = None) -> str | None:
    from planner.report.page import notebook_html

    try:
        report = read_report_data(results, run_id)
    except HazplanError:  # The results have been moved or pruned, so plain text must do.
        return None
    return notebook_html.plan_html(report, plan) if plan else notebook_html.run_html(report)


def _draw_analysis(analysis: Analysis) -> str:
    from planner.report.page import notebook_html

    return notebook_html.analysis_html(analysis)
