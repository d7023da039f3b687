"""The parameters that several commands share, and the parsers of their values."""

import argparse
import re
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from hazplan._cli.declaration import Flag
from planner.search_defaults import Method, Solver


class MergePairs(argparse.Action):
    """Collects the (name, value) pairs that a flag's `type` parses, however often it is given.

    `const` may hold advice for a name that is given twice.
    """

    def __call__(self, _: Any, namespace: Any, pairs: Any, flag: str | None = None) -> None:
        merged = dict(getattr(namespace, self.dest, {}))
        for name, value in pairs:
            if name in merged:
                raise argparse.ArgumentError(self, f"{name} is given twice{self.const or ''}")
            merged[name] = value
        setattr(namespace, self.dest, merged)


def measure_pairs(text: str) -> list[tuple[str, float]]:
    """Parse `MEASURE=NUMBER`, or several of those joined by commas."""
    if split := re.search(r"=\s*([+-]?[\d.]+(?:,\d[\d.]*)+)\s*(?:,|$)", text):
        raise argparse.ArgumentTypeError(_without_commas(split[1]))
    pairs = []
    for pair in text.split(","):
        name, _, number = (part.strip() for part in pair.partition("="))
        try:
            pairs.append((name, float(number)))
        except ValueError:
            message = f"'{pair}' is not MEASURE=NUMBER. Write, for example, risk=2500000.5"
            raise argparse.ArgumentTypeError(message) from None
    return pairs


def text_pair(text: str) -> list[tuple[str, str]]:
    """Parse `NAME=TEXT`."""
    name, sign, value = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"'{text}' has no =. Write it as in the usage above")
    return [(name.strip(), value.strip())]


def share(text: str) -> float:
    """Parse a share, given as 0.01 or as 1%."""
    number = text.strip()
    try:
        return float(number[:-1]) / 100 if number.endswith("%") else float(number)
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a share. Write 0.01 or 1%") from None


def as_names(names: str | Iterable[str]) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    return (names,) if isinstance(names, str) else tuple(names)


def _without_commas(number: str) -> str:
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number):
        return f"Drop the commas from {number}: write {number.replace(',', '')}"
    return f"Write {number} without commas, and with a point before any decimals"


def _number_or_name(text: str) -> int | str:
    try:
        return int(text)
    except ValueError:
        return text.strip().lower()


_study_flag = partial(Flag, "STUDY", positional=True, doc="The study's folder.")
StudyPath = Annotated[str | Path, _study_flag()]
StudyPathOrHere = Annotated[str | Path, _study_flag(nargs="?", default=".")]
Results = Annotated[
    str | Path | None,
    Flag("DIR", doc="The warehouse's folder. By default, `results` in the study's folder."),
]
OutFile = Annotated[str | Path, Flag("FILE")]
OptionalFile = Annotated[str | Path | None, Flag("FILE")]
Gap = Annotated[
    float,
    Flag("G", doc="Stop when a plan is proven to be within this share of the best.", type=share),
]
AnalysisGap = Annotated[
    float | None, Flag("G", doc="The gap of each search. By default, the run's.", type=share)
]
TimeLimit = Annotated[
    float | None,
    Flag("S", "--time-limit", doc="Stop after this many seconds in all, with the best so far."),
]
SolverName = Annotated[
    Solver, Flag(doc="Who searches the tree: hazplan's own search first, or HiGHS or SCIP.")
]
MethodName = Annotated[
    Method, Flag(doc="The genetic method proves no optimum, but gives a true gap.")
]
Seed = Annotated[int, Flag(doc="The seed of the genetic method.")]
Points = Annotated[int, Flag(doc="The most plans on the front.")]
RunId = Annotated[int | None, Flag("ID", "--run", doc="The run. By default, the study's latest.")]
AnalysedRunId = Annotated[
    int | None,
    Flag("ID", "--run", doc="The run. By default the latest of the study as it is, or a new one."),
]
PlanName = Annotated[
    int | str | None,
    Flag(
        "PLAN",
        doc="The plan of that run: its number, or cheapest, balanced or safest. By default, 1.",
        type=_number_or_name,
    ),
]
