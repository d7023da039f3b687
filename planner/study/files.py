"""Which file or sheet holds each of a study's tables."""

import logging
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from geodata.inputs import limits
from geodata.inputs.files.archives import WORKBOOK_SUFFIXES
from geodata.inputs.problems import InputError, Problem, closest, listing
from geodata.inputs.tables.text import TextTable, read_text_table
from planner.study.columns import TABLES
from planner.study.headers import header_keys
from planner.study.table_names import TableNames

WORKBOOK = "study.xlsx"

_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES, *_OTHER_WORKBOOKS)
_LAYER_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".parquet", ".gml", ".kml")
_PLANT_TABLES = ("technologies", "facilities", "recipes")

_log = logging.getLogger("hazplan")


@dataclass
class TableFiles:
    """Where the tables are, and what is wrong with that.

    Attributes:
        readers: How to read each table that is given.
        places: The file and any sheet of each table, also of those that would be added.
        problems: Why a table cannot be read, by its name.
        blank: The tables whose sheet has no rows.
    """

    readers: dict[str, Callable[[], TextTable]] = field(default_factory=dict)
    places: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    problems: dict[str, list[Problem]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blank: set[str] = field(default_factory=set)

    @property
    def names(self) -> TableNames:
        return TableNames(self.places)

    def add(self, name: str, place: tuple[str, str | None], read: Callable[[], TextTable]) -> None:
        """Note where a table is. Two places for one table are a problem."""
        if name in self.readers:
            here = TableNames({name: place}).label(f"{name}.csv")
            message = f"{self.names.label(f'{name}.csv')} is the same table."
            self.problems[name] = [Problem(here, message, "Remove one of them.")]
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
        return needed - present


@contextmanager
def find_tables(folder: Path, others: Collection[str] = ()) -> Iterator[TableFiles]:
    """The tables in a folder. `others` are files that the settings name for another use.

    CSV files that make a whole study are that study, whatever lies beside them.
    """
    listed = sorted(folder.iterdir())
    files = [file for file in listed if file.name[0] not in ".~"]
    tables = TableFiles()
    for file in files:
        if file.suffix.casefold() == ".csv" and (name := file.stem.casefold()) in TABLES:
            tables.add(name, (file.name, None), partial(_read_csv, file, name))
    files = [file for file in files if file.name not in others]
    _add_site_layer(tables, files)
    with ExitStack() as opened:
        books = [file for file in files if file.suffix.casefold() in WORKBOOK_SUFFIXES]
        book = None
        if books and tables.missing():
            from planner.study.sheets import add_workbook

            book = add_workbook(tables, books, opened)
        # Excel's lock file has ~$ before the name, or in place of its first letters.
        locks = tuple(file.name[2:] for file in listed if file.name.startswith("~$"))
        if book and book.name.endswith(locks):
            _log.info("%s seems to be open. It is read as it was last saved.", book.name)
        used = {file for file, _ in tables.places.values()}
        _note_strays(tables, [file for file in files if file.name not in used], book)
        for name in tables.missing():
            tables.problems[name] = [_missing(tables, name)]
        yield tables


def _read_csv(file: Path, name: str) -> TextTable:
    return read_text_table(limits.read_bytes(file, file.name), file.name, header_keys(TABLES[name]))


def _add_site_layer(tables: TableFiles, files: list[Path]) -> None:
    layers = [
        file
        for file in files
        if file.name.split(".")[0].casefold() == "sites"
        and file.suffix.casefold() in _LAYER_SUFFIXES
    ]
    if layers and "sites" in tables.readers:
        text = f"{listing(file.name for file in layers)} was not read, as the sites are in"
        tables.warnings.append(f"{text} {tables.places['sites'][0]}.")
    elif layers:
        from planner.study.site_layer import read_site_layer

        for file in layers:
            tables.add("sites", (file.name, None), partial(read_site_layer, file))


def _note_strays(tables: TableFiles, files: list[Path], book: Path | None) -> None:
    """A file that is not read must not pass for one that is."""
    is_whole = not tables.missing()
    for file in files:
        stem, suffix = file.name.split(".")[0].casefold(), file.suffix.casefold()
        if suffix not in _TABLE_SUFFIXES or (suffix == ".csv" and file.stem.casefold() in TABLES):
            continue
        meant = closest(stem, TABLES, cutoff=0.75)
        if meant and meant not in tables.readers and _looks_like(file, meant):
            fix = f"Did you mean '{meant}.csv'? Save it under that name, or move it elsewhere."
            tables.problems[meant] = [Problem(file.name, "A study has no such table.", fix)]
        elif suffix == ".csv":
            tables.warnings.append(f"{file.name} is not one of a study's tables, and was not read.")
        elif stem.startswith("study") and suffix in (*WORKBOOK_SUFFIXES, *_OTHER_WORKBOOKS):
            if book or is_whole:
                source = book.name if book else "the CSV files. To use it, move those elsewhere"
                tables.warnings.append(f"{file.name} was not read, as the tables are in {source}.")
            elif suffix in _OTHER_WORKBOOKS:
                message = "This kind of workbook cannot be read."
                fix = f"Save it as an Excel Workbook, {WORKBOOK}."
                raise InputError([Problem(file.name, message, fix)])


def _looks_like(file: Path, table: str) -> bool:
    """Whether a file with nearly a table's name is meant as that table."""
    if file.suffix.casefold() != ".csv" or not file.is_file():
        return file.name.split(".")[0].casefold() == table
    try:
        with file.open("rb") as start:
            text = start.read(4096).replace(b"\0", b"").decode("latin-1")
    except OSError:
        return False
    return is_meant_as(table, file.stem, text)


def is_meant_as(table: str, name: str, first_rows: str) -> bool:
    """Whether a file or a sheet, whose `name` is nearly a table's, is meant as that table."""
    headers = set(re.findall(r"\w+", first_rows.casefold()))
    required = {column.name for column in TABLES[table].columns if column.required}
    # An export of plans has the columns of lanes too.
    alike = required <= headers and "plan" not in headers
    return alike or closest(name, [table], cutoff=0.85) is not None


def _missing(tables: TableFiles, name: str) -> Problem:
    header = ",".join(column.name for column in TABLES[name].columns if column.required)
    file = tables.names.label(f"{name}.csv")
    if name in tables.blank:
        return Problem(file, "The sheet has no rows.", f"Fill it in, with {header}.")
    return Problem(file, "The table is missing.", f"Add it, with {header}.")
