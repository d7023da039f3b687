"""Tables of studies as they were read, column for column."""

from planner.study import columns
from warehouse.tables.table import Column, Table

_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "count": "DOUBLE", "flag": "BOOLEAN"}
STUDY_ID = Column("study_id", "VARCHAR", "A hash of the study's content.")
OWNER_ID = Column(
    "owner_id", "INTEGER", "The study whose result it is. Null if that is from before schema 4."
)

OWNERS = Table(
    "owners",
    "A study that keeps results here, through all its edits, renames and moves. Never pruned.",
    (
        Column("owner_id", "INTEGER", "Its number, from 1."),
        Column("folder", "VARCHAR", "Where it was last seen, from the results folder."),
        Column("path", "VARCHAR", "The same place as an absolute path."),
        Column("file_marks", "VARCHAR[]", "Hashes by which its files are known after a rename."),
        Column("history_id", "INTEGER", "That of its refreshes. Null if it has had none."),
    ),
)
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
TABLES = (OWNERS, STUDIES, *INPUTS.values())
