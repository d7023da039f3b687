"""Run a user's SQL query so that it can read the warehouse and do nothing else."""

import re
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import duckdb
import pandas as pd
from duckdb import DuckDBPyConnection as Connection
from duckdb import StatementType

from geodata.errors import InputError, Problem
from warehouse import database_file
from warehouse.connection import reading
from warehouse.tables.table import quoted

# The connection is read-only already. These take away every other file and the network.
_RESTRICTIONS = (
    "SET enable_external_access = false",
    "SET disabled_filesystems = 'LocalFileSystem'",
    "SET python_enable_replacements = false",
    "SET TimeZone = 'UTC'",
    "SET lock_configuration = true",
)
# DuckDB calls a PIVOT several statements, as it first looks for the columns.
_READING_STATEMENTS = (StatementType.SELECT, StatementType.MULTI)
# pandas would turn a sum of whole numbers into a real one, and a date into its midnight.
_CASTS = {"geometry": "ST_AsText({})", "hugeint": "{}::BIGINT", "date": "{}::VARCHAR"}
_READ_ONLY = "Only the warehouse can be read here, and nothing can be changed."
_TO_A_FILE = "Give one SELECT. To save its result, add `format=csv` and redirect the output."

CATALOG_QUERY = """
    SELECT name, kind, about FROM (
        SELECT view_name AS name, 'view' AS kind, comment AS about FROM duckdb_views()
        WHERE NOT internal
        UNION SELECT function_name, 'macro', comment FROM duckdb_functions() WHERE NOT internal
        UNION SELECT table_name, 'table', comment FROM duckdb_tables()
    ) QUALIFY row_number() OVER (PARTITION BY name ORDER BY length(about) DESC) = 1
    ORDER BY kind = 'table', name
"""


def run_query(results: Path, query: str) -> pd.DataFrame:
    """Return the result of one SELECT, with any shapes as WKT."""
    with reading(results) as con:
        for restriction in _RESTRICTIONS:
            con.execute(restriction)
        try:
            return _run_interruptibly(con, query)
        except duckdb.PermissionException:
            raise InputError([Problem("The query", _READ_ONLY, _TO_A_FILE)]) from None
        except duckdb.Error as error:
            is_out_of_memory = isinstance(error, duckdb.OutOfMemoryException)
            if is_out_of_memory or database_file.is_storage_error(error):
                raise
            message = re.sub(r"\s*Please try installing.*", "", str(error), flags=re.DOTALL)
            hint = _quoting_hint(query, message)
            fix = f"\n{hint}`hazplan sql STUDY` lists the views and tables."
            raise InputError([Problem("The query", message, fix)]) from None


def _quoting_hint(query: str, message: str) -> str:
    """Return a hint if text was taken for a column. A shell may have removed its quotes."""
    if not (unknown := re.search(r'Referenced column "(.+?)" (?:was )?not found', message)):
        return ""
    name = unknown[1]
    if f'"{name}"' not in query and not re.search(rf"=\s*{re.escape(name)}(?!\w)", query):
        return ""
    text = name.replace("'", "''")
    return f"If {name} is text, put it in single quotes: '{text}'. Double quotes name a column.\n"


def _run_interruptibly(con: Connection, query: str) -> pd.DataFrame:
    """Run the query on another thread, since DuckDB may not notice Ctrl-C in a long step."""
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(_run_select, con, query)
        try:
            while not wait([future], timeout=0.1).done:
                pass
        finally:
            while not future.done():
                con.interrupt()
                wait([future], timeout=0.1)
        return future.result()


def _run_select(con: Connection, query: str) -> pd.DataFrame:
    statements = con.extract_statements(query)
    if len(statements) != 1:
        message = f"It has {len(statements)} statements."
        raise InputError([Problem("The query", message, "Give one SELECT.")])
    if statements[0].type not in _READING_STATEMENTS or (rows := con.sql(query)) is None:
        raise InputError([Problem("The query", _READ_ONLY, _TO_A_FILE)])
    fields = (
        _CASTS.get(kind.id, "{}").format(f"#{number}") + f" AS {quoted(name)}"
        for number, (name, kind) in enumerate(zip(rows.columns, rows.types, strict=True), start=1)
    )
    return rows.project(", ".join(fields)).df()
