"""Analyses written to the warehouse and read back. The caller names their result tables."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.results import Analysis
from warehouse import migrations
from warehouse.queries.runs import InputIds, header_fields, header_row, require_inputs
from warehouse.tables.analyses import ANALYSES, WARNINGS
from warehouse.tables.table import SqlTable


class AnalysisHeader(NamedTuple):
    """A stored analysis without its tables: enough to choose those that a report shows."""

    id: int
    kind: str
    run_id: int | None
    plan: int | None
    options: dict[str, Any]
    complete: bool
    study_id: str
    owner_id: int | None


def list_analyses(con: Connection) -> list[AnalysisHeader]:
    """Return every stored analysis, oldest first."""
    query = f"SELECT analysis_id, {', '.join(AnalysisHeader._fields[1:])} FROM analyses ORDER BY 1"
    headers = map(AnalysisHeader._make, con.execute(query).fetchall())
    return [header._replace(options=json.loads(str(header.options))) for header in headers]


def analysis_ids(con: Connection) -> list[int]:
    """Return the number of every stored analysis, oldest first."""
    return [n for (n,) in con.execute("SELECT analysis_id FROM analyses ORDER BY 1").fetchall()]


def kind_of(con: Connection, analysis_id: int) -> str:
    """Return the name of the command that made a stored analysis."""
    return str(ANALYSES.records(con, analysis_id=analysis_id)[0]["kind"])


def save_analysis(
    con: Connection, analysis: Analysis, inputs: InputIds, tables: Mapping[str, SqlTable]
) -> None:
    """Store an analysis under its id, with its results in `tables`."""
    require_inputs(con, inputs)
    if not ANALYSES.has(con, kind=analysis.kind):
        for table in tables.values():
            con.execute(table.column_comments())
    keys = {"analysis_id": analysis.id, "run_id": analysis.run_id, "plan": analysis.plan}
    ANALYSES.insert(con, header_row(analysis), **keys, **asdict(inputs))
    WARNINGS.insert(con, pd.DataFrame({"text": analysis.warnings}), analysis_id=analysis.id)
    for name, table in tables.items():
        table.insert(con, analysis.tables[name], analysis_id=analysis.id)


def load_analysis(con: Connection, analysis_id: int, tables: Mapping[str, SqlTable]) -> Analysis:
    """Return a stored analysis, with its results from `tables`."""
    migrations.add_missing(con, tables.values(), temporary=True)
    (header,) = ANALYSES.records(con, analysis_id=analysis_id)
    return Analysis(
        id=analysis_id,
        **header_fields(header),
        run_id=header["run_id"],
        plan=header["plan"],
        tables={name: table.select(con, analysis_id=analysis_id) for name, table in tables.items()},
        warnings=tuple(WARNINGS.select(con, analysis_id=analysis_id)["text"]),
    )
