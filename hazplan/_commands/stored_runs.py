"""`runs`, `sql` and `prune`: list, query and clear out what the warehouse holds."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

from geodata.errors import InputError, Problem
from geodata.messages import listing
from hazplan._cli import arguments as shared
from hazplan._cli.declaration import Flag, Given, Group, command, open_project
from hazplan._cli.result_output import project_of
from planner.formatting import json_rows, plain_figure, plain_gap, text_table
from planner.measures import MEASURES
from planner.report.plain_text import discounting_note

if TYPE_CHECKING:
    import pandas as pd

    from flows.steps.pruning import Pruned

_Format = Annotated[Literal["table", "csv", "json"], Flag(doc="How to print it. [table]")]


def _show_runs(runs: "pd.DataFrame", given: Given) -> str:
    """Return a line for each run, on which a measure is the least among the run's plans."""
    from warehouse.queries.studies import load_settings

    if given.get("json"):
        dated = runs.assign(created=[moment.isoformat() for moment in runs["created"]])
        return json.dumps({"runs": json_rows(dated)}, allow_nan=False)
    if runs.empty:
        return "There is no run yet."
    measures = [name for name in MEASURES if name == "cost" or runs[name].any()]
    rows = [
        [
            str(row["run_id"]),
            f"{row['created']:%Y-%m-%d %H:%M}",
            f"{row['folder']} {row['study_id'][:6]}".strip(),
            str(row["plans"]),
            *(plain_figure(row[name]) for name in measures),
            plain_gap(row["gap"]),
            f"{row['kind']} {row['options']}".strip()
            + ("" if row["complete"] else " (cut short)")
            + (f" [{row['analyses']}]" if row["analyses"] else ""),
        ]
        for row in runs.to_dict("records")
    ]
    least = (f"least {name}" for name in measures)
    header = ["run", "made (UTC)", "study", "plans", *least, "gap", "asked [analyses]"]
    with project_of(given).reading() as con:
        notes = [
            discounting_note(load_settings(con, study_id), f"The cost in study {study_id[:6]}")
            for study_id in runs["study_id"].unique()
        ]
    return "\n".join(filter(None, [text_table(header, rows), *notes]))


@command(Group.STORED, _show_runs)
def runs(study: shared.StudyPathOrHere, *, results: shared.Results = None) -> "pd.DataFrame":
    """List the stored runs.

    Returns:
        Every run, with what was asked, the least of each measure among its plans, and its analyses.
    """
    from warehouse.queries.runs import list_runs

    rows = open_project(study, results).query(list_runs)
    flags = map(_request_flags, rows["kind"], rows["options"], rows.pop("first_weights"))
    return rows.assign(options=list(flags))


def _show_rows(rows: "pd.DataFrame", given: Given) -> str:
    from hazplan._cli.query_output import as_csv, as_json, as_table

    shape = "json" if given.get("json") else given.get("format", "table")
    writers = {"table": as_table, "csv": as_csv, "json": as_json}
    return writers[shape](rows)


@command(Group.HAND_OVER, _show_rows, extra={"format": _Format})
def sql(
    study: shared.StudyPath,
    query: Annotated[str | None, Flag("[QUERY]", positional=True)] = None,
    *,
    results: shared.Results = None,
) -> "pd.DataFrame":
    """Put a read-only query to the warehouse.

    Args:
        query: One SELECT statement. Without it, the views and tables are listed.
    """
    from warehouse.queries.user_sql import CATALOG_QUERY, run_query

    if query is None and " " in str(study) and not os.path.exists(study):  # noqa: PTH110 - It may be too long.
        fix = 'Name the study first: hazplan sql STUDY "SELECT ...".'
        raise InputError([Problem(str(study), "There is no such folder.", fix)])
    project = open_project(study, results)
    project.require_warehouse()
    with project.reading(all_analyses=True):
        return run_query(project.results, CATALOG_QUERY if query is None else query)


def _show_pruned(pruned: "Pruned", given: Given) -> str:
    if given.get("json"):
        return json.dumps(asdict(pruned))
    verb = "Would remove" if given.get("dry_run") else "Removed"
    lines = [
        f"{verb} {kind}: {listing(names, most=20)}."
        for kind in ("runs", "analyses", "snapshots")
        if (names := getattr(pruned, kind))
    ] or ["No run or snapshot can go."]
    if pruned.spared_runs:
        spared = listing(pruned.spared_runs)
        lines.append(f"Kept as the newest run, or for an analysis that is kept: {spared}.")
    if pruned.doubtful_runs:
        lines.append(f"Kept, as they may be another study's: {listing(pruned.doubtful_runs)}.")
    before, after = pruned.bytes_before / 1e6, pruned.bytes_after / 1e6
    if before != after:
        lines.append(f"The warehouse went from {before:,.1f} MB to {after:,.1f} MB.")
    return "\n".join(lines)


@command(Group.STORED, _show_pruned)
def prune(
    study: shared.StudyPath,
    *,
    keep_last: int | None = None,
    keep_days: Annotated[float | None, Flag("D")] = None,
    keep_runs: Annotated[Iterable[int], Flag("ID", "--keep-run", action="append")] = (),
    dry_run: bool = False,
    results: shared.Results = None,
) -> "Pruned":
    """Remove old snapshots, and old runs if asked, and give the disk space back.

    Runs go only if `keep_last` or `keep_days` is given, and only those surely of this study.
    If the disk has no room for what stays, nothing is removed.

    Args:
        keep_last: Keep this many of the study's latest runs.
        keep_days: Keep the runs of this many days.
        keep_runs: Keep these runs too.
        dry_run: Only say what would go.
    """
    from flows.steps import pruning

    rule = pruning.RetentionRule(keep_last, keep_days, tuple(keep_runs))
    return pruning.prune(open_project(study, results), rule, dry_run=dry_run)


def _request_flags(kind: str, text: str, first_weights: str) -> str:
    """Return what a run was asked for, as it would be typed on the command line."""
    weights, normalize, limits, opened, closed, survive = map(
        json.loads(text).get, ("weights", "normalize", "limits", "opened", "closed", "survive")
    )
    weights = weights or json.loads(first_weights)
    if kind == "front":
        flags = []
    elif list(weights.values()) == [1]:
        flags = [f"--minimize {next(iter(weights))}"]
    else:
        flags = ["--weights " + ",".join(f"{name}={w:g}" for name, w in weights.items())]
    flags += ["--normalize"] if normalize else []
    flags += [f"--limit {name}={most:.10g}" for name, most in limits.items()]
    flags += [f"--open {name}" for name in opened] + [f"--close {name}" for name in closed]
    flags += ["--survive"] if survive else []
    return " ".join(flags)
