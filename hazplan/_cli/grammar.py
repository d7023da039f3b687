"""What the commands share: how one is declared, and the flags that several take."""

import argparse
import re
import shutil
import textwrap
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from hazplan._examples import DEMO_RESULTS
from planner.study.folders import results_folder

EXIT_CODES = "Exit codes: 0 done, 2 bad input, 3 no plan exists, 4 no plan found in time, 1 other."

Given = dict[str, Any]  # the options that the user gave, by their names in the API
Show = Callable[[Any, Given], str]


class Group(StrEnum):
    """What a user is doing: the headings of `--help`, in their order."""

    START = "Start a study"
    REGION = "Find roads and people"
    PLAN = "Choose sites and routes"
    ASK = "Ask about a plan"
    HAND_OVER = "Hand results over"
    UPDATE = "Keep a region up to date"
    STORED = "Look after stored runs"


@dataclass(frozen=True)
class Command:
    """What the command line does with a command's options.

    Attributes:
        call: The function that takes them, as `topic:name` within `hazplan._api`.
        show: Its result as text for standard output.
        solver_processes: How many to start at once, so that they load while we do.
        unused: Options that the function does not take. `show` still sees them.
    """

    call: str
    show: Show
    solver_processes: int
    unused: Collection[str]


class Commands:
    """Adds commands to a parser. Their functions are in the API's module of the same `topic`."""

    def __init__(self, parser: argparse.ArgumentParser) -> None:
        self.topic = ""
        self._parsers = parser.add_subparsers(
            required=True, metavar="COMMAND", prog="hazplan", help=argparse.SUPPRESS
        )
        self._texts: dict[Group, dict[str, str]] = {group: {} for group in Group}

    def add(
        self,
        group: Group,
        name: str,
        text: str,
        show: Show,
        *,
        study: bool = True,
        results: str = "STUDY/results",
        solver_processes: int = 0,
        unused: Collection[str] = (),
    ) -> argparse.ArgumentParser:
        """A command with the options that all have. `results` is the default that help shows."""
        self._texts[group][name] = text
        parser = self._parsers.add_parser(
            name, description=text, epilog=EXIT_CODES, argument_default=argparse.SUPPRESS
        )
        parser.set_defaults(command=Command(f"{self.topic}:{name}", show, solver_processes, unused))
        if study:
            parser.add_argument("study", metavar="STUDY", help="the study's folder")
        parser.add_argument("--results", metavar="DIR", help=f"the warehouse's folder [{results}]")
        parser.add_argument("--quiet", action="store_true", help="show no progress")
        return parser

    def overview(self) -> str:
        """Every command under its heading. argparse itself can only give one flat list."""
        lines = []
        for group, texts in self._texts.items():
            lines.append(f"\n{group}:")
            lines += (wrapped(text, f"  {name:<12}") for name, text in texts.items())
        return "\n".join(lines)


def wrapped(text: str, start: str = "") -> str:
    """Text as wide as the terminal, hanging from `start`."""
    width = max(shutil.get_terminal_size().columns - 2, 40)
    return textwrap.fill(text, width, initial_indent=start, subsequent_indent=" " * len(start))


class Pairs(argparse.Action):
    """Collects `name=number`, whether joined by commas or given again."""

    def __call__(self, _: Any, namespace: Any, text: Any, flag: str | None = None) -> None:
        pairs = dict(getattr(namespace, self.dest, {}))
        if split := re.search(r"=\s*([+-]?[\d.]+(?:,\d[\d.]*)+)\s*(?:,|$)", text):
            raise argparse.ArgumentError(self, _without_commas(split[1]))
        for pair in text.split(","):
            name, _, number = (part.strip() for part in pair.partition("="))
            if name in pairs:
                raise argparse.ArgumentError(self, f"{name} is given twice")
            try:
                pairs[name] = float(number)
            except ValueError:
                message = f"'{pair}' is not MEASURE=NUMBER. Write, for example, risk=2500000.5"
                raise argparse.ArgumentError(self, message) from None
        setattr(namespace, self.dest, pairs)


def _without_commas(number: str) -> str:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number):
        return f"Drop the commas from {number}: write {number.replace(',', '')}"
    return f"Write {number} without commas, and with a point before any decimals"


def share(text: str) -> float:
    """A share, given as 0.01 or as 1%."""
    number = text.strip()
    try:
        return float(number[:-1]) / 100 if number.endswith("%") else float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a share. Write 0.01 or 1%") from None


def add_search(parser: argparse.ArgumentParser, *, gap: str = "0.0001") -> None:
    """How hard to search. `gap` is the default that help shows."""
    add = parser.add_argument
    add("--gap", type=share, metavar="G", help=f"stop within this share of the best [{gap}]")
    add("--time-limit", dest="time_limit_s", type=float, metavar="S", help="seconds, in all")
    add("--solver", choices=("auto", "highs", "scip"), help="who searches the tree [auto]")
    add_json(parser)


def add_json(parser: argparse.ArgumentParser) -> None:
    """The result for programs."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_points(parser: argparse.ArgumentParser) -> None:
    """The size of a front."""
    parser.add_argument("--points", type=int, metavar="N", help="the most plans on the front [11]")


def add_subject(parser: argparse.ArgumentParser) -> None:
    """Which stored plan an analysis is about."""
    add = parser.add_argument
    add("--run", dest="run_id", type=int, metavar="ID", help="[the study's latest, or a new solve]")
    add_plan(parser)


def add_plan(parser: argparse.ArgumentParser, *, default: str = "1") -> None:
    """One plan of a run. `default` is what help shows."""
    text = f"a plan of the run: its number, or cheapest, balanced or safest [{default}]"
    parser.add_argument("--plan", type=_number_or_name, metavar="PLAN", help=text)


def _number_or_name(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text.strip().lower()


def results_of(given: Given) -> Path:
    """The warehouse's folder."""
    default = None if "study" in given else DEMO_RESULTS
    return results_folder(given.get("study", ""), given.get("results", default))


def wrote(path: object, _: Given) -> str:
    """What a command that writes one file says."""
    return f"Wrote {path}"
