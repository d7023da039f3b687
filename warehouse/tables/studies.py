"""Tables of studies as they were read, column for column."""

from planner.study import columns
from warehouse.tables.table import Column, Table

_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "count": "DOUBLE", "flag": "BOOLEAN"}
STUDY_ID = Column("study_id", "VARCHAR", "A hash of the study's content.")

STUDIES = Table(
    "studies",
    "One version of a study.",
    (
        STUDY_ID,
        Column("name", "VARCHAR", "Its title."),
        Column("settings", "VARCHAR", "`study.toml` as JSON, without credentials."),
    ),
)
INPUTS = {
    name: Table(
        f"study_{name}",
        f"{table.doc} A row of `{name}.csv`, with defaults filled in.",
        (
            STUDY_ID,
            Column("file_row", "BIGINT", "The row in the file."),
            *(Column(column.name, _TYPES[column.kind], column.doc) for column in table.columns),
        ),
    )
    for name, table in columns.TABLES.items()
}
TABLES = (STUDIES, *INPUTS.values())
