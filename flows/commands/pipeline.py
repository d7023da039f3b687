"""`demo`, `run` and `serve`."""

import argparse
from typing import Any

from flows import examples
from flows.commands.grammar import Command, Commands, Given, add_points, add_search, share


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text, command = "`run` on the packaged region, offline", Command("pipeline:demo", _show)
    demo = commands.add("demo", text, command, study=False, results="./hazplan-demo")
    command = Command("pipeline:run", _show)
    run = commands.add("run", "refresh, front and report, as a Prefect flow", command)
    for parser in (demo, run):
        add_points(parser)
        add_search(parser)
    for parser in (demo, run, _add_serve(commands)):
        text = "work on this Dask scheduler's workers, as in tcp://HOST:8786"
        parser.add_argument("--dask", metavar="ADDRESS", help=text)


def _add_serve(commands: Commands) -> argparse.ArgumentParser:
    serve = commands.add(
        "serve",
        "`run` one or more studies on a schedule, until Ctrl-C",
        Command("pipeline:serve", lambda *_: "Stopped."),
        study=False,
        results="STUDY/results; several studies each get a folder in DIR",
    )
    add = serve.add_argument
    add("studies", nargs="+", metavar="STUDY", help="each study's folder")
    add("--cron", required=True, metavar="TEXT", help='when to run: "0 3 * * 1" is Monday at 3:00')
    add("--timezone", metavar="ZONE", help="the schedule's clock, such as Europe/Berlin [UTC]")
    add("--now", action="store_true", help="also run each study at once")
    add("--retries", type=int, metavar="N", help="further tries of a step that may yet work [3]")
    add_points(serve)
    add("--gap", type=share, metavar="G", help="stop within this share of the best [0.0001]")
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="seconds, for each run")
    add("--solver", choices=("auto", "highs", "scip"), help="who searches the tree [auto]")
    return serve


def _show(run: Any, given: Given) -> str:
    from flows.terminal.json_text import run_json
    from flows.terminal.runs import as_text
    from planner.study.folders import results_folder

    if given.get("json"):
        return run_json(run)
    default = None if "study" in given else examples.DEMO_RESULTS
    folder = results_folder(given.get("study", ""), given.get("results", default))
    return f"{as_text(run)}\n\nReport: {folder / 'report.html'}"
