"""Finding which file or workbook sheet holds each of a study's tables."""

import itertools
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path, PurePath
from typing import TYPE_CHECKING

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from geodata.inputs.archives import WORKBOOK_SUFFIXES
from geodata.inputs.csv_files import read_text_table
from geodata.inputs.text_table import HEADER_SEARCH_ROWS, TextTable, header_key
from geodata.messages import closest, listing, plural
from planner.study.columns import TABLES
from planner.study.settings import Settings
from planner.study.site_locations import read_site_layer
from planner.study.study import TableNames
from planner.study.table_parsing import header_keys

if TYPE_CHECKING:
    from geodata.inputs.workbooks import Workbook

_OWN_SHEETS = re.compile(r"(guide|about|read_?me|notes?|comments?|remarks?)(_.*)?|#.*")
WORKBOOK = "study.xlsx"
_PLANT_TABLES = ("technologies", "facilities", "recipes")
_OTHER_WORKBOOKS = (".numbers", ".fods")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES, *_OTHER_WORKBOOKS)
_LAYER_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".parquet", ".gml", ".kml")
_log = logging.getLogger("hazplan")


@dataclass
class TableFiles:
    """Where the tables are, and what is wrong with that.

    Attributes:
        readers: How to read each table that is given.
        places: The file and any sheet of each table, also of those that would be added.
        problems: Why a table cannot be read, by its name.
        blank: The tables whose sheet has no rows.
        registers: The files that stand in for rows of `sites` and `supply`.
        has_registered_plants: Whether one stands in for `facilities` too.
        outlines: The areas in a layer of sites, once that has been read.
    """

    readers: dict[str, Callable[[], TextTable]] = field(default_factory=dict)
    places: dict[str, tuple[str, str | None]] = field(default_factory=dict)
    problems: dict[str, list[Problem]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blank: set[str] = field(default_factory=set)
    registers: tuple[str, ...] = ()
    has_registered_plants: bool = False
    outlines: dict[str, object] = field(default_factory=dict)

    @property
    def names(self) -> TableNames:
        return TableNames(self.places, self.registers)

    def add(self, name: str, place: tuple[str, str | None], read: Callable[[], TextTable]) -> None:
        """Note where a table is. Two places for one table are a problem."""
        if name in self.readers:
            here = TableNames({name: place}).label(name)
            message = f"{self.names.label(name)} is the same table."
            fix = "Move one of them elsewhere, with its rows added to the other."
            self.problems[name] = [Problem(here, message, fix)]
        else:
            self.readers[name], self.places[name] = read, place

    def missing(self) -> set[str]:
        """Return the tables that this kind of study needs and lacks. An exchange needs few."""
        present = self.readers.keys() | self.problems.keys()
        needed = {"sites", "materials"}
        exchange = not present.isdisjoint({"markets", "storage"})
        if not exchange:
            needed.add("supply")
        if not exchange or not present.isdisjoint(_PLANT_TABLES):
            needed.update(_PLANT_TABLES)
        if self.has_registered_plants:
            needed = (needed | set(_PLANT_TABLES)) - {"facilities"}
        return needed - present - ({"sites", "supply"} if self.registers else set())


def add_workbook(tables: TableFiles, files: list[Path], opened: ExitStack) -> Path | None:
    """Add the sheets of the study's workbook, if one of `files` is that, and return it.

    Raises:
        InputError: if the workbook cannot be read, or it is not clear which is meant.
    """
    from geodata.inputs.workbooks import open_workbook  # It loads openpyxl.

    path = _choose(files, tables.missing())
    if path is None:
        return None
    book = opened.enter_context(open_workbook(path, path.name))
    others = []
    for sheet in book.sheet_names:
        if (name := _table_name(sheet)) in TABLES:
            _add_sheet(tables, book, sheet, name)
        elif not _OWN_SHEETS.fullmatch(name):
            others.append(sheet)
    if unread := [sheet for sheet in others if not _refuse_misnamed(tables, book, sheet)]:
        tables.warnings.append(
            f"{book.file}, {plural('sheet', len(unread))} {listing(unread)}: not one of a "
            "study's tables, and not read. If that is right, start the name with note_."
        )
    for name in TABLES:
        tables.places.setdefault(name, (book.file, name))
    return path


def is_meant_as(table: str, name: str, first_rows: str) -> bool:
    """Whether a file or a sheet, whose `name` is nearly a table's, is meant as that table."""
    headers = set(re.findall(r"\w+", first_rows.casefold()))
    required = {column.name for column in TABLES[table].columns if column.required}
    # An export of plans has the columns of lanes too.
    alike = required <= headers and "plan" not in headers
    return alike or closest(name, [table], cutoff=0.85) is not None


@contextmanager
def find_tables(folder: Path, settings: Settings) -> Iterator[TableFiles]:
    """Find the tables in a folder, among the files that the settings name for no other use.

    CSV files that make a whole study are that study, whatever lies beside them.
    """
    listed = sorted(folder.iterdir())
    tables = TableFiles(
        registers=tuple(keys.label for keys in settings.registers),
        has_registered_plants=settings.has_registered_plants,
    )
    registers, others = {folder / file for file in tables.registers}, named_files(settings)
    files = [file for file in listed if file.name[0] not in ".~" and file not in registers]
    for file in files:
        if file.suffix.casefold() == ".csv" and (name := file.stem.casefold()) in TABLES:
            tables.add(name, (file.name, None), partial(_read_csv, file, name, settings.encoding))
    files = [file for file in files if file.name not in others]
    _add_site_layer(tables, files, settings.encoding)
    with ExitStack() as opened:
        books = [file for file in files if file.suffix.casefold() in WORKBOOK_SUFFIXES]
        book = add_workbook(tables, books, opened) if books and tables.missing() else None
        # Excel's lock file has ~$ before the name, or in place of its first letters.
        locks = tuple(file.name[2:] for file in listed if file.name.startswith("~$"))
        if book and book.name.endswith(locks):
            _log.info("%s seems to be open. It is read as it was last saved.", book.name)
        used = {file for file, _ in tables.places.values()}
        _note_strays(tables, [file for file in files if file.name not in used], book)
        for name in tables.missing():
            tables.problems[name] = [_missing(tables, name)]
        yield tables


def named_files(settings: Settings) -> set[str]:
    """Return every text in the settings that may be the name of a file."""
    return {PurePath(text).name for text in texts_in(settings.model_dump())}


def texts_in(value: object) -> Iterator[str]:
    """Yield every string in nested dicts, lists and tuples."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)


def _table_name(sheet: str) -> str:
    return header_key(sheet).removesuffix(".csv")


def _choose(files: list[Path], missing: set[str]) -> Path | None:
    """Return the workbook with the usual name, or else the one that has missing tables."""
    usual = [file for file in files if file.stem.casefold() == Path(WORKBOOK).stem]
    likely = usual or [file for file in files if _has_any(file, missing)]
    if len(likely) > 1:
        message = f"{listing(file.name for file in likely[1:])} may hold the study's tables too."
        fix = f"Call the one that you mean {WORKBOOK}, and move the others elsewhere."
        raise InputError([Problem(likely[0].name, message, fix)])
    return likely[0] if likely else None


def _has_any(file: Path, tables: set[str]) -> bool:
    from geodata.inputs.workbooks import open_workbook

    try:
        with open_workbook(file, file.name) as book:
            names = set(map(_table_name, book.sheet_names))
    except InputError:
        return False
    # A workbook of results has a sheet of facilities too.
    return bool(names & tables) and "plans" not in names


def _add_sheet(tables: TableFiles, book: "Workbook", sheet: str, name: str) -> None:
    """Add a sheet as a table. One without rows counts as absent, so a file can replace it."""
    from geodata.inputs.worksheets import sheet_table

    table, content = TABLES[name], book.sheet(sheet)
    keys = header_keys(table)
    ids = [column.name for column in table.columns if column.kind == "text"]
    try:
        text = sheet_table(content, book.label(sheet), keys, names=ids)
    except InputError as error:
        tables.add(name, (book.file, sheet), partial(_fail, error))
        return
    # Rows under a header that was not recognised are for the reader to complain of.
    if len(text.cells) or (len(content.rows) > 1 and not set(keys).intersection(text.cells)):
        tables.add(name, (book.file, sheet), lambda: text)
        return
    tables.blank.add(name)
    tables.places.setdefault(name, (book.file, sheet))
    tables.warnings += text.warnings
    if len(text.cells.columns) > 1 and not set(keys).intersection(text.cells):
        fix = f"Start it with a row of column names, such as {', '.join(table.key)}."
        tables.problems[name] = [Problem(text.file, "The sheet has no header.", fix)]


def _fail(error: InputError) -> TextTable:
    raise error


def _refuse_misnamed(tables: TableFiles, book: "Workbook", sheet: str) -> bool:
    meant = closest(_table_name(sheet), TABLES, cutoff=0.75)
    if meant is None or meant in tables.readers:
        return False
    rows = itertools.islice(book.sheet(sheet).rows.values(), HEADER_SEARCH_ROWS)
    words = " ".join(cell for row in rows for cell in row.values() if isinstance(cell, str))
    if not is_meant_as(meant, sheet, words):
        return False
    fix = f"Did you mean '{meant}'? Rename it, or start its name with note_."
    tables.problems[meant] = [Problem(book.label(sheet), "A study has no such table.", fix)]
    return True


def _read_csv(file: Path, name: str, encoding: str | None) -> TextTable:
    data = limits.read_bytes(file, file.name)
    keys, has_lists = header_keys(TABLES[name]), name in ("materials", "rules", "vehicles")
    return read_text_table(data, file.name, keys, encoding, has_lists=has_lists)


def _add_site_layer(tables: TableFiles, files: list[Path], encoding: str | None) -> None:
    named = (file for file in files if file.name.split(".")[0].casefold() == "sites")
    layers = [file for file in named if file.suffix.casefold() in _LAYER_SUFFIXES]
    if layers and "sites" in tables.readers:
        text = f"{listing(file.name for file in layers)} was not read, as the sites are in"
        tables.warnings.append(f"{text} {tables.places['sites'][0]}.")
    elif layers:
        for file in layers:
            tables.add("sites", (file.name, None), partial(_read_layer, tables, file, encoding))


def _read_layer(tables: TableFiles, file: Path, encoding: str | None) -> TextTable:
    text, tables.outlines = read_site_layer(file, encoding)
    return text


def _note_strays(tables: TableFiles, files: list[Path], book: Path | None) -> None:
    """Report each file that is not read, so that it cannot pass for one that is."""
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


def _missing(tables: TableFiles, name: str) -> Problem:
    header = ",".join(column.name for column in TABLES[name].columns if column.required)
    file = tables.names.label(name)
    if name in tables.blank:
        return Problem(file, "The sheet has no rows.", f"Fill it in, with {header}.")
    return Problem(file, "The table is missing.", f"Add it, with {header}.")
