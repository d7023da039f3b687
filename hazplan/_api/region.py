"""A study's roads, people and routes."""

import logging
from pathlib import Path

from flows.steps import study_preparation
from flows.steps.output_files.safe_writing import (
    check_destination,
    protect_inputs,
    require_replaceable,
)
from flows.steps.region.route_export import is_lanes_file, without_written_lanes, write_routes
from planner.study.folders import results_folder

_log = logging.getLogger("hazplan")


def refresh(study: str | Path, *, results: str | Path | None = None) -> None:
    """Bring the study's inputs, roads, people and routes in the warehouse up to date.

    Raises:
        HeldBackError: if the new data loses much of the roads or the people, or cuts off a site.
    """
    opened = study_preparation.open_study(study, results, download=True)
    folder = results_folder(study, results)
    study_preparation.refresh_study(opened, folder, download=True)
    study_preparation.store_study(opened, folder)


def routes(study: str | Path, out: str | Path, *, results: str | Path | None = None) -> Path:
    """Write the computed lanes as `.csv` in the `lanes` format, or as `.gpkg` with their lines.

    `out` may be the study's own `lanes.csv`, unless the user has listed lanes. The study then
    keeps these lanes, whatever happens to its roads, until they are written again or deleted.
    """
    out, folder = Path(out), results_folder(study, results)
    fix = "End the name with .csv, or with .gpkg to get the lines too."
    check_destination(out, (".csv", ".gpkg"), fix)
    opened = study_preparation.open_study(study, results)
    study_preparation.require_region(opened)
    if becomes_input := is_lanes_file(opened, out):
        opened = without_written_lanes(opened, out, folder)
    else:
        protect_inputs(study, out)
        require_replaceable(out, folder)
    snapshot_id = study_preparation.refresh_study(opened, folder)
    assert snapshot_id is not None
    write_routes(folder, snapshot_id, out, opened.settings.encoding)
    if becomes_input:
        _log.warning(
            "The study now reads its lanes from %s, so they no longer follow its roads, closures "
            "or people, and have no course on the map. Delete the file to compute them again.",
            out,
        )
    return out
