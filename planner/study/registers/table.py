"""A register's file as a table: its columns, its waste codes and its units."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from geodata.errors import InputError, Problem, collecting, raise_if_any
from geodata.inputs.archives import unpacked
from geodata.inputs.csv_files import normalize_text
from geodata.inputs.sources import STUDY_FILE, Source
from geodata.inputs.table_columns import as_text, find_column
from geodata.inputs.text_table import TextTable
from geodata.inputs.vector_files import read_table
from geodata.messages import counted, listing, suggest
from planner.study import units
from planner.study.settings import YEARS, Register, Settings, Shares

_AXES = ("lon", "lat", "x", "y", "to_lon", "to_lat")
_ROLES = (
    *("name", "to", "to_name", *_AXES, "amount", "capacity", "period"),
    *("unit_column", "material_column", "technology_column", "mode_column"),
)
_TABLE_OF = {"material": "materials", "technology": "technologies", "mode": "modes"}
_MOST_LISTED = 30
_THE_REST = "*"
_US_CODES = re.compile(r"(?:[A-Z]\d{3}\W*){2,}")
_SEPARATOR = re.compile(r"[;,|/+\n]")
_MOST_UNITS = 50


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
        """Return a column as trimmed text."""
        if name not in self._texts:
            cells = as_text(self.cells[name])
            clean = {text: normalize_text(str(text)) for text in cells.unique()}
            self._texts[name] = cells.map(clean).astype(object)
        return self._texts[name]

    def part(self, rows: pd.Series | pd.Index) -> TextTable:
        """Return some rows of the columns that the keys name."""
        names = dict.fromkeys([*self.column.values(), *{"geometry"}.intersection(self.cells)])
        return replace(self.text, cells=self.cells.loc[rows, list(names)])

    def columns_but(self, *roles: str) -> list[str]:
        """List the columns that have neither shapes nor coordinates, and none of these roles."""
        taken = {self.column.get(role) for role in (*_AXES, *roles)}
        return [name for name in self.cells if name not in taken and name != "geometry"]

    def unknown(self, name: str, cells: pd.Series, kind: str, fix: str) -> InputError:
        """Return an error that lists the cells of a column that are not understood."""
        counts = (f"'{text}' ({counted(n, 'row')})" for text, n in cells.value_counts().items())
        message = f"These {kind} are unknown: {listing(counts, most=_MOST_LISTED)}."
        return InputError([Problem(self.file, message, fix, int(cells.index[0]), name)])


def open_register(source: Source, keys: Register, settings: Settings) -> RegisterTable:
    """Read the file, and find the columns that the keys name."""
    site, *more_ids = [keys.site] if isinstance(keys.site, str) else keys.site
    named = {"site": site} | {role: name for role in _ROLES if (name := getattr(keys, role))}
    if keys.capacity:
        named.setdefault("amount", keys.capacity)
    where = keys.where or {}
    expected = [*named.values(), *more_ids, *where]
    source = source.saved_in(keys.encoding or settings.encoding)
    with unpacked(source, keys.layer, "layer") as path:
        text = read_table(source, path, expected, keys.layer, "layer", logs_warnings=False)
    problems: list[Problem] = []
    spelling = {}
    for name in expected:
        with collecting(problems):
            spelling[name] = find_column(text.headers, name, text.file)
    if problems:
        raise InputError(problems)
    text = replace(text, decimal_mark=keys.decimal_mark or settings.decimal_mark)
    column = {role: spelling[name] for role, name in named.items()}
    where = {spelling[name]: wanted for name, wanted in where.items()}
    return RegisterTable(text, keys, settings, column, [spelling[name] for name in more_ids], where)


class Codes:
    """Maps a register's codes to the study's materials, to its technologies, or to modes.

    `kind` says which, and `names` are the study's, or None if those are unknown. `shares` has
    the names for each known code, where "" means that it is left out.
    """

    def __init__(
        self, table: RegisterTable, names: Collection[str] | None, kind: str = "material"
    ) -> None:
        self._table, self._kind, keys = table, kind, table.keys
        for_all = getattr(keys, kind)
        entries = {_THE_REST: for_all} if for_all else getattr(keys, _TABLE_OF[kind])
        self._entries = {key: _as_shares(value) for key, value in entries.items()}
        self.noun = "waste code" if kind == "material" else f"{kind} code"
        key = f"registers.{kind if for_all else _TABLE_OF[kind]}"
        named = dict.fromkeys(name for entry in self._entries.values() for name in entry if name)
        known = named if names is None else names
        raise_if_any(
            Problem(STUDY_FILE, f"'{name}' is not a {kind}.", suggest(name, known), column=key)
            for name in named
            if name not in known
        )
        self._name = table.column.get(f"{kind}_column", "")
        blank = pd.Series("", table.cells.index, object)
        self.cells = table.texts(self._name) if self._name else blank
        codes = self.cells.unique().tolist()
        whole = codes if names is None else names
        self._whole = {name: {name: 1.0} for name in whole if name} | self._entries
        self._plain = {_normalized_code(key): key for key in self._entries if not key.endswith("*")}
        self._starts = {_normalized_code(key): key for key in self._entries if key.endswith("*")}
        digits = {len(code) for code in map(_normalized_code, codes) if code.isdecimal()}
        self._has_lost_zeros = digits <= {5, 6} and (
            6 in digits or any(key.startswith("0") for key in self._entries)
        )
        self.shares = {code: shares for code in codes if (shares := self._shares_of(code))}

    def is_left_out(self) -> pd.Series:
        """Whether each row's code is one that is left out whole."""
        return self.cells.isin([code for code, shares in self.shares.items() if not any(shares)])

    def require_known(self, has_waste: pd.Series) -> None:
        """Refuse the codes in these rows that stand for no material, or for several."""
        unknown = self.cells[has_waste & ~self.cells.isin(list(self.shares))]
        if unknown.empty:
            return
        kinds = _TABLE_OF[self._kind]
        fix = (
            f'Give each a {self._kind} in the table {kinds} of its register, or "" to leave it '
            'out. There, "D0*" is all codes that start so, "*" is the rest, and "" is a blank code.'
        )
        if several := [code for code in unknown.unique() if len(_codes_in(code)) > 1]:
            fix += (
                f" Where a cell such as '{several[0]}' has codes of several {kinds}, give it "
                "an entry of its own, or set first_code_decides = true."
            )
        raise self._table.unknown(self._name, unknown, f"{self.noun}s", fix)

    def split(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Repeat each row for each `material` of its `code`, with its share of the `tonnes`."""
        parts = [(code, *part) for code, mix in self.shares.items() for part in mix.items()]
        shares = pd.DataFrame(parts, columns=["code", "material", "share"]).set_index("code")
        rows = rows.join(shares, on="code")
        return rows.assign(tonnes=rows["tonnes"] * rows["share"])[rows["share"] > 0]

    def account(self, rows: pd.DataFrame) -> str:
        """Return a sentence on the rows that only "*" catches, where a mistyped entry shows."""
        if not (self._name and _THE_REST in self._entries):
            return ""
        tonnes = rows.groupby("code")["tonnes"].sum().sort_values(ascending=False)
        tonnes = tonnes[[self.shares.get(c) is self._entries[_THE_REST] for c in tonnes.index]]
        codes = listing((f"'{code}'" for code in tonnes.index), most=10)
        return f' The entry "*" took {tonnes.sum():,.1f} t, of {codes}.' if codes else ""

    def _shares_of(self, cell: str) -> Mapping[str, float] | None:
        if cell in self._whole:
            return self._whole[cell]
        first, *others = map(self._entry, _codes_in(cell))
        is_clear = self._table.keys.first_code_decides or all(entry == first for entry in others)
        return first if is_clear else None

    def _entry(self, code: str) -> Mapping[str, float] | None:
        """Return the entry for the whole code, or else for its longest prefix."""
        plain = _normalized_code(code)
        # A spreadsheet makes 60101 of the European code 06 01 01.
        if self._has_lost_zeros and plain.isdecimal() and plain not in self._plain:
            plain = plain.zfill(6)
        starts = (self._starts.get(plain[:length]) for length in range(len(plain), -1, -1))
        key = self._plain.get(plain) or next(filter(None, starts), None)
        return self._entries[key] if key else None


def tonnes_each(table: RegisterTable, has_waste: pd.Series) -> pd.Series | float:
    """Return the factor that turns each row's amount into tonnes per period."""
    keys = table.keys
    if keys.unit:
        _require_mass(keys.unit, "unit")
        _require_no_other_unit(table, keys.unit, has_waste)
        return _per_period(table, keys.unit)
    name = table.column["unit_column"]
    codes = table.texts(name)
    meant = {code: keys.units.get(code, code) for code in codes.unique()}
    # Pounds in rows that are left out are evidence too, and so are those explained in `units`.
    has_pounds = any(isinstance(u, str) and units.is_customary(u) for u in meant.values())
    used = set(codes[has_waste].unique())
    doubts, each = {}, {}
    for code, unit in meant.items():
        is_beside_pounds = has_pounds and code in used and code not in keys.units
        doubts[code] = units.ambiguity(str(unit), is_beside_pounds=is_beside_pounds)
        if not isinstance(unit, str):
            each[code] = unit / (keys.periods_covered or 1)
        elif not doubts[code] and (code in used or not units.time_of(unit)):
            each[code] = _per_period(table, unit)
    tonnes = codes.map(each).astype(float)
    if len(unknown := codes[has_waste & tonnes.isna()]):
        why = " ".join(dict.fromkeys(filter(None, map(doubts.get, unknown.unique()))))
        fix = (
            f'Say what each is in units = {{ "{unknown.iloc[0]}" = ... }}: {units.UNITS} in '
            "quotes, or the tonnes in one, such as 0.001 for a litre of water."
        )
        raise table.unknown(name, unknown, "units", f"{why} {fix}".strip())
    return tonnes


def tonnes_per_period(table: RegisterTable) -> float:
    """Return the factor that turns a capacity, which is a rate, into tonnes per period."""
    keys = table.keys
    unit = keys.capacity_unit or keys.unit or ""
    _require_mass(unit, "capacity_unit" if keys.capacity_unit else "unit")
    return _per_period(replace(table, keys=keys.model_copy(update={"periods_covered": None})), unit)


def _require_mass(unit: str, key: str) -> None:
    if not units.tonnes_per(unit):
        why = units.ambiguity(unit) or f"'{unit}' is not a unit of mass."
        fix = f"Write {units.UNITS}."
        raise InputError([Problem(STUDY_FILE, why, fix, column=f"registers.{key}")])


def _as_shares(material: Shares) -> dict[str, float]:
    shares = {material: 1.0} if isinstance(material, str) else material
    return {name: share / sum(shares.values()) for name, share in shares.items()}


def _normalized_code(code: str) -> str:
    """Strip a code of its case, spacing and the star that marks a European one as hazardous."""
    return re.sub(r"[\s.*_-]", "", code).casefold()


def _codes_in(cell: str) -> list[str]:
    """List the codes in a cell, which may have several."""
    if _US_CODES.fullmatch(cell):
        return re.findall(r"[A-Z]\d{3}", cell)
    parts = [part for part in _SEPARATOR.split(cell) if re.match(r"\s*\w?\d", part)]
    return parts if len(parts) > 1 else [cell]


def _per_period(table: RegisterTable, unit: str) -> float:
    """Return the tonnes per period in one unit, or NaN if it is unknown."""
    keys, settings = table.keys, table.settings
    tonnes, time = units.tonnes_per(unit) or np.nan, units.time_of(unit)
    if keys.periods_covered or not time or np.isnan(tonnes):
        return tonnes / (keys.periods_covered or 1)
    has_years = settings.periods == 1 or keys.has_years or settings.period_labels in YEARS
    name = settings.period_name or ("year" if has_years and time == "year" else "")
    if periods := units.periods_in(time, name):
        return tonnes / periods
    message = f"Amounts in '{unit}' are for a {time}, and it is not clear how many periods that is."
    fix = 'Give that number in periods_covered, or name the period, as in period_name = "year".'
    raise InputError([Problem(table.file, message, fix)])


def _require_no_other_unit(table: RegisterTable, unit: str, has_waste: pd.Series) -> None:
    """Refuse one `unit` for all rows where the column after the amounts gives them another."""
    headers = list(table.cells)
    amount = table.column["amount"]
    if any(map(units.is_unit, amount.split("_"))):
        return
    for name in headers[headers.index(amount) + 1 :][:1]:
        if len(cells := table.cells[name][has_waste].dropna().unique()) > _MOST_UNITS:
            return
        codes = [code for code in map(str, cells) if code]
        are_units = units.foreign_units(name, codes) or all(map(units.tonnes_per, codes))
        is_other = any(units.tonnes_per(code) != units.tonnes_per(unit) for code in codes)
        # One ambiguous or unknown code throughout is what `unit` is there to explain.
        is_clear = any(units.is_unit(code) and not units.ambiguity(code) for code in codes)
        if are_units and is_other and (len(codes) > 1 or is_clear):
            message = f"This column gives the amounts in {listing(codes)}, but unit is '{unit}'."
            fix = f'Write unit_column = "{name}" in place of unit.'
            raise InputError([Problem(table.file, message, fix, column=name)])
