"""A study's roads, people and routes."""

from pathlib import Path

from flows.steps.destinations import protect_inputs
from flows.steps.plans import inputs
from flows.steps.region.export import write_routes
from planner.study.folders import results_folder


def refresh(study: str | Path, *, results: str | Path | None = None) -> None:
    """Bring the study's inputs, roads, people and routes in the warehouse up to date.

    Raises:
        HeldBackError: if the new data loses much of the roads or the people, or cuts off a site.
    """
    opened = inputs.open_study(study, results, download=True)
    folder = results_folder(study, results)
    inputs.refresh_study(opened, folder, download=True)
    inputs.store_study(opened, folder)


def routes(study: str | Path, out: str | Path, *, results: str | Path | None = None) -> Path:
    """Write the computed lanes as `.csv` in the `lanes` format, or as `.gpkg` with their lines."""
    protect_inputs(study, out, but="lanes.csv")
    opened, folder = inputs.open_study(study, results), results_folder(study, results)
    inputs.require_region(opened)
    snapshot_id = inputs.refresh_study(opened, folder)
    assert snapshot_id is not None
    write_routes(folder, snapshot_id, Path(out))
    return Path(out)
