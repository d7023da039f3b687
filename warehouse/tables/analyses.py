"""The tables that all analyses share. Each kind of analysis declares its own result tables."""

from warehouse.tables.runs import OWNER_ID, SCREENING_ID, STUDY_ID
from warehouse.tables.table import SqlColumn, TableList, text

ANALYSIS_ID = SqlColumn("analysis_id", "INTEGER", "The analysis's number, from 1.")

TABLES = TableList()
ANALYSES = TABLES.declare(
    "analyses",
    "The answer to one question about a study or a plan.",
    ANALYSIS_ID,
    text("kind", "The command that made it. Its tables' names start with this."),
    SqlColumn("created", "TIMESTAMP", "When it was stored, in UTC."),
    text("version", "The version of hazplan."),
    STUDY_ID,
    text("snapshot_id", "The roads, people and routes used. Null without them."),
    SqlColumn("run_id", "INTEGER", "The run that it is about, if any."),
    SqlColumn("plan", "INTEGER", "The plan of that run."),
    text("options", "The command's options, as JSON."),
    SqlColumn("complete", "BOOLEAN", "False if a time limit or Ctrl-C cut it short."),
    OWNER_ID,
    SCREENING_ID,
)
WARNINGS = TABLES.declare(
    "analysis_warnings", "A warning given in an analysis.", ANALYSIS_ID, text("text", "Its words.")
)
