"""The `hazplan` command: arguments in, a function of the API called, an exit code out."""

import argparse
import errno
import io
import os
import sys
import time
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Any

from geodata.errors import HazplanError, InputError
from geodata.inputs.temp_files import clear_abandoned_drafts
from geodata.stopping import stopped_by_signals
from hazplan._cli.commands import (
    burden,
    history,
    outputs,
    pipeline,
    plans,
    questions,
    region,
    screening,
    studies,
    tours,
)
from hazplan._cli.console import messages_shown
from hazplan._cli.grammar import EXIT_CODES, Command, Commands, Given, results_of, wrapped
from hazplan._cli.problems import problem_list
from planner.errors import NoPlanError, TimeLimitError
from planner.milp import processes

_TOPICS = (studies, pipeline, region, plans, tours, screening, questions, burden, outputs, history)
_ABOUT = (
    "Choose sites, technologies and roads for hazardous waste, trading cost against risk. "
    "Start with `hazplan demo`. `hazplan COMMAND --help` gives a command's flags."
)


def build_parser() -> argparse.ArgumentParser:
    """Options that are not given are left out, so that their defaults are those of the API."""
    parser = argparse.ArgumentParser(
        prog="hazplan",
        usage="%(prog)s [-h] [--version] COMMAND ...",
        epilog=wrapped(EXIT_CODES),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    version = f"hazplan {metadata.version('hazplan')}"
    parser.add_argument("--version", action="version", version=version)
    commands = Commands(parser)
    for topic in _TOPICS:
        commands.topic = topic.__name__.rpartition(".")[2]
        topic.add_commands(commands)
    parser.description = f"{wrapped(_ABOUT)}\n{commands.overview()}"
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    started = time.time()
    # Nothing here multiplies large matrices, and idle threads of OpenBLAS spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    given = vars(build_parser().parse_args(argv))
    if given.get("format") == "csv":  # JSON is written in ASCII.
        _use_utf8(sys.stdout)
    try:
        with stopped_by_signals():
            command = given.pop("command")
            _write(sys.stdout, _carry_out(command, given, started))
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
    return 0


def _carry_out(command: Command, given: Given, started: float) -> str:
    if not given.get("dask"):  # Its workers solve.
        processes.warm_up(command.solver_processes)
    clear_abandoned_drafts(results_of(given))
    topic, name = command.call.split(":")
    left_out = ("json", "quiet", *command.unused)
    options = {key: value for key, value in given.items() if key not in left_out}
    with messages_shown(name, given):
        function = getattr(import_module(f"hazplan._api.{topic}"), name)
        if options.get("time_limit_s", 0) > 0:
            options["time_limit_s"] = max(options["time_limit_s"] - (time.time() - started), 1e-3)
        return command.show(function(**options), given)


def _fail(message: str, code: int) -> int:
    _write(sys.stderr, message)
    return code


def _use_utf8(stream: object) -> None:
    """Windows gives a file or a pipe its code page, which lacks most of the world's letters."""
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8")


def _write(stream: Any, text: str) -> None:
    """A name that the terminal cannot show must not cost the result."""
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
