"""A study's tables as the sheets of one workbook."""

import itertools
import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from geodata.errors import InputError, Problem
from geodata.inputs.text_table import HEADER_SEARCH_ROWS, TextTable, header_key
from geodata.inputs.workbooks import Workbook, open_workbook
from geodata.inputs.worksheets import sheet_table
from geodata.messages import closest, listing
from planner.study.columns import TABLES
from planner.study.headers import header_keys
from planner.study.table_files import WORKBOOK, TableFiles, is_meant_as

_OWN_SHEETS = re.compile(r"(guide|about|read_?me|notes?|comments?|remarks?)(_.*)?|#.*")


def add_workbook(tables: TableFiles, files: list[Path], opened: ExitStack) -> Path | None:
    """Add the sheets of the study's workbook, if one of `files` is that, and return it.

    Raises:
        InputError: if the workbook cannot be read, or it is not clear which is meant.
    """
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
            f"{book.file}, sheet{'s' if len(unread) > 1 else ''} {listing(unread)}: not one of a "
            "study's tables, and not read. If that is right, start the name with note_."
        )
    for name in TABLES:
        tables.places.setdefault(name, (book.file, name))
    return path


def _table_name(sheet: str) -> str:
    return header_key(sheet).removesuffix(".csv")


def _choose(files: list[Path], missing: set[str]) -> Path | None:
    """The workbook with the usual name, or else the one that has tables which are missing."""
    usual = [file for file in files if file.stem.casefold() == Path(WORKBOOK).stem]
    likely = usual or [file for file in files if _has_any(file, missing)]
    if len(likely) > 1:
        message = f"{listing(file.name for file in likely[1:])} may hold the study's tables too."
        fix = f"Call the one that you mean {WORKBOOK}, and move the others elsewhere."
        raise InputError([Problem(likely[0].name, message, fix)])
    return likely[0] if likely else None


def _has_any(file: Path, tables: set[str]) -> bool:
    try:
        with open_workbook(file, file.name) as book:
            names = set(map(_table_name, book.sheet_names))
    except InputError:
        return False
    # A workbook of results has a sheet of facilities too.
    return bool(names & tables) and "plans" not in names


def _add_sheet(tables: TableFiles, book: Workbook, sheet: str, name: str) -> None:
    """A sheet without rows is as good as none, so that a file can take its place."""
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


def _refuse_misnamed(tables: TableFiles, book: Workbook, sheet: str) -> bool:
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
