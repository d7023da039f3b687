"""Tables of analyses: what they all have, and the results of each kind."""

from warehouse.tables import burden, questions, screen, tours
from warehouse.tables.runs import OWNER_ID, STUDY_ID
from warehouse.tables.table import SqlColumn, SqlTable, text

# In the order of a report's sections.
_LAYOUTS = {
    "screen": screen.LAYOUTS,
    **questions.KINDS,
    "tours": tours.LAYOUTS,
    "burden": burden.LAYOUTS,
}
_ID = SqlColumn("analysis_id", "INTEGER", "The analysis's number, from 1.")
ANALYSES = SqlTable(
    "analyses",
    "The answer to one question about a study or a plan.",
    (
        _ID,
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
        screen.SCREENING_ID,
    ),
)
WARNINGS = SqlTable(
    "analysis_warnings", "A warning given in an analysis.", (_ID, text("text", "Its words."))
)
RESULTS = {
    kind: {
        name: SqlTable(f"{kind}_{name}", doc, (_ID, *columns))
        for name, (doc, columns) in layouts.items()
    }
    for kind, layouts in _LAYOUTS.items()
}
TABLES = (ANALYSES, WARNINGS, *(t for tables in RESULTS.values() for t in tables.values()))
