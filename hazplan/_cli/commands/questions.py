"""The questions that are put to a plan, and `runs` and `compare`."""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hazplan._cli.grammar import (
    Commands,
    Given,
    Group,
    add_json,
    add_search,
    add_subject,
    results_of,
)
from hazplan._cli.json_text import analysis_json
from planner.designs import design_of
from planner.formatting import in_ascii, json_rows, plain_figure, plain_gap, text_table
from planner.measures import MEASURES
from planner.report import phrases, wording
from planner.report.phrases import Names
from planner.report.plain_text import discounting_note

if TYPE_CHECKING:
    import pandas as pd

    from planner.results import Analysis, Plan
    from planner.study.settings import Settings

_LIST = "A,B,... or FROM:TO:COUNT"
_MOST_INPUTS = 20


class _Filters(argparse.Action):
    def __call__(self, _: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        column, equals, cell = text.partition("=")
        if not equals:
            raise argparse.ArgumentError(self, "write COLUMN=TEXT, such as material=solvents")
        if column.strip() in (filters := getattr(namespace, self.dest, {})):
            raise argparse.ArgumentError(self, f"{column} is given twice. Join names with |")
        setattr(namespace, self.dest, filters | {column.strip(): cell.strip()})


def add_commands(commands: Commands) -> None:
    """Declare them."""
    added = {
        name: commands.add(Group.ASK, name, text, _show, solver_processes=2)
        for name, text in (
            ("explain", "why this site, and why not that one?"),
            ("robustness", "how often is each site chosen when the inputs are off?"),
            ("baseline", "is the plan better than today's network?"),
            ("sweep", "vary one input, and see where the plan changes"),
        )
    }
    add = added["explain"].add_argument
    add("--only", action="append", metavar="SITE[:TECH]", help="price just this one [every site]")
    add("--alternatives", type=int, metavar="N", help="next-best sets of sites to find [3]")
    add = added["robustness"].add_argument
    add("--draws", type=int, metavar="N", help="how many changed studies to solve [20]")
    add("--seed", type=int, metavar="N", help="of the random changes [0]")
    add("--tonnes", type=float, metavar="SHARE", help="the most that a tonnage is off [0.2]")
    add("--costs", type=float, metavar="SHARE", help="the most that a cost is off [0.2]")
    add = added["sweep"].add_argument
    add("name", metavar="INPUT", help="a setting, TABLE.COLUMN or limit.MEASURE")
    add("--values", type=_numbers, metavar="LIST", help=f"set it to each of {_LIST}")
    add("--factors", type=_numbers, metavar="LIST", help="or multiply it by each [0.5:1.5:5]")
    add("--where", action=_Filters, metavar="COLUMN=TEXT", help="only in these rows")
    add("--refine", type=int, metavar="N", help="halvings of each step with a change [3]")
    for parser in added.values():
        add_subject(parser)
        add_search(parser, gap="the run's")
    runs = commands.add(Group.STORED, "runs", "list the stored runs", _show_runs, study=False)
    text = "what changes from one stored plan to another?"
    compare = commands.add(Group.ASK, "compare", text, _show, study=False)
    for parser in (runs, compare):
        parser.add_argument(
            "study", nargs="?", default=".", metavar="STUDY", help="the study's folder [this one]"
        )
        add_json(parser)
    compare.add_argument("a", metavar="A", help="a run's id, for its first plan, or RUN:PLAN")
    compare.add_argument("b", metavar="B", help="likewise")


def _numbers(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(word) for word in text.split(",")]
        first, last, count = text.split(":")
        if not 2 <= int(count) <= 1000:
            raise argparse.ArgumentTypeError("COUNT must be 2 to 1000")
        step = (float(last) - float(first)) / (int(count) - 1)
        return [float(f"{float(first) + n * step:.12g}") for n in range(int(count))]
    except ValueError:
        raise argparse.ArgumentTypeError(f"write {_LIST}, such as 10,20,50 or 0:1:5") from None


def _show_runs(runs: pd.DataFrame, given: Given) -> str:
    """A line for each run. A measure is the least among its plans."""
    from warehouse.connection import reading
    from warehouse.queries.studies import load_settings

    if given.get("json"):
        dated = runs.assign(created=[moment.isoformat() for moment in runs["created"]])
        return json.dumps({"runs": json_rows(dated)}, allow_nan=False)
    if runs.empty:
        return "There is no run yet."
    measures = [name for name in MEASURES if name == "cost" or runs[name].any()]
    rows = [
        [
            str(row["run_id"]),
            f"{row['created']:%Y-%m-%d %H:%M}",
            f"{row['folder']} {row['study_id'][:6]}".strip(),
            str(row["plans"]),
            *(plain_figure(row[name]) for name in measures),
            plain_gap(row["gap"]),
            f"{row['kind']} {row['options']}".strip()
            + ("" if row["complete"] else " (cut short)")
            + (f" [{row['analyses']}]" if row["analyses"] else ""),
        ]
        for row in runs.to_dict("records")
    ]
    least = (f"least {name}" for name in measures)
    header = ["run", "made (UTC)", "study", "plans", *least, "gap", "asked [analyses]"]
    with reading(results_of(given)) as con:
        notes = [
            discounting_note(load_settings(con, study_id), f"The cost in study {study_id[:6]}")
            for study_id in runs["study_id"].unique()
        ]
    return "\n".join(filter(None, [text_table(header, rows), *notes]))


def _show(analysis: Analysis, given: Given) -> str:
    from flows.steps.stored_results import read_run, read_settings

    if given.get("json"):
        return analysis_json(analysis)
    run = read_run(results_of(given), analysis.run_id)
    assert analysis.plan is not None
    plan = run.plans[analysis.plan - 1]
    settings = read_settings(results_of(given), analysis)
    parts = [
        f"Run {run.id}, plan {analysis.plan}: {wording.describe_goal(plan, run.options)}",
        *_PARTS[analysis.kind](analysis, plan, Names(when=settings.when)),
        *_discounting(analysis, settings, given),
        phrases.precision(analysis, plan, settings.currency),
        f"Stored as analysis {analysis.id}. `hazplan report --run {run.id}` shows it.",
    ]
    return in_ascii("\n\n".join(filter(None, parts)))


def _discounting(analysis: Analysis, settings: Settings, given: Given) -> list[str]:
    """Whether its costs are present values. The two runs of a comparison may differ in that."""
    from flows.steps.stored_results import read_run, read_settings

    if analysis.kind == "compare":
        results, first = results_of(given), analysis.options["run"]
        other = read_settings(results, read_run(results, first))
        if discounting_note(other) != discounting_note(settings):
            sides = (first, other), (analysis.run_id, settings)
            return [discounting_note(own, f"The cost of run {run_id}") for run_id, own in sides]
    return [discounting_note(settings)]


def _priced(
    rows: pd.DataFrame, plan: Plan, first: str, texts: Sequence[tuple[str, str]], last: str
) -> str:
    """A table of cases, each with its name, its changes and a closing text."""
    measures = [m for m in phrases.measures_of(plan, (), rows) if plan.weights != {m: 1}]
    lines = [
        [
            name,
            phrases.amount(row),
            phrases.standing(row, plan),
            *(phrases.measure_shift(row, m, plan) for m in measures),
            text + phrases.so_far(row),
        ]
        for row, (name, text) in zip(rows.to_dict("records"), texts, strict=True)
    ]
    return text_table([first, "change", wording.objective(plan.weights), *measures, last], lines)


def _explain(analysis: Analysis, plan: Plan, words: Names) -> Iterator[str]:
    built, own = phrases.designs(analysis), design_of(plan)

    def instead(row: Mapping[str, Any]) -> str:
        if row["status"] in phrases.WITHOUT_PLAN:
            return ""
        site = row["site"] if row.get("chosen") and not row["technology"] else ""
        text = (
            phrases.swaps(own, built[row["case_id"]], words, apart_from=site)
            or "nothing else changes"
        )
        return text + (" (it stands empty)" if not site and row.get("tonnes") == 0 else "")

    sites = analysis.tables["sites"].sort_values("objective", kind="stable")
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
    if len(rows := analysis.tables["delays"]):
        texts = [(phrases.delayed(row, words), instead(row)) for row in rows.to_dict("records")]
        yield _priced(rows, plan, "delay", texts, "the best plan then")


def _robustness(analysis: Analysis, plan: Plan, words: Names) -> Iterator[str]:
    draws = analysis.tables["draws"]
    rows = [
        [
            *(phrases.share(r, name) or "-" for name in ("front_share", "draw_share")),
            r["site"] + (" (exists)" if r["existing"] else " (in the plan)" if r["chosen"] else ""),
        ]
        for r in analysis.tables["sites"].to_dict("records")
    ]
    yield text_table(["on the front", "in the draws", "site"], rows)
    yield _contests(analysis, plan, words, draws, "draw", [str(n) for n in draws["case_id"]])
    yield phrases.sureness(draws, wording.objective(plan.weights))


def _sweep(analysis: Analysis, plan: Plan, words: Names) -> Iterator[str]:
    steps = analysis.tables["steps"].query("asked")
    names = [phrases.step(analysis, value) for value in steps["value"]]
    yield _contests(analysis, plan, words, steps, phrases.swept(analysis), names)
    yield "\n".join(phrases.turns(analysis, words)) or phrases.no_turn(analysis)


def _contests(
    analysis: Analysis,
    plan: Plan,
    words: Names,
    rows: pd.DataFrame,
    first: str,
    names: Sequence[str],
) -> str:
    built, own = phrases.designs(analysis), design_of(plan)
    measures = phrases.measures_of(plan, (), rows)
    lines = [
        [
            name,
            *(plain_figure(row[m]) for m in measures),
            phrases.regret(row),
            phrases.WITHOUT_PLAN.get(row["status"])
            or (phrases.swaps(own, built[row["case_id"]], words) or "the same facilities")
            + phrases.so_far(row),
        ]
        for name, row in zip(names, rows.to_dict("records"), strict=True)
    ]
    return text_table([first, *measures, "regret", "the best plan"], lines)


def _baseline(analysis: Analysis, plan: Plan, words: Names) -> Iterator[str]:
    rows = analysis.tables["plans"]
    measures = phrases.measures_of(plan, (), rows)
    lines = [[*(plain_figure(plan.totals[m]) for m in measures), "the plan"]]
    for row in rows.to_dict("records"):
        cells = (
            f"{plain_figure(row[m])} ({shift})"
            if (shift := phrases.measure_shift(row, m, plan))
            else "-"
            for m in measures
        )
        aim = f"run for {phrases.least(row['least'])}" if row["least"] else "on the plan's terms"
        fate = phrases.WITHOUT_PLAN.get(row["status"])
        lines.append([*cells, f"today, {aim}" + (f": {fate}" if fate else phrases.so_far(row))])
    yield text_table([*measures, "network"], lines)
    yield phrases.against_today(analysis, plan, measures, "the plan", words)
    yield from [reason for reason in rows["reason"] if reason][:1]


def _compare(analysis: Analysis, _: Plan, words: Names) -> Iterator[str]:
    tables, options = analysis.tables, analysis.options
    names = f"{options['run']}:{options['plan']}", f"{analysis.run_id}:{analysis.plan}"
    rows = [
        [
            plain_figure(row["a"]),
            plain_figure(row["b"]),
            phrases.compared(row, row["a"]),
            row["measure"],
        ]
        for row in tables["totals"].to_dict("records")
        if row["a"] or row["b"]
    ]
    yield text_table([*names, "change", "measure"], rows)
    changes = phrases.swaps(*phrases.both_designs(analysis), words)
    yield f"Against {names[0]}, it {changes}." if changes else "The facilities are the same."
    rows = [
        [row["a"] or "-", row["b"] or "-", phrases.differing(row)]
        for row in tables["inputs"].to_dict("records")
    ]
    yield text_table([*names, "input"], rows, _MOST_INPUTS) if rows else "The inputs are the same."


_PARTS = {
    "explain": _explain,
    "robustness": _robustness,
    "sweep": _sweep,
    "baseline": _baseline,
    "compare": _compare,
}
