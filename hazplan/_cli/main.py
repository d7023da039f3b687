"""The `hazplan` command: parse the arguments, call the declared function, return an exit code."""

import argparse
import errno
import gc
import inspect
import io
import itertools
import os
import shutil
import sys
import textwrap
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from importlib import metadata
from typing import Any, Literal, get_args, get_origin

from geodata.deadline import TimeLimitError
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import clear_abandoned_drafts
from geodata.messages import listing
from geodata.stop_signals import stopped_by_signals
from hazplan._cli import declaration
from hazplan._cli.console import messages_shown
from hazplan._cli.declaration import Argument, Command, Given, Group, as_flags
from hazplan._cli.result_output import results_of
from planner.errors import NoPlanError
from planner.milp import processes

EXIT_CODES = "Exit codes: 0 done, 2 bad input, 3 no plan exists, 4 no plan found in time, 1 other."
_ABOUT = (
    "Choose sites, technologies and roads for hazardous waste, trading cost against risk. "
    "Start with `hazplan demo`. `hazplan COMMAND --help` gives a command's flags."
)
_MOST_ALIKE = 25


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. It leaves out options that are not typed, so the API's defaults hold."""
    commands = declaration.all_commands().values()
    # argparse itself can only give one flat list of commands.
    overview = [_wrapped(_ABOUT)]
    for group in Group:
        overview.append(f"\n{group}:")
        overview += (_wrapped(c.summary, f"  {c.name:<12}") for c in commands if c.group is group)
    parser = argparse.ArgumentParser(
        prog="hazplan",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        description="\n".join(overview),
        epilog=_wrapped(EXIT_CODES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    version = f"hazplan {metadata.version('hazplan')}"
    parser.add_argument("--version", action="version", version=version)
    parsers = parser.add_subparsers(
        required=True, metavar="COMMAND", prog="hazplan", help=argparse.SUPPRESS
    )
    for declared in commands:
        subparser = parsers.add_parser(
            declared.name,
            description=declared.summary,
            epilog=EXIT_CODES,
            argument_default=argparse.SUPPRESS,
        )
        subparser.set_defaults(command=declared)
        for argument in declared.arguments:
            _add_argument(subparser, argument)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    started = time.time()
    # Nothing here multiplies large matrices, and idle threads of OpenBLAS spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # By default, the collector takes a tenth of the time to load libraries and to read tables.
    gc.set_threshold(50_000)
    given = vars(build_parser().parse_args(argv))
    if given.get("format") == "csv":  # JSON is written in ASCII.
        _use_utf8(sys.stdout)
    token = declaration.command_started.set(started)
    try:
        with stopped_by_signals():
            _write(sys.stdout, _carry_out(given.pop("command"), given))
    except InputError as error:
        return _fail(problem_list(error), 2)
    except NoPlanError as error:
        return _fail(str(error), 3)
    except TimeLimitError as error:
        return _fail(str(error), 4)
    except HazplanError as error:
        return _fail(str(error), 1)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            where = error.filename or "an output or a temporary file"
            return _fail(f"The disk is full, so {where} cannot be written. Free some space.", 2)
        if error.filename is None:
            return _fail(str(error), 1)
        return _fail(f"{error.filename}: {error.strerror}. Check the path and its permissions.", 2)
    except MemoryError:
        fix = "Make the study or its files smaller, or use a machine with more memory."
        return _fail(f"The memory ran out: the input is too large for its limit here. {fix}", 2)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    finally:
        declaration.command_started.reset(token)
    return 0


def problem_list(error: InputError) -> str:
    """Return every problem, but so that a column that is wrong throughout buries no other."""
    rows: dict[Problem, list[int]] = {}
    for problem in error.problems:
        numbers = rows.setdefault(replace(problem, row=None), [])
        numbers += [] if problem.row is None else [problem.row]
    seen: Counter[tuple[str, str | None]] = Counter()
    unlisted: dict[tuple[str, str | None], list[list[int]]] = {}
    lines = []
    for problem, numbers in rows.items():
        seen[place := (problem.file, problem.column)] += 1
        if seen[place] <= _MOST_ALIKE:
            lines.append(_problem_line(problem, sorted(set(numbers))))
        else:
            unlisted.setdefault(place, []).append(numbers)
    for (file, column), rest in unlisted.items():
        where = f"{file}, column {column}" if column else file
        start = f", from row {rest[0][0]} on" if rest[0] else ""
        lines.append(f"{where}: {sum(len(numbers) or 1 for numbers in rest):,} more{start}.")
    count = len(error.problems)
    return "\n".join(lines if count == 1 else [*lines, f"{count:,} problems."])


def _add_argument(parser: argparse.ArgumentParser, argument: Argument) -> None:
    name, kind, default, flag, doc = argument
    options: dict[str, Any] = {"metavar": flag.metavar}
    if kind is bool:
        options = {"action": "store_false" if default else "store_true"}
        doc = f"Do not {doc[:1].lower()}{doc[1:]}" if default else doc
    elif get_origin(kind) is Literal:
        options = {"choices": get_args(kind)}
    elif number_type := next((t for t in (int, float) if t in (kind, *get_args(kind))), None):
        options["type"] = number_type
    if type(default) in (str, int, float):
        doc += f" [{default:g}]" if isinstance(default, float) else f" [{default}]"
    options |= {"help": doc.replace("%", "%%"), **flag.options}
    is_required = default is inspect.Parameter.empty
    if flag.positional:
        # With nargs="?", argparse would miss an optional value that follows a flag.
        action = parser.add_argument(name, **options)
        action.required &= is_required
    else:
        parser.add_argument(argument.spelling, dest=name, required=is_required, **options)


def _carry_out(declared: Command, given: Given) -> str:
    if not given.get("dask"):  # With Dask, its workers solve.
        processes.warm_up(declared.solver_processes)
    clear_abandoned_drafts(results_of(given))
    parameters = inspect.signature(declared.function).parameters
    with messages_shown(declared.name, given):
        result = declared.function(**{name: given[name] for name in given if name in parameters})
        return declared.show(result, given)


def _problem_line(problem: Problem, rows: list[int]) -> str:
    if len(rows) < 2:
        return str(replace(problem, row=rows[0] if rows else None))
    spans: list[object] = []
    for _, pairs in itertools.groupby(enumerate(rows), lambda pair: pair[1] - pair[0]):
        run = [row for _, row in pairs]
        spans += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return str(replace(problem, file=f"{problem.file}, rows {listing(spans, most=_MOST_ALIKE)}"))


def _wrapped(text: str, start: str = "") -> str:
    """Return text wrapped to the terminal's width, with its lines hanging from `start`."""
    width = max(shutil.get_terminal_size().columns - 2, 40)
    return textwrap.fill(text, width, initial_indent=start, subsequent_indent=" " * len(start))


def _fail(message: str, code: int) -> int:
    _write(sys.stderr, as_flags(message))
    return code


def _use_utf8(stream: object) -> None:
    """Write UTF-8 to a file or a pipe, where Windows would use a code page with few letters."""
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8")


def _write(stream: Any, text: str) -> None:
    """Write a line, escaping any letters that the stream cannot show rather than failing."""
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
