"""Which file or sheet holds each of a study's tables."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePath

from geodata.errors import InputError, Problem
from geodata.inputs import limits
from geodata.inputs.archives import WORKBOOK_SUFFIXES
from geodata.inputs.csv_files import read_text_table
from geodata.inputs.text_table import TextTable
from geodata.messages import closest, listing
from planner.study.columns import TABLES
from planner.study.headers import header_keys
from planner.study.settings import Settings
from planner.study.site_layer import read_site_layer
from planner.study.table_files import WORKBOOK, TableFiles, is_meant_as

_OTHER_WORKBOOKS = (".numbers", ".fods")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES, *_OTHER_WORKBOOKS)
_LAYER_SUFFIXES = (".gpkg", ".geojson", ".json", ".shp", ".zip", ".fgb", ".parquet", ".gml", ".kml")

_log = logging.getLogger("hazplan")


@contextmanager
def find_tables(folder: Path, settings: Settings) -> Iterator[TableFiles]:
    """The tables in a folder, among the files that the settings do not name for another use.

    CSV files that make a whole study are that study, whatever lies beside them.
    """
    listed = sorted(folder.iterdir())
    tables = TableFiles(registers=tuple(keys.label for keys in settings.registers))
    registers, others = {folder / file for file in tables.registers}, named_files(settings)
    files = [file for file in listed if file.name[0] not in ".~" and file not in registers]
    for file in files:
        if file.suffix.casefold() == ".csv" and (name := file.stem.casefold()) in TABLES:
            tables.add(name, (file.name, None), partial(_read_csv, file, name, settings.encoding))
    files = [file for file in files if file.name not in others]
    _add_site_layer(tables, files, settings.encoding)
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


def named_files(value: object) -> set[str]:
    """Whatever in the settings may be the name of a file."""
    if isinstance(value, Settings):
        value = value.model_dump()
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return {name for item in value for name in named_files(item)}
    return {PurePath(value).name} if isinstance(value, str) else set()


def _read_csv(file: Path, name: str, encoding: str | None) -> TextTable:
    data = limits.read_bytes(file, file.name)
    keys, has_lists = header_keys(TABLES[name]), name in ("materials", "rules", "vehicles")
    return read_text_table(data, file.name, keys, encoding, has_lists=has_lists)


def _add_site_layer(tables: TableFiles, files: list[Path], encoding: str | None) -> None:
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
        for file in layers:
            tables.add("sites", (file.name, None), partial(read_site_layer, file, encoding))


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


def _missing(tables: TableFiles, name: str) -> Problem:
    header = ",".join(column.name for column in TABLES[name].columns if column.required)
    file = tables.names.label(name)
    if name in tables.blank:
        return Problem(file, "The sheet has no rows.", f"Fill it in, with {header}.")
    return Problem(file, "The table is missing.", f"Add it, with {header}.")
