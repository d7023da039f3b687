"""What the sections about changed plans share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from planner.designs import Design, design_of
from planner.report import phrases, wording
from planner.report.report_data import ReportData
from planner.results import Analysis, Plan

Row = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Asked:
    """An analysis with the plan that it is about, in the report's words."""

    report: ReportData
    analysis: Analysis

    @property
    def plan(self) -> Plan:
        assert self.analysis.plan is not None
        return self.report.run.plans[self.analysis.plan - 1]

    @property
    def name(self) -> str:
        """`plan 3`, or `the plan` where the run has no other."""
        return f"plan {self.analysis.plan}" if len(self.report.run.plans) > 1 else "the plan"

    @property
    def aim(self) -> str:
        return wording.describe_goal(self.plan, self.report.run.options)

    @property
    def noun(self) -> str:
        return wording.objective(self.plan.weights)

    @property
    def precision(self) -> str:
        return phrases.precision(self.analysis, self.plan, self.report.study.settings.currency)

    @property
    def alarm(self) -> str:
        """That a better plan was found, if one was."""
        return next((own for own in self.analysis.warnings if own.startswith(phrases.BEATEN)), "")

    @cached_property
    def designs(self) -> Mapping[int, Design]:
        return phrases.designs(self.analysis)

    def label(self, site: str) -> str:
        """A site's name. One that only another run's study has keeps its id."""
        return str(self.report.sites["label"].get(site, site))

    @property
    def names(self) -> phrases.Names:
        return phrases.Names(self.label, self.report.study.settings.when)

    def measures(self, *tables: pd.DataFrame) -> Sequence[str]:
        return phrases.measures_of(self.plan, self.report.objectives, *tables)

    def others(self, *tables: pd.DataFrame) -> Sequence[str]:
        """Those measures, less one that is the whole objective."""
        return [name for name in self.measures(*tables) if self.plan.weights != {name: 1}]

    def instead(self, row: Row, *, apart_from: str = "") -> str:
        """How a case's facilities differ from the plan's, as a sentence."""
        if row["status"] in phrases.WITHOUT_PLAN:
            return phrases.WITHOUT_PLAN[row["status"]].capitalize() + "."
        own, other = design_of(self.plan), self.designs[row["case_id"]]
        text = phrases.swaps(own, other, self.names, apart_from=apart_from)
        text = text or ("Nothing takes its place" if apart_from else "The same facilities")
        return f"{text[:1].upper()}{text[1:]}{phrases.so_far(row)}."
