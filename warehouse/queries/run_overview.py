"""Queries across all the stored runs."""

import json

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.measures import MEASURES
from planner.results import Run

# The options that say what is wanted, not how it is searched for.
_WANTED = ("weights", "normalize", "limits", "opened", "closed")


def overview(con: Connection) -> pd.DataFrame:
    """Each run, with the least of each measure among its plans and the widest of their gaps."""
    least = ", ".join(f"min({name}) AS {name}" for name in MEASURES)
    rows = con.execute(
        f"""
        SELECT run_id, created, kind, name AS study, options, first_weights,
            plans, {", ".join(MEASURES)}, gap, complete, coalesce(analyses, '') AS analyses,
            study_id, snapshot_id, version
        FROM runs JOIN studies USING (study_id)
        JOIN (
            SELECT run_id, count(*) AS plans, {least}, max(gap) AS gap,
                arg_min(weights, plan) AS first_weights
            FROM plans GROUP BY run_id
        ) USING (run_id)
        LEFT JOIN (
            SELECT run_id, string_agg(kind || ' ' || analysis_id, ', ' ORDER BY analysis_id)
                AS analyses
            FROM analyses GROUP BY run_id
        ) USING (run_id)
        ORDER BY run_id
        """
    ).df()
    rows["options"] = list(map(_as_flags, rows["kind"], rows["options"], rows.pop("first_weights")))
    return rows.assign(created=rows["created"].dt.tz_localize("UTC"))


def find_unforced_twin(con: Connection, run: Run) -> int | None:
    """The latest run that asked the same of the same content, but forced no facility."""
    rows = con.execute(
        """
        SELECT other.run_id, other.options, plans.weights
        FROM runs AS own JOIN runs AS other USING (study_id)
        JOIN plans ON plans.run_id = other.run_id
        WHERE own.run_id = ? AND other.snapshot_id IS NOT DISTINCT FROM own.snapshot_id AND plan = 1
        ORDER BY other.run_id DESC
        """,
        [run.id],
    )
    for run_id, text, weights in rows.fetchall():
        options = json.loads(text)
        is_free = not (options["opened"] or options["closed"])
        same = json.loads(weights) == run.plans[0].weights or (
            options["normalize"] and all(options[k] == run.options[k] for k in _WANTED[:2])
        )
        if is_free and same and options["limits"] == run.options["limits"]:
            return int(run_id)
    return None


def _as_flags(kind: str, text: str, first_weights: str) -> str:
    """What was wanted, as the command line would say it."""
    weights, normalize, limits, opened, closed = map(json.loads(text).get, _WANTED)
    weights = weights or json.loads(first_weights)
    if kind == "front":
        aim = []
    elif list(weights.values()) == [1]:
        aim = [f"--minimize {next(iter(weights))}"]
    else:
        aim = ["--weights " + ",".join(f"{name}={w:g}" for name, w in weights.items())]
    return " ".join(
        [
            *aim,
            *(["--normalize"] if normalize else []),
            *(f"--limit {name}={most:.10g}" for name, most in limits.items()),
            *(f"--open {name}" for name in opened),
            *(f"--close {name}" for name in closed),
        ]
    )
