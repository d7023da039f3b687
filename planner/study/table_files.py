"""Where a study's tables were found, in files or a workbook's sheets, and what to call them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from geodata.errors import Problem
from geodata.inputs.text_table import TextTable
from geodata.messages import closest, listing
from planner.study.columns import TABLES

WORKBOOK = "study.xlsx"
ROWS_PER_REGISTER = 10**8

_PLANT_TABLES = ("technologies", "facilities", "recipes")


@dataclass(frozen=True)
class TableNames:
    """`places` has the file and any sheet of each table that is not in `TABLE.csv`.

    A row from the nth of the `registers` has n x `ROWS_PER_REGISTER` added to its number.
    """

    places: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)
    registers: tuple[str, ...] = ()

    def origin(self, table: str, row: int) -> tuple[str, int]:
        """The file that a table's row comes from, and its row there."""
        register, own_row = divmod(int(row), ROWS_PER_REGISTER)
        if 0 < register <= len(self.registers):
            return self.registers[register - 1], own_row
        return self.label(table), int(row)

    def problem(self, table: str, row: int, column: str | None, message: str, fix: str) -> Problem:
        """A problem in one of a table's rows."""
        file, own_row = self.origin(table, row)
        return Problem(file, message, fix, own_row, column)

    def rows(self, table: str, rows: Sequence[int]) -> str:
        """`sites.csv, rows 2, 5`, for rows that come from one file."""
        files, own_rows = zip(*(self.origin(table, row) for row in rows), strict=True)
        return f"{files[0]}, row{'s' if len(rows) > 1 else ''} {listing(own_rows)}"

    def place(self, table: str) -> tuple[str, str | None]:
        """A table's file, and its sheet if that is a workbook."""
        return self.places.get(table, (f"{table}.csv", None))

    def label(self, table: str) -> str:
        """What stands before a row's number: `sites.csv`, or `study.xlsx, sheet sites`."""
        file, sheet = self.place(table)
        return f"{file}, sheet {sheet}" if sheet else file

    def phrase(self, table: str, *, capital: bool = False) -> str:
        """What a sentence says: `sites.csv`, or `sheet sites of study.xlsx`."""
        file, sheet = self.place(table)
        return f"{'Sheet' if capital else 'sheet'} {sheet} of {file}" if sheet else file


@dataclass
class TableFiles:
    """Where the tables are, and what is wrong with that.

    Attributes:
        readers: How to read each table that is given.
        places: The file and any sheet of each table, also of those that would be added.
        problems: Why a table cannot be read, by its name.
        blank: The tables whose sheet has no rows.
        registers: The files that stand in for rows of `sites` and `supply`.
    """

    readers: dict[str, Callable[[], TextTable]] = field(default_factory=dict)
    places: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    problems: dict[str, list[Problem]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blank: set[str] = field(default_factory=set)
    registers: tuple[str, ...] = ()

    @property
    def names(self) -> TableNames:
        return TableNames(self.places, self.registers)

    def add(self, name: str, place: tuple[str, str | None], read: Callable[[], TextTable]) -> None:
        """Note where a table is. Two places for one table are a problem."""
        if name in self.readers:
            here = TableNames({name: place}).label(name)
            message = f"{self.names.label(name)} is the same table."
            self.problems[name] = [
                Problem(
                    here, message, "Move one of them elsewhere, with its rows added to the other."
                )
            ]
        else:
            self.readers[name], self.places[name] = read, place

    def missing(self) -> set[str]:
        """The tables that this kind of study needs and lacks. A pure exchange needs few."""
        present = self.readers.keys() | self.problems.keys()
        needed = {"sites", "materials"}
        exchange = not present.isdisjoint({"markets", "storage"})
        if not exchange:
            needed.add("supply")
        if not exchange or not present.isdisjoint(_PLANT_TABLES):
            needed.update(_PLANT_TABLES)
        return needed - present - ({"sites", "supply"} if self.registers else set())


def is_meant_as(table: str, name: str, first_rows: str) -> bool:
    """Whether a file or a sheet, whose `name` is nearly a table's, is meant as that table."""
    headers = set(re.findall(r"\w+", first_rows.casefold()))
    required = {column.name for column in TABLES[table].columns if column.required}
    # An export of plans has the columns of lanes too.
    alike = required <= headers and "plan" not in headers
    return alike or closest(name, [table], cutoff=0.85) is not None
