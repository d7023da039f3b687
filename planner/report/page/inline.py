"""Runs, plans and analyses as a notebook shows them."""

import html
from dataclasses import replace

import pandas as pd

from planner.report import wording
from planner.report.dossier import Dossier
from planner.report.page.render import render_report
from planner.results import Analysis, Plan

_MOST_ROWS = 30
# The frame takes the height of its page, where the notebook lets it.
_FIT = "try{this.style.height=this.contentDocument.body.offsetHeight+30+'px'}catch(e){}"


def run_html(dossier: Dossier) -> str:
    """A row for each plan, then the front beside the map."""
    run = dossier.run
    if len(run.plans) == 1:
        return plan_html(dossier, 1)
    rows = pd.DataFrame(
        [_totals(dossier, plan) | {"Builds": _builds(dossier, plan)} for plan in run.plans],
        index=pd.RangeIndex(1, len(run.plans) + 1, name="Plan"),
    )
    return _table(f"Run {run.id}", rows.reset_index(), most=len(rows)) + _frame(dossier)


def plan_html(dossier: Dossier, number: int) -> str:
    """A plan's totals and facilities, then its map if the sites have coordinates."""
    plan = dossier.run.plans[number - 1]
    title = f"Run {dossier.run.id}, plan {number}: {wording.question(plan, dossier.run.options)}"
    built = dossier.built(plan)[["label", "technology", "modules"]]
    alone = replace(dossier, run=replace(dossier.run, plans=(plan,)))
    return (
        _table(title, pd.DataFrame([_totals(dossier, plan)]))
        + _table("Facilities", built.set_axis(["Site", "Technology", "Modules"], axis=1))
        + (_frame(alone) if dossier.has_map else "")
    )


def analysis_html(analysis: Analysis) -> str:
    """Its first table, with the others folded away."""
    first, *others = (
        (name, _table("", rows.drop(columns="geometry", errors="ignore")))
        for name, rows in analysis.tables.items()
    )
    folded = (f"<details><summary>{name}</summary>{table}</details>" for name, table in others)
    return f"<p><b>{analysis.kind} {analysis.id}: {first[0]}</b></p>{first[1]}{''.join(folded)}"


def _totals(dossier: Dossier, plan: Plan) -> dict[str, object]:
    settings = dossier.study.settings
    totals = {wording.measure_label(name, settings): plan.totals[name] for name in dossier.measures}
    return {**totals, "Gap": wording.gap(plan.gap)}


def _builds(dossier: Dossier, plan: Plan) -> str:
    return ", ".join(dossier.built(plan)["label"].unique())


def _table(title: str, rows: pd.DataFrame, most: int = _MOST_ROWS) -> str:
    table = rows.to_html(
        index=False, float_format=wording.figure, na_rep="", max_rows=most, border=0
    )
    head = f"<p><b>{html.escape(title)}</b></p>" if title else ""
    # A name with two dollar signs is not a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{head}{table}</div>'


def _frame(dossier: Dossier) -> str:
    page = html.escape(render_report(replace(dossier, analyses=()), inline=True))
    style = "width:100%;height:48rem;border:0"
    return f'<iframe title="The plans" style="{style}" onload="{_FIT}" srcdoc="{page}"></iframe>'
