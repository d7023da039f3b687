"""Studies as they were read. Each version is stored once, under a hash of its content."""

from pathlib import Path

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.study import columns
from planner.study.cells import empty_table
from planner.study.settings import Settings
from planner.study.study import Study
from warehouse.tables.studies import INPUTS, STUDIES


def save_study(con: Connection, study: Study) -> str:
    """Store a study unless it is there already, and return its id."""
    study_id = study.fingerprint()
    if STUDIES.select(con, study_id=study_id).empty:
        head = {"name": [study.name], "settings": [study.settings.public_json()]}
        STUDIES.insert(con, pd.DataFrame(head), study_id=study_id)
        for name, table in INPUTS.items():
            rows = study.table(name).rename_axis("file_row").reset_index()
            table.insert(con, rows, study_id=study_id)
    return study_id


def load_study(con: Connection, study_id: str) -> Study:
    """A stored study. It has no folder, so its region's files cannot be read through it."""
    (settings,) = STUDIES.select(con, study_id=study_id)["settings"]
    tables = {
        name: table.select(con, study_id=study_id)
        .set_index("file_row")
        .rename_axis(None)
        .astype(empty_table(columns.TABLES[name]).dtypes)
        for name, table in INPUTS.items()
    }
    return Study(Path(), Settings.model_validate_json(settings), **tables)
