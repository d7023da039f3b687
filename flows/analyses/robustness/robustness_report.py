"""How often each site is chosen, as terminal text and as a section of the report."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from flows.analyses.case_wording import CaseSection, regret_table, terminal_answer
from flows.project import Project
from geodata.messages import counted
from planner.formatting import percent, roughly, text_table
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

    question = "How sure is it?"
    share_text = staticmethod(_share_text)

    @property
    def answer(self) -> str:
        return " ".join(_verdict(self.analysis.tables["draws"], self.noun))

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
    yield " ".join(_verdict(draws, wording.objective(plan.weights)))


def _verdict(draws: pd.DataFrame, noun: str) -> Iterator[str]:
    """Yield a few sentences on how the plan's facilities did in the draws."""
    solved = draws[draws["status"].isin(["optimal", "feasible"])]
    beaten = solved[(solved["regret_low"] > 0) & ~solved["tie"]]
    failing, hopeless = (solved["kept_status"] == "no plan").sum(), draws["status"] == "no plan"
    unknown = len(draws) - solved["tie"].sum() - len(beaten) - failing - hopeless.sum()
    verdict = f"The plan's facilities are {'proven ' if unknown else ''}the best, or tie with it"
    yield f"{verdict}, in {solved['tie'].sum()} of {counted(len(draws), 'draw')}."
    if beaten["regret_high"].hasnans:
        yield f"In {len(beaten)}, others do better, by an amount that is not settled."
    elif len(beaten):
        most, best = beaten.loc[beaten["regret_high"].idxmax(), ["regret_high", "objective"]]
        amount = f"{roughly(most)} in {noun} ({shift(most, best)} in that draw)"
        yield f"In {len(beaten)}, others do better, by at most {amount}."
    if failing:
        yield f"In {failing}, they cannot cope, though others could."
    if hopeless.any():
        yield f"In {hopeless.sum()}, no plan exists at all."
    if unknown:
        yield f"For {unknown}, the searches did not settle it."
