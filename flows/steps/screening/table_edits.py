"""Add rows to a user's CSV table, in its own encoding, delimiter, decimal mark and headers."""

import codecs
import csv
import io
from collections.abc import Collection

import pandas as pd

from geodata.inputs.csv_files import csv_text, decode, normalize_text, read_text_table
from geodata.inputs.text_table import header_key
from planner.study.columns import TABLES
from planner.study.table_parsing import column_name, header_keys


def updated(
    data: bytes,
    name: str,
    new: pd.DataFrame,
    closed: Collection[tuple[str, str]],
    stated: str | None = None,
) -> bytes:
    """A table with the `new` rows, and with the `closed` sites and technologies marked so.

    `stated` is the study's encoding.
    """
    table = read_text_table(data, f"{name}.csv", header_keys(TABLES[name]), stated)
    text, encoding = decode(data, table.file, stated)
    lines, start = io.StringIO(text).readlines(), (table.header_row or 1) - 1
    header, *rows = csv.reader(lines[start:], delimiter=table.delimiter, skipinitialspace=True)
    keys = [column_name(header_key(cell)) for cell in header]
    needed = [*new, "status"] if closed else list(new)
    added = [key for key in needed if key not in keys]
    header, keys = header + added, keys + added
    width = max(map(len, [header, *rows]))
    rows = [row + [""] * (width - len(row)) for row in rows]
    for row in rows if closed else ():
        if (
            tuple(normalize_text(row[keys.index(key)]).strip() for key in ("site", "technology"))
            in closed
        ):
            row[keys.index("status")] = "closed"
    axes = [key for key in ("lon", "lat") if key in new]
    if any("," in row[keys.index(key)] for row in rows for key in axes):
        new = new.assign(**{key: [cell.replace(".", ",") for cell in new[key]] for key in axes})
    keys += [""] * (width - len(keys))
    rows += [[cells.get(key, "") for key in keys] for cells in new.to_dict("records")]
    text = "".join(lines[:start]) + csv_text([header, *rows], table.delimiter)
    text = text.replace("\n", "\r\n") if b"\r" in data else text
    if data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = f"\ufeff{text}"
    try:
        return text.encode(encoding)
    except UnicodeEncodeError:  # With a mark, it is read rightly whatever the study states.
        return text.encode("utf-8-sig")
