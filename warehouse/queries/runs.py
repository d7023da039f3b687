"""Store runs with their plans, and load, find and list them."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from geodata.errors import HazplanError
from planner.measures import MEASURES
from planner.results import Analysis, Insurance, Plan, Run, Uncertainty
from planner.study.settings import Settings
from warehouse.tables.runs import DETAILS, INSURANCE, PLANS, RUNS, UNCERTAINTY, WARNINGS

_PLAIN_FIELDS = ("kind", "version", "complete")


@dataclass(frozen=True)
class InputIds:
    """The ids of the stored inputs that a result was computed from, and of the study's owner."""

    study_id: str
    snapshot_id: str | None
    screening_id: str | None = None
    owner_id: int | None = None


class ResultOrigin(NamedTuple):
    """The facts that link a run or an analysis to a study. An analysis takes its run's, if any."""

    id: int
    owner_id: int | None
    study_id: str
    snapshot_id: str | None
    created: datetime
    title: str


def list_origins(con: Connection, kind: Literal["run", "analysis"]) -> list[ResultOrigin]:
    """Return the origin of every stored run, or of every analysis, newest first."""
    facts = "owner_id, study_id, snapshot_id, created"
    of_analyses = f"""
        SELECT analysis_id AS id, {facts} FROM analyses WHERE run_id IS NULL
        UNION ALL SELECT analysis_id, {facts}
        FROM runs JOIN (SELECT analysis_id, run_id FROM analyses) USING (run_id)
    """
    rows = f"SELECT run_id AS id, {facts} FROM runs" if kind == "run" else of_analyses
    query = f"SELECT id, {facts}, name FROM ({rows}) JOIN studies USING (study_id) ORDER BY id DESC"
    return list(map(ResultOrigin._make, con.execute(query).fetchall()))


def run_ids(con: Connection) -> list[int]:
    """Return the id of every stored run, oldest first."""
    return [run_id for (run_id,) in con.execute("SELECT run_id FROM runs ORDER BY 1").fetchall()]


def has_plan(con: Connection, run_id: int, number: int) -> bool:
    """Return whether a run has a plan of this number."""
    return PLANS.has(con, run_id=run_id, plan=int(number))


def find_same_run(
    con: Connection, inputs: InputIds, version: str, kind: str, options: Mapping[str, Any]
) -> int | None:
    """Return the id of the study's latest complete run with these inputs and options, if any."""
    same = asdict(inputs) | {"version": version, "kind": kind, "options": json.dumps(options)}
    matching = " AND ".join(f"{name} IS NOT DISTINCT FROM ${name}" for name in same)
    rows = con.execute(f"SELECT max(run_id) FROM runs WHERE complete AND {matching}", same)
    run_id: int | None = rows.fetchall()[0][0]
    return run_id


def require_inputs(con: Connection, inputs: InputIds) -> None:
    """Refuse to store a result whose inputs have been pruned, as it could not be read back."""
    query = """
        SELECT $study_id IN (SELECT study_id FROM studies)
            AND ($snapshot_id IS NULL OR $snapshot_id IN (SELECT snapshot_id FROM snapshots))
            AND ($screening_id IS NULL
                OR $screening_id IN (SELECT screening_id FROM screening_verdicts))
    """
    keys = {name: key for name, key in asdict(inputs).items() if name != "owner_id"}
    if not con.execute(query, keys).fetchall()[0][0]:
        raise HazplanError("What this result rests on was pruned meanwhile. Run the command again.")


def header_row(result: Run | Analysis) -> pd.DataFrame:
    """Return one row with the columns that the tables `runs` and `analyses` share."""
    plain = {name: getattr(result, name) for name in _PLAIN_FIELDS}
    created = result.created.astimezone(UTC).replace(tzinfo=None)
    return pd.DataFrame([plain | {"created": created, "options": json.dumps(result.options)}])


def header_fields(row: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a run or an analysis from the row that `header_row` made of it."""
    plain = {name: row[name] for name in _PLAIN_FIELDS}
    created = row["created"].replace(tzinfo=UTC)
    return plain | {"created": created, "options": json.loads(row["options"])}


def save_run(con: Connection, run: Run, inputs: InputIds) -> None:
    """Store a run under its id."""
    require_inputs(con, inputs)
    RUNS.insert(con, header_row(run), run_id=run.id, **asdict(inputs))
    WARNINGS.insert(con, pd.DataFrame({"text": run.warnings}), run_id=run.id)
    if run.uncertainty:
        UNCERTAINTY.insert(con, pd.DataFrame([asdict(run.uncertainty)], dtype=float), run_id=run.id)
    if run.insurance:
        INSURANCE.insert(con, pd.DataFrame([asdict(run.insurance)], dtype=float), run_id=run.id)
    heads = [
        {"plan": number, "status": plan.status, "gap": plan.gap, **plan.totals}
        | {"weights": json.dumps(plan.weights), "limits": json.dumps(plan.limits)}
        for number, plan in enumerate(run.plans, start=1)
    ]
    PLANS.insert(con, pd.DataFrame(heads), run_id=run.id)
    for name, table in DETAILS.items():
        parts = [getattr(plan, name) for plan in run.plans]
        if numbers := [number for number, part in enumerate(parts, 1) for _ in range(len(part))]:
            table.insert(con, pd.concat(parts).assign(plan=numbers), run_id=run.id)


def load_inputs(con: Connection, run_id: int) -> InputIds:
    """Return the ids of the inputs that a run was computed from."""
    query = "SELECT study_id, snapshot_id, screening_id, owner_id FROM runs WHERE run_id = ?"
    return InputIds(*con.execute(query, [run_id]).fetchall()[0])


def load_result_settings(con: Connection, result: Run | Analysis) -> Settings:
    """Return the settings of the study that a stored result was computed from."""
    table, key = ("runs", "run_id") if isinstance(result, Run) else ("analyses", "analysis_id")
    query = f"SELECT settings FROM {table} JOIN studies USING (study_id) WHERE {key} = ?"
    return Settings.model_validate_json(con.execute(query, [result.id]).fetchall()[0][0])


def load_site_names(con: Connection, result: Run | Analysis) -> dict[str, str]:
    """Return the sites' names by id, in the study that a stored result was computed from."""
    table, key = ("runs", "run_id") if isinstance(result, Run) else ("analyses", "analysis_id")
    query = f"SELECT site, s.name FROM {table} JOIN study_sites s USING (study_id) WHERE {key} = ?"
    return dict(con.execute(query, [result.id]).fetchall())


def load_run(con: Connection, run_id: int) -> Run:
    """Return a stored run, with all its plans."""
    (head,) = RUNS.records(con, run_id=run_id)
    details = {name: table.select(con, run_id=run_id) for name, table in DETAILS.items()}
    numbers = {name: rows.pop("plan").to_numpy() for name, rows in details.items()}
    query = "SELECT scenario, probability FROM study_scenarios WHERE study_id = ?"
    probabilities = dict(con.execute(query, [head["study_id"]]).fetchall())
    plans = tuple(
        Plan(
            status=row["status"],
            gap=row["gap"],
            weights=json.loads(row["weights"]),
            limits=json.loads(row["limits"]),
            totals={name: row[name] for name in MEASURES},
            _probabilities=probabilities,
            **{
                name: rows[numbers[name] == row["plan"]].reset_index(drop=True)
                for name, rows in details.items()
            },
        )
        for row in PLANS.select(con, run_id=run_id).to_dict("records")
    )
    uncertainty: list[dict[str, Any]] = [
        {name: None if pd.isna(value) else value for name, value in row.items()}
        for row in UNCERTAINTY.select(con, run_id=run_id).to_dict("records")
    ]
    insurance = INSURANCE.select(con, run_id=run_id).to_dict("records")
    return Run(
        id=run_id,
        **header_fields(head),
        plans=plans,
        warnings=tuple(WARNINGS.select(con, run_id=run_id)["text"]),
        uncertainty=Uncertainty(**uncertainty[0]) if uncertainty else None,
        insurance=Insurance(**insurance[0]) if insurance else None,
    )


def list_runs(con: Connection) -> pd.DataFrame:
    """Return a row for each run, with the least of each measure and the widest gap of its plans."""
    least = ", ".join(f"min({name}) AS {name}" for name in MEASURES)
    query = f"""
        SELECT run_id, created, kind, name AS study, options, first_weights,
            plans, {", ".join(MEASURES)}, gap, complete, coalesce(analyses, '') AS analyses,
            study_id, snapshot_id, version, coalesce(path, '') AS folder
        FROM runs JOIN studies USING (study_id) LEFT JOIN owners USING (owner_id)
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
    rows = con.execute(query).df()
    rows["folder"] = [Path(path).name for path in rows["folder"]]
    return rows.assign(created=rows["created"].dt.tz_localize("UTC"))


def find_unforced_run(con: Connection, run: Run) -> int | None:
    """Return the id of the latest run that is like this one, but forces no facility."""
    query = """
        SELECT other.run_id, other.options, plans.weights
        FROM runs AS given JOIN runs AS other USING (study_id)
        JOIN plans ON plans.run_id = other.run_id
        WHERE given.run_id = ? AND plan = 1
            AND other.snapshot_id IS NOT DISTINCT FROM given.snapshot_id
            AND other.screening_id IS NOT DISTINCT FROM given.screening_id
            AND other.owner_id IS NOT DISTINCT FROM given.owner_id
        ORDER BY other.run_id DESC
    """
    for run_id, text, weights in con.execute(query, [run.id]).fetchall():
        options = json.loads(text)
        is_free = not (options["opened"] or options["closed"])
        same = json.loads(weights) == run.plans[0].weights or (
            options["normalize"]
            and all(options[k] == run.options[k] for k in ("weights", "normalize"))
        )
        same &= all(options.get(key) == run.options.get(key) for key in ("limits", "survive"))
        if is_free and same:
            return int(run_id)
    return None
