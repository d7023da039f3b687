"""Studies as they were read. Each version is stored once, under a hash of its content."""

from pathlib import Path

import numpy as np
import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.study.frame import Frame
from planner.study.settings import Settings
from planner.study.study import Stored, Study
from warehouse.tables.studies import INPUTS, STUDIES


def save_study(con: Connection, study: Study) -> str:
    """Store a study unless it is there already, and return its id."""
    study_id = study.fingerprint()
    if not STUDIES.has(con, study_id=study_id):
        head = {"name": [study.name], "settings": [study.settings.public_json()]}
        STUDIES.insert(con, pd.DataFrame(head), study_id=study_id)
        for name, table in INPUTS.items():
            if len(rows := study.table(name)):
                table.insert(con, rows.reset_index(names="file_row"), study_id=study_id)
    return study_id


def load_settings(con: Connection, study_id: str) -> Settings:
    """Those of a stored study."""
    (settings,) = STUDIES.select(con, study_id=study_id)["settings"]
    return Settings.model_validate_json(settings)


def load_study(con: Connection, study_id: str) -> Study:
    """A stored study. It has no folder, so its region's files cannot be read through it."""
    tables = {}
    for name, table in INPUTS.items():
        # Far quicker than a DataFrame of DuckDB's, whose types would have to be changed too.
        query = f"SELECT * EXCLUDE (study_id) FROM {table.name} WHERE study_id = ? ORDER BY rowid"
        cells = con.execute(query, [study_id]).fetchnumpy()
        rows = cells.pop("file_row")
        filled = {c: v.filled(np.nan) if np.ma.isMaskedArray(v) else v for c, v in cells.items()}
        tables[name] = Frame(filled).to_pandas(rows)
    return Study(Path(), load_settings(con, study_id), **tables, stored=Stored())
