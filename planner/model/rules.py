"""Constraints from the `rules` table."""

from typing import Any

import numpy as np
import pandas as pd

from planner.model.balances import Amounts
from planner.model.builder import Builder, negated, term
from planner.model.variables import Variables
from planner.study.columns import RULE_FILTERS, split_names
from planner.study.expand import WHEN
from planner.study.frame import Column, Frame
from planner.study.study import Study

WHOLE_HORIZON = 0  # stands for the period of a rule that adds up all periods


def rules(builder: Builder, v: Variables, amounts: Amounts) -> None:
    """Min x base <= the matching amounts <= max x base. The base is 1, or a supply for shares."""
    if v.study.rules.empty:
        return
    sums = amounts | {
        "handled": Frame.concat(amounts["arrived"], amounts["opening"]),
        # What is built is the same at all times, so it is counted once.
        "built": term(v.facilities).assign(period=1, scenario=v.when["scenario"][0]),
    }
    # A debt makes stock negative, so it counts against a least stock. It frees no room, though.
    debts = {"stored": negated(amounts["owed"]), "handled": negated(amounts["owed_before"])}
    matches, owing = _terms(v, sums), _terms(v, debts)
    initial = v.stock[v.stock["initial"] > 0]
    cases = []
    for rule in v.study.rules.itertuples():
        when = _cases(v, rule)
        base, given = np.ones(len(when)), np.zeros(len(when))
        if rule.share_of:
            base = _sums(rule, when, v.supply[v.supply["material"] == rule.share_of], "tonnes")
        if rule.what == "handled" and len(initial):
            given = _sums(rule, when, initial[_Matcher(v.study, initial).places(rule)], "initial")
        cases.append(when.assign(row=rule.Index, base=base, given=given))
    listed = v.study.written["rules"][["row", "rule", "what", "min", "max", "share_of"]]
    rows = Frame.concat(*cases).merge(listed)
    key = ["row", *WHEN]
    floors, ceilings = rows[~np.isnan(rows["min"])], rows[np.isfinite(rows["max"])]
    least = floors["min"] * floors["base"] - floors["given"]
    most = ceilings["max"] * ceilings["base"] - ceilings["given"]
    builder.add_constraints("rule_min", floors, key, matches + owing, lower=least)
    builder.add_constraints("rule_max", ceilings, key, matches, upper=most)


class _Matcher:
    """Finds the rows that pass each of many rules, without a look at every row for each."""

    def __init__(self, study: Study, rows: Frame) -> None:
        self._study, self._rows = study, rows
        self._columns: dict[str, tuple[frozenset[str], np.ndarray, Column]] = {}

    def places(self, rule: Any) -> np.ndarray:
        """The positions of the rows that pass a rule's filters."""
        passing = np.ones(len(self._rows), dtype=bool)
        for column, table in RULE_FILTERS.items():
            if cell := getattr(rule, column):
                if column not in self._columns:
                    known = frozenset(self._study.table(table)[column])
                    codes, present = pd.factorize(self._rows[column])
                    self._columns[column] = known, codes, present
                known, codes, present = self._columns[column]
                names = set(split_names(cell, known))
                passing &= np.array([name in names for name in present.tolist()], bool)[codes]
        if period := _one_period(rule):
            passing &= self._rows["period"] == period
        return np.flatnonzero(passing)


def _terms(v: Variables, amounts: Amounts) -> list[Frame]:
    """The terms of these amounts that each rule adds up, labelled with its `row` and its case."""
    parts = []
    for what, own in v.study.rules.groupby("what"):
        if what in amounts and len(amounts[what]):
            listed, matcher = list(own.itertuples()), _Matcher(v.study, amounts[what])
            found = [matcher.places(rule) for rule in listed]
            counts = list(map(len, found))
            terms = amounts[what][[*WHEN, "col", "coefficient"]][np.concatenate(found)]
            whole = np.repeat(list(map(_is_whole, listed)), counts)
            period = np.where(whole, WHOLE_HORIZON, terms["period"])
            parts.append(terms.assign(row=np.repeat(own.index, counts), period=period))
    return parts


def _one_period(rule: Any) -> int | None:
    """The one period that a rule is about, if it has one."""
    return int(float(rule.period)) if rule.period[:1].isdigit() and rule.what != "built" else None


def _is_whole(rule: Any) -> bool:
    return bool(rule.what == "built" or rule.period.casefold() == "total")


def _cases(v: Variables, rule: Any) -> Frame:
    """The periods and scenarios in which a rule must hold."""
    if rule.what == "built":
        return v.when[:1].assign(period=WHOLE_HORIZON)
    if period := _one_period(rule):
        return v.when[np.flatnonzero(v.when["period"] == period)]
    return _in_case(rule, v.when).distinct() if rule.period else v.when


def _in_case(rule: Any, rows: Frame) -> Frame:
    return rows.assign(period=WHOLE_HORIZON) if _is_whole(rule) else rows


def _sums(rule: Any, when: Frame, rows: Frame, column: str) -> Any:
    return when.lookup(_in_case(rule, rows).sum(WHEN, column), WHEN, column, 0)


FAMILIES = (rules,)
