"""The existing network beside a plan, as terminal text and as a section of the report."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import pandas as pd

from flows.analyses import case_wording
from flows.analyses.baseline.baseline_tables import HAUL_TOTALS
from flows.analyses.baseline.observed_wording import FirstPeriod
from flows.analyses.case_wording import TIE, WITHOUT_PLAN, CaseSection
from flows.project import Project
from planner.designs import design_of
from planner.formatting import and_list, in_ascii, plain_figure, text_table
from planner.language import N_, _
from planner.measures import MEASURES, objective_of
from planner.proven_ranges import Estimate
from planner.report import wording
from planner.report.disclosure.analysis_figures import AnalysisRounding
from planner.report.disclosure.anonymise import TableRedactor
from planner.report.disclosure.perturbation import (
    COARSE,
    EXACT,
    NoiseFactors,
    safe_digits,
    significant,
)
from planner.report.phrases import NOT_SETTLED, SAME, Names, share_range, swaps
from planner.results import Analysis, Plan
from planner.study.frame import rows_of


class BaselineSection(CaseSection):
    """Whether the plan is better than today's network."""

    @property
    def question(self) -> str:
        return _("Is it better than today?")

    @property
    def answer(self) -> str:
        return f"{self.over_horizon} {self.first_period.finding}".strip()

    @property
    def over_horizon(self) -> str:
        """How the plan compares with today's network at its best, over all periods."""
        if self.analysis.plan is None:
            return ""
        measures = self.measures(self.analysis.tables["plans"])
        return _against_today(self.analysis, self.plan, measures, self.name, self.names)

    @cached_property
    def first_period(self) -> FirstPeriod:
        return FirstPeriod(self.analysis.tables, self.report.study.settings, self.label)

    @property
    def crossings(self) -> pd.DataFrame:
        """The senders across the border. A producer that is named for its facility is left out."""
        rows, withheld = self.first_period.crossings, self.report.withheld
        return rows[~rows["site"].isin(withheld.hosts if withheld else ())]

    @property
    def todays_hauls(self) -> pd.DataFrame | None:
        networks = self.analysis.tables["networks"]
        if networks.empty:
            return None
        snapshot_id = next(iter(networks["routes_snapshot_id"].dropna()), None)
        is_partial = networks["is_partial"].any()
        return self.analysis.tables["hauls"].assign(snapshot_id=snapshot_id, is_partial=is_partial)

    @property
    def todays_totals(self) -> dict[str, float] | None:
        coping = self.analysis.tables["plans"].dropna(subset="cost").sort_values("cost")
        return {name: float(coping[name].iloc[0]) for name in MEASURES} if len(coping) else None

    def with_rounded_figures(self, rounding: AnalysisRounding) -> Analysis:
        """Round the totals over all periods. Those of one period are moved with the names."""
        rounded = rounding.rounded(self.analysis).tables
        tables = {name: rounded[name] for name in ("plans", "facilities")}
        return replace(self.analysis, tables={**self.analysis.tables, **tables})

    def without_producer_names(self, redactor: TableRedactor) -> Analysis:
        """Also move each amount of one period by a few percent, as any may be one producer's."""
        exact = self.analysis.tables
        if exact["receipts"].empty:
            return redactor.in_analysis(self.analysis)
        factor = NoiseFactors(redactor.producers).of_amount

        def moved(name: str, columns: Iterable[str]) -> pd.DataFrame:
            rows = exact[name]
            return rows.assign(
                **{c: significant(rows[c] * rows[c].map(factor), COARSE) for c in columns}
            )

        tonnes = ["observed_t", "best_t", "plan_t"]
        tables = {name: moved(name, tonnes) for name in ("receipts", "origins")}
        tables |= {name: moved(name, HAUL_TOTALS) for name in ("networks", "hauls")}
        receipts, true = tables["receipts"], exact["receipts"]
        for name in tonnes:  # A plant that has room, or is just full, still looks so.
            has_room = true[name] <= true["capacity_t"] * (1 + 1e-6)
            is_full = has_room & (true[name] >= true["capacity_t"] * (1 - 1e-6))
            is_capped = is_full | (has_room & (receipts[name] > true["capacity_t"]))
            receipts[name] = receipts[name].mask(is_capped, true["capacity_t"])
        receipts["difference_t"] = true["difference_t"].clip(-1, 1)  # Only its sign is shown.
        # From moved totals, a small change could get the wrong sign.
        for name in ("haul_cost_change", "lane_risk_change"):
            tables["networks"][name] = significant(exact["networks"][name], COARSE)
        shipped = exact["hauls"].groupby("from")[HAUL_TOTALS].sum()
        sent = exact["origins"].groupby("site")[tonnes].sum()
        if exact["networks"]["is_partial"].any():
            sent = sent[sent["observed_t"] > 0]
        parts = (by_sender for table in (shipped, sent) for _column, by_sender in table.items())
        if all(safe_digits(by_sender.to_numpy(float)) == EXACT for by_sender in parts):
            tables["networks"][HAUL_TOTALS] = significant(
                exact["networks"][HAUL_TOTALS], COARSE + 1
            )
        # A sum of moved amounts may be far out, so a total that hides its senders is rounded.
        if len(exact["origins"]):
            flows = exact["origins"].groupby("flow")[tonnes]
            is_shared = flows.agg(lambda t: safe_digits(t.fillna(0).to_numpy(float)) == EXACT)
            rounded = flows.sum(min_count=1).transform(lambda t: significant(t, COARSE + 1))
            sums = tables["origins"].groupby("flow")[tonnes].sum(min_count=1)
            tables["public_flows"] = sums.mask(is_shared.astype(bool), rounded).reset_index()
        return redactor.in_analysis(replace(self.analysis, tables={**exact, **tables}))


SECTION = BaselineSection


def terminal_text(project: Project, analysis: Analysis) -> str:
    """Return today as it is, the ways to run today's network, and what the plan gains on them."""
    tables, today = analysis.tables, []
    if len(tables["receipts"]):
        names = dict(rows_of(pd.concat([tables["receipts"], tables["origins"]]), "site", "name"))
        first = FirstPeriod(
            tables,
            project.settings_of(analysis),
            lambda site: f"{names[site]} ({site})" if names[site] else site,
        )
        today = list(filter(None, first.paragraphs()))
    if analysis.run_id is None:
        return in_ascii("\n\n".join(today))
    return case_wording.terminal_answer(project, analysis, partial(_paragraphs, today))


def _paragraphs(today: list[str], analysis: Analysis, plan: Plan, names: Names) -> Iterator[str]:
    if today:
        yield from today
        yield "Over the whole study, with processing and fixed costs:"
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
        aim = (
            f"run for the {wording.least({row['least']: 1})}"
            if row["least"]
            else "on the plan's terms"
        )
        fate = WITHOUT_PLAN.get(row["status"])
        lines.append(
            [*cells, f"today, {aim}" + (f": {fate}" if fate else case_wording.unproven_note(row))]
        )
    yield text_table([*measures, "network"], lines)
    yield _against_today(analysis, plan, measures, "the plan", names)
    yield from [f"With today's facilities alone:\n{text}" for text in rows["reason"] if text][:1]


def _against_today(
    analysis: Analysis, plan: Plan, measures: Iterable[str], name: str, names: Names
) -> str:
    """Return what a plan gains and loses against the existing network on the same terms."""
    rows = analysis.tables["plans"].to_dict("records")
    today = rows[0]
    if today["status"] == "no plan":
        if any(row["status"] not in WITHOUT_PLAN for row in rows):
            return _(
                "Today's facilities can deal with the waste, but not within the limits of {plan}.",
                plan=name,
            )
        if period := today["fails_in"]:
            text = N_("Today's facilities alone cope up to {last}, and fall short in {when}.")
            text = text if period > 1 else N_("Today's facilities alone fall short in {when}.")
            return _(text, last=names.when(max(period - 1, 1)), when=names.when(period))
        if plan.limits:
            return _("Today's facilities alone cannot meet the terms of {plan}.", plan=name)
        return _("Today's facilities alone cannot meet the study's needs.")
    if today["status"] in WITHOUT_PLAN:
        return _("No answer was found for today's facilities.")
    changes = swaps(case_wording.case_designs(analysis)[today["case_id"]], design_of(plan), names)
    if not changes:
        return _("{Plan} uses just today's facilities.", plan=name)
    change, noun = Estimate.read(today, "objective_change"), wording.objective(plan.weights)
    is_range = not (change.is_narrow or today["tie"])
    effects = and_list(
        wording.difference(today[m], plan.totals[m], m)
        for m in measures
        if case_wording.measure_shift(today, m, plan) not in map(_, (SAME, TIE, NOT_SETTLED))
        and not (is_range and list(plan.weights) == [m])
    )
    sentences = [_("{Plan} {changes}.", plan=name, changes=changes)]
    if effects:
        sentences.append(_("Today's facilities alone give {changes}.", changes=effects))
    if today["tie"]:
        sentences.append(_("On {measure}, the two tie.", measure=noun))
    elif is_range:
        shares = share_range(change, objective_of(plan.totals, plan.weights))
        text = N_("With today's facilities alone, the change in {measure} is {change}.")
        sentences.append(_(text, measure=noun, change=shares))
    return " ".join(sentences)
