"""Open a workbook of any format, and read it sheet by sheet within the limits."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from python_calamine import CalamineError

from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs import limits
from geodata.inputs.tables.workbook_archive import Archive
from geodata.inputs.tables.workbook_cells import Sheet
from geodata.inputs.tables.workbook_others import CalamineSheets, ods_merges
from geodata.inputs.tables.workbook_xlsx import XlsxSheets

_Sheets = XlsxSheets | CalamineSheets
_XLS_START = b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Workbook:
    """An open workbook. `file` is its name in messages."""

    file: str
    _sheets: _Sheets

    @property
    def sheet_names(self) -> list[str]:
        return self._sheets.names

    def label(self, name: str) -> str:
        """What messages call a sheet."""
        return f"{self.file}, sheet {name}"

    def sheet(self, name: str) -> Sheet:
        """Read a sheet."""
        with _reader_errors(self.file):
            return self._sheets.read(name)


@contextmanager
def open_workbook(path: Path, file: str) -> Iterator[Workbook]:
    """Open a workbook by its content, whatever its suffix. Macros and links are never followed."""
    with ExitStack() as opened:
        with _reader_errors(file):
            limits.WORKBOOK_BYTES.require(path.stat().st_size, file)
            sheets = _sheets(path, file, opened)
            if not sheets.names:
                raise ValueError("it has no worksheet, or is a Strict Open XML file")
        yield Workbook(file, sheets)


def _sheets(path: Path, file: str, opened: ExitStack) -> _Sheets:
    stream = opened.enter_context(path.open("rb"))
    is_xls = stream.read(len(_XLS_START)) == _XLS_START
    stream.seek(0)
    if is_xls:
        return CalamineSheets(stream, file)
    archive = opened.enter_context(Archive(path, file))
    if "xl/workbook.bin" in archive.namelist():
        limits.WORKBOOK_BYTES.require(sum(part.file_size for part in archive.infolist()), file)
        return CalamineSheets(stream, file)
    if "content.xml" in archive.namelist():
        return CalamineSheets(stream, file, ods_merges(archive))
    return XlsxSheets(stream, archive, file)


@contextmanager
def _reader_errors(file: str) -> Iterator[None]:
    try:
        # openpyxl remarks on what it would lose in saving.
        with warnings.catch_warnings(action="ignore"):
            yield
    except (HazplanError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except PermissionError as error:
        fix = "Close it in other programs, and check its permissions."
        raise InputError([Problem(file, f"It cannot be read ({error.strerror}).", fix)]) from None
    # A damaged part fails with whatever its first wrong value leads to. In calamine that may be
    # a panic, which is no Exception.
    except BaseException as error:  # noqa: BLE001
        reason = (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")
        if isinstance(error, zipfile.BadZipFile | CalamineError):
            reason = "it is damaged, has a password, is too large, or is in another format"
        fix = "Open it, and save it as an Excel Workbook (.xlsx) without a password."
        raise InputError([Problem(file, f"The workbook cannot be read ({reason}).", fix)]) from None
