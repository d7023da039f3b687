"""How often each site is chosen, as terminal text and as a section of the report."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from flows.analyses.case_wording import CaseSection, regret_table, terminal_answer
from flows.project import Project
from planner.formatting import percent, roughly, text_table
from planner.language import _, ngettext
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.phrases import Names, ranged, shift
from planner.results import Analysis, Plan


def _share_text(row: Mapping[str, Any], name: str) -> str:
    """Return how often a site is chosen, as `85%` or a range. Blank if nothing was counted."""
    if math.isnan(row[name]) and math.isnan(row[f"{name}_high"]):
        return ""
    if math.isnan(row[f"{name}_high"]):
        return percent(row[name])
    return ranged(Estimate.read(row, name), percent)


class RobustnessSection(CaseSection):
    """How the plan's facilities fare when tonnages and costs are off."""

    share_text = staticmethod(_share_text)

    @property
    def question(self) -> str:
        return _("How sure is it?")

    @property
    def answer(self) -> str:
        return " ".join(_verdict(self.analysis.tables["draws"], self.plan))

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        analysis = redactor.in_analysis(self.analysis)
        factors = analysis.tables["factors"].replace({"name": redactor.producers.aliases})
        return replace(analysis, tables={**analysis.tables, "factors": factors})


SECTION = RobustnessSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return tables of the sites' shares and of the draws, and a verdict."""
    return terminal_answer(project, analysis, _paragraphs)


def _paragraphs(analysis: Analysis, plan: Plan, names: Names) -> Iterator[str]:
    draws = analysis.tables["draws"]
    rows = [
        [
            *(_share_text(r, name) or "-" for name in ("front_share", "draw_share")),
            names.site(r["site"])
            + (" (exists)" if r["existing"] else " (in the plan)" if r["chosen"] else ""),
        ]
        for r in analysis.tables["sites"].to_dict("records")
    ]
    yield text_table(["on the front", "in the draws", "site"], rows)
    yield regret_table(analysis, plan, names, draws.assign(label=draws["case_id"].map(str)), "draw")
    yield " ".join(_verdict(draws, plan))


def _verdict(draws: pd.DataFrame, plan: Plan) -> Iterator[str]:
    """Yield a few sentences on how the plan's facilities did in the draws."""
    solved = draws[draws["status"].isin(["optimal", "feasible"])]
    beaten = solved[(solved["regret_low"] > 0) & ~solved["tie"]]
    failing, hopeless = (solved["kept_status"] == "no plan").sum(), draws["status"] == "no plan"
    unknown = len(draws) - solved["tie"].sum() - len(beaten) - failing - hopeless.sum()
    if unknown:
        yield ngettext(
            "The plan's facilities are proven the best, or tie with it, in {ties} of {n} draw.",
            "The plan's facilities are proven the best, or tie with it, in {ties} of {n} draws.",
            len(draws),
            ties=solved["tie"].sum(),
        )
    else:
        yield ngettext(
            "The plan's facilities are the best, or tie with it, in {ties} of {n} draw.",
            "The plan's facilities are the best, or tie with it, in {ties} of {n} draws.",
            len(draws),
            ties=solved["tie"].sum(),
        )
    if beaten["regret_high"].hasnans:
        yield _(
            "In {count}, others do better, by an amount that is not settled.", count=len(beaten)
        )
    elif len(beaten):
        most, best = beaten.loc[beaten["regret_high"].idxmax(), ["regret_high", "objective"]]
        yield _(
            "In {count}, others do better, by at most {amount} in {measure} ({share} in that "
            "draw).",
            count=len(beaten),
            amount=wording.measured(most, wording.sole_measure(plan.weights), roughly),
            measure=wording.objective(plan.weights),
            share=shift(most, best),
        )
    if failing:
        yield _("In {count}, they cannot cope, though others could.", count=failing)
    if hopeless.any():
        yield _("In {count}, no plan exists at all.", count=hopeless.sum())
    if unknown:
        yield _("For {count}, the searches did not settle it.", count=unknown)
