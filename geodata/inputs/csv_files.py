"""Read CSV and other delimited text as people save it, and write it safely for spreadsheets."""

import codecs
import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import webencodings

from geodata.arrays import starts
from geodata.errors import InputError, Problem, first_problems
from geodata.inputs import limits, text_table
from geodata.inputs.text_table import TextTable

_INVISIBLE = re.compile("[\ufeff\u200b\u2060\x1a]")
# Normalising takes quadratic time in a run of accents, so it is done in pieces.
_ACCENTED = re.compile(r"[\x00-\x7f]?[^\x00-\x7f]{1,1000}")
STATE_ENCODING = (
    "Save it as UTF-8. For a table or a shapefile you can instead name its encoding at the top of "
    'study.toml, or beside the key that names the file: encoding = "cp1252" for Western European, '
    '"cp1250" for Central European, "cp1251" for Cyrillic, "gbk" for Chinese, or "utf-16-le".'
)

_DELIMITERS = ",;\t|"
_FILLED_LINE = re.compile(f'^[{_DELIMITERS} "]*+[^\n]+', re.MULTILINE)
_BATCH_ROWS = 2000
_MAX_CELLS_KEPT_WHOLE = 10_000_000

# Some spreadsheets take the full-width forms of these signs for the signs themselves.
_FORMULA = re.compile("[\t\r]|\\s*[-=+@\uff1d\uff0b\uff0d\uff20]")
_SIGNED_NUMBER = re.compile(r"[+-][\d.,]*(\d[eE][+-]?\d+)?\s*")

_Record = tuple[int, list[str]]  # a row's number and its cells


class _Batch(NamedTuple):
    """Some rows of a file, so that a long one takes no step in Python for each."""

    rows: list[int]
    cells: list[list[str]]


class Decoded(NamedTuple):
    """A file's text with plain line ends, and the encoding that it was saved in."""

    text: str
    encoding: str


def read_text_table(
    data: bytes,
    file: str,
    expected: Collection[str],
    encoding: str | None = None,
    *,
    has_lists: bool = False,
) -> TextTable:
    """Read delimited text, and detect its delimiter and its header row.

    The `expected` header keys tell the header from any title above it. `encoding` is the one that
    the study states, if any. In a table that `has_lists`, a cell may join several names with `|`.
    """
    text = decode(data, file, encoding).text
    limits.ROWS.require(rows := text.count("\n") - 1, file)
    blocks = _blocks(text, file)
    delimiter, header_row, above = _find_header(text, file, expected)
    lines = itertools.chain.from_iterable(_unpadded(text[block], delimiter) for block in blocks)
    batches = _batches(itertools.islice(lines, header_row - 1, None), file, delimiter, header_row)
    headers = [text_table.header_key(cell) for cell in next(batches).cells[0]]
    limits.COLUMNS.require(len(headers), file)
    positions = text_table.column_positions(file, header_row, headers, expected)
    keeps_all = rows * len(positions) <= _MAX_CELLS_KEPT_WHOLE
    kept = {name: at for name, at in positions.items() if keeps_all or name in expected}
    if has_lists and delimiter == "|":
        batches = _require_full_rows(batches, file, len(headers))
    cells = _columns(_require_named_cells(batches, file, headers), kept, file)
    warnings = text_table.data_above_header(file, above, len(positions))
    unread = tuple(name for name in positions if name not in kept)
    return TextTable(file, cells, delimiter, header_row, warnings, unread)


def decode(data: bytes, file: str, stated: str | None = None) -> Decoded:
    """Decode a file by its byte-order mark, or else in the `stated` encoding, or as UTF-8."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        fix = "Save it as CSV (UTF-8)."
        raise InputError([Problem(file, "This is a workbook or an archive.", fix)])
    # Python's own names, since the web's have no cp949 or cp850.
    unmarked = webencodings.Encoding(stated or "utf-8", codecs.lookup(stated or "utf-8"))
    try:
        text, encoding = webencodings.decode(data, unmarked, "strict")
    except UnicodeDecodeError as error:
        decodable = data[: len(data) - len(error.object) + error.start]
        text, encoding = webencodings.decode(decodable, unmarked)
    else:
        if "\0" not in text:
            return Decoded(normalize_text(text), encoding.name)
    row = normalize_text(text.partition("\0")[0]).count("\n") + 1
    message = f"This is not text in the encoding {encoding.name}."
    raise InputError([Problem(file, message, STATE_ENCODING, row)])


def normalize_text(text: str) -> str:
    """Unify accents and line ends and drop invisible characters, so that like text is equal."""
    text = _INVISIBLE.sub("", text)
    if not unicodedata.is_normalized("NFC", text):
        text = _ACCENTED.sub(lambda run: unicodedata.normalize("NFC", run[0]), text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def csv_text(rows: Iterable[Iterable[str]], delimiter: str = ",") -> str:
    """Return rows of cells as delimited text, with anything like a formula escaped."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerows(map(escape_formula, row) for row in rows)
    return text.getvalue()


def escape_formula(cell: str, *, read_back: bool = True) -> str:
    """Prefix a cell that a spreadsheet would run as a formula. All CSV output needs this.

    In a table that a study may `read_back`, the prefix is a space, which the reader trims, and
    numbers stay numbers. Otherwise it is the apostrophe that spreadsheets use themselves.
    """
    if not _FORMULA.match(cell) or (read_back and _SIGNED_NUMBER.fullmatch(cell)):
        return cell
    return f" {cell}" if read_back else f"'{cell}"


def output_encoding(stated: str | None) -> str:
    """Return the encoding to write a table in, so that a study with the `stated` one reads it."""
    return "utf-8-sig" if stated else "utf-8"


def _blocks(text: str, file: str) -> list[slice]:
    """Split the text into blocks of whole lines, and refuse a line that is too long."""
    blocks, start = [], 0
    while len(text) - start > limits.LINE.most:
        end = text.rfind("\n", start, start + limits.LINE.most + 1) + 1
        if not end:
            raise limits.LINE.refusal(file, "The line is too long.", text.count("\n", 0, start) + 1)
        blocks.append(slice(start, end))
        start = end
    return [*blocks, slice(start, None)]


def _find_header(text: str, file: str, expected: Collection[str]) -> tuple[str, int, list[_Record]]:
    """Return the delimiter and row that give the most expected headers, and the rows above."""

    def cells(line: re.Match[str], delimiter: str) -> list[str]:
        parts = line[0].split(delimiter, limits.COLUMNS.most)
        return [cell.strip().strip('"') for cell in parts]

    lines = list(itertools.islice(_FILLED_LINE.finditer(text), text_table.HEADER_SEARCH_ROWS))
    readings = (cells(line, delimiter) for line in lines for delimiter in _DELIMITERS)
    best = text_table.likeliest_header(readings, expected)
    if best is None:
        fix = "Start it with a row of column names."
        raise InputError([Problem(file, "The file is empty.", fix)])
    at, kind = divmod(best, len(_DELIMITERS))
    rows = [text.count("\n", 0, line.start()) + 1 for line in lines[: at + 1]]
    above = [(rows[n], cells(line, _DELIMITERS[kind])) for n, line in enumerate(lines[:at])]
    return _DELIMITERS[kind], rows[at], above


def _unpadded(text: str, delimiter: str) -> Iterator[str]:
    """Return the lines of a text, without the spaces after a cell's closing quote."""
    if '" ' in text:
        text = re.sub(f'(?<=[^"\n]") +(?=[{delimiter}]|$)', "", text, flags=re.MULTILINE)
    return io.StringIO(text)


def _batches(lines: Iterable[str], file: str, delimiter: str, row: int) -> Iterator[_Batch]:
    """Yield the header by itself, which is in `row`, and then the rows that are not empty."""
    # Strict quoting, because an unclosed quote would swallow the rows below it.
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    for size in itertools.chain([1], itertools.repeat(_BATCH_ROWS)):
        cells: list[list[str]] = []
        error = None
        try:
            cells.extend(itertools.islice(reader, size))
        except csv.Error as raised:
            error = raised
        texts = list(map("".join, cells))
        # A quoted cell may span lines.
        breaks = np.fromiter(map(str.count, texts, itertools.repeat("\n")), np.int64)
        *rows, row = (row + starts(breaks + 1)).tolist()
        if error:
            raise InputError([_unsplittable(file, row, error)])
        if not cells:
            return
        kept = [True] if size == 1 else list(map(str.strip, texts))
        yield _Batch(list(itertools.compress(rows, kept)), list(itertools.compress(cells, kept)))


def _unsplittable(file: str, row: int, error: csv.Error) -> Problem:
    message = f"The row cannot be split into cells ({error})."
    fix = 'Close the quote, and write a quote inside a quoted cell as "".'
    if "field limit" in str(error):
        message = f"A cell is too long: the limit is {csv.field_size_limit():,} characters."
        fix = "Shorten it, or close its quote."
    return Problem(file, message, fix, row)


def _require_full_rows(batches: Iterator[_Batch], file: str, width: int) -> Iterator[_Batch]:
    """Refuse a row without the header's `width`, since an unquoted list would shift its cells."""
    fix = 'Write every cell, and put quotes around names that are joined by |, as in "A|B".'
    for batch in batches:
        for row, cells in zip(*batch, strict=True):
            if len(cells) != width and sum(bool(cell.strip()) for cell in cells) > 1:
                message = f"The row has {len(cells)} cells, but the header has {width}."
                raise InputError([Problem(file, message, fix, row)])
        yield batch


def _require_named_cells(
    batches: Iterator[_Batch], file: str, headers: list[str]
) -> Iterator[_Batch]:
    """Yield the rows, then refuse any cells that stand under no header."""
    width, unnamed = len(headers), [not header for header in headers]
    has_unnamed = any(unnamed)
    shortest = limits.LINE.most
    long: list[tuple[int, int, bool]] = []
    headerless: list[tuple[int, str]] = []
    for batch in batches:
        widths = set(map(len, batch.cells))
        shortest = min([shortest, *widths])
        if has_unnamed or max(widths, default=0) > width:
            for row, cells in zip(*batch, strict=True):
                if len(cells) > width:
                    long.append((row, len(cells), bool("".join(cells[width:]).strip())))
                if stray := " ".join(itertools.compress(cells, unnamed)).strip():
                    headerless.append((row, stray))
        yield batch
    # A row longer than its neighbours has a stray delimiter, even if its last cells are blank.
    split = {row: count for row, count, spills in long if spills or count > shortest}
    fix = "Put quotes around any name or number that holds the separator."
    problems = first_problems(
        Problem(file, f"The row has {count} cells, but the header has {width}.", fix, row)
        for row, count in split.items()
    )
    problems += first_problems(
        text_table.unnamed_cell(file, row, text) for row, text in headerless if row not in split
    )
    if problems:
        raise InputError(problems)


def _columns(batches: Iterator[_Batch], positions: Mapping[str, int], file: str) -> pd.DataFrame:
    rows: list[int] = []
    columns: dict[str, list[str]] = {name: [] for name in positions}
    for batch in batches:
        rows += batch.rows
        if len(rows) * len(columns) > limits.CELLS.most:
            raise limits.CELLS.refusal(file)
        for name, at in positions.items():
            written = [cells[at] if at < len(cells) else "" for cells in batch.cells]
            # Equal cells share one string, which is most of a large table's memory.
            trimmed, shared = list(map(str.strip, written)), dict[str, str]()
            columns[name] += map(shared.setdefault, trimmed, trimmed)
    return text_table.cell_frame(columns, rows)
