"""`solve` and `front`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hazplan._cli.grammar import Commands, Given, Group, Pairs, add_points, add_search, results_of
from hazplan._cli.json_text import run_json
from planner.measures import MEASURES
from planner.report.plain_text import run_text

if TYPE_CHECKING:
    from planner.results import Run


def add_commands(commands: Commands) -> None:
    """Declare them."""
    solve = commands.add(Group.PLAN, "solve", "find one plan", show_run, solver_processes=1)
    add = solve.add_argument
    add("--minimize", metavar="M", help=f"{', '.join(MEASURES)} [the study's first objective]")
    add("--weights", action=Pairs, metavar="M=W,...", help="minimise a weighted sum")
    add("--normalize", action="store_true", help="divide each weight by its measure's range")
    add("--mps", metavar="FILE", help="also write the model, for another solver")
    text = "find the Pareto front of the study's objectives"
    front = commands.add(Group.PLAN, "front", text, show_run, solver_processes=2)
    add_points(front)
    for parser in (solve, front):
        add_search(parser)
        _add_what_if(parser)


def show_run(run: Run, given: Given, *, has_report: bool = False) -> str:
    """A run as text or as JSON."""
    from flows.steps.stored_results import read_settings

    if given.get("json"):
        return run_json(run)
    results = results_of(given)
    where = f"Report: {results / 'report.html'}" if has_report else f"Stored in {results}"
    return f"{run_text(run, read_settings(results, run))}\n\n{where}"


def _add_what_if(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--limit", dest="limits", action=Pairs, metavar="M=N", help="keep a measure at most N")
    add("--open", dest="opened", action="append", metavar="SITE[:TECH]", help="force a facility")
    add("--close", dest="closed", action="append", metavar="SITE[:TECH]", help="forbid one")
    add("--method", choices=("exact", "genetic"), help="how to search [exact]")
    add("--seed", type=int, metavar="N", help="for the genetic method [0]")
    add(
        "--no-scenario-values",
        dest="scenario_values",
        action="store_false",
        help="skip the solves that say what the scenarios are worth",
    )
