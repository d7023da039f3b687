"""A register's file, opened, with the keys that say how to read it."""

from dataclasses import dataclass, field, replace

import pandas as pd

from geodata.errors import InputError, Problem, collecting
from geodata.inputs.archives import unpacked
from geodata.inputs.csv_files import normalize_text
from geodata.inputs.sources import Source
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import read_table
from geodata.messages import counted, listing
from planner.study.register_settings import Register
from planner.study.settings import Settings

_ROLES = (
    "name", "lon", "lat", "x", "y", "amount", "unit_column", "material_column", "period",
)  # fmt: skip
_MOST_LISTED = 30


@dataclass(frozen=True)
class RegisterTable:
    """A register's cells. Its columns are named here as the file spells them.

    Attributes:
        column: The column that each key names, and for `site` the first.
        more_ids: The further columns of `site`.
        where: The filter, by column.
    """

    text: TextTable
    keys: Register
    settings: Settings
    column: dict[str, str]
    more_ids: list[str]
    where: dict[str, object]
    _texts: dict[str, pd.Series] = field(default_factory=dict)

    @property
    def file(self) -> str:
        return self.text.file

    @property
    def cells(self) -> pd.DataFrame:
        return self.text.cells

    def texts(self, name: str) -> pd.Series:
        """A column as trimmed text."""
        if name not in self._texts:
            cells = as_text(self.cells[name])
            clean = {text: normalize_text(str(text)) for text in cells.unique()}
            self._texts[name] = cells.map(clean).astype(object)
        return self._texts[name]

    def part(self, rows: pd.Series) -> TextTable:
        """Some rows of the columns that keys name."""
        names = dict.fromkeys([*self.column.values(), *{"geometry"}.intersection(self.cells)])
        return replace(self.text, cells=self.cells.loc[rows, list(names)])

    def columns_but(self, *roles: str) -> list[str]:
        """The columns that have neither shapes nor coordinates, and none of these roles."""
        taken = {self.column.get(role) for role in ("lon", "lat", "x", "y", *roles)}
        return [name for name in self.cells if name not in taken and name != "geometry"]

    def unknown(self, name: str, cells: pd.Series, kind: str, fix: str) -> InputError:
        """An error that lists the cells of a column that are not understood."""
        found = (
            f"'{text}' ({counted(rows, 'row')})" for text, rows in cells.value_counts().items()
        )
        message = f"These {kind} are unknown: {listing(found, most=_MOST_LISTED)}."
        return InputError([Problem(self.file, message, fix, int(cells.index[0]), name)])


def open_register(source: Source, keys: Register, settings: Settings) -> RegisterTable:
    """Read the file, and find the columns that the keys name."""
    site, *more_ids = [keys.site] if isinstance(keys.site, str) else keys.site
    named = {"site": site} | {role: name for role in _ROLES if (name := getattr(keys, role))}
    where = keys.where or {}
    expected = [*named.values(), *more_ids, *where]
    source = source.saved_in(keys.encoding or settings.encoding)
    with unpacked(source, keys.layer, "layer") as path:
        text = read_table(source, path, expected, keys.layer, "layer", logs_warnings=False)
    problems: list[Problem] = []
    own = {}
    for name in expected:
        with collecting(problems):
            own[name] = find_column(text.headers, name, text.file)
    if problems:
        raise InputError(problems)
    text = replace(text, decimal_mark=keys.decimal_mark or settings.decimal_mark)
    column = {role: own[name] for role, name in named.items()}
    where = {own[name]: wanted for name, wanted in where.items()}
    return RegisterTable(text, keys, settings, column, [own[name] for name in more_ids], where)
