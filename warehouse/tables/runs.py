"""Tables of studies as they were read, and of the runs and plans computed from them."""

from planner.measures import MEASURES
from planner.modes import MODE_COLUMNS
from planner.study import columns
from warehouse.tables.table import (
    SqlColumn,
    SqlTable,
    TableList,
    boolean,
    geometry,
    integer,
    number,
    text,
)

_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "count": "DOUBLE", "flag": "BOOLEAN"}
STUDY_ID = text("study_id", "A hash of the study's content.")
OWNER_ID = integer("owner_id", "The study, as in `owners`. It is null before schema 4.")

TABLES = TableList()
OWNERS = TABLES.declare(
    "owners",
    "Each row is a study that keeps results here, across its edits and moves. None is pruned.",
    integer("owner_id", "The number of the study, from 1."),
    text("folder", "The study's last known folder, relative to the results."),
    text("path", "The same folder as an absolute path."),
    SqlColumn("file_marks", "VARCHAR[]", "Hashes that identify its files after a rename."),
    integer("history_id", "The study's number in `refreshes`. It is null if it has had none."),
)
STUDIES = TABLES.declare(
    "studies",
    "Each row is one version of a study's content.",
    STUDY_ID,
    text("name", "The study's title."),
    text("settings", "The keys of `study.toml` as JSON, without credentials."),
)
STUDY_INPUTS = {
    name: TABLES.declare(
        f"study_{name}",
        f"{table.doc} Each row is a row of `{name}.csv`, with defaults filled in.",
        STUDY_ID,
        SqlColumn("file_row", "BIGINT", "The row in the file."),
        *(SqlColumn(column.name, _TYPES[column.kind], column.doc) for column in table.columns),
    )
    for name, table in columns.TABLES.items()
}


def _measures(doc: str, names: tuple[str, ...] = MEASURES) -> tuple[SqlColumn, ...]:
    return tuple(number(name, doc) for name in names)


def _plan_table(name: str, doc: str, *columns: SqlColumn) -> SqlTable:
    return TABLES.declare(f"plan_{name}", doc, *_PLAN, *columns)


_RUN = integer("run_id", "The run's number, from 1.")
_PLAN = (_RUN, integer("plan", "The plan's number in its run, from 1."))
_SITE = text("site", "The site's id.")
_FACILITY = (_SITE, text("technology", "The technology."))

OUTLINES = TABLES.declare(
    "study_outlines",
    "Each row is a site that the study's layer of sites draws as an area.",
    STUDY_ID,
    _SITE,
    geometry("Its outline."),
)

_SCREENING = text("screening_id", "A hash of the rules, their files and the candidates.")
SCREENING_ID = text(
    "screening_id", "The `screening_verdicts` that were applied. Null if none were."
)
_MATERIAL = text("material", "The material.")
_SCENARIO = text("scenario", "The scenario. It is empty in a study that has none.")
_WHEN = (SqlColumn("period", "BIGINT", "The period, from 1."), _SCENARIO)
_TONNES = number("tonnes", "The tonnes in that period and scenario.")
HAUL_MODE = tuple(c for c in STUDY_INPUTS["lanes"].columns if c.name in MODE_COLUMNS)
_SHARE = _measures(
    "This row's share of its scenario's total. Cost is discounted.",
    ("cost", "risk", "co2", "env_cost"),
)

RUNS = TABLES.declare(
    "runs",
    "Each row is a `solve`, `front`, `run` or `demo` that found plans.",
    _RUN,
    text("kind", "Either `solve` or `front`."),
    SqlColumn("created", "TIMESTAMP", "When the run was stored, in UTC."),
    text("version", "The version of hazplan."),
    STUDY_ID,
    text(
        "snapshot_id", "The roads, people and routes that were used. It is null without a region."
    ),
    text("options", "The command's options, as JSON."),
    boolean("complete", "False if a time limit or Ctrl-C cut the search short."),
    OWNER_ID,
    SCREENING_ID,
)
WARNINGS = TABLES.declare(
    "run_warnings", "Each row is a warning that a run gave.", _RUN, text("text", "The warning.")
)
UNCERTAINTY = TABLES.declare(
    "run_uncertainty",
    "Each row measures what uncertainty costs, in the objective of a run's first plan.",
    _RUN,
    number("stochastic", "The objective with facilities chosen for all scenarios at once."),
    number("average_design", "The objective with the average scenario's facilities, if they cope."),
    number("perfect_information", "The objective if each scenario had its best facilities."),
    number("gap", "The largest of the next three gaps. It stands in for any that is null."),
    number("stochastic_gap", "The most by which `stochastic` can exceed the best, as a share."),
    number("average_gap", "The gap of the search for the average scenario's facilities."),
    number("perfect_information_gap", "The gap of `perfect_information`, as a share."),
)
INSURANCE = TABLES.declare(
    "run_insurance",
    "Each row measures what it costs to survive outages, in the objective of a run's first plan.",
    _RUN,
    number("surviving", "The objective of that plan."),
    number("surviving_gap", "The most by which `surviving` can exceed the best, as a share."),
    number("surviving_cost", "The cost of that plan."),
    number("unprotected", "The objective of the best plan found that need not survive."),
    number("unprotected_gap", "The gap of `unprotected`, as a share."),
    number("unprotected_cost", "The cost of the plan that need not survive."),
)
PLANS = TABLES.declare(
    "plans",
    "Each row is a plan that passed the plan check.",
    *_PLAN,
    text("status", "It is `optimal` if the gap is within the one asked for, else `feasible`."),
    number("gap", "The most by which its objective can exceed the best, as a share."),
    text("weights", "The weight of each measure in the plan's objective, as JSON."),
    text("limits", "The limits on measures under which the plan was found, as JSON."),
    *_measures("The total over periods, weighted over scenarios."),
)
_DETAILS = (
    _plan_table(
        "facilities",
        "Each row is a facility that a plan builds.",
        *_FACILITY,
        SqlColumn("modules", "BIGINT", "The modules, once all are built."),
    ),
    _plan_table(
        "additions",
        "Each row adds modules in a period. Only a study with phases has such rows.",
        *_FACILITY,
        _WHEN[0],
        SqlColumn("modules", "BIGINT", "The modules added."),
    ),
    _plan_table(
        "shipments",
        "Each row is the tonnes of one material on one lane.",
        text("from", "The site of origin."),
        text("to", "The site of destination."),
        text("route", "The name of the route between them."),
        _MATERIAL,
        *_WHEN,
        number("km", "The lane's length."),
        number("people", "The people exposed along the lane."),
        *HAUL_MODE,
        _TONNES,
        *_SHARE,
        number("crashes", "The expected number of fatal crashes of these loads."),
    ),
    _plan_table(
        "processing",
        "Each row is a facility's input of one material.",
        *_FACILITY,
        _MATERIAL,
        *_WHEN,
        _TONNES,
        *_SHARE,
    ),
    _plan_table(
        "production",
        "Each row is what a recipe row makes at a facility.",
        *_FACILITY,
        text("input", "The recipe row's input."),
        text("output", "The recipe row's output."),
        text("material", "The material that is made: that output, or its `rest` material."),
        *_WHEN,
        _TONNES,
    ),
    _plan_table(
        "stock",
        "Each row is a stock at the end of a period.",
        _SITE,
        _MATERIAL,
        *_WHEN,
        number("tonnes", "The tonnes in store."),
        number("shortage_tonnes", "The tonnes sold but not yet delivered."),
        boolean("final", "Whether this is the last period."),
    ),
    _plan_table(
        "trades",
        "Each row is a sale or a purchase.",
        _SITE,
        _MATERIAL,
        text("direction", "Either `sell` or `buy`."),
        boolean("anywhere", "Whether the market's row has a blank site."),
        *_WHEN,
        _TONNES,
        *_SHARE,
    ),
    _plan_table(
        "parts",
        "Each row is one part of a scenario's totals.",
        _SCENARIO,
        text(
            "part",
            "One of `sites`, `facilities`, `processing`, `haulage`, `stock`, `shortage`, "
            "`sales` and `purchases`. With `life_periods` there is also `residual_value`, "
            "whose cost is negative.",
        ),
        *_measures("The part's share of the scenario's total."),
    ),
    _plan_table(
        "binding_rules",
        "Each row is a bound of a rule that the plan meets exactly.",
        text("rule", "The rule's name."),
        text("side", "Either `min` or `max`."),
        number("bound", "The value of the bound in the study."),
        SqlColumn("cases", "BIGINT", "In how many periods and scenarios it binds."),
        number("step", "The loosening that was tried: a tonne, or 0.01 of a share."),
        number(
            "saving",
            "The fall in the plan's objective with the facilities fixed. "
            "It is null for a count of facilities, or if time ran out.",
        ),
    ),
)
# Each is named after the attribute of a plan that it stores.
DETAILS = {table.name.removeprefix("plan_"): table for table in _DETAILS}
VERDICTS = TABLES.declare(
    "screening_verdicts",
    "A candidate facility that was tested against the study's `[screening]` before a solve.",
    _SCREENING,
    *_FACILITY,
    text("reasons", "Every reason why it is ruled out. Empty if it passes."),
)
VERDICT_WARNINGS = TABLES.declare(
    "screening_warnings", "A warning about its layers.", _SCREENING, text("text", "Its words.")
)
