"""The needs assessment, as terminal text and as a section of the report."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from flows.analyses.needs.needs_findings import (
    Findings,
    conclusion,
    findings_by_scenario,
    plan_verdict,
)
from flows.analyses.needs.needs_tables import KIND
from flows.project import Project
from flows.steps.stored_results import StoredPlan, analyses_of_study, load_analysis
from planner.formatting import figure, in_units, plain_figure, text_table
from planner.language import _
from planner.report.chart_layout import Axis, round_axis
from planner.report.disclosure.analysis_figures import AnalysisRounding, StepRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.report_data import AnalysisSection
from planner.results import Analysis
from planner.study import expand

_STEP = "rounded_to_t"  # the option that a public report's copy of the analysis gains


class CapacityChart(NamedTuple):
    """Bars and stepped lines as SVG paths, in a box 100 high and one unit wide for each period."""

    title: str
    axis: Axis
    bars: str
    shortfall: str
    today: str
    plan: str


class NeedsSection(AnalysisSection):
    """Whether today's network can deal with the waste, and how a plan closes any gap."""

    @property
    def question(self) -> str:
        return _("Is there enough capacity?")

    @cached_property
    def findings(self) -> list[Findings]:
        """The findings of each scenario, the one with the greatest shortfall first."""
        labels, settings = self.report.sites["label"], self.report.study.settings
        return findings_by_scenario(
            self.analysis, settings, lambda site: labels.get(site, site), self.rounded_figure
        )

    @property
    def answer(self) -> str:
        return conclusion(self.findings)

    @property
    def verdict(self) -> str:
        """What the plan does about the gap."""
        return plan_verdict(self.findings, self.name)

    @property
    def step_t(self) -> float:
        """The step to which a public report has rounded the tonnes, or else 0."""
        return float(self.analysis.options.get(_STEP, 0))

    def demand_chart(self, found: Findings) -> CapacityChart:
        """Chart the waste that arises, as the part that today's network deals with and the gap.

        Capacities are not added up, since a plant's spare capacity is of no use to other waste.
        """
        dealt_t = (found.arisings_t.sum(axis=1) - found.total_t).clip(lower=0)
        no_line = dealt_t * np.nan
        plan_t = dealt_t + found.total_t if self.analysis.plan else no_line
        return _chart(_("Demand against capacity"), dealt_t, found.total_t, no_line, plan_t)

    def technology_charts(self, found: Findings) -> Iterator[CapacityChart]:
        """Chart each technology's intake against its capacity, and then the landfill room."""
        today, plan = (found.by_technology("capacity_t", name) for name in ("today", "plan"))
        taken, nothing = found.by_technology("tonnes"), found.total_t * 0
        no_plan = nothing if self.analysis.plan else nothing * np.nan
        for name in dict.fromkeys([*today, *plan]):
            lines = today.get(name, nothing), plan.get(name, no_plan)
            yield _chart(name, taken.get(name, nothing), nothing, *lines)
        rooms = [found.by_technology("room_t", name) for name in ("today", "plan")]
        if not all(room.empty for room in rooms):
            lines = rooms[0].sum(axis=1), rooms[1].sum(axis=1, min_count=1)
            yield _chart(_("Landfill room left"), nothing, nothing, *lines)

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """Leave the rounding to `without_producer_names`, which also runs where no plan is."""
        return self.analysis

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        rounding, tables = StepRounding(redactor.producers), dict(self.analysis.tables)
        for name in ("shortfall", "splits", "arisings", "capacity"):
            rows = tables[name]
            series = rows["technology" if name == "capacity" else "material"]
            columns = {c: rounding.rounded(rows[c], series) for c in rows.select_dtypes("float")}
            tables[name] = rows.assign(**columns)
        # A capacity is no secret unless the room limits it, and a full plant still looks full.
        true, shown = self.analysis.tables["capacity"], tables["capacity"]
        plants = expand.facilities(self.report.study)
        may_fill = true["technology"].isin(
            plants["technology"][np.isfinite(plants["lifetime_capacity"])]
        )
        capacity_t = true["capacity_t"].mask(may_fill, shown["capacity_t"])
        is_full = np.isclose(true["tonnes"], true["capacity_t"])
        tonnes = np.where(is_full, capacity_t, np.minimum(shown["tonnes"], capacity_t))
        tables["capacity"] = shown.assign(capacity_t=capacity_t, tonnes=tonnes)
        options = {**self.analysis.options, _STEP: rounding.step_t}
        return redactor.in_analysis(replace(self.analysis, tables=tables, options=options))

    def rounded_figure(self, amount: float) -> str:
        """Format an amount in the reader's units, with no more digits than the rounding left."""
        if not (step := in_units(self.step_t, "t")):
            return figure(amount)
        if 0 < amount < step:
            return _("under {amount}", amount=self.rounded_figure(step))
        # A sum may include the half step that stands for a small amount.
        stepped = np.round(amount / step) * step
        # Converted, 2,000 t would pass for an exact 2,205 short tons.
        return figure(np.round(stepped, 1 - math.floor(math.log10(step))))


SECTION = NeedsSection


def analyses_for_report(stored: StoredPlan, latest: list[Analysis]) -> list[Analysis]:
    """Return the run's own assessments, or else the latest that was made of its study alone."""
    header = None if latest else next(analyses_of_study(stored, KIND), None)
    return [load_analysis(stored.project, header.id)] if header else latest


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return the tables of the scenario with the greatest shortfall, and what limits it."""

    def tonnes(amount: float) -> str:
        return plain_figure(amount) if math.isfinite(amount) else "no limit"

    settings, names = project.settings_of(analysis), project.names_of(analysis)
    findings = findings_by_scenario(analysis, settings, names.site, tonnes)
    worst, parts = findings[0], []
    if len(findings) > 1:
        parts.append("\n".join(f"{found.scenario}: {found.headline}" for found in findings))
        parts.append(f"The tables are for '{worst.scenario}'. `json=` gives every scenario.")
    parts += [
        f"{table.title}\n{text_table(table.header, table.rows, text_columns=[0])}"
        for table in worst.tables()
    ]
    parts += ["\n".join([conclusion(findings), *worst.causes]), worst.split_note]
    if analysis.plan:
        verdict = plan_verdict(findings, f"Plan {analysis.plan} of run {analysis.run_id}")
        parts.append("\n".join([verdict, *worst.additions]))
    return "\n\n".join(filter(None, parts))


def _chart(
    title: str, taken_t: pd.Series, short_t: pd.Series, today_t: pd.Series, plan_t: pd.Series
) -> CapacityChart:
    """Lay out stacked bars and two lines. A line has a gap where it is unknown or infinite."""
    amounts = np.concatenate([taken_t + short_t, today_t, plan_t])
    top = amounts[np.isfinite(amounts)].max() or 1
    wide = round_axis("tonnes", _("{Tonnes}"), [0, top])
    # The bars must stand on the axis, so the margin below 0 is cut off.
    zero = wide.place(0)
    ticks = [(round(100 * (at - zero) / (100 - zero), 2), text) for at, text in wide.ticks]
    axis = replace(wide, low=0, ticks=ticks)

    def bars(lows: Sequence[float], highs: Sequence[float]) -> str:
        spans = enumerate(zip(map(axis.place, lows), map(axis.place, highs), strict=True))
        return "".join(f"M{at}.15 -{a}V-{b}h.7V-{a}z" for at, (a, b) in spans if b > a)

    def line(tonnes: Sequence[float]) -> str:
        return "".join(
            f"{'L' if at and math.isfinite(tonnes[at - 1]) else 'M'}{at} -{axis.place(amount)}h1"
            for at, amount in enumerate(tonnes)
            if math.isfinite(amount)
        )

    stacked = bars([0] * len(taken_t), list(taken_t)), bars(list(taken_t), list(taken_t + short_t))
    return CapacityChart(title, axis, *stacked, line(list(today_t)), line(list(plan_t)))
