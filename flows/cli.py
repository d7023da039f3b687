"""The `hazplan` command: arguments in, a function of the API called, an exit code out."""

import logging
import sys
import time
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from flows.commands import build_parser
from flows.commands.grammar import Command, Given
from flows.terminal.problems import problem_list
from geodata.inputs.problems import HazplanError, InputError
from planner.milp import processes
from planner.solve.errors import NoPlanError, TimeLimitError


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("Warning: " if record.levelno >= logging.WARNING else "") + record.getMessage()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    started = time.time()
    options = vars(build_parser().parse_args(argv))
    log, handler = logging.getLogger("hazplan"), logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log.addHandler(handler)
    log.setLevel(logging.WARNING if options.pop("quiet", False) else logging.INFO)
    log.propagate = False
    try:
        _write(sys.stdout, _carry_out(options.pop("command"), options, started))
    except InputError as error:
        return _fail(problem_list(error), 2)
    except NoPlanError as error:
        return _fail(str(error), 3)
    except TimeLimitError as error:
        return _fail(str(error), 4)
    except HazplanError as error:
        return _fail(str(error), 1)
    except OSError as error:
        if error.filename is None:
            return _fail(str(error), 1)
        return _fail(f"{error.filename}: {error.strerror}. Check the path and its permissions.", 2)
    except MemoryError:
        fix = "Make the study or its files smaller, or use a machine with more memory."
        return _fail(f"The memory ran out: the input is too large for its limit here. {fix}", 2)
    except KeyboardInterrupt:
        return _fail("Interrupted.", 1)
    finally:
        log.removeHandler(handler)
        log.propagate = True
    return 0


def _carry_out(command: Command, given: Given, started: float) -> str:
    processes.warm_up(command.solver_processes)
    module, name = command.call.split(":")
    function = getattr(import_module(f"flows.api.{module}"), name)
    if "study" in given:
        from flows.table_names import naming_tables

        function = naming_tables(function)
    options = {key: value for key, value in given.items() if key not in ("json", *command.unused)}
    if options.get("time_limit_s", 0) > 0:
        options["time_limit_s"] = max(options["time_limit_s"] - (time.time() - started), 1e-3)
    return command.show(function(**options), given)


def _fail(message: str, code: int) -> int:
    _write(sys.stderr, message)
    return code


def _write(stream: Any, text: str) -> None:
    """A name that the terminal cannot show must not cost the result."""
    encoding = stream.encoding or "utf-8"
    stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
