"""How two plans differ, and how the studies and options behind them do. Nothing here solves."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from planner.designs import Build, Design, Facility, design_of
from planner.results import Plan, Run
from planner.settling import measure_changes
from planner.study import expand
from planner.study.columns import TABLES
from planner.study.frame import rows_of
from planner.study.study import Study

_Difference = tuple[str, str, str, str, str]


@dataclass(frozen=True, eq=False)
class Side:
    """One plan of a run, numbered from 1, with its study as it was written."""

    run: Run
    number: int
    study: Study
    snapshot_id: str | None

    @property
    def plan(self) -> Plan:
        return self.run.plans[self.number - 1]


def facility_use(plan: Plan, study: Study) -> tuple[Design, dict[Facility, float]]:
    """What is built, and each facility's tonnes over all periods, weighted over scenarios."""
    chance = dict(rows_of(expand.scenarios(study), "scenario", "probability"))
    tonnes: dict[Facility, float] = defaultdict(float)
    for row in plan.processing.itertuples():
        tonnes[row.site, row.technology] += row.tonnes * chance[row.scenario]
    return design_of(plan), dict(tonnes)


def compare(a: Side, b: Side) -> dict[str, pd.DataFrame]:
    """The tables that lead from one plan to another."""
    changes = measure_changes(a.plan, b.plan, max(side.run.options["gap"] for side in (a, b)))
    totals = {
        "a": changes["measure"].map(a.plan.totals),
        "b": changes["measure"].map(b.plan.totals),
    }
    (built_a, tonnes_a), (built_b, tonnes_b) = (facility_use(s.plan, s.study) for s in (a, b))
    facilities = []
    for key in {**built_a, **built_b}:
        one, other = built_a.get(key, Build()), built_b.get(key, Build())
        tonnes = tonnes_a.get(key, 0), tonnes_b.get(key, 0)
        facilities.append((*key, one.modules, other.modules, *tonnes, one.text, other.text))
    sides = (f"{name}_{side}" for name in ("modules", "tonnes", "added") for side in "ab")
    inputs = [*_settings(a, b), *_cells(a.study, b.study)]
    return {
        "totals": changes.assign(**totals),
        "facilities": pd.DataFrame(facilities, columns=["site", "technology", *sides]),
        "inputs": pd.DataFrame(inputs, columns=["source", "key", "field", "a", "b"]),
    }


def _settings(a: Side, b: Side) -> Iterator[_Difference]:
    def question(side: Side) -> dict[str, Any]:
        options = {key: side.run.options.get(key) for key in ("opened", "closed", "gap", "method")}
        return {"weights": side.plan.weights, "limits": side.plan.limits, **options}

    for source, describe in (
        ("question", question),
        ("study.toml", lambda side: json.loads(side.study.settings.public_json())),
        ("region", lambda side: {"snapshot": side.snapshot_id}),
    ):
        one, other = (dict(_flat(describe(side))) for side in (a, b))
        for key in {**one, **other}:
            if one.get(key, "") != other.get(key, ""):
                yield source, "", key, one.get(key, ""), other.get(key, "")


def _flat(value: Any, path: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _flat(inner, f"{path}.{key}" if path else key)
    elif isinstance(value, list) and any(isinstance(inner, Mapping) for inner in value):
        yield from _flat(dict(enumerate(value, start=1)), path)
    else:
        yield path, ", ".join(map(_text, value)) if isinstance(value, list) else _text(value)


def _cells(a: Study, b: Study) -> Iterator[_Difference]:
    """Rows are matched by their keys, so that sorting a table changes nothing."""
    for name, table in TABLES.items():
        if a.table(name).equals(b.table(name)):
            continue
        one, other = (
            {tuple(_text(row[k]) for k in table.key): row for row in rows.to_dict("records")}
            for rows in (a.table(name), b.table(name))
        )
        for key in {**one, **other}:
            label = ", ".join(filter(None, key))
            if key not in one or key not in other:
                sides = ("present", "") if key in one else ("", "present")
                yield name, label, "", *sides
                continue
            for column, cell in one[key].items():
                if _text(cell) != _text(other[key][column]):
                    yield name, label, column, _text(cell), _text(other[key][column])


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if math.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell)
