"""`init` and `check`."""

from pathlib import Path

from hazplan import _examples
from hazplan._cli.grammar import Commands, Given, Group


def add_commands(commands: Commands) -> None:
    """Declare them."""
    text = "write a study to edit"
    init = commands.add(Group.START, "init", text, _show_init, study=False, unused=["results"])
    init.add_argument("folder", metavar="DIR", help="where to write it")
    start = init.add_mutually_exclusive_group()
    start.add_argument(
        "--example", metavar="NAME", help=f"{', '.join(_examples.example_names())} [starter]"
    )
    start.add_argument("--place", metavar="NAME", help='a study of a real place: "Columbus, Ohio"')
    init.add_argument("--workbook", action="store_true", help="one Excel workbook for all tables")
    text = "list every problem in a study"
    commands.add(Group.START, "check", text, _show_check)


def _show_init(folder: Path, given: Given) -> str:
    if "place" in given:
        return f"Wrote a study to {folder}. See what is left to fill in: hazplan check {folder}"
    return f"Wrote a study to {folder}. Edit it, then: hazplan run {folder}"


def _show_check(warnings: tuple[str, ...], given: Given) -> str:
    from planner.study.reader import read_settings

    verdict = "The study is valid" + (", but see the warnings." if warnings else ".")
    if read_settings(given["study"]).region is None:
        return verdict
    return f"{verdict} Distances to roads are tested by: hazplan refresh {given['study']}"
