"""Reports and exports."""

from collections.abc import Iterable
from pathlib import Path

from flows.analyses.plan_choice import chosen_run
from flows.steps.output_files.safe_writing import protect_inputs
from flows.steps.reporting import write_export, write_report
from planner.study.folders import results_folder, study_folder


def report(
    study: str | Path,
    out: str | Path | None = None,
    *,
    run_id: int | None = None,
    tiles: bool = False,
    analysis_ids: Iterable[int] = (),
    results: str | Path | None = None,
) -> Path:
    """Write the report of a run, or of the latest, and return its path.

    It has no name, id or exact amount of a producer, unless the study sets `disclose_producers`.
    `out` is `report.html` in the results by default. `tiles` offers an online background map.
    `analysis_ids` names the analyses to show, in place of the latest answer to each question.
    """
    folder = results_folder(study, results)
    path = folder / "report.html" if out is None else Path(out)
    run_id, shown = chosen_run(study, folder, run_id), tuple(analysis_ids)
    write_report(folder, path, run_id, study=study_folder(study), tiles=tiles, shown=shown)
    return path


def export(
    study: str | Path,
    out: str | Path,
    *,
    run_id: int | None = None,
    plan: int | str | None = None,
    results: str | Path | None = None,
) -> Path:
    """Write a whole run as `.gpkg`, `.geojson`, `.xlsx` or `.csv`, or one `plan` of it.

    That is its number from 1, "cheapest", "balanced" or "safest".
    """
    protect_inputs(study, out)
    folder = results_folder(study, results)
    run_id = chosen_run(study, folder, run_id)
    write_export(folder, Path(out), run_id, plan, study=study_folder(study))
    return Path(out)
