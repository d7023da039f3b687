"""The questions that are put to a plan, and `runs` and `compare`."""

import argparse
from typing import Any

from flows.commands.grammar import Command, Commands, Given, add_json, add_search, add_subject

_LIST = "A,B,... or FROM:TO:COUNT"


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
        name: commands.add(name, text, Command(f"questions:{name}", _show, solver_processes=2))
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
    runs = commands.add(
        "runs", "list the stored runs", Command("questions:runs", _show_runs), study=False
    )
    text = "what changes from one stored plan to another?"
    compare = commands.add("compare", text, Command("questions:compare", _show), study=False)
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


def _show(analysis: Any, given: Given) -> str:
    from flows.stored import read_run
    from flows.terminal import answers
    from flows.terminal.json_text import analysis_json
    from planner.study.folders import results_folder

    if given.get("json"):
        return analysis_json(analysis)
    run = read_run(results_folder(given["study"], given.get("results")), analysis.run_id)
    stored = f"Stored as analysis {analysis.id}. `hazplan report --run {run.id}` shows it."
    return f"{answers.as_text(analysis, run)}\n\n{stored}"


def _show_runs(runs: Any, given: Given) -> str:
    from flows.terminal.json_text import runs_json
    from flows.terminal.runs import list_as_text

    return runs_json(runs) if given.get("json") else list_as_text(runs)
