"""`demo`, `run` and `serve`."""

import argparse
from functools import partial

from hazplan._cli.commands.plans import show_run
from hazplan._cli.grammar import Commands, Group, add_points, add_search, share

_show = partial(show_run, has_report=True)


def add_commands(commands: Commands) -> None:
    """Declare them."""
    add = partial(commands.add, show=_show, solver_processes=2)
    text = "`run` on the packaged region, offline"
    demo = add(Group.START, "demo", text, study=False, results="./hazplan-demo")
    run = add(Group.PLAN, "run", "refresh, front and report, as a Prefect flow")
    for parser in (demo, run):
        add_points(parser)
        add_search(parser)
    for parser in (demo, run, _add_serve(commands)):
        text = "work on this Dask scheduler's workers, as in tcp://HOST:8786"
        parser.add_argument("--dask", metavar="ADDRESS", help=text)


def _add_serve(commands: Commands) -> argparse.ArgumentParser:
    serve = commands.add(
        Group.UPDATE,
        "serve",
        "`run` one or more studies on a schedule, until Ctrl-C",
        lambda *_: "Stopped.",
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
