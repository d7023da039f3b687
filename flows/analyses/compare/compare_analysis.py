"""Find how two stored plans differ, and their studies and options. Nothing is solved."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from flows.analyses.case_ranges import facility_use, measure_changes
from flows.analyses.compare.compare_tables import KIND
from flows.analysis_registry import Tables
from flows.project import Project
from flows.steps import stored_results
from flows.steps.stored_results import StoredPlan, load_run, load_stored_plan
from geodata.errors import InputError, Problem
from planner.designs import Build
from planner.results import Analysis, Run
from planner.study.columns import TABLES, StudyTable
from planner.study.study import Study
from warehouse.queries import runs

_Difference = tuple[str, str, str, str, str]


def compare(project: Project, a: str, b: str) -> Analysis:
    """Compare two plans, each named as `RUN` or `RUN:PLAN`, and store that with the second."""
    first, second = _named_plan(project, a, "`a=`"), _named_plan(project, b, "`b=`")
    tables, options = _tables(first, second), {"run": first.run.id, "plan": first.number}
    return stored_results.store_analysis(project, KIND, second, tables, options=options)


def price_of_choices(project: Project, run: Run) -> Analysis | None:
    """Compare a run that forced facilities with the latest that asked the same freely, unstored."""
    if not (run.options["opened"] or run.options["closed"]):
        return None
    if (free_id := project.query(runs.find_unforced_run, run)) is None:
        return None
    analysis = Analysis(
        id=0,
        kind=KIND.name,
        created=run.created,
        version=run.version,
        run_id=run.id,
        plan=1,
        options={"run": free_id, "plan": 1},
        tables=_tables(load_stored_plan(project, free_id), load_stored_plan(project, run.id)),
        complete=True,
        warnings=(),
    )
    return KIND.settled(analysis, partial(load_run, project))


def _named_plan(project: Project, name: str, argument: str) -> StoredPlan:
    if not (parts := re.fullmatch(r"\s*(\d{1,9})(?::(?:(\d{1,9})|([a-z]+)))?\s*", name, re.ASCII)):
        fix = "Write a run's id, or RUN:PLAN such as 2:5 or 2:safest. `hazplan runs` lists them."
        raise InputError([Problem(argument, f"'{name}' names no plan.", fix)])
    run = load_run(project, int(parts[1]), argument)
    number = stored_results.plan_number(project, run, parts[3] or int(parts[2] or 1), argument)
    return load_stored_plan(project, run.id, number)


def _tables(a: StoredPlan, b: StoredPlan) -> Tables:
    """Return the tables that lead from one plan to another."""
    changes = measure_changes(a.plan, b.plan, max(side.run.options["gap"] for side in (a, b)))
    totals = {
        "a": changes["measure"].map(a.plan.totals),
        "b": changes["measure"].map(b.plan.totals),
    }
    built_a, tonnes_a = facility_use(a.plan, a.project.study)
    built_b, tonnes_b = facility_use(b.plan, b.project.study)
    facilities = []
    for key in {**built_a, **built_b}:
        first, second = built_a.get(key, Build()), built_b.get(key, Build())
        tonnes = tonnes_a.get(key, 0), tonnes_b.get(key, 0)
        facilities.append((*key, first.modules, second.modules, *tonnes, first.text, second.text))
    sides = (f"{name}_{side}" for name in ("modules", "tonnes", "added") for side in "ab")
    inputs = [*_changed_settings(a, b), *_changed_cells(a.project.study, b.project.study)]
    return {
        "totals": changes.assign(**totals),
        "facilities": pd.DataFrame(facilities, columns=["site", "technology", *sides]),
        "inputs": pd.DataFrame(inputs, columns=["source", "key", "field", "a", "b"]),
    }


def _changed_settings(a: StoredPlan, b: StoredPlan) -> Iterator[_Difference]:
    def request(side: StoredPlan) -> dict[str, Any]:
        options = {key: side.run.options.get(key) for key in ("opened", "closed", "gap", "method")}
        options["survive"] = side.run.options.get("survive", False)
        return {"weights": side.plan.weights, "limits": side.plan.limits, **options}

    for source, describe in (
        ("question", request),
        ("study.toml", lambda side: json.loads(side.project.study.settings.public_json())),
        ("region", lambda side: {"snapshot": side.inputs.snapshot_id}),
    ):
        first, second = (dict(_flat(describe(side))) for side in (a, b))
        for key in {**first, **second}:
            if first.get(key, "") != second.get(key, ""):
                yield source, "", key, first.get(key, ""), second.get(key, "")


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flat(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and any(isinstance(inner, Mapping) for inner in value):
        yield from _flat(dict(enumerate(value, start=1)), path)
    else:
        yield path, ", ".join(map(_text, value)) if isinstance(value, list) else _text(value)


def _changed_cells(a: Study, b: Study) -> Iterator[_Difference]:
    """Yield the cells that differ. Rows are matched by key, so sorting a table changes nothing."""
    for name, table in TABLES.items():
        if a.table(name).equals(b.table(name)):
            continue
        first, second = (
            {tuple(_text(row[k]) for k in table.key): row for row in rows.to_dict("records")}
            for rows in map(partial(_one_per_key, table), (a.table(name), b.table(name)))
        )
        for key in {**first, **second}:
            label = ", ".join(filter(None, key))
            if key not in first or key not in second:
                sides = ("present", "") if key in first else ("", "present")
                yield name, label, "", *sides
                continue
            for column, cell in first[key].items():
                if _text(cell) != _text(second[key][column]):
                    yield name, label, column, _text(cell), _text(second[key][column])


def _one_per_key(table: StudyTable, rows: pd.DataFrame) -> pd.DataFrame:
    return rows.groupby(list(table.key), as_index=False).sum() if table.adds_up else rows


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell)
