"""How cases are described beside their plan, in the terminal and in the report."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from flows.project import Project
from flows.steps.stored_results import load_run
from planner.designs import Build, Design, Facility, design_of
from planner.formatting import gap_percent, in_ascii, plain_figure, sentences, text_table
from planner.language import N_, _, upper_first
from planner.measures import MEASURES, objective_of
from planner.proven_ranges import Estimate
from planner.report import reader_notes, wording
from planner.report.phrases import NOT_SETTLED, SAME, Names, ranged, share_range, shift, swaps
from planner.report.plain_text import discounting_note
from planner.report.report_data import AnalysisSection
from planner.results import Analysis, Plan

Row = Mapping[str, Any]

WITHOUT_PLAN = {
    "no plan": N_("no plan exists"),
    "unbounded": N_("unbounded"),
    "unknown": N_("no answer was found"),
}
TIE = N_("tie")


def case_designs(analysis: Analysis) -> Mapping[int, Design]:
    """Return what each case builds, by its id."""
    built: dict[int, dict[Facility, Build]] = defaultdict(dict)
    for row in analysis.tables["facilities"].query("modules > 0").itertuples():
        built[row.case_id][row.site, row.technology] = Build.read(row.modules, row.added)
    return built


def shown_measures(plan: Plan, objectives: Iterable[str], *tables: pd.DataFrame) -> list[str]:
    """Return the measures worth a column: those in the objective, then any that are not all 0."""
    used = (m for m in MEASURES if plan.totals[m] or any(t[m].fillna(0).any() for t in tables))
    return list(dict.fromkeys([*plan.weights, *(m for m in objectives if m in MEASURES), *used]))


def change_text(row: Row, plan: Plan) -> str:
    """Return a case's change in the objective, as `+72,937` or a range. Blank without a plan."""
    if row["status"] in WITHOUT_PLAN:
        return ""
    change, name = Estimate.read(row, "objective_change"), wording.sole_measure(plan.weights)
    return ranged(change, lambda end: ("+" if end > 1e-9 else "") + wording.measured(end, name))


def change_share(row: Row, plan: Plan) -> str:
    """Return a case's objective against the plan's: a share, a tie, or why there is neither."""
    if row["status"] in WITHOUT_PLAN:
        return _(WITHOUT_PLAN[row["status"]])
    if row["tie"]:
        return _(TIE)
    if math.isnan(row["objective_change"]):
        return _(NOT_SETTLED)
    change = Estimate.read(row, "objective_change")
    return share_range(change, objective_of(plan.totals, plan.weights))


def measure_shift(row: Row, name: str, plan: Plan) -> str:
    """Return a case's change in one measure. In the objective itself, a tie is called one."""
    if math.isnan(row[name]):
        return ""
    if list(plan.weights) == [name] and (row["tie"] or plan.weights[name] == 1):
        return change_share(row, plan)
    change = row[f"{name}_change"]
    return _(NOT_SETTLED) if math.isnan(change) else shift(change, plan.totals[name])


def regret_text(row: Row) -> str:
    """Return what keeping the plan's facilities costs in a changed study."""
    if row["status"] in WITHOUT_PLAN:
        return ""
    if row["kept_status"] in WITHOUT_PLAN:
        return _("cannot cope") if row["kept_status"] == "no plan" else _(NOT_SETTLED)
    share = share_range(Estimate.read(row, "regret"), row["objective"])
    if share in (_(SAME), "0"):
        return _("none")
    return _("{change} (tie)", change=share) if row["tie"] else share


def unproven_note(row: Row) -> str:
    """Return what to add to the description of a case's plan if it may not be the best."""
    if row["status"] != "feasible":
        return ""
    return " " + _("(only the best found: its gap is {gap})", gap=gap_percent(row["gap"]))


def precision_note(analysis: Analysis, plan: Plan, currency: str) -> str:
    """Return what an analysis's ties, ranges and single figures prove. Blank if all are exact."""
    rows = [
        (Estimate.read(row, name), row["tie"])
        for table in analysis.tables.values()
        for name in ("objective_change", "regret")
        if name in table
        for row in table.to_dict("records")
        if row["status"] not in WITHOUT_PLAN and row.get("kept_status") not in WITHOUT_PLAN
    ]
    off = max((change.high - change.low for change, _tie in rows if change.is_narrow), default=0)
    tied = max((max(-change.low, change.high) for change, is_tie in rows if is_tie), default=0)
    has_ranges = any(not change.is_narrow for change, _tie in rows)
    notes = {
        N_("A difference that is given as one figure may be off by up to {amount}."): off,
        N_("A range is all that the searches prove."): has_ranges,
        N_("Each tie is a difference that is proven to be at most {amount}."): tied,
    }
    return " ".join(
        _(text, amount=wording.objective_amount(most, plan.weights, currency))
        for text, most in notes.items()
        if most
    )


def terminal_answer(
    project: Project,
    analysis: Analysis,
    paragraphs: Callable[[Analysis, Plan, Names], Iterable[str]],
    cost_notes: Sequence[str] = (),
) -> str:
    """Return an analysis's `paragraphs` between a heading and notes on the figures.

    `cost_notes` replace the usual note on whether costs are present values.
    """
    run, settings = load_run(project, analysis.run_id), project.settings_of(analysis)
    plan = run.plans[(analysis.plan or 1) - 1]
    parts = [
        f"Run {run.id}, plan {analysis.plan}: {wording.describe_goal(plan, run.options)}",
        *paragraphs(analysis, plan, project.names_of(analysis)),
        *(cost_notes or [discounting_note(settings)]),
        precision_note(analysis, plan, settings.currency),
    ]
    return in_ascii("\n\n".join(filter(None, parts)))


def regret_table(
    analysis: Analysis, plan: Plan, names: Names, rows: pd.DataFrame, heading: str
) -> str:
    """Return a text table of each variation's best plan and regret. `rows` have a `label`."""
    built, planned = case_designs(analysis), design_of(plan)
    measures = shown_measures(plan, (), rows)
    lines = [
        [
            row["label"],
            *(plain_figure(row[name]) for name in measures),
            regret_text(row),
            WITHOUT_PLAN.get(row["status"])
            or (swaps(planned, built[row["case_id"]], names) or "the same facilities")
            + unproven_note(row),
        ]
        for row in rows.to_dict("records")
    ]
    return text_table([heading, *measures, "regret", "the best plan"], lines)


class CaseSection(AnalysisSection):
    """A report's section on an analysis that sets other plans beside one of the run's."""

    # For the templates.
    WITHOUT_PLAN = WITHOUT_PLAN
    change_text = staticmethod(change_text)
    change_share = staticmethod(change_share)
    measure_shift = staticmethod(measure_shift)
    regret_text = staticmethod(regret_text)
    unproven_note = staticmethod(unproven_note)

    @property
    def goal(self) -> str:
        return wording.describe_goal(self.plan, self.report.run.options)

    @property
    def noun(self) -> str:
        return wording.objective(self.plan.weights)

    @property
    def precision(self) -> str:
        return precision_note(self.analysis, self.plan, self.report.study.settings.currency)

    @property
    def alarm(self) -> str:
        return sentences(*reader_notes.alarms(self.report, self))

    @cached_property
    def designs(self) -> Mapping[int, Design]:
        return case_designs(self.analysis)

    @property
    def names(self) -> Names:
        return Names(self.label, self.report.study.settings.when)

    def label(self, site: str) -> str:
        """Return a site's name. One that only another run's study has keeps its id."""
        return str(self.report.sites["label"].get(site, site))

    def measures(self, *tables: pd.DataFrame) -> Sequence[str]:
        return shown_measures(self.plan, self.report.objectives, *tables)

    def other_measures(self, *tables: pd.DataFrame) -> Sequence[str]:
        """Return the measures to show, without one that is the whole objective."""
        return [name for name in self.measures(*tables) if self.plan.weights != {name: 1}]

    def instead(self, row: Row, *, apart_from: str = "") -> str:
        """Return a sentence on how a case's facilities differ from the plan's."""
        if row["status"] in WITHOUT_PLAN:
            return upper_first(_(WITHOUT_PLAN[row["status"]])) + "."
        planned, built = design_of(self.plan), self.designs[row["case_id"]]
        text = swaps(planned, built, self.names, apart_from=apart_from)
        text = text or (_("Nothing takes its place") if apart_from else _("The same facilities"))
        return f"{upper_first(text)}{unproven_note(row)}."
