"""Analyses written to the warehouse and read back."""

import json
from dataclasses import asdict
from datetime import UTC
from functools import partial

import pandas as pd
from duckdb import DuckDBPyConnection as Connection

from planner.results import Analysis
from planner.settling import with_ranges
from planner.study.input_diff import changed_model_inputs
from warehouse.queries.runs import InputIds, header_row, load_inputs, load_run, require_inputs
from warehouse.queries.studies import load_settings, load_study
from warehouse.tables.analyses import ANALYSES, RESULTS, WARNINGS

# The options that make two analyses of one kind answers to different questions.
_QUESTIONS = {
    "explain": ("only",),
    "sweep": ("name", "where"),
    "compare": ("run", "plan"),
    "tours": ("choose_sites",),
}
_SAME_GROUND = {"name", "region", "screening"}


def analysis_ids(con: Connection) -> list[int]:
    """Every stored analysis, oldest first."""
    return [n for (n,) in con.execute("SELECT analysis_id FROM analyses ORDER BY 1").fetchall()]


def of_run(con: Connection, run_id: int) -> list[int]:
    """Every analysis of a run, oldest first."""
    query = "SELECT analysis_id FROM analyses WHERE run_id = ? ORDER BY 1"
    return [n for (n,) in con.execute(query, [run_id]).fetchall()]


def for_run(con: Connection, run_id: int) -> list[int]:
    """What a run's report shows: a screening, and the latest answer to each question.

    An answer that was cut short, or that asks for less, does not replace a fuller one.
    """
    query = "SELECT analysis_id, kind, plan, options, complete FROM analyses WHERE run_id = ?"
    shown: dict[tuple[int, int, str], tuple[int, dict[str, object], bool]] = {}
    for number, kind, plan, written, complete in sorted(con.execute(query, [run_id]).fetchall()):
        options = json.loads(written)
        asked = json.dumps([options.get(key) for key in _QUESTIONS.get(kind, ())])
        key = list(RESULTS).index(kind), plan, asked
        _, before, was_complete = shown.get(key, (0, {}, False))
        asks_less = options.keys() < before.keys() and options.items() <= before.items()
        if not asks_less and complete >= was_complete:
            shown[key] = number, options, complete
    in_order = sorted(shown.items(), key=lambda item: (*item[0][:2], item[1][0]))
    return [*_screening_for(con, run_id), *(number for _, (number, _, _) in in_order)]


def _screening_for(con: Connection, run_id: int) -> list[int]:
    """The latest with the run's rules and region, because its sites change after screening.

    One also fits if it is of a study that gives the same plans, whatever its rules. That of another
    owner never does, nor one that the run's own verdicts contradict, as after an edit to a layer.
    """
    used = load_inputs(con, run_id)
    own = load_settings(con, used.study_id)
    rows = con.execute(
        """SELECT analysis_id, options, study_id, owner_id FROM analyses
        WHERE kind = 'screen' AND coalesce(owner_id = $owner, true) AND (
            (options ->> 'trial') = 'true' OR analysis_id NOT IN (
                SELECT analysis_id FROM screen_candidates AS tested
                JOIN screening_verdicts AS applied USING (site)
                JOIN study_sites USING (site, lon, lat)
                WHERE screening_id = $screening AND study_id = $study
                    AND passed <> (applied.reasons = '')
            )
        )""",
        {"owner": used.owner_id, "screening": used.screening_id, "study": used.study_id},
    ).fetchall()

    def fits(study_id: str, owner_id: int | None) -> bool:
        keys = load_settings(con, study_id).model_dump(include=_SAME_GROUND)
        if owner_id == used.owner_id and keys == own.model_dump(include=_SAME_GROUND):
            return True
        return not changed_model_inputs(load_study(con, used.study_id), load_study(con, study_id))

    fitting = [
        (not json.loads(options).get("trial"), number)
        for number, options, study_id, owner_id in rows
        if study_id == used.study_id or fits(study_id, owner_id)
    ]
    return [max(fitting)[1]] if fitting else []


def save_analysis(con: Connection, analysis: Analysis, inputs: InputIds) -> None:
    """Store an analysis under its id."""
    require_inputs(con, inputs)
    keys = {"analysis_id": analysis.id, "run_id": analysis.run_id, "plan": analysis.plan}
    ANALYSES.insert(con, header_row(analysis), **keys, **asdict(inputs))
    WARNINGS.insert(con, pd.DataFrame({"text": analysis.warnings}), analysis_id=analysis.id)
    for name, table in RESULTS[analysis.kind].items():
        table.insert(con, analysis.tables[name], analysis_id=analysis.id)


def load_analysis(con: Connection, analysis_id: int) -> Analysis:
    """A stored analysis, with all its tables."""
    (head,) = ANALYSES.select(con, analysis_id=analysis_id).to_dict("records")
    tables = {
        name: table.select(con, analysis_id=analysis_id)
        for name, table in RESULTS[head["kind"]].items()
    }
    stored = Analysis(
        id=analysis_id,
        kind=head["kind"],
        created=head["created"].to_pydatetime().replace(tzinfo=UTC),
        version=head["version"],
        run_id=None if pd.isna(head["run_id"]) else int(head["run_id"]),
        plan=None if pd.isna(head["plan"]) else int(head["plan"]),
        options=json.loads(head["options"]),
        tables=tables,
        complete=head["complete"],
        warnings=tuple(WARNINGS.select(con, analysis_id=analysis_id)["text"]),
    )
    return with_ranges(stored, partial(load_run, con))
