"""Reports and exports."""

from collections.abc import Iterable
from pathlib import Path

from flows.steps.destinations import protect_inputs
from flows.steps.reporting import write_export, write_report
from planner.study.folders import results_folder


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

    `out` is `report.html` in the results by default. `tiles` offers an online background map.
    `analysis_ids` names the analyses to show, in place of the latest answer to each question.
    """
    folder = results_folder(study, results)
    path = folder / "report.html" if out is None else Path(out)
    write_report(folder, path, run_id, tiles=tiles, shown=tuple(analysis_ids))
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
    write_export(results_folder(study, results), Path(out), run_id, plan)
    return Path(out)
