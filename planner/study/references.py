"""Checks on names: each key stands once, and each name stands for something."""

import functools
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from geodata.errors import InputError, Problem, first_problems
from geodata.messages import closest
from planner.study import size
from planner.study.columns import RULE_FILTERS, TABLES, Column, Table, split_names
from planner.study.expand import supply_ties
from planner.study.frame import rows_of
from planner.study.reach import EVERY_PERIOD, Activity, Reach
from planner.study.study import Study
from planner.study.table_files import ROWS_PER_REGISTER

# Looking for a likely name takes time, so fewer faults get a suggestion where names are many.
_NAMES_COMPARED = 50_000
_MERGING = {
    "supply": (
        "Add their tonnes up in one row, or name the file as a register, which sums them. "
        "If they are of different years, keep one year or give each its period."
    ),
    "lanes": "If they are alternatives, give each its own route. Else merge them into one row.",
}
_ABOUT_SITES = {"lanes": ("from", "to"), "storage": ("site",), "markets": ("site",)}


def key_problems(study: Study) -> Iterator[Problem]:
    """Rows that say the same thing twice."""
    for table in TABLES.values():
        yield from first_problems(_repeated_keys(study, table))
    if _may_tie(study):
        yield from first_problems(
            Problem(
                study.names.label("supply"),
                f"This row and row {tie['other_row']} both apply in period {tie['period']:g} of "
                f"scenario '{tie['scenario']}'.",
                "Add a row that names both.",
                tie["row"],
                "period",
            )
            for tie in supply_ties(study).records()
        )


def _repeated_keys(study: Study, table: Table) -> Iterator[Problem]:
    rows = study.written[table.name]
    if "period" in table.key:
        rows = rows.assign(period=np.nan_to_num(rows["period"], nan=EVERY_PERIOD))
    if study.settings.registers:  # Their rows are added up, whatever the table's own may repeat.
        rows = rows[rows["row"] < ROWS_PER_REGISTER]
    first_rows: dict[tuple[object, ...], int] = {}
    for row, key in zip(rows["row"].tolist(), rows_of(rows, *table.key), strict=True):
        if (first := first_rows.setdefault(key, row)) != row:
            message = f"Row {first} has the same {', '.join(table.key)}."
            fix = _MERGING.get(
                table.name, "Merge what the rows say into one, or correct the names."
            )
            yield study.names.problem(table.name, row, table.key[0], message, fix)


def _may_tie(study: Study) -> bool:
    """Whether rows for a period meet rows for a scenario, in no more pairs than a model has."""
    dated: Counter[tuple[str, str]] = Counter()
    named: Counter[tuple[str, str]] = Counter()
    columns = ("site", "material", "period", "scenario")
    for site, material, period, scenario in rows_of(study.written["supply"], *columns):
        if (period > 0) != bool(scenario):
            (named if scenario else dated)[site, material] += 1
    pairs = sum(count * dated[node] for node, count in named.items())
    return 0 < pairs <= len(named) * size.cases(study)


def reference_problems(study: Study, unread: Collection[str]) -> Iterator[Problem]:
    """Names that their own table does not list. Tables in `unread` cannot be consulted."""
    if "sites" not in unread:
        yield from _left_over(study)
    for table in TABLES.values():
        for column in table.columns if len(study.table(table.name)) else ():
            if column.names_from and column.names_from not in unread:
                yield from first_problems(_unknown_names(study, table.name, column))


def _left_over(study: Study) -> Iterator[Problem]:
    """Tables that a study can do without, and that seem to be about another study's sites."""
    known = set(study.sites["site"].tolist())
    for table, columns in _ABOUT_SITES.items():
        named = {name for column in columns for name in study.table(table)[column].tolist() if name}
        if known and len(named) > 1 and known.isdisjoint(named):
            message = f"None of its rows names a site that is in {study.names.phrase('sites')}."
            fix = "The table may be left over from an example. If so, it can be emptied."
            yield Problem(study.names.label(table), message, fix)


def _unknown_names(study: Study, table: str, column: Column) -> Iterator[Problem]:
    home = TABLES[column.names_from]
    listed = study.written[home.name][home.key[0]].tolist()
    known = frozenset(listed)
    fixes: dict[str, str] = {}
    for row, cell in rows_of(study.written[table], "row", column.name):
        if not cell or cell in known:
            continue
        for name in split_names(cell) if column.several else [cell]:
            if name not in known:
                if name not in fixes and len(fixes) * len(listed) <= _NAMES_COMPARED:
                    fixes[name] = _name_fix(name, listed)
                message = f"'{name}' is not in {study.names.phrase(home.name)}."
                fix = fixes.get(name) or "Add it there, or correct the name."
                yield study.names.problem(table, row, column.name, message, fix)


def _name_fix(name: str, listed: list[str]) -> str:
    if name.isdecimal():
        for other in listed:
            if other.isdecimal() and other.lstrip("0") == name.lstrip("0"):
                return (
                    f"Did you mean '{other}'? A spreadsheet drops leading zeros unless the "
                    "cells are formatted as Text."
                )
    match = closest(name, listed)
    return f"Did you mean '{match}'?" if match else ""


def rule_problems(reach: Reach, faulty: Collection[int | None]) -> Iterator[Problem]:
    """Rules that select nothing that a plan could do, or far too much. `faulty` rows are left."""
    study, terms = reach.study, 0
    if study.rules.empty:
        return
    known = [frozenset(reach.tables[table][column]) for column, table in RULE_FILTERS.items()]
    by_site = functools.cache(lambda what: _by_site(reach.activities(what)))

    @functools.cache
    def matches(what: str, period: int, *cells: str) -> int:
        sites, materials, technologies = map(set, map(split_names, cells, known))
        return sum(
            count
            for site in sites or [None]
            for activity, count in by_site(what).get(site, {}).items()
            if (not materials or activity.material in materials)
            and (not technologies or activity.technology in technologies)
            and (EVERY_PERIOD in (period, activity.period) or period == activity.period)
        )

    rules = rows_of(reach.tables["rules"], "row", "rule", "what", "period", *RULE_FILTERS)
    for row, name, what, when, *cells in rules:
        if row in faulty:
            continue
        period = int(float(when)) if when[:1].isdigit() else EVERY_PERIOD
        if not (count := matches(what, period, *cells)):
            message = f"The rule '{name}' matches nothing that can be {what}."
            fix = "Check its site, material, technology and period, or remove it."
            yield Problem(study.names.label("rules"), message, fix, row, "what")
        terms += count * size.cases(study) // (study.settings.periods if period else 1)
    try:
        found = f"The study is too large: its rules add up about {terms:,} terms."
        size.RULE_TERMS.require(terms, study.names.label("rules"), found)
    except InputError as error:
        yield from error.problems


def _by_site(activities: Counter[Activity]) -> dict[str | None, Counter[Activity]]:
    """The activities at each site, and under None those of all sites together."""
    grouped: defaultdict[str | None, Counter[Activity]] = defaultdict(Counter)
    for activity, count in activities.items():
        grouped[activity.site][activity] += count
        grouped[None][activity._replace(site="")] += count
    return grouped
