"""`snapshots`, `changes`, `accept`, `rerun`, `prune` and `sql`."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from geodata.messages import listing, plural
from hazplan._cli.commands.plans import show_run
from hazplan._cli.grammar import Commands, Given, Group, add_json, add_plan
from planner.formatting import json_rows, text_table

if TYPE_CHECKING:
    import pandas as pd

    from flows.steps.plan_outlook import PlanOutlook
    from flows.steps.pruning import Pruned
    from flows.steps.region_changes import RegionChanges


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text = "list the stored snapshots of roads, people and routes"
    add_json(commands.add(Group.UPDATE, "snapshots", text, _show_snapshots))
    _add_changes(commands)
    text = "accept the data that the quality gate held back"
    commands.add(Group.UPDATE, "accept", text, _show_accepted)
    text = "solve a stored run again, from the warehouse alone"
    rerun = commands.add(Group.STORED, "rerun", text, show_run, solver_processes=1)
    add = rerun.add_argument
    add("--run", dest="run_id", type=int, metavar="ID", help="[the study's latest]")
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="seconds, in all")
    add_json(rerun)
    _add_prune(commands)
    text = "put a read-only query to the warehouse"
    sql = commands.add(Group.HAND_OVER, "sql", text, _show_rows, unused=["format"])
    query = sql.add_argument("query", metavar="[QUERY]", help="[list the views and tables]")
    query.required = False  # With nargs="?", argparse would miss a query that follows an option.
    sql.add_argument("--format", choices=("table", "csv", "json"), help="how to print it [table]")
    add_json(sql)


def _add_changes(commands: Commands) -> None:
    text = "say what the latest refresh changed, and whether the chosen plan still stands"
    changes = commands.add(Group.UPDATE, "changes", text, _show_changes)
    add = changes.add_argument
    add(
        "--since", metavar="SNAPSHOT", help="the start of its id [that of --run, or the one before]"
    )
    add("--run", dest="run_id", type=int, metavar="ID", help="[the study's latest on older data]")
    add_plan(changes)
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="for the solves [120]")
    add_json(changes)


def _add_prune(commands: Commands) -> None:
    text = "remove old snapshots, and old runs if asked, and give the disk space back"
    prune = commands.add(Group.STORED, "prune", text, _show_pruned)
    add = prune.add_argument
    add("--keep-last", type=int, metavar="N", help="keep the study's last N runs [all]")
    add("--keep-days", type=float, metavar="D", help="keep its runs of the last D days [all]")
    add(
        "--keep-run", dest="keep_runs", type=int, action="append", metavar="ID", help="and this one"
    )
    add("--dry-run", action="store_true", help="only say what would go")
    add_json(prune)


def _show_snapshots(rows: pd.DataFrame, given: Given) -> str:
    if given.get("json"):
        return _show_rows(rows, given)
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


def _show_changes(changes: RegionChanges, given: Given) -> str:
    from flows.steps.region_changes import changes_text

    return _changes_json(changes) if given.get("json") else changes_text(changes)


def _show_accepted(snapshot_id: str | None, _: Given) -> str:
    return f"Snapshot {snapshot_id} is current." if snapshot_id else "Nothing waits to be accepted."


def _show_pruned(pruned: Pruned, given: Given) -> str:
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


def _show_rows(rows: pd.DataFrame, given: Given) -> str:
    from hazplan._cli.rows import as_csv, as_json, as_table

    shape = "json" if given.get("json") else given.get("format", "table")
    writers = {"table": as_table, "csv": as_csv, "json": as_json}
    return writers[shape](rows)


def _changes_json(changes: RegionChanges) -> str:
    document = {
        "outcome": changes.outcome,
        "refreshed": changes.refreshed,
        "before": changes.before,
        "after": changes.after,
        "earlier": changes.earlier,
        "reasons": changes.reasons,
        "settings": _sides(changes.settings),
        "totals": _sides(changes.totals),
        **{
            name: json_rows(getattr(changes, name))
            for name in ("sources", "roads", "sites", "lanes")
        },
        "plan": changes.plan and _plan_json(changes.plan),
    }
    return json.dumps(document, allow_nan=False, default=lambda date: date.isoformat())


def _sides(pairs: Mapping[str, tuple[object, object]]) -> dict[str, dict[str, object]]:
    return {name: {"before": old, "after": new} for name, (old, new) in pairs.items()}


def _plan_json(found: PlanOutlook) -> dict[str, Any]:
    best = found.best
    return {
        "run": found.run_id,
        "plan": found.plan,
        "usable": found.is_usable,
        "still_best": found.is_best,
        "facilities": json_rows(found.stored.facilities),
        "totals_before": found.stored.totals,
        "totals_after": found.kept_totals,
        "best": best and {"totals": best.totals, "facilities": json_rows(best.facilities)},
        "notes": found.notes,
    }
