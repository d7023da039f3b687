"""`report` and `export`: write a run for readers, and for other programs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Group, command, open_project
from hazplan._cli.result_output import show_path


@command(Group.HAND_OVER, show_path, json=False)
def report(
    study: shared.StudyPath,
    out: shared.OptionalFile = None,
    *,
    run_id: shared.RunId = None,
    plan: shared.PlanName = None,
    language: Annotated[str | None, Flag("CODE")] = None,
    units: Annotated[Literal["metric", "us"] | None, Flag("metric|us")] = None,
    tiles: bool = False,
    analysis_ids: Annotated[Iterable[int], Flag("ID", "--analysis", action="append")] = (),
    results: shared.Results = None,
) -> Path:
    """Write the report of a run.

    It has no name, id or exact amount of a producer, unless the study sets `disclose_producers`.
    A study that has no run gets a report of its latest `needs` or `baseline` alone.

    Args:
        out: An `.html` page or a `.docx` Word file. By default, `report.html` in the results.
        plan: The plan that the page opens on and the Word file describes: its number, or cheapest,
            balanced or safest. By default, that of the latest question, or else the balanced one.
        language: en, es, fr or de, or that of a `.po` file in the study's folder. By default, the
            study's, or else English.
        units: `us` shows short tons, miles and feet. By default, the study's, or else metric.
        tiles: Offer an online background map.
        analysis_ids: Show just these analyses, in place of the latest answer to each question.
    """
    from flows.steps.reporting import (
        Presentation,
        standalone_analysis,
        write_planless_report,
        write_report,
    )

    project = open_project(study, results).named_by_its_results()
    path = project.report_file if out is None else Path(out)
    shown, style = tuple(analysis_ids), Presentation(language, units, tiles)
    if run_id is None and plan is None and (header := standalone_analysis(project, shown)):
        write_planless_report(project, path, header, style)
    else:
        write_report(project, path, run_id, style, plan=plan, shown=shown)
    return path


@command(Group.HAND_OVER, show_path, json=False)
def export(
    study: shared.StudyPath,
    out: shared.OutFile,
    *,
    run_id: shared.RunId = None,
    plan: shared.PlanName = None,
    results: shared.Results = None,
) -> Path:
    """Write a plan or a whole run for GIS and spreadsheets.

    Args:
        out: A `.gpkg`, `.geojson`, `.xlsx` or `.csv` file.
        plan: One plan of the run: its number, or cheapest, balanced or safest. By default, all.
    """
    from flows.steps.output_files.safe_writing import protect_inputs
    from flows.steps.reporting import write_export

    project = open_project(study, results).named_by_its_results()
    protect_inputs(project.path, out)
    write_export(project, Path(out), run_id, plan)
    return Path(out)
