"""What messages call a study's tables, whichever files hold them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class TableNames:
    """`places` has the file and any sheet of each table that is not in `TABLE.csv`."""

    places: Mapping[str, tuple[str, str | None]] = field(default_factory=dict)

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
