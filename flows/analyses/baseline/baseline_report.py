"""The existing network beside a plan, as terminal text and as a section of the report."""

from collections.abc import Iterable, Iterator

from flows.analyses import case_wording
from flows.analyses.case_wording import WITHOUT_PLAN, CaseSection
from flows.project import Project
from planner.designs import design_of
from planner.formatting import and_list, plain_figure, text_table
from planner.measures import MEASURES, objective_of
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.phrases import NOT_SETTLED, Names, least, share_range, swaps
from planner.results import Analysis, Plan


class BaselineSection(CaseSection):
    """Whether the plan is better than today's network."""

    question = "Is it better than today?"

    @property
    def answer(self) -> str:
        measures = self.measures(self.analysis.tables["plans"])
        return _against_today(self.analysis, self.plan, measures, self.name, self.names)

    @property
    def todays_totals(self) -> dict[str, float] | None:
        coping = self.analysis.tables["plans"].dropna(subset="cost").sort_values("cost")
        return {name: float(coping[name].iloc[0]) for name in MEASURES} if len(coping) else None


SECTION = BaselineSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return a table of the ways to run today's network, and what the plan gains on them."""
    return case_wording.terminal_answer(project, analysis, _paragraphs)


def _paragraphs(analysis: Analysis, plan: Plan, names: Names) -> Iterator[str]:
    rows = analysis.tables["plans"]
    measures = case_wording.shown_measures(plan, (), rows)
    lines = [[*(plain_figure(plan.totals[m]) for m in measures), "the plan"]]
    for row in rows.to_dict("records"):
        cells = (
            f"{plain_figure(row[m])} ({shift})"
            if (shift := case_wording.measure_shift(row, m, plan))
            else "-"
            for m in measures
        )
        aim = f"run for {least(row['least'])}" if row["least"] else "on the plan's terms"
        fate = WITHOUT_PLAN.get(row["status"])
        lines.append(
            [*cells, f"today, {aim}" + (f": {fate}" if fate else case_wording.unproven_note(row))]
        )
    yield text_table([*measures, "network"], lines)
    yield _against_today(analysis, plan, measures, "the plan", names)
    yield from [reason for reason in rows["reason"] if reason][:1]


def _against_today(
    analysis: Analysis, plan: Plan, measures: Iterable[str], name: str, names: Names
) -> str:
    """Return what a plan gains and loses against the existing network on the same terms."""
    rows = analysis.tables["plans"].to_dict("records")
    today = rows[0]
    if today["status"] == "no plan":
        if any(row["status"] not in WITHOUT_PLAN for row in rows):
            return (
                f"Today's facilities can deal with the waste, but not within the limits of {name}."
            )
        if period := today["fails_in"]:
            until = f"cope up to {names.when(period - 1)}, and " if period > 1 else ""
            return f"Today's facilities alone {until}fall short in {names.when(period)}."
        terms = f"the terms of {name}" if plan.limits else "the study's needs"
        return f"Today's facilities alone cannot meet {terms}."
    if today["status"] in WITHOUT_PLAN:
        return "No answer was found for today's facilities."
    changes = swaps(case_wording.case_designs(analysis)[today["case_id"]], design_of(plan), names)
    if not changes:
        return f"{name.capitalize()} uses just today's facilities."
    change, noun = Estimate.read(today, "objective_change"), wording.objective(plan.weights)
    is_range = not (change.is_narrow or today["tie"])
    effects = [
        f"{wording.change(today[m], plan.totals[m], m)} {wording.WORDS[m].noun}"
        for m in measures
        if case_wording.measure_shift(today, m, plan) not in ("same", "tie", NOT_SETTLED)
        and not (is_range and list(plan.weights) == [m])
    ]
    sentences = [f"{name.capitalize()} {changes}."]
    if effects:
        sentences.append(f"Today's facilities alone give {and_list(effects)}.")
    if today["tie"]:
        sentences.append(f"On {noun}, the two tie.")
    elif is_range:
        shares = share_range(change, objective_of(plan.totals, plan.weights))
        sentences.append(f"With today's facilities alone, the change in {noun} is {shares}.")
    return " ".join(sentences)
