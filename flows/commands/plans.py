"""`solve` and `front`."""

import argparse
from typing import Any

from flows.commands.grammar import Command, Commands, Given, Pairs, add_points, add_search
from planner.measures import MEASURES


def add_commands(commands: Commands) -> None:
    """Declare them."""
    command = Command("plans:solve", show_run, solver_processes=1)
    solve = commands.add("solve", "find one plan", command)
    add = solve.add_argument
    add("--minimize", metavar="M", help=f"{', '.join(MEASURES)} [the study's first objective]")
    add("--weights", action=Pairs, metavar="M=W,...", help="minimise a weighted sum")
    add("--normalize", action="store_true", help="divide each weight by its measure's range")
    add("--mps", metavar="FILE", help="also write the model, for another solver")
    command = Command("plans:front", show_run, solver_processes=2)
    front = commands.add("front", "find the Pareto front of the study's objectives", command)
    add_points(front)
    for parser in (solve, front):
        add_search(parser)
        _add_what_if(parser)


def show_run(run: Any, given: Given) -> str:
    """A run as text or as JSON."""
    from flows.terminal.json_text import run_json
    from flows.terminal.runs import as_text
    from planner.study.folders import results_folder

    if given.get("json"):
        return run_json(run)
    folder = results_folder(given["study"], given.get("results"))
    return f"{as_text(run)}\n\nStored in {folder}"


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
