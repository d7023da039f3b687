"""The `Study`: its settings and tables as one immutable value, and its tables' names."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from geodata.errors import Problem
from geodata.messages import listing, plural
from planner.designs import Design, Facility
from planner.study.columns import TABLES
from planner.study.frame import Column, Frame
from planner.study.settings import Settings

if TYPE_CHECKING:  # It loads SciPy.
    from geodata.districts.exposure_shares import ExposureShares

_Result = TypeVar("_Result")
ROWS_PER_REGISTER = 10**8
# One row of shipments may give two sites, so the receiver has this added to its number.
RECEIVERS = ROWS_PER_REGISTER // 2
ROWS_PER_PLOT = 10**11


@dataclass(frozen=True)
class Stored:
    """What a study from the warehouse has in place of a folder: its run's owner and verdicts."""

    owner_id: int | None = None
    screening_id: str | None = None


@dataclass(frozen=True)
class TableNames:
    """What messages call a study's tables and rows.

    `places` has the file and any sheet of each table that is not in `TABLE.csv`. A row from the nth
    of the `registers` has n x `ROWS_PER_REGISTER` added to its number. The copy of a facility
    without a site for the nth candidate plot has n x `ROWS_PER_PLOT` added.
    """

    places: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)
    registers: tuple[str, ...] = ()

    def origin(self, table: str, row: int) -> tuple[str, int]:
        """Return the file that a table's row comes from, and its row there."""
        row = int(row) % ROWS_PER_PLOT if row > 0 else int(row)
        register, file_row = divmod(row, ROWS_PER_REGISTER)
        if 0 < register <= len(self.registers):
            return self.registers[register - 1], file_row % RECEIVERS
        return self.label(table), row

    def problem(self, table: str, row: int, column: str | None, message: str, fix: str) -> Problem:
        """Return a problem in one of a table's rows."""
        file, file_row = self.origin(table, row)
        return Problem(file, message, fix, file_row, column)

    def rows(self, table: str, rows: Sequence[int]) -> str:
        """Name rows that come from one file, as in `sites.csv, rows 2, 5`."""
        origins = dict.fromkeys(self.origin(table, row) for row in rows)
        files, file_rows = zip(*origins, strict=True)
        return f"{files[0]}, {plural('row', len(origins))} {listing(file_rows)}"

    def place(self, table: str) -> tuple[str, str | None]:
        """Return a table's file, and its sheet if that is a workbook."""
        return self.places.get(table, (f"{table}.csv", None))

    def label(self, table: str) -> str:
        """Name a table before a row's number: `sites.csv`, or `study.xlsx, sheet sites`."""
        file, sheet = self.place(table)
        return f"{file}, sheet {sheet}" if sheet else file

    def phrase(self, table: str, *, capital: bool = False) -> str:
        """Name a table in a sentence: `sites.csv`, or `sheet sites of study.xlsx`."""
        file, sheet = self.place(table)
        return f"{'Sheet' if capital else 'sheet'} {sheet} of {file}" if sheet else file


@dataclass(frozen=True, eq=False)
class Study:
    """A study's settings and tables, with defaults filled in and keys left as written.

    Each table has all its columns and is indexed by the row in its file. Blank text is "" and
    a blank number is NaN.

    Attributes:
        names: What messages call its tables.
        warnings: What the reader found doubtful.
        accounts: A sentence for each register on what became of its rows.
        outlines: The shape of each site that a map layer draws as an area. No plan depends on it.
        held: A design that an analysis has fixed, module for module.
        must_survive: Whether its plans must survive the loss of any one site.
        untoured: Each site and material whose supply is left to direct hauls by `tours`.
        district_shares: Where the people of each lane and site live. A cap on districts needs it.
        ruled_out: For each candidate that fails the screening, the reason.
        served_through: The gateway of each site beyond the roads, once the study has its routes.
    """

    folder: Path
    settings: Settings
    sites: pd.DataFrame
    materials: pd.DataFrame
    supply: pd.DataFrame
    technologies: pd.DataFrame
    facilities: pd.DataFrame
    recipes: pd.DataFrame
    lanes: pd.DataFrame
    storage: pd.DataFrame
    markets: pd.DataFrame
    rules: pd.DataFrame
    scenarios: pd.DataFrame
    vehicles: pd.DataFrame
    shipments: pd.DataFrame
    names: TableNames = field(default_factory=TableNames)
    has_cap_from_flag: bool = False
    warnings: tuple[str, ...] = ()
    accounts: tuple[str, ...] = ()
    outlines: Mapping[str, Any] = field(default_factory=dict)
    held: Design = field(default_factory=dict)
    must_survive: bool = False
    untoured: frozenset[tuple[str, str]] = frozenset()
    district_shares: "ExposureShares | None" = None
    ruled_out: Mapping[Facility, str] = field(default_factory=dict)
    served_through: Mapping[str, str] = field(default_factory=dict)
    stored: Stored | None = None

    @property
    def name(self) -> str:
        return self.settings.name

    def table(self, name: str) -> pd.DataFrame:
        """Return a table by its name."""
        return getattr(self, name)

    @functools.cached_property
    def written(self) -> dict[str, Frame]:
        """Each table as NumPy columns, with the `row` of its file."""
        tables = {name: self.table(name) for name in TABLES}
        return {name: Frame.of(rows).assign(row=rows.index) for name, rows in tables.items()}

    def fingerprint(self) -> str:
        """Hash the settings and the rows, whatever the files' encodings and dates."""
        digest = hashlib.sha256(self.settings.public_json().encode())
        for name, layout in TABLES.items():
            table = self.written[name]
            if layout.is_recent and not len(table):
                continue
            recent = [column for column in layout.columns if column.is_recent]
            unused = [c.name for c in recent if _is_all(table[c.name], c.default)]
            # Otherwise the same figures in two such columns would look alike.
            digest.update("".join(c.name for c in recent if c.name not in unused).encode())
            columns = [_reprs(table[name]) for name in ("row", *table.drop("row", *unused))]
            # The text is that of `repr` for a list of each row's list, as stored ids rest on it.
            rows = "], [".join(map(", ".join, zip(*columns, strict=True)))
            digest.update((f"[[{rows}]]" if len(table) else "[]").encode())
        return digest.hexdigest()[:16]


def cached_per_study(function: Callable[[Study], _Result]) -> Callable[[Study], _Result]:
    """Cache a function's result for each study, for as long as that study exists."""
    known: WeakKeyDictionary[Study, _Result] = WeakKeyDictionary()

    @functools.wraps(function)
    def remembered(study: Study) -> _Result:
        if study not in known:
            known[study] = function(study)
        return known[study]

    return remembered


def _is_all(cells: Column, value: Any) -> bool:
    return bool((pd.isna(cells) if pd.isna(value) else cells == value).all())


def _reprs(cells: Column) -> list[str]:
    """Return the `repr` of each cell, which is made once for each distinct one."""
    # Numbers are compared by their bits, since -0.0 equals 0.0.
    keys = cells.view(np.int64) if cells.dtype == float else cells
    codes, _ = pd.factorize(keys, use_na_sentinel=False)
    distinct = np.empty(codes.max(initial=-1) + 1, cells.dtype)
    distinct[codes] = cells
    texts: list[str] = np.array(list(map(repr, distinct.tolist())), dtype=object)[codes].tolist()
    return texts
