"""`refresh`, `routes`, `snapshots`, `changes` and `accept`: a study's roads, people and routes."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from geodata.errors import InputError, Problem
from geodata.messages import listing, plural
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, as_flags, command, open_project
from hazplan._cli.result_output import project_of, results_of, show_path
from planner.formatting import json_rows, text_table
from planner.search_defaults import CHANGES_LIMIT_S

if TYPE_CHECKING:
    import pandas as pd

    from flows.steps.plan_revalidation import PlanOutlook
    from flows.steps.region_changes import RegionChanges


def _show_refresh(_: None, given: Given) -> str:
    from flows.steps.region.refresh import refresh_summary

    summary = refresh_summary(project_of(given))
    return f"The warehouse in {results_of(given)} is up to date. {summary}".rstrip()


@command(Group.REGION, _show_refresh, json=False)
def refresh(study: shared.StudyPath, *, results: shared.Results = None) -> None:
    """Bring the study's inputs, roads, people and routes in the warehouse up to date.

    Raises:
        HeldBackError: if new data loses much of the roads, tracks or people, or cuts off a site.
    """
    from flows.steps.study_preparation import open_study, refresh_study, store_study

    project = open_study(open_project(study, results), download=True)
    store_study(refresh_study(project, download=True))


@command(Group.REGION, show_path, json=False)
def routes(
    study: shared.StudyPath,
    out: shared.OutFile,
    *,
    tolerance_m: Annotated[float | None, Flag("M")] = None,
    results: shared.Results = None,
) -> Path:
    """Write the computed lanes to a file.

    `out` may be the study's own `lanes.csv`, unless the user has listed lanes. The study then
    keeps these lanes, whatever happens to its roads, until they are written again or deleted.

    Args:
        out: A `.csv` file in the `lanes` format, or a `.gpkg` file with the lanes' lines too.
        tolerance_m: How far a line may stray from its roads. At 0 it has every vertex. By default,
            as little as keeps the lines within about 50 MB, and never more than 20 m.
    """
    from flows.steps.route_export import export_routes

    export_routes(open_project(study, results), Path(out), tolerance_m)
    return Path(out)


def _show_snapshots(rows: "pd.DataFrame", given: Given) -> str:
    from hazplan._cli.query_output import as_json

    if given.get("json"):
        return as_json(rows)
    if rows.empty:
        return "There is no snapshot yet."
    lines = []
    for r in rows.itertuples():
        runs = f"{plural('run', len(r.runs))} {listing(r.runs, most=8)}" if r.runs else "no run"
        about = ", ".join(filter(None, (r.study, runs)))
        lines.append([r.snapshot_id, f"{r.created_at:%Y-%m-%d %H:%M}", r.state, about])
        lines += [
            ["", f"{s['date']:%Y-%m-%d %H:%M}", s["kind"], f"{s['source']} ({s['sha256'][:12]})"]
            for s in r.sources
        ]
    return text_table(["snapshot", "date (UTC)", "is", "of"], lines)


@command(Group.UPDATE, _show_snapshots)
def snapshots(study: shared.StudyPath, *, results: shared.Results = None) -> "pd.DataFrame":
    """List the stored snapshots of roads, people and routes.

    Returns:
        Every snapshot in the warehouse, oldest first, with its `state`, `runs` and `sources`.
    """
    from warehouse.queries.refresh_log import list_snapshots

    project = open_project(study, results)
    project.require_warehouse()
    return project.query(list_snapshots)


def _show_changes(changes: "RegionChanges", given: Given) -> str:
    from flows.steps.region_changes import changes_text

    return _changes_json(changes) if given.get("json") else as_flags(changes_text(changes))


@command(Group.UPDATE, _show_changes)
def changes(
    study: shared.StudyPath,
    *,
    since: Annotated[str | None, Flag("SNAPSHOT")] = None,
    run_id: shared.RunId = None,
    plan: shared.PlanName = None,
    time_limit_s: shared.TimeLimit = CHANGES_LIMIT_S,
    results: shared.Results = None,
) -> "RegionChanges":
    """Say what the latest refresh changed, and whether the chosen plan is still the best.

    If a refresh is held back, this says what it would change. Nothing is stored.

    Args:
        since: Count from the snapshot whose id starts so. By default from that of the named run,
            or else from the one before.
        run_id: The run of the chosen plan. By default, the study's latest on older data.
        time_limit_s: The seconds until the solves that test the plan must end.
    """
    from flows.steps.region_changes import find_changes
    from flows.steps.study_preparation import open_study, require_region

    project = open_project(study, results, time_limit_s)
    if project.has_study_files:
        project = open_study(project)
        require_region(project.study)
    project.require_warehouse()
    if (history := project.refresh_history()) is None:
        fix = "Run `hazplan refresh` first, with the same `results=`."
        raise InputError([Problem(str(study), "The study has not been refreshed yet.", fix)])
    return find_changes(project, history, since=since, run_id=run_id, plan=plan)


def _show_accepted(snapshot_id: str | None, _: Given) -> str:
    return f"Snapshot {snapshot_id} is current." if snapshot_id else "Nothing waits to be accepted."


@command(Group.UPDATE, _show_accepted, json=False)
def accept(study: shared.StudyPath, *, results: shared.Results = None) -> str | None:
    """Accept the data that the quality gate objected to.

    Returns:
        The snapshot that is now current, or None if nothing was waiting.

    Raises:
        HeldBackError: if the data has changed again, and the gate objects to that too.
    """
    from flows.steps.study_preparation import open_study, refresh_study, require_region

    project = open_study(open_project(study, results))
    require_region(project.study)
    history = project.refresh_history()
    return refresh_study(project, accept=True).snapshot_id if history and history.waiting else None


def _changes_json(changes: "RegionChanges") -> str:
    facts = "outcome", "refreshed", "before", "after", "earlier", "reasons"
    document = {name: getattr(changes, name) for name in facts}
    document |= {"settings": _sides(changes.settings), "totals": _sides(changes.totals)}
    for name in ("sources", "roads", "tracks", "sites", "lanes"):
        document[name] = json_rows(getattr(changes, name))
    document["plan"] = changes.plan and _plan_json(changes.plan)
    return json.dumps(document, allow_nan=False, default=lambda date: date.isoformat())


def _sides(pairs: Mapping[str, tuple[object, object]]) -> dict[str, dict[str, object]]:
    return {name: {"before": old, "after": new} for name, (old, new) in pairs.items()}


def _plan_json(outlook: "PlanOutlook") -> dict[str, Any]:
    best = outlook.best
    return {
        "run": outlook.run_id,
        "plan": outlook.plan,
        "usable": outlook.is_usable,
        "still_best": outlook.is_best,
        "facilities": json_rows(outlook.stored.facilities),
        "totals_before": outlook.stored.totals,
        "totals_after": outlook.kept_totals,
        "best": best and {"totals": best.totals, "facilities": json_rows(best.facilities)},
        "notes": outlook.notes,
    }
