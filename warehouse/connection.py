"""Short connections to the warehouse. A writer locks out every other process, so never linger.

Threads of one process take turns, as DuckDB cannot read and write one file on separate terms.
"""

import logging
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from duckdb import DuckDBPyConnection

from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import commit_draft
from warehouse import database_file, migrations, schema
from warehouse.database_file import open_database
from warehouse.tables.table import SqlTable, literal

Connection = DuckDBPyConnection
FILE_NAME = "warehouse.duckdb"

_log = logging.getLogger("hazplan")


@dataclass
class _FileState:
    """One warehouse file within this process. `con` belongs to the thread that holds the `lock`."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    con: Connection | None = None
    is_writing: bool = False
    # The file as it was when it was last seen with the current schema.
    last_current: database_file.Stamp | None = None
    # The same when it was last written, with the analyses' tables that it then had.
    last_written: tuple[database_file.Stamp, Sequence[SqlTable]] | None = None


_states: dict[Path, _FileState] = {}


@contextmanager
def writing(results: Path, analysis_tables: Sequence[SqlTable] = ()) -> Iterator[Connection]:
    """Open one transaction on the warehouse in `results`, creating or migrating it if need be.

    The file gains whichever of the `analysis_tables`, or of their columns, it lacks.
    """
    try:
        results.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"The results folder cannot be made ({error.strerror})."
        problem = Problem(str(results), message, "Choose another with `results=`.")
        raise InputError([problem]) from None
    with _shared(results / FILE_NAME, analysis_tables, write=True) as con:
        yield con


@contextmanager
def reading(results: Path, analysis_tables: Sequence[SqlTable] = ()) -> Iterator[Connection]:
    """Open a connection that changes no file.

    A missing warehouse reads as empty, and an old one as current. Whichever of the
    `analysis_tables` the file lacks read as empty.
    """
    with _shared(results / FILE_NAME, (), write=False) as con:
        migrations.add_missing(con, analysis_tables, temporary=True)
        yield con


@contextmanager
def rewriting(results: Path, analysis_tables: Sequence[SqlTable] = ()) -> Iterator[Connection]:
    """Open a connection with an empty database `draft`, which replaces the file in the end.

    Only so does a file shrink, because DuckDB never gives back the space of deleted rows. After any
    failure the file is as it was.
    """
    path = (results / FILE_NAME).resolve()
    with (
        _state_of(path).lock,
        database_file.explaining_errors(path),
        database_file.draft_beside(path) as draft,
    ):
        with _open_current(path, analysis_tables) as con:
            con.begin()
            migrations.add_missing(con, analysis_tables, temporary=False)
            con.commit()
            con.execute("CHECKPOINT")
            con.execute(f"ATTACH {literal(str(draft))} AS draft")
            yield con
            con.execute("CHECKPOINT draft")
            con.execute("DETACH draft")
            draft.chmod(path.stat().st_mode)
            copied = database_file.stamp(path)
            with suppress(PermissionError):
                draft.replace(path)
                return
        # Windows replaces no file that is open, here or elsewhere.
        if database_file.stamp(path) != copied or database_file.wal_path(path).exists():
            raise HazplanError(f"{path} was written to meanwhile. Run the command again.")
        draft.replace(path)


def _state_of(path: Path) -> _FileState:
    return _states.setdefault(path.resolve(), _FileState())


@contextmanager
def _shared(
    path: Path, analysis_tables: Sequence[SqlTable], *, write: bool
) -> Iterator[Connection]:
    """Open the file, or go on with the connection that this thread already has to it."""
    state = _state_of(path)
    with state.lock:
        if state.con is not None:
            assert state.is_writing or not write, "Stop reading before writing."
            yield state.con
            return
        connection = _transaction(path, analysis_tables) if write else _view(path)
        with database_file.explaining_errors(path), connection as con:
            state.con, state.is_writing = con, write
            try:
                yield con
            except BaseException:
                con.interrupt()  # After Ctrl-C, closing would wait for the query to end.
                raise
            finally:
                state.con = None


@contextmanager
def _transaction(path: Path, analysis_tables: Sequence[SqlTable]) -> Iterator[Connection]:
    state = _state_of(path)
    if not _exists(path):
        # Two at once, or a crash, would leave a file that was only begun.
        with database_file.draft_beside(path) as draft:
            database_file.create(draft, schema.layout(analysis_tables))
            state.last_current = database_file.stamp(draft)
            state.last_written = state.last_current, analysis_tables
            commit_draft(draft, path, overwrite=False)
    with _open_current(path, analysis_tables) as con:
        is_empty = not schema.version_of(con, path)
        con.begin()
        if is_empty:
            con.execute(schema.layout())
        if state.last_written != (database_file.stamp(path), analysis_tables):
            migrations.add_missing(con, analysis_tables, temporary=False)
        yield con
        con.commit()
    state.last_current = database_file.stamp(path)
    state.last_written = state.last_current, analysis_tables


@contextmanager
def _view(path: Path) -> Iterator[Connection]:
    if _exists(path):
        with open_database(path, read_only=True) as con:
            if version := schema.version_of(con, path):
                if version < schema.VERSION:
                    migrations.read_as_current(con, version)
                else:
                    _state_of(path).last_current = database_file.stamp(path)
                yield con
                return
    with (
        database_file.draft_beside(Path(tempfile.gettempdir(), FILE_NAME)) as empty,
        open_database(empty, read_only=False) as con,
    ):
        migrations.read_as_current(con, schema.VERSION)
        yield con


def _exists(path: Path) -> bool:
    log = database_file.wal_path(path)
    if log.exists() and not path.exists():
        message = f"The warehouse is missing, but {log.name} from it is still here."
        fix = "Put the warehouse back, or delete that file to start anew."
        raise InputError([Problem(str(path), message, fix)])
    return path.exists()


@contextmanager
def _open_current(path: Path, analysis_tables: Sequence[SqlTable]) -> Iterator[Connection]:
    """Open the file for writing, after migrating it unless it is empty or current."""
    while True:
        backed_up = _look_first(path)
        with open_database(path, read_only=False) as con:
            if 0 < (version := schema.version_of(con, path)) < schema.VERSION:
                con.execute("CHECKPOINT")  # What a crash left in the log belongs in the backup.
                if database_file.stamp(path) != backed_up:
                    continue
                migrations.migrate(con, version, analysis_tables)
            yield con
            return


def _look_first(path: Path) -> database_file.Stamp | None:
    """Back up an old file and return its stamp, since merely opening it to write may change it."""
    state = _state_of(path)
    seen, state.last_current = state.last_current, None
    if database_file.stamp(path) == seen and not database_file.wal_path(path).exists():
        return None
    with open_database(path, read_only=True) as con:
        version = schema.version_of(con, path)
        if 0 < version < schema.VERSION and not database_file.wal_path(path).exists():
            _log.info("The old warehouse is kept as %s", database_file.back_up(path, version))
            return database_file.stamp(path)
    return None
