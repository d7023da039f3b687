"""How a command is declared: once, as a documented function with the `command` decorator.

The function is the public Python API. Its signature gives the flags and their defaults, and its
docstring gives the help. Every file in `hazplan/_commands` is loaded for `--help`, so a command
imports its steps inside its function.
"""

import inspect
import pkgutil
import re
import textwrap
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from enum import StrEnum
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

from geodata.deadline import Deadline

if TYPE_CHECKING:
    from flows.project import Project

Given = dict[str, Any]  # the options that the user typed, by their names in the API
_Function = TypeVar("_Function", bound=Callable[..., Any])

# When the process began, so that a time limit includes the loading of libraries.
command_started: ContextVar[float | None] = ContextVar("command_started", default=None)

_declared: dict[str, "Command"] = {}
_ARGS_SECTION = re.compile(r"^Args:\n((?:    .*(?:\n|\Z))+)\n?", re.MULTILINE)
_ARGS_ENTRY = re.compile(r"^    (\w+): (.*(?:\n        .*)*)", re.MULTILINE)
_NAMED_ARGUMENT = re.compile(r"`(\w+)=([^`\n]*)`")


class Group(StrEnum):
    """What a user is doing: the headings of `--help`, in their order."""

    START = "Start a study"
    REGION = "Find roads and people"
    PLAN = "Choose sites and routes"
    ASK = "Ask about a plan"
    HAND_OVER = "Hand results over"
    UPDATE = "Keep a region up to date"
    STORED = "Look after stored runs"


class Flag:
    """How a parameter is typed on the command line, where its name and type do not say it all.

    Args:
        metavar: What stands for its value in the help.
        name: The flag, if it is not the parameter's name with dashes.
        positional: It is typed without a flag.
        doc: Its meaning, for a parameter that the function's docstring does not describe.
        **options: Passed on to argparse's `add_argument`.
    """

    def __init__(
        self,
        metavar: str = "N",
        name: str = "",
        *,
        positional: bool = False,
        doc: str = "",
        **options: Any,
    ) -> None:
        self.metavar, self.name, self.positional = metavar, name, positional
        self.doc, self.options = doc, options


class Argument(NamedTuple):
    """A parameter of a command, with its type, its default, its flag and its meaning."""

    name: str
    type: Any
    default: Any
    flag: Flag
    doc: str

    @property
    def spelling(self) -> str:
        """What the command line calls it."""
        if self.flag.positional:
            return self.flag.metavar
        negation = "no-" if self.default is True else ""
        return self.flag.name or f"--{negation}{self.name.replace('_', '-')}"


@dataclass(frozen=True)
class Command:
    """A declared command. See `command` for the attributes."""

    function: Callable[..., Any]
    group: Group
    show: Callable[[Any, Given], str]
    solver_processes: int
    arguments: tuple[Argument, ...]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def summary(self) -> str:
        return (self.function.__doc__ or "").partition("\n")[0]


def command(
    group: Group,
    show: Callable[[Any, Given], str],
    *,
    json: bool = True,
    solver_processes: int = 0,
    extra: Mapping[str, Any] | None = None,
) -> Callable[[_Function], _Function]:
    """Declare a function as a command, and as the public name `hazplan.NAME`.

    Its docstring gains the meaning of each shared parameter that it does not describe itself.

    Args:
        group: The heading under which `--help` lists it.
        show: Returns the function's result as text for standard output.
        json: Whether it has the flag `--json`, which `show` then obeys.
        solver_processes: How many to start at once, so that they load while the command does.
        extra: The annotations of further options by name. Only `show` sees those.
    """

    def declare(function: _Function) -> _Function:
        doc = inspect.getdoc(function) or ""
        described = dict(_ARGS_ENTRY.findall("".join(_ARGS_SECTION.findall(doc))))
        parameters = [
            _argument(name, parameter.annotation, parameter.default, described.get(name, ""))
            for name, parameter in inspect.signature(function).parameters.items()
        ]
        function.__doc__ = _with_args_section(doc, parameters)
        options = {**(extra or {}), "quiet": Annotated[bool, Flag(doc="Show no progress.")]}
        if json:
            options["json"] = Annotated[bool, Flag(doc="Print the result as JSON.")]
        arguments = (*parameters, *(_argument(name, kind) for name, kind in options.items()))
        _declared[function.__name__] = Command(function, group, show, solver_processes, arguments)
        return function

    return declare


@cache
def all_commands() -> dict[str, Command]:
    """Return every command that a file in `hazplan/_commands` declares, by name."""
    for module in pkgutil.iter_modules([str(Path(__file__).parents[1] / "_commands")]):
        import_module(f"hazplan._commands.{module.name}")
    return dict(sorted(_declared.items(), key=lambda item: item[1].function.__module__))


def as_flags(text: str) -> str:
    """Return a message with each argument that it names written as its flag.

    The lower layers know no flags. They write `gap=`, `run_id=3` or `limits={"risk": 9}` between
    backticks, which become --gap, --run 3 and --limit risk=9.
    """

    def flag(match: re.Match[str]) -> str:
        if (spelling := _spellings().get(match[1])) is None:
            return match[0]
        value = re.sub(r'^\{"(\w+)": (.*)\}$', r"\1=\2", match[2])
        return f"{spelling} {value}".rstrip()

    return _NAMED_ARGUMENT.sub(flag, text)


def open_project(
    study: str | Path, results: str | Path | None, time_limit_s: float | None = None
) -> "Project":
    """Return the project of a command, and start the command's one clock."""
    deadline = Deadline(time_limit_s, command_started.get() or time.time())
    from flows.project import Project

    return Project.at(study, results, deadline=deadline, spell_flags=as_flags)


@cache
def _spellings() -> dict[str, str]:
    arguments = (argument for each in all_commands().values() for argument in each.arguments)
    return {argument.name: argument.spelling for argument in arguments}


def _argument(name: str, annotation: Any, default: Any = None, doc: str = "") -> Argument:
    is_annotated = get_origin(annotation) is Annotated
    kind, flag = get_args(annotation) if is_annotated else (annotation, Flag())
    return Argument(name, kind, default, flag, " ".join((doc or flag.doc).split()))


def _with_args_section(doc: str, parameters: list[Argument]) -> str:
    wrapper = textwrap.TextWrapper(96, initial_indent=" " * 4, subsequent_indent=" " * 8)
    entries = (wrapper.fill(f"{each.name}: {each.doc}") for each in parameters)
    start, *later = re.split(r"\n\n(?=Returns:|Raises:)", _ARGS_SECTION.sub("", doc).rstrip())
    return "\n\n".join([start, "\n".join(["Args:", *entries]), *later])
