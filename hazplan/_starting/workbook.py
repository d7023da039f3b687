"""Turn a newly written study of CSV files into one with a workbook."""

from pathlib import Path

from geodata.errors import InputError, Problem, listing
from geodata.inputs.tables.text import read_text_table
from planner.study.columns import TABLES
from planner.study.headers import header_keys
from planner.study.settings import FILE_NAME
from planner.study.table_files import WORKBOOK
from planner.study.workbook_template import write_workbook


def require_room(folder: Path) -> None:
    """Refuse a folder with a workbook or tables of the user's own, before anything is written."""
    names = {WORKBOOK, *(f"{name}.csv" for name in TABLES)}
    if taken := sorted(file.name for file in folder.glob("*") if file.name.casefold() in names):
        message = f"It already holds {listing(taken)}."
        raise InputError([Problem(str(folder), message, "Name a new or an empty folder.")])


def move_tables_to_workbook(folder: Path) -> None:
    """Write the workbook, remove the CSV files, and mend the comments that name them."""
    files = {name: file for name in TABLES if (file := folder / f"{name}.csv").exists()}
    tables = {
        name: read_text_table(file.read_bytes(), file.name, header_keys(TABLES[name]))
        for name, file in files.items()
    }
    write_workbook(folder / WORKBOOK, tables)
    for file in files.values():
        file.unlink()
    text = f"# The tables are the sheets of {WORKBOOK}.\n"
    for line in (folder / FILE_NAME).read_text("utf-8").splitlines(keepends=True):
        for name in TABLES if line.startswith("#") else ():
            line = line.replace(f"{name}.csv", f"sheet {name}")
        text += line
    (folder / FILE_NAME).write_text(text, "utf-8", newline="\n")
