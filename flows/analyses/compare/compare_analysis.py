"""Two stored plans compared."""

import re
from pathlib import Path

from flows.analyses.plan_choice import store_analysis
from flows.steps.stored_results import StoredPlan, plan_number, read_run
from geodata.errors import InputError, Problem
from planner import differences
from planner.differences import Side
from planner.results import Analysis, Run
from planner.settling import unsettled
from warehouse.connection import reading
from warehouse.queries import runs
from warehouse.queries.studies import load_study


def compare_plans(results: Path, a: str, b: str) -> Analysis:
    """Compare two plans, each `RUN` or `RUN:PLAN`, and store that with the second."""
    one, other = _named(results, a, "A"), _named(results, b, "B")
    with reading(results) as con:
        inputs = runs.load_inputs(con, other.run.id)
    subject = StoredPlan(results, other.run, other.number, other.study, inputs)
    tables = differences.compare(one, other)
    return store_analysis(
        results,
        "compare",
        subject,
        tables,
        options=_options(one),
        warnings=unsettled("compare", tables),
    )


def price_of_choices(results: Path, run: Run) -> Analysis | None:
    """A run that forced facilities, compared with the latest that asked the same freely."""
    if not (run.options["opened"] or run.options["closed"]):
        return None
    with reading(results) as con:
        twin_id = runs.find_unforced_run(con, run)
    if twin_id is None:
        return None
    one, other = _side(results, read_run(results, twin_id), 1), _side(results, run, 1)
    tables = differences.compare(one, other)
    return Analysis(
        id=0,
        kind="compare",
        created=run.created,
        version=run.version,
        run_id=run.id,
        plan=1,
        options=_options(one),
        tables=tables,
        complete=True,
        warnings=tuple(unsettled("compare", tables)),
    )


def _options(a: Side) -> dict[str, int]:
    return {"run": a.run.id, "plan": a.number}


def _named(results: Path, name: str, argument: str) -> Side:
    if not (parts := re.fullmatch(r"\s*(\d{1,9})(?::(?:(\d{1,9})|([a-z]+)))?\s*", name, re.ASCII)):
        fix = "Write a run's id, or RUN:PLAN such as 2:5 or 2:safest. `hazplan runs` lists them."
        raise InputError([Problem(argument, f"'{name}' names no plan.", fix)])
    run = read_run(results, int(parts[1]), argument)
    return _side(results, run, plan_number(results, run, parts[3] or int(parts[2] or 1), argument))


def _side(results: Path, run: Run, number: int) -> Side:
    with reading(results) as con:
        inputs = runs.load_inputs(con, run.id)
        return Side(run, number, load_study(con, inputs.study_id), inputs.snapshot_id)
