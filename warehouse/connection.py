"""Short connections to the warehouse. A writer locks out every other process, so never linger.

Threads of one process take turns, as DuckDB cannot read and write one file on separate terms.
"""

import logging
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from duckdb import DuckDBPyConnection as Connection

from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import commit_draft
from warehouse import database_file, migrations, schema
from warehouse.database_file import open_database
from warehouse.tables.table import literal

FILE_NAME = "warehouse.duckdb"

_log = logging.getLogger("hazplan")


@dataclass
class _Turn:
    """One file within this process. `con` belongs to the thread that has the `lock`."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    con: Connection | None = None
    is_writing: bool = False
    last_current: database_file.Stamp | None = (
        None  # as it was when last seen with the current schema
    )


_turns: dict[Path, _Turn] = {}


@contextmanager
def writing(results: Path) -> Iterator[Connection]:
    """One transaction on the warehouse in `results`, which is created or migrated if need be."""
    try:
        results.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        message = f"The results folder cannot be made ({error.strerror})."
        problem = Problem(str(results), message, "Choose another with --results.")
        raise InputError([problem]) from None
    with _shared(results / FILE_NAME, write=True) as con:
        yield con


@contextmanager
def reading(results: Path) -> Iterator[Connection]:
    """A connection that changes no file. A missing warehouse reads as empty, an old one as new."""
    with _shared(results / FILE_NAME, write=False) as con:
        yield con


@contextmanager
def rewriting(results: Path) -> Iterator[Connection]:
    """A connection with an empty database `draft`, which takes the file's place in the end.

    Only so does a file shrink, because DuckDB never gives back the space of deleted rows. After any
    failure the file is as it was.
    """
    path = (results / FILE_NAME).resolve()
    with (
        _turn_at(path).lock,
        database_file.explaining_errors(path),
        database_file.draft_beside(path) as draft,
    ):
        with _open_current(path) as con:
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


def _turn_at(path: Path) -> _Turn:
    return _turns.setdefault(path.resolve(), _Turn())


@contextmanager
def _shared(path: Path, *, write: bool) -> Iterator[Connection]:
    """A thread that has the file open already goes on with the same connection."""
    turn = _turn_at(path)
    with turn.lock:
        if turn.con is not None:
            assert turn.is_writing or not write, "Stop reading before writing."
            yield turn.con
            return
        with database_file.explaining_errors(path), (_transaction if write else _view)(path) as con:
            turn.con, turn.is_writing = con, write
            try:
                yield con
            except BaseException:
                con.interrupt()  # After Ctrl-C, closing would wait for the query to end.
                raise
            finally:
                turn.con = None


@contextmanager
def _transaction(path: Path) -> Iterator[Connection]:
    turn = _turn_at(path)
    if not _exists(path):
        # Two at once, or a crash, would leave a file that was only begun.
        with database_file.draft_beside(path) as draft:
            with open_database(draft, read_only=False) as con:
                con.execute(f"BEGIN; {schema.layout()}; COMMIT; CHECKPOINT")
            turn.last_current = database_file.stamp(draft)
            commit_draft(draft, path, overwrite=False)
    with _open_current(path) as con:
        is_empty = not schema.version_of(con, path)
        con.begin()
        if is_empty:
            con.execute(schema.layout())
        yield con
        con.commit()
    turn.last_current = database_file.stamp(path)


@contextmanager
def _view(path: Path) -> Iterator[Connection]:
    if _exists(path):
        with open_database(path, read_only=True) as con:
            if version := schema.version_of(con, path):
                if version < schema.VERSION:
                    migrations.read_as_current(con, version)
                else:
                    _turn_at(path).last_current = database_file.stamp(path)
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
def _open_current(path: Path) -> Iterator[Connection]:
    """A writing connection to a file that is empty or has the current schema."""
    while True:
        backed_up = _look_first(path)
        with open_database(path, read_only=False) as con:
            if 0 < (version := schema.version_of(con, path)) < schema.VERSION:
                con.execute("CHECKPOINT")  # What a crash left in the log belongs in the backup.
                if database_file.stamp(path) != backed_up:
                    continue
                migrations.migrate(con, version)
            yield con
            return


def _look_first(path: Path) -> database_file.Stamp | None:
    """Merely opening a file to write may change it. Back an old one up, and give its stamp."""
    turn = _turn_at(path)
    seen, turn.last_current = turn.last_current, None
    if database_file.stamp(path) == seen and not database_file.wal_path(path).exists():
        return None
    with open_database(path, read_only=True) as con:
        version = schema.version_of(con, path)
        if 0 < version < schema.VERSION and not database_file.wal_path(path).exists():
            _log.info("The old warehouse is kept as %s", database_file.back_up(path, version))
            return database_file.stamp(path)
    return None
