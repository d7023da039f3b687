"""Tables of runs and their plans."""

from planner.measures import MEASURES
from planner.study import columns
from warehouse.tables.screen import SCREENING_ID, VERDICT_WARNINGS, VERDICTS
from warehouse.tables.table import SqlColumn, SqlTable, number, text

_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "count": "DOUBLE", "flag": "BOOLEAN"}
STUDY_ID = SqlColumn("study_id", "VARCHAR", "A hash of the study's content.")
OWNER_ID = SqlColumn(
    "owner_id", "INTEGER", "The study whose result it is. Null if that is from before schema 4."
)

OWNERS = SqlTable(
    "owners",
    "A study that keeps results here, through all its edits, renames and moves. Never pruned.",
    (
        SqlColumn("owner_id", "INTEGER", "Its number, from 1."),
        SqlColumn("folder", "VARCHAR", "Where it was last seen, from the results folder."),
        SqlColumn("path", "VARCHAR", "The same place as an absolute path."),
        SqlColumn("file_marks", "VARCHAR[]", "Hashes by which its files are known after a rename."),
        SqlColumn("history_id", "INTEGER", "That of its refreshes. Null if it has had none."),
    ),
)
STUDIES = SqlTable(
    "studies",
    "One version of a study.",
    (
        STUDY_ID,
        SqlColumn("name", "VARCHAR", "Its title."),
        SqlColumn("settings", "VARCHAR", "`study.toml` as JSON, without credentials."),
    ),
)
INPUTS = {
    name: SqlTable(
        f"study_{name}",
        f"{table.doc} A row of `{name}.csv`, with defaults filled in.",
        (
            STUDY_ID,
            SqlColumn("file_row", "BIGINT", "The row in the file."),
            *(SqlColumn(column.name, _TYPES[column.kind], column.doc) for column in table.columns),
        ),
    )
    for name, table in columns.TABLES.items()
}


def _measures(doc: str, names: tuple[str, ...] = MEASURES) -> tuple[SqlColumn, ...]:
    return tuple(number(name, doc) for name in names)


_RUN = SqlColumn("run_id", "INTEGER", "The run's number, from 1.")
_PLAN = (_RUN, SqlColumn("plan", "INTEGER", "The plan's number in its run, from 1."))
_SITE = text("site", "The site's id.")
_FACILITY = (_SITE, text("technology", "The technology."))
_MATERIAL = text("material", "The material.")
_SCENARIO = text("scenario", "The scenario. Empty in a study that has none.")
_WHEN = (SqlColumn("period", "BIGINT", "The period, from 1."), _SCENARIO)
_TONNES = number("tonnes", "Tonnes in that period and scenario.")
_SHARE = _measures(
    "This row's share of its scenario's total. Cost is discounted.",
    ("cost", "risk", "co2", "env_cost"),
)

RUNS = SqlTable(
    "runs",
    "One `solve`, `front`, `run` or `demo` that found plans.",
    (
        _RUN,
        text("kind", "`solve` or `front`."),
        SqlColumn("created", "TIMESTAMP", "When it was stored, in UTC."),
        text("version", "The version of hazplan."),
        STUDY_ID,
        text("snapshot_id", "The roads, people and routes used. Null without a region."),
        text("options", "The command's options, as JSON."),
        SqlColumn("complete", "BOOLEAN", "False if a time limit or Ctrl-C cut the search short."),
        OWNER_ID,
        SCREENING_ID,
    ),
)
WARNINGS = SqlTable("run_warnings", "A warning given in a run.", (_RUN, text("text", "Its words.")))
UNCERTAINTY = SqlTable(
    "run_uncertainty",
    "What the scenarios are worth, in the objective of the run's first plan.",
    (
        _RUN,
        number("stochastic", "With facilities chosen for all scenarios at once."),
        number("average_design", "With those best for the average future. Null if they fail."),
        number("perfect_information", "With each scenario's own best facilities."),
        number("gap", "The largest of the next three. It stands for any of them that is null."),
        number("stochastic_gap", "The most by which `stochastic` can exceed the best, as a share."),
        number("average_gap", "The same for the search that chose the average design."),
        number("perfect_information_gap", "The same for `perfect_information`."),
    ),
)
PLANS = SqlTable(
    "plans",
    "A plan that passed the plan check.",
    (
        *_PLAN,
        text("status", "`optimal` if the gap is within the one asked for, else `feasible`."),
        number("gap", "The most by which its objective can exceed the best, as a share."),
        text("weights", "Its objective, as JSON: a factor for each measure."),
        text("limits", "The limits on measures under which it was found, as JSON."),
        *_measures("The total over periods, weighted over scenarios."),
    ),
)
# Each is named after the attribute of a plan that it stores.
DETAILS = {
    name: SqlTable(f"plan_{name}", doc, (*_PLAN, *columns))
    for name, doc, columns in (
        (
            "facilities",
            "A facility that is built.",
            (*_FACILITY, SqlColumn("modules", "BIGINT", "Its modules, once all are built.")),
        ),
        (
            "additions",
            "Modules that are added in a period. Only a study with phases has such rows.",
            (*_FACILITY, _WHEN[0], SqlColumn("modules", "BIGINT", "How many.")),
        ),
        (
            "shipments",
            "Tonnes on a lane.",
            (
                text("from", "The site it leaves."),
                text("to", "The site it reaches."),
                text("route", "Which of the pair's routes."),
                _MATERIAL,
                *_WHEN,
                number("km", "The lane's length."),
                number("people", "People exposed along the lane."),
                _TONNES,
                *_SHARE,
                number("crashes", "The fatal crashes to expect of these loads."),
            ),
        ),
        ("processing", "Input to a facility.", (*_FACILITY, _MATERIAL, *_WHEN, _TONNES, *_SHARE)),
        (
            "production",
            "What a recipe row makes at a facility.",
            (
                *_FACILITY,
                text("input", "The recipe row's input."),
                text("output", "The recipe row's output."),
                text("material", "What is made: that output, or its rest."),
                *_WHEN,
                _TONNES,
            ),
        ),
        (
            "stock",
            "Stock at the end of a period.",
            (
                _SITE,
                _MATERIAL,
                *_WHEN,
                number("tonnes", "Tonnes in store."),
                number("shortage_tonnes", "Tonnes sold but not yet delivered."),
                SqlColumn("final", "BOOLEAN", "Whether this is the last period."),
            ),
        ),
        (
            "trades",
            "A sale or a purchase.",
            (
                _SITE,
                _MATERIAL,
                text("direction", "`sell` or `buy`."),
                SqlColumn("anywhere", "BOOLEAN", "Whether the market's row has a blank site."),
                *_WHEN,
                _TONNES,
                *_SHARE,
            ),
        ),
        (
            "parts",
            "Where a scenario's totals arise.",
            (
                _SCENARIO,
                text(
                    "part",
                    "`sites`, `facilities`, `processing`, `haulage`, `stock`, `shortage`, "
                    "`sales` or `purchases`.",
                ),
                *_measures("The part's share of the scenario's total."),
            ),
        ),
        (
            "binding_rules",
            "A bound of a rule that the plan meets exactly.",
            (
                text("rule", "The rule's name."),
                text("side", "`min` or `max`."),
                number("bound", "Its value in the study."),
                SqlColumn("cases", "BIGINT", "In how many periods and scenarios it binds."),
                number("step", "The loosening that was tried: a tonne, or 0.01 of a share."),
                number(
                    "saving",
                    "The fall in the plan's objective with the facilities fixed. "
                    "Null for a count of facilities, or if time ran out.",
                ),
            ),
        ),
    )
}
TABLES = (
    OWNERS,
    STUDIES,
    *INPUTS.values(),
    RUNS,
    WARNINGS,
    UNCERTAINTY,
    PLANS,
    *DETAILS.values(),
    VERDICTS,
    VERDICT_WARNINGS,
)
