"""Runs written to the warehouse and read back."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC
from typing import Any

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from geodata.inputs.problems import HazplanError
from planner.measures import MEASURES
from planner.results import Analysis, Plan, Run, Uncertainty
from warehouse.tables.runs import DETAILS, PLANS, RUNS, UNCERTAINTY, WARNINGS


@dataclass(frozen=True)
class Inputs:
    """What a run was computed from."""

    study_id: str
    snapshot_id: str | None


def run_ids(con: Connection) -> list[int]:
    """Every stored run, oldest first."""
    return [run_id for (run_id,) in con.execute("SELECT run_id FROM runs ORDER BY 1").fetchall()]


def find_same_run(
    con: Connection, inputs: Inputs, version: str, kind: str, options: Mapping[str, Any]
) -> int | None:
    """The latest complete run of the same question on the same content."""
    rows = con.execute(
        "SELECT max(run_id) FROM runs WHERE complete AND study_id = ? "
        "AND snapshot_id IS NOT DISTINCT FROM ? AND version = ? AND kind = ? AND options = ?",
        [inputs.study_id, inputs.snapshot_id, version, kind, json.dumps(options)],
    )
    found: int | None = rows.fetchall()[0][0]
    return found


def require_inputs(con: Connection, inputs: Inputs) -> None:
    """Refuse a result that could never be read back."""
    query = """
        SELECT $study_id IN (SELECT study_id FROM studies)
            AND ($snapshot_id IS NULL OR $snapshot_id IN (SELECT snapshot_id FROM snapshots))
    """
    if not con.execute(query, asdict(inputs)).fetchall()[0][0]:
        raise HazplanError("What this result rests on was pruned meanwhile. Run the command again.")


def head_row(result: Run | Analysis) -> pd.DataFrame:
    """The columns that runs and analyses share."""
    head = {
        "kind": result.kind,
        "created": result.created.astimezone(UTC).replace(tzinfo=None),
        "version": result.version,
        "options": json.dumps(result.options),
        "complete": result.complete,
    }
    return pd.DataFrame([head])


def save_run(con: Connection, run: Run, inputs: Inputs) -> None:
    """Store a run under its id."""
    require_inputs(con, inputs)
    RUNS.insert(con, head_row(run), run_id=run.id, **asdict(inputs))
    WARNINGS.insert(con, pd.DataFrame({"text": run.warnings}), run_id=run.id)
    if run.uncertainty:
        UNCERTAINTY.insert(con, pd.DataFrame([asdict(run.uncertainty)], dtype=float), run_id=run.id)
    numbered = list(enumerate(run.plans, start=1))
    heads = [
        {"plan": number, "status": plan.status, "gap": plan.gap, **plan.totals}
        | {"weights": json.dumps(plan.weights), "limits": json.dumps(plan.limits)}
        for number, plan in numbered
    ]
    PLANS.insert(con, pd.DataFrame(heads), run_id=run.id)
    for name, table in DETAILS.items():
        rows = pd.concat([getattr(plan, name).assign(plan=number) for number, plan in numbered])
        table.insert(con, rows, run_id=run.id)


def load_inputs(con: Connection, run_id: int) -> Inputs:
    """The study and the snapshot behind a run."""
    query = "SELECT study_id, snapshot_id FROM runs WHERE run_id = ?"
    return Inputs(*con.execute(query, [run_id]).fetchall()[0])


def load_run(con: Connection, run_id: int) -> Run:
    """A stored run, with all its plans."""
    (head,) = RUNS.select(con, run_id=run_id).to_dict("records")
    details = {name: table.select(con, run_id=run_id) for name, table in DETAILS.items()}
    plans = tuple(
        Plan(
            status=row["status"],
            gap=row["gap"],
            weights=json.loads(row["weights"]),
            limits=json.loads(row["limits"]),
            totals={name: row[name] for name in MEASURES},
            **{
                name: rows[rows["plan"] == row["plan"]].drop(columns="plan").reset_index(drop=True)
                for name, rows in details.items()
            },
        )
        for row in PLANS.select(con, run_id=run_id).to_dict("records")
    )
    worth: list[dict[str, Any]] = [
        {name: None if pd.isna(value) else value for name, value in row.items()}
        for row in UNCERTAINTY.select(con, run_id=run_id).to_dict("records")
    ]
    return Run(
        id=run_id,
        kind=head["kind"],
        created=head["created"].to_pydatetime().replace(tzinfo=UTC),
        version=head["version"],
        options=json.loads(head["options"]),
        plans=plans,
        complete=head["complete"],
        warnings=tuple(WARNINGS.select(con, run_id=run_id)["text"]),
        uncertainty=Uncertainty(**worth[0]) if worth else None,
    )
