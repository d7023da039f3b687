"""Two plans compared, as terminal text and as a section of the report."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flows.analyses.case_wording import CaseSection, terminal_answer
from flows.analyses.compare.compare_analysis import price_of_choices
from flows.project import Project
from flows.steps.stored_results import StoredPlan, load_run
from planner.designs import Build, Design
from planner.formatting import plain_figure, text_table
from planner.language import N_, _, ngettext
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import COARSE
from planner.report.input_words import input_of, table_name
from planner.report.phrases import Names, compared, swaps
from planner.report.plain_text import discounting_note
from planner.results import Analysis, Plan
from planner.study.columns import TABLES

_MOST_INPUTS = 20
_OPTION_NAMES = {
    "weights": "the weight on {}",
    "limits": "the limit on {}",
    "opened": "sites forced open",
    "closed": "sites forced shut",
    "survive": "whether plans must survive outages",
    "gap": "the gap asked for",
}
_CELL_WORDS = {
    "present": N_("present"),
    "withheld": N_("withheld"),
    "True": N_("yes"),
    "False": N_("no"),
    "open": N_("exists today"),
    "closed": N_("ruled out"),
    "candidate": N_("candidate"),
}


def _input_name(row: Mapping[str, Any]) -> str:
    """Return which input a row of differences is about, as in `km of A, Near in lanes`."""
    source, key, field = row["source"], row["key"], row["field"]
    if source == "question":
        part, _dot, measure = field.partition(".")
        return str(_OPTION_NAMES.get(part, field)).format(measure)
    if source == "region":
        return "the roads, people and routes (their snapshot)"
    return f"{field or 'the row'}{f' of {key}' if key else ''} in {source}"


class CompareSection(CaseSection):
    """What changed from another stored plan to this one."""

    @property
    def question(self) -> str:
        return _("What has changed against another plan?")

    @staticmethod
    def input_cells(row: Mapping[str, Any]) -> list[str]:
        """Return a difference in the inputs for a reader: what it is, where, and its two values."""
        holder, _dot, key = row["field"].rpartition(".")
        known = input_of(holder or row["source"], key)

        def shown(cell: str) -> str:
            with suppress(ValueError):
                return known.text(float(cell)) if key != "snapshot" else cell
            return _(_CELL_WORDS[cell]) if cell in _CELL_WORDS else cell or "\N{EN DASH}"

        where = " · ".join(filter(None, [table_name(row["source"]), row["key"]]))
        return [
            known.title if known.message else row["field"],
            where,
            shown(row["a"]),
            shown(row["b"]),
        ]

    @property
    def changes(self) -> str:
        return swaps(*_both_designs(self.analysis), self.names)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        # What one edit changes in a total may well be one producer's part of it.
        return replace(rounding, change_digits=COARSE).rounded(self.analysis)

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        """Give a count in place of the differences that may be about producers.

        The other run may have had producers of its own, so a row stays only if it is known to be
        about none.
        """
        analysis = redactor.in_analysis(self.analysis)
        rows = analysis.tables["inputs"]
        is_public = np.array([_is_public(row, redactor) for row in rows.itertuples()], bool)
        withheld = [
            (
                *(source, ""),
                ngettext(
                    "{n} difference about producers", "{n} differences about producers", count
                ),
                *("withheld", "withheld"),
            )
            for source, count in rows["source"][~is_public].value_counts(sort=False).items()
        ]
        kept = rows[is_public]
        # A scenario or a route may be called after a producer.
        kept = kept.assign(key=[redactor.text.label(key) for key in kept["key"]])
        rows = pd.concat([kept, pd.DataFrame(withheld, columns=rows.columns)], ignore_index=True)
        return replace(analysis, tables={**analysis.tables, "inputs": rows})


SECTION = CompareSection


def analyses_for_report(stored: StoredPlan, latest: list[Analysis]) -> list[Analysis]:
    """Return the stored comparisons, or else one of a what-if with the run that forced nothing."""
    return latest or list(filter(None, [price_of_choices(stored.project, stored.run)]))


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return the differences in the totals, the facilities and the inputs."""
    first_id, notes = analysis.options["run"], []
    first, second = project.settings_of(load_run(project, first_id)), project.settings_of(analysis)
    if discounting_note(first) != discounting_note(second):
        sides = (first_id, first), (analysis.run_id, second)
        notes = [discounting_note(settings, f"The cost of run {n}") for n, settings in sides]
    return terminal_answer(project, analysis, _paragraphs, notes)


def _paragraphs(analysis: Analysis, _plan: Plan, names: Names) -> Iterator[str]:
    tables, options = analysis.tables, analysis.options
    labels = f"{options['run']}:{options['plan']}", f"{analysis.run_id}:{analysis.plan}"
    rows = [
        [plain_figure(row["a"]), plain_figure(row["b"]), compared(row, row["a"]), row["measure"]]
        for row in tables["totals"].to_dict("records")
        if row["a"] or row["b"]
    ]
    yield text_table([*labels, "change", "measure"], rows)
    changes = swaps(*_both_designs(analysis), names)
    yield f"Against {labels[0]}, it {changes}." if changes else "The facilities are the same."
    inputs = tables["inputs"].to_dict("records")
    rows = [[row["a"] or "-", row["b"] or "-", _input_name(row)] for row in inputs]
    yield text_table([*labels, "input"], rows, _MOST_INPUTS) if rows else "The inputs are the same."


def _both_designs(analysis: Analysis) -> tuple[Design, Design]:
    """Return what the two plans build."""
    rows = {(r.site, r.technology): r for r in analysis.tables["facilities"].itertuples()}
    return (
        {key: Build.read(r.modules_a, r.added_a) for key, r in rows.items() if r.modules_a},
        {key: Build.read(r.modules_b, r.added_b) for key, r in rows.items() if r.modules_b},
    )


def _is_public(row: Any, redactor: TableRedactor) -> bool:
    """Return whether a difference in the inputs is known to be about no producer."""
    producers = redactor.producers
    if row.source == "question":
        forced = f"{row.a}, {row.b}".split(", ") if row.field in ("opened", "closed") else []
        return not any(name.partition(":")[0] in producers.aliases for name in forced)
    if row.source not in TABLES:
        return not row.field.startswith("registers")
    if row.source == "rules":
        public = set(producers.report.study.rules["rule"]) - redactor.private_rules.keys()
        return row.key in public and row.field != "site" and redactor.text.label(row.key) == row.key
    keys, cells = TABLES[row.source].key, row.key.split(", ")
    if row.source == "recipes":
        return producers.aliases.keys().isdisjoint(cells)
    sites = cells[: sum(key in ("site", "from", "to") for key in keys)]
    is_amount = row.source in ("supply", "storage", "markets")
    return set(sites) <= (producers.named - producers.ids if is_amount else producers.named)
