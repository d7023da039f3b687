"""Declare a table once, with its documentation, and derive its SQL from the declaration."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely
from duckdb import DuckDBPyConnection as Connection

GEOMETRY = "GEOMETRY('OGC:CRS84')"


class SqlColumn(NamedTuple):
    """A column of a warehouse table, with its name, DuckDB type and documentation."""

    name: str
    type: str
    doc: str


# The tables of one kind of analysis by name. Each has what one row is, and its columns.
Layouts = dict[str, tuple[str, tuple[SqlColumn, ...]]]


@dataclass(frozen=True)
class SqlTable:
    """The declaration of a warehouse table, through which its rows are written and read.

    Attributes:
        name: The table's name in SQL.
        doc: What one row is. It becomes the table's comment and its text in the reference.
        columns: The columns in order. One named `geometry` takes and gives Shapely shapes in WGS84.
    """

    name: str
    doc: str
    columns: tuple[SqlColumn, ...]

    def definition(self, *, temporary: bool = False) -> str:
        """Return the SQL that creates the table, with the comment on what a row is."""
        fields = ", ".join(f'"{column.name}" {column.type}' for column in self.columns)
        create = f"CREATE {'TEMP ' if temporary else ''}TABLE {self.name} ({fields})"
        return f"{create}; COMMENT ON TABLE {self.name} IS {literal(self.doc)}"

    def column_comments(self) -> str:
        """Return the SQL that documents the columns. It takes far longer than the `definition`."""
        return "; ".join(
            f'COMMENT ON COLUMN {self.name}."{c.name}" IS {literal(c.doc)}' for c in self.columns
        )

    def layout(self, *, temporary: bool = False) -> str:
        """Return the SQL that creates the table, with comments on a lasting one's columns."""
        definition = self.definition(temporary=temporary)
        return definition if temporary else f"{definition}; {self.column_comments()}"

    def insert(self, con: Connection, rows: pd.DataFrame, **constants: object) -> None:
        """Append `rows`, with `constants` for the columns that are the same in all of them."""
        if rows.empty:
            return
        fields = []
        for column in self.columns:
            field = f"${column.name}" if column.name in constants else f'"{column.name}"'
            fields.append(f"ST_GeomFromWKB({field})" if column.type == GEOMETRY else field)
        wanted = [column.name for column in self.columns if column.name not in constants]
        # DuckDB finds it by this name. Registering a DataFrame takes three times as long.
        _incoming_rows = pa.table({name: _as_arrow(rows[name]) for name in wanted})
        query = f"INSERT INTO {self.name} SELECT {', '.join(fields)} FROM _incoming_rows"
        con.execute(query, constants)

    def has(self, con: Connection, **equal: object) -> bool:
        """Return whether any row has the column values in `equal`."""
        query = f"SELECT 1 FROM {self.name} WHERE {_matching(equal)} LIMIT 1"
        return bool(con.execute(query, equal).fetchall())

    def select(self, con: Connection, **equal: object) -> pd.DataFrame:
        """Return the rows that match `equal`, in the order written and without those columns."""
        fields = ", ".join(
            f'ST_AsWKB("{name}") AS "{name}"' if kind == GEOMETRY else f'"{name}"'
            for name, kind, _ in self.columns
            if name not in equal
        )
        # DuckDB keeps the order of insertion through a plain filter, so nothing needs sorting.
        query = f"SELECT {fields} FROM {self.name} WHERE {_matching(equal)}"
        return with_shapes(con.execute(query, equal).df())

    def records(self, con: Connection, **equal: object) -> list[dict[str, Any]]:
        """Return the rows that match `equal` as plain Python values, in the order written."""
        cursor = con.execute(f"FROM {self.name} WHERE {_matching(equal)}", equal)
        names = [name for name, *_ in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


class TableList(list[SqlTable]):
    """The tables of one topic, in the order in which they were declared."""

    def declare(self, name: str, doc: str, *columns: SqlColumn) -> SqlTable:
        """Add a table to the list, and return it."""
        self.append(SqlTable(name, doc, columns))
        return self[-1]


def _matching(names: Iterable[str]) -> str:
    return " AND ".join(f'"{name}" = ${name}' for name in names) or "true"


def _as_arrow(cells: pd.Series) -> pa.Array:
    if cells.name == "geometry":
        return pa.array(shapely.to_wkb(cells.to_numpy(object)), pa.large_binary())
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowInvalid, pa.ArrowTypeError):  # DuckDB casts mixed types from their text.
        return pa.array(cells.astype("str"), from_pandas=True)


def with_shapes(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a query's rows with any `geometry` column converted from WKB to shapes."""
    if "geometry" not in rows:
        return rows
    wkb = [bytes(b) if isinstance(b, bytes | bytearray) else None for b in rows["geometry"]]
    shapes = shapely.from_wkb(np.array(wkb, object))
    return rows.assign(geometry=pd.Series(shapes, rows.index, dtype=object))


def literal(text: str) -> str:
    """Quote text for the few SQL statements that take no parameters."""
    return "'" + text.replace("'", "''") + "'"


def quoted(name: str) -> str:
    """Quote the name of a table or a column for SQL."""
    return '"' + name.replace('"', '""') + '"'


def text(name: str, doc: str) -> SqlColumn:
    """Declare a column of text."""
    return SqlColumn(name, "VARCHAR", doc)


def number(name: str, doc: str) -> SqlColumn:
    """Declare a column of real numbers."""
    return SqlColumn(name, "DOUBLE", doc)


def integer(name: str, doc: str) -> SqlColumn:
    """Declare a column of 32-bit integers."""
    return SqlColumn(name, "INTEGER", doc)


def boolean(name: str, doc: str) -> SqlColumn:
    """Declare a column that is true or false."""
    return SqlColumn(name, "BOOLEAN", doc)


def geometry(doc: str) -> SqlColumn:
    """Declare the column `geometry`, which holds shapes in WGS84."""
    return SqlColumn("geometry", GEOMETRY, doc)


def big_integer(name: str, doc: str) -> SqlColumn:
    """Declare a column of 64-bit whole numbers, which is what pandas holds."""
    return SqlColumn(name, "BIGINT", doc)


def layout(doc: str, *columns: SqlColumn) -> tuple[str, tuple[SqlColumn, ...]]:
    """Declare a table of an analysis's results: what one row is, and its columns."""
    return doc, columns
