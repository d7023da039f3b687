"""Runs, plans and analyses as HTML for a notebook's output cell."""

import html
from dataclasses import replace

import pandas as pd

from planner.formatting import figure, gap_percent
from planner.report import wording
from planner.report.page.render import render_report
from planner.report.report_data import ReportData
from planner.results import Analysis, Plan

_MOST_ROWS = 30
# The frame takes the height of its page, where the notebook lets it.
_FIT = "try{this.style.height=this.contentDocument.body.offsetHeight+30+'px'}catch(e){}"


def run_html(report: ReportData) -> str:
    """Return a table with a row for each plan, and then the front beside the map."""
    run = report.run
    if len(run.plans) == 1:
        return plan_html(report, 1)
    rows = pd.DataFrame(_totals(report, plan) for plan in run.plans)
    rows.insert(0, "Plan", rows.index + 1)
    rows["Builds"] = [", ".join(report.built(plan)["label"].unique()) for plan in run.plans]
    return _table(f"Run {run.id}", rows, most=len(rows)) + _frame(report)


def plan_html(report: ReportData, number: int) -> str:
    """Return a plan's totals and facilities, and then its map if the sites have coordinates."""
    plan = report.run.plans[number - 1]
    title = f"Run {report.run.id}, plan {number}: {wording.describe_goal(plan, report.run.options)}"
    built = report.built(plan)[["label", "technology", "modules"]]
    alone = replace(report, run=replace(report.run, plans=(plan,)))
    return (
        _table(title, pd.DataFrame([_totals(report, plan)]))
        + _table("Facilities", built.set_axis(["Site", "Technology", "Modules"], axis=1))
        + (_frame(alone) if report.has_map else "")
    )


def analysis_html(analysis: Analysis) -> str:
    """Return an analysis's first table, with the others folded away."""
    first, *others = (
        (name, _table("", rows.drop(columns="geometry", errors="ignore")))
        for name, rows in analysis.tables.items()
    )
    folded = (f"<details><summary>{name}</summary>{table}</details>" for name, table in others)
    return f"<p><b>{analysis.kind} {analysis.id}: {first[0]}</b></p>{first[1]}{''.join(folded)}"


def _totals(report: ReportData, plan: Plan) -> dict[str, object]:
    settings = report.study.settings
    totals = {wording.measure_label(name, settings): plan.totals[name] for name in report.measures}
    return {**totals, "Gap": gap_percent(plan.gap)}


def _table(title: str, rows: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    table = rows.to_html(index=False, float_format=figure, na_rep="", max_rows=most, border=0)
    head = f"<p><b>{html.escape(title)}</b></p>" if title else ""
    # A name with two dollar signs is not a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{table}</div>'


def _frame(report: ReportData) -> str:
    page = html.escape(render_report(replace(report, analyses=()), inline=True))
    style = "width:100%;height:48rem;border:0"
    return f'<iframe title="The plans" style="{style}" onload="{_FIT}" srcdoc="{page}"></iframe>'
