"""The answers to the questions, as the command line prints them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from flows.terminal.layout import figure, table
from planner.report import phrases, wording
from planner.results import Analysis, Plan, Run

_MOST_INPUTS = 20
_ASCII = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " ", "\N{MULTIPLICATION SIGN}": "x", "₂": "2"}
)


def as_text(analysis: Analysis, run: Run) -> str:
    """An analysis of one of the run's plans."""
    assert analysis.plan is not None
    plan = run.plans[analysis.plan - 1]
    head = f"Run {run.id}, plan {analysis.plan}: {wording.question(plan, run.options)}"
    return "\n\n".join([head, *_PARTS[analysis.kind](analysis, plan)]).translate(_ASCII)


def _priced(
    rows: pd.DataFrame, plan: Plan, first: str, texts: Sequence[tuple[str, str]], last: str
) -> str:
    """A table of cases, each with its name, its changes and a closing text."""
    measures = [m for m in phrases.measures_of(plan, (), rows) if plan.weights != {m: 1}]
    lines = [
        [
            name,
            ""
            if row["status"] in phrases.WITHOUT_PLAN
            else phrases.amount(row["objective_change"]),
            phrases.standing(row),
            *(phrases.measure_shift(row, m, plan) for m in measures),
            text,
        ]
        for row, (name, text) in zip(rows.to_dict("records"), texts, strict=True)
    ]
    return table([first, "change", wording.objective(plan.weights), *measures, last], lines)


def _explain(analysis: Analysis, plan: Plan) -> Iterator[str]:
    built, own = phrases.designs(analysis), phrases.design_of(plan)

    def instead(row: Mapping[str, Any]) -> str:
        if row["status"] in phrases.WITHOUT_PLAN:
            return ""
        site = row["site"] if row.get("chosen") and not row["technology"] else ""
        text = phrases.swaps(own, built[row["case_id"]], apart_from=site) or "nothing else changes"
        return text + (" (it stands empty)" if not site and row.get("tonnes") == 0 else "")

    sites = analysis.tables["sites"].sort_values("objective_change", kind="stable")
    for first, rows in (
        ("without", sites[sites["chosen"]][::-1]),
        ("with", sites[~sites["chosen"]]),
    ):
        if len(rows):
            texts = [
                (":".join(filter(None, (row["site"], row["technology"]))), instead(row))
                for row in rows.to_dict("records")
            ]
            yield _priced(rows, plan, first, texts, "the best plan then")
    if len(rows := analysis.tables["alternatives"]):
        texts = [(str(row["rank"]), instead(row)) for row in rows.to_dict("records")]
        yield _priced(rows, plan, "next best", texts, "that plan")


def _robustness(analysis: Analysis, plan: Plan) -> Iterator[str]:
    draws = analysis.tables["draws"]
    rows = [
        [
            *("-" if pd.isna(share) else f"{share:.0%}" for share in (r.front_share, r.draw_share)),
            r.site + (" (exists)" if r.existing else " (in the plan)" if r.chosen else ""),
        ]
        for r in analysis.tables["sites"].itertuples()
    ]
    yield table(["on the front", "in the draws", "site"], rows)
    yield _contests(analysis, plan, draws, "draw", [str(n) for n in draws["case_id"]])
    yield phrases.sureness(draws, wording.objective(plan.weights))


def _sweep(analysis: Analysis, plan: Plan) -> Iterator[str]:
    steps = analysis.tables["steps"].query("asked")
    names = [phrases.step(analysis, value) for value in steps["value"]]
    yield _contests(analysis, plan, steps, phrases.swept(analysis), names)
    yield "\n".join(phrases.turns(analysis)) or phrases.no_turn(analysis)


def _contests(
    analysis: Analysis, plan: Plan, rows: pd.DataFrame, first: str, names: Sequence[str]
) -> str:
    built, own = phrases.designs(analysis), phrases.design_of(plan)
    measures = phrases.measures_of(plan, (), rows)
    lines = [
        [
            name,
            *(figure(row[m]) for m in measures),
            phrases.regret(row),
            phrases.WITHOUT_PLAN.get(row["status"])
            or phrases.swaps(own, built[row["case_id"]])
            or "the same facilities",
        ]
        for name, row in zip(names, rows.to_dict("records"), strict=True)
    ]
    return table([first, *measures, "regret", "the best plan"], lines)


def _baseline(analysis: Analysis, plan: Plan) -> Iterator[str]:
    rows = analysis.tables["plans"]
    measures = phrases.measures_of(plan, (), rows)
    lines = [[*(figure(plan.totals[m]) for m in measures), "the plan"]]
    for row in rows.to_dict("records"):
        cells = (
            f"{figure(row[m])} ({shift})" if (shift := phrases.measure_shift(row, m, plan)) else "-"
            for m in measures
        )
        aim = f"at its least {row['least']}" if row["least"] else "on the plan's terms"
        fate = phrases.WITHOUT_PLAN.get(row["status"])
        lines.append([*cells, f"today, {aim}" + (f": {fate}" if fate else "")])
    yield table([*measures, "network"], lines)
    yield phrases.against_today(analysis, plan, measures, "the plan")
    yield from [reason for reason in rows["reason"] if reason][:1]


def _compare(analysis: Analysis, _: Plan) -> Iterator[str]:
    tables, options = analysis.tables, analysis.options
    names = f"{options['run']}:{options['plan']}", f"{analysis.run_id}:{analysis.plan}"
    rows = [
        [figure(r.a), figure(r.b), phrases.compared(r.a, r.b, r.tie), r.measure]
        for r in tables["totals"].itertuples()
        if r.a or r.b
    ]
    yield table([*names, "change", "measure"], rows)
    changes = phrases.swaps(*phrases.both_designs(analysis))
    yield f"Against {names[0]}, it {changes}." if changes else "The facilities are the same."
    rows = [
        [row["a"] or "-", row["b"] or "-", phrases.differing(row)]
        for row in tables["inputs"].to_dict("records")
    ]
    yield table([*names, "input"], rows, _MOST_INPUTS) if rows else "The inputs are the same."


_PARTS = {
    "explain": _explain,
    "robustness": _robustness,
    "sweep": _sweep,
    "baseline": _baseline,
    "compare": _compare,
}
