"""Write the reference pages from the declarations in the code. `make docs` runs it."""

import argparse
import inspect
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from pydantic import BaseModel

import hazplan
from flows.analysis_registry import analysis_tables
from geodata.districts.settings import Districts
from geodata.inputs.toml_sections import MapLayer
from geodata.region.settings import Places, Rail, Region, UsCensus
from geodata.roads.road_classes import ClassValues, RoadClass, packaged_classes
from geodata.screening.settings import Exclusion, Screening
from hazplan._cli.declaration import all_commands
from hazplan._cli.main import EXIT_CODES, build_parser
from planner.study import columns
from planner.study.settings import Register, ReportSettings, Settings
from warehouse import schema
from warehouse.tables.views import VIEWS

FOLDER = Path(__file__).parent / "reference"
STUB = Path(__file__).parents[1] / "hazplan" / "__init__.pyi"


def pages() -> dict[str, str]:
    """Each page's file name and text."""
    parts = {"study": _study, "commands": _commands, "api": _api, "warehouse": _warehouse}
    note = "<!-- Written by `make docs`. Edit the code, not this page. -->"
    return {f"{name}.md": "\n\n".join([note, *part()]) + "\n" for name, part in parts.items()}


def type_stub() -> str:
    """Return `hazplan/__init__.pyi`, which tells type checkers where each public name is."""
    homes = dict.fromkeys(hazplan.__all__, "hazplan._public")
    homes |= {name: command.function.__module__ for name, command in all_commands().items()}
    imports = sorted(f"from {module} import {name} as {name}" for name, module in homes.items())
    note = "# Written by `make docs`. Edit the code, not this file."
    return "\n".join([note, "", *imports, "", "__version__: str", ""])


def _table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    names = list(header)
    lines = [names, ["---"] * len(names), *rows]
    cells = ((str(cell).replace("|", "\\|") for cell in line) for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _shown(value: object) -> str:
    if value in (None, "", (), {}) or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, tuple):
        return ", ".join(value)
    return "no limit" if value == math.inf else str(value).lower()


def _keys(model: type[BaseModel]) -> str:
    rows = (
        (
            f"`{name}`",
            "required" if field.is_required() else _shown(field.default),
            field.description,
        )
        for name, field in model.model_fields.items()
    )
    return _table(("key", "default", "meaning"), rows)


def _study() -> Iterator[str]:
    yield "# A study's keys and columns"
    yield "[Studies](../input/studies.md) says how they work together."
    yield from ("## study.toml", _keys(Settings), "## [region]", _keys(Region))
    yield from ("## [region.us_census]", _keys(UsCensus))
    yield from ("## [region.road_classes.CLASS]", _keys(RoadClass))
    classes = (
        (f"`{name}`", *(f"{x:g}".replace("nan", "") for x in row))
        for name, row in packaged_classes().items()
    )
    yield _table(("class", *ClassValues._fields), classes)
    yield from ("## [region.land]", _keys(MapLayer), "## [[region.places]]", _keys(Places))
    yield from ("## [rail]", _keys(Rail), "## [[registers]]", _keys(Register))
    yield from ("## [report]", _keys(ReportSettings))
    yield from ("## [districts]", _keys(Districts), "## [screening]", _keys(Screening))
    yield from ("## [[screening.exclude]]", _keys(Exclusion))
    yield from ("## [screening.boundary]", _keys(MapLayer))
    for table in columns.TABLES.values():
        yield f"## {table.name}.csv"
        yield f"{table.doc} Key: {', '.join(f'`{name}`' for name in table.key)}."
        rows = (
            (
                f"`{column.name}`",
                "required"
                if column.required and not column.may_be_blank
                else _shown(column.default),
                column.doc + (f" One of: {', '.join(column.choices)}." if column.choices else ""),
            )
            for column in table.columns
        )
        yield _table(("column", "default", "meaning"), rows)


def _commands() -> Iterator[str]:
    parser = build_parser()
    yield from ("# Commands", f"{EXIT_CODES} Defaults are in brackets.")
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        text = command.description
        yield f"## hazplan {name}"
        yield text
        rows = (
            (
                f"`{' '.join([*action.option_strings, _value_name(action)]).strip()}`",
                action.help % {},
            )
            for action in command._actions[1:]
        )
        yield _table(("argument", "meaning"), rows)


def _value_name(action: argparse.Action) -> str:
    return "|".join(action.choices) if action.choices else str(action.metavar or "")


def _api() -> Iterator[str]:
    yield from ("# Python API", inspect.getdoc(hazplan) or "")
    for name in sorted(hazplan.__all__, key=str.swapcase):
        member = getattr(hazplan, name)
        yield f"## hazplan.{name}"
        lines = [inspect.getdoc(member) or ""]
        if inspect.isfunction(member):
            plain = [
                p.replace(annotation=p.empty) for p in inspect.signature(member).parameters.values()
            ]
            yield f"`{name}{inspect.Signature(plain)}`"
        elif properties := inspect.getmembers(member, lambda m: isinstance(m, property)):
            lines += ["", "Derived:", *(f"    {n}: {inspect.getdoc(p)}" for n, p in properties)]
        yield "\n".join(["```text", *lines, "```"])


def _warehouse() -> Iterator[str]:
    yield f"# Warehouse tables, schema {schema.VERSION}"
    yield "[The warehouse](../running/warehouse.md#sql) has example queries."
    yield from ("## Views", _table(("view", "one row is"), ((f"`{v.name}`", v.doc) for v in VIEWS)))
    for table in (*schema.TABLES, *analysis_tables()):
        yield from (f"## {table.name}", table.doc)
        yield _table(("column", "type", "meaning"), ((f"`{n}`", t, d) for n, t, d in table.columns))


if __name__ == "__main__":
    STUB.write_text(type_stub(), encoding="utf-8")
    FOLDER.mkdir(exist_ok=True)
    for file_name, text in pages().items():
        (FOLDER / file_name).write_text(text, encoding="utf-8")
