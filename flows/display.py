"""Lets results show themselves in a notebook. Nothing is read or drawn until one is shown."""

from functools import partial
from pathlib import Path

from planner.results import Analysis, Run, show_with


def displayable(run: Run, results: Path) -> Run:
    """The same run, now able to find its map in the warehouse."""
    folder = results.absolute()
    for number, shown in enumerate((run, *run.plans)):
        show_with(shown, partial(_draw_run, folder, run.id, number))
    return run


def displayable_analysis(analysis: Analysis) -> Analysis:
    """The same analysis, shown as its tables."""
    show_with(analysis, partial(_draw_analysis, analysis))
    return analysis


def _draw_run(results: Path, run_id: int, plan: int) -> str | None:
    from flows.reporting import read_dossier
    from geodata.inputs.problems import HazplanError
    from planner.report.page import inline

    try:
        dossier = read_dossier(results, run_id)
    except HazplanError:  # The results have been moved or pruned, so plain text must do.
        return None
    return inline.plan_html(dossier, plan) if plan else inline.run_html(dossier)


def _draw_analysis(analysis: Analysis) -> str:
    from planner.report.page import inline

    return inline.analysis_html(analysis)
