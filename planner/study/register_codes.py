"""Which of the study's materials each of a register's waste codes stands for."""

import re
from collections.abc import Collection, Mapping

import pandas as pd

from geodata.errors import Problem, raise_if_any
from geodata.inputs.sources import STUDY_FILE
from geodata.messages import listing, suggest
from planner.study.register_settings import Shares
from planner.study.register_table import RegisterTable

_THE_REST = "*"
_US_CODES = re.compile(r"(?:[A-Z]\d{3}\W*){2,}")
_SEPARATOR = re.compile(r"[;,|/+\n]")


class Codes:
    """A register's codes. `shares` has the materials of each known one, where "" is left out."""

    def __init__(self, table: RegisterTable, materials: Collection[str] | None) -> None:
        """`materials` are the study's, or None if they are not known."""
        self._table, keys = table, table.keys
        entries = {_THE_REST: keys.material} if keys.material else keys.materials
        self._entries = {key: _as_shares(value) for key, value in entries.items()}
        key = "registers.material" if keys.material else "registers.materials"
        raise_if_any(
            Problem(
                STUDY_FILE, f"'{name}' is not a material.", suggest(name, materials), column=key
            )
            for name in dict.fromkeys(name for own in self._entries.values() for name in own)
            if name and materials is not None and name not in materials
        )
        self._name = table.column.get("material_column", "")
        blank = pd.Series("", table.cells.index, object)
        self.cells = table.texts(self._name) if self._name else blank
        codes = self.cells.unique().tolist()
        own = {name: {name: 1.0} for name in (codes if materials is None else materials) if name}
        self._whole = own | self._entries
        self._plain = {_plain(key): key for key in self._entries if not key.endswith("*")}
        self._starts = {_plain(key): key for key in self._entries if key.endswith("*")}
        digits = {len(code) for code in map(_plain, codes) if code.isdecimal()}
        self._has_lost_zeros = digits <= {5, 6} and (
            6 in digits or any(key.startswith("0") for key in self._entries)
        )
        self.shares = {code: found for code in codes if (found := self._shares_of(code))}

    def is_left_out(self) -> pd.Series:
        """Whether each row's code is one that is left out whole."""
        return self.cells.isin([code for code, shares in self.shares.items() if not any(shares)])

    def require_known(self, has_waste: pd.Series) -> None:
        """Refuse the codes in these rows that stand for no material, or for several."""
        unknown = self.cells[has_waste & ~self.cells.isin(list(self.shares))]
        if unknown.empty:
            return
        fix = (
            'Give each a material in the table materials of its register, or "" to leave it out. '
            'There, "D0*" is all codes that start so, "*" is the rest, and "" is a blank code.'
        )
        if several := [code for code in unknown.unique() if len(_parts(code)) > 1]:
            fix += (
                f" Where a cell such as '{several[0]}' has codes of several materials, give it "
                "an entry of its own, or set first_code_decides = true."
            )
        raise self._table.unknown(self._name, unknown, "waste codes", fix)

    def split(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows, with a `code`, once for each `material` and with its share of the `tonnes`."""
        parts = [(code, *part) for code, own in self.shares.items() for part in own.items()]
        shares = pd.DataFrame(parts, columns=["code", "material", "share"]).set_index("code")
        rows = rows.join(shares, on="code")
        return rows.assign(tonnes=rows["tonnes"] * rows["share"])[rows["share"] > 0]

    def account(self, rows: pd.DataFrame) -> str:
        """A sentence on the rows that only the default catches, where a mistyped entry shows."""
        if not (self._name and _THE_REST in self._entries):
            return ""
        tonnes = rows.groupby("code")["tonnes"].sum().sort_values(ascending=False)
        tonnes = tonnes[[self.shares.get(c) is self._entries[_THE_REST] for c in tonnes.index]]
        codes = listing((f"'{code}'" for code in tonnes.index), most=10)
        return f' The entry "*" took {tonnes.sum():,.1f} t, of {codes}.' if codes else ""

    def _shares_of(self, cell: str) -> Mapping[str, float] | None:
        if cell in self._whole:
            return self._whole[cell]
        first, *others = map(self._entry, _parts(cell))
        is_clear = self._table.keys.first_code_decides or all(own == first for own in others)
        return first if is_clear else None

    def _entry(self, code: str) -> Mapping[str, float] | None:
        """The entry for the whole code, or else for its longest start."""
        plain = _plain(code)
        # A spreadsheet makes 60101 of the European code 06 01 01.
        if self._has_lost_zeros and plain.isdecimal() and plain not in self._plain:
            plain = plain.zfill(6)
        starts = (self._starts.get(plain[:length]) for length in range(len(plain), -1, -1))
        key = self._plain.get(plain) or next(filter(None, starts), None)
        return self._entries[key] if key else None


def _as_shares(material: Shares) -> dict[str, float]:
    shares = {material: 1.0} if isinstance(material, str) else material
    return {name: share / sum(shares.values()) for name, share in shares.items()}


def _plain(code: str) -> str:
    """A code without its case, spacing and the star that marks a European one as hazardous."""
    return re.sub(r"[\s.*_-]", "", code).casefold()


def _parts(cell: str) -> list[str]:
    """The codes in a cell, which may list several."""
    if _US_CODES.fullmatch(cell):
        return re.findall(r"[A-Z]\d{3}", cell)
    parts = [part for part in _SEPARATOR.split(cell) if re.match(r"\s*\w?\d", part)]
    return parts if len(parts) > 1 else [cell]
