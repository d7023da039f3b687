"""A run and its plans as plain text for a terminal. This module loads no slow library."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from geodata.messages import listing
from planner.designs import Build, design_of
from planner.formatting import and_list, plain_figure, plain_gap, text_table
from planner.measures import MEASURES, objective_of
from planner.report import phrases, wording

if TYPE_CHECKING:
    from planner.proven_ranges import Estimate
    from planner.report.phrases import Names
    from planner.results import Plan, Run, Uncertainty
    from planner.study.settings import Settings

_MOST_ROWS = 15
_NEGLIGIBLE_GAP = 5e-6  # The table prints a smaller gap as 0.000%.


def run_text(run: Run, settings: Settings, names: Names) -> str:
    """Return a table of a run's plans. A single plan is also described in full."""
    measures = [m for m in MEASURES if m == "cost" or any(plan.totals[m] for plan in run.plans)]
    rows = []
    for number, plan in enumerate(run.plans, start=1):
        totals = [plain_figure(plan.totals[m]) for m in measures]
        builds = facility_list(plan, names)
        rows.append([str(number), *totals, plain_gap(plan.gap), builds])
    parts = [f"Run {run.id}\n" + text_table(["plan", *measures, "gap", "builds"], rows)]
    parts += filter(None, [discounting_note(settings), _residual_text(run.plans)])
    parts += filter(None, [_modes_text(run.plans)])
    if (margin := wording.absolute_gap(run.plans)) == math.inf:
        parts.append("Not every gap is known: a closer search may save any amount.")
    elif margin and not _is_negligible(margin, run.plans[0]):
        off = wording.objective_amount(margin, run.plans[0].weights, settings.currency)
        parts.append(f"The gap is worth up to {off}: a closer search may save that much.")
    if len(run.plans) == 1:
        parts += _details(run.plans[0], measures, names)
    elif any(len(plan.binding_rules) or len(plan.left_at_end) for plan in run.plans):
        parts.append("The report and `json=` give each plan's binding rules and final stock.")
    parts += filter(None, [phrases.survival(run, plain_figure, plain_figure)])
    if run.uncertainty:
        parts.append(_uncertainty_text(run.uncertainty, run.plans[0]))
    return "\n\n".join(parts)


def discounting_note(settings: Settings, subject: str = "Cost") -> str:
    """Return `Cost is a present value at 5% a year.`, or a blank if nothing is discounted."""
    words = wording.present_value(settings)
    return words and f"{subject} is a {words}."


def facility_list(plan: Plan, names: Names, most: int = 6) -> str:
    """List a plan's facilities on one line."""
    builds = (
        names.facility(*key) + (f" x{b.modules}" if b.modules > 1 else "") + _added(b, names)
        for key, b in design_of(plan).items()
    )
    return listing(builds, most=most) or "nothing"


def _residual_text(plans: Sequence[Plan]) -> str:
    """Return the residual value of each plan, or a blank if the study has no `life_periods`."""
    values = [plain_figure(p.residual_value) for p in plans if p.residual_value is not None]
    title = "Residual value, already deducted from cost"
    if len(values) > 1:
        rows = [[str(number), value] for number, value in enumerate(values, start=1)]
        return f"{title}:\n{text_table(['plan', 'value'], rows)}"
    return f"{title}: {values[0]}" if values else ""


def _modes_text(plans: Sequence[Plan]) -> str:
    """Return a table of what each mode carries, or a blank if all goes by road."""
    if not any(plan.has_other_modes for plan in plans):
        return ""
    rows = [
        [str(number), plain_figure(row.tonnes), plain_figure(row.tonne_km), row.mode]
        for number, plan in enumerate(plans, start=1)
        for row in plan.modes.itertuples()
    ]
    return text_table(["plan", "tonnes", "tonne-km", "mode"], rows)


def _is_negligible(margin: float, plan: Plan) -> bool:
    """Return whether an absolute gap is under one unit, and nothing beside the plan's objective."""
    return margin < min(1, _NEGLIGIBLE_GAP * abs(objective_of(plan.totals, plan.weights)))


def _added(build: Build, names: Names) -> str:
    return f" ({and_list(map(names.when, build.added))})" if build.added else ""


def _details(plan: Plan, measures: Sequence[str], names: Names) -> Iterator[str]:
    if len(design := design_of(plan)) > 6:
        built = [
            [str(b.modules), names.facility(*key) + _added(b, names)] for key, b in design.items()
        ]
        yield text_table(["modules", "facility"], built)
    if len(scenarios := plan.scenario_totals) > 1:
        rows = [
            [*(plain_figure(r[m]) for m in measures), r["scenario"]]
            for _, r in scenarios.iterrows()
        ]
        yield text_table([*measures, "scenario"], rows)
    if len(plan.binding_rules):
        rows = [
            [r.side, f"{r.bound:,g}", f"{r.step:g}", plain_figure(r.saving), r.rule]
            for r in plan.binding_rules.sort_values("saving", ascending=False).itertuples()
        ]
        header = ["side", "bound", "loosened by", f"saves {_objective(plan)}", "binding rule"]
        yield text_table(header, rows, most=_MOST_ROWS)
    if len(plan.left_at_end):
        rows = []
        for r in plan.left_at_end.itertuples():
            what = f"{r.material} at {names.site(r.site)}" + (
                f" in {r.scenario}" if r.scenario else ""
            )
            rows.append([plain_figure(r.tonnes), plain_figure(r.shortage_tonnes), what])
        yield text_table(["stock t", "shortage t", "left at the end"], rows, most=_MOST_ROWS)


def _uncertainty_text(uncertainty: Uncertainty, plan: Plan) -> str:
    def describe(estimate: Estimate) -> str:
        text = phrases.ranged(estimate, plain_figure)
        if text == phrases.NOT_SETTLED:
            return f"{text}. Solve again with a smaller `gap=`, or more time"
        return f"{text} in {_objective(plan)}"

    stochastic = (
        "unbounded: the facilities for the average future cannot cope with every scenario"
        if uncertainty.average_design_fails
        else describe(uncertainty.stochastic_solution)
    )
    return (
        f"Value of the stochastic solution: {stochastic}\n"
        f"Value of perfect information: {describe(uncertainty.information)}\n"
        f"The widest gap of their searches: {plain_gap(uncertainty.gap)}"
    )


def _objective(plan: Plan) -> str:
    return next(iter(plan.weights)) if list(plan.weights.values()) == [1] else "the weighted sum"
