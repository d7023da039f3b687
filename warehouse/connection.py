"""Short connections to the warehouse. A writer locks out every other process, so never linger.

Threads of one process take turns, as DuckDB cannot read and write one file on separate terms.
"""

import logging
import random
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from geodata.inputs.problems import HazplanError, InputError, Problem
from warehouse import failures, files, migrations, schema
from warehouse.tables.table import literal

FILE_NAME = "warehouse.duckdb"

_log = logging.getLogger("hazplan")
_LOCK_WAIT_S = 300
_CONFIG: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    # The oldest storage format that keeps a geometry's CRS.
    "storage_compatibility_version": "v1.5.0",
}


@dataclass
class _Turn:
    """One file within this process. `con` belongs to the thread that has the `lock`."""

    lock: threading.RLock = field(default_factory=threading.RLock)
    con: Connection | None = None
    is_writing: bool = False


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


def compact(results: Path) -> None:
    """Write the warehouse anew, because DuckDB never gives back the space of deleted rows."""
    path = (results / FILE_NAME).resolve()
    with _turn_at(path).lock, failures.explained(path), _rewriting(path) as con:
        ((name,),) = con.execute("SELECT current_database()").fetchall()
        con.execute('COPY FROM DATABASE "{}" TO draft'.format(name.replace('"', '""')))


@contextmanager
def _rewriting(path: Path) -> Iterator[Connection]:
    """A connection with an empty database `draft`, which takes the file's place in the end."""
    with files.draft_beside(path) as draft:
        with closing(_open_current(path)) as con:
            con.execute("CHECKPOINT")
            con.execute(f"ATTACH {literal(str(draft))} AS draft")
            yield con
            con.execute("CHECKPOINT draft")
            con.execute("DETACH draft")
            draft.chmod(path.stat().st_mode)
            copied = files.stamp(path)
            with suppress(PermissionError):
                draft.replace(path)
                return
        # Windows replaces no file that is open, here or elsewhere.
        if files.stamp(path) == copied and not files.log_of(path).exists():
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
        with failures.explained(path), (_transaction if write else _view)(path) as con:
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
    if not _exists(path):
        # Two at once, or a crash, would leave a file that DuckDB had only begun.
        with files.draft_beside(path) as draft:
            duckdb.connect(draft, config=_CONFIG).close()
            files.publish(draft, path)
    with closing(_open_current(path)) as con:
        con.begin()
        if not schema.table_names(con):
            schema.create(con)
        yield con
        con.commit()


@contextmanager
def _view(path: Path) -> Iterator[Connection]:
    if _exists(path):
        with closing(_connect(path, read_only=True)) as con:
            if version := schema.version_of(con, path):
                if version < schema.VERSION:
                    migrations.read_as_current(con, version)
                yield con
                return
    with closing(duckdb.connect(config=_CONFIG)) as con:
        schema.create(con)
        yield con


def _exists(path: Path) -> bool:
    log = files.log_of(path)
    if log.exists() and not path.exists():
        message = f"The warehouse is missing, but {log.name} from it is still here."
        fix = "Put the warehouse back, or delete that file to start anew."
        raise InputError([Problem(str(path), message, fix)])
    return path.exists()


def _open_current(path: Path) -> Connection:
    """A writing connection to a file that is empty or has the current schema."""
    while True:
        # Look first, because merely opening a file to write may change it.
        backed_up = None
        with closing(_connect(path, read_only=True)) as con:
            version = schema.version_of(con, path)
            if 0 < version < schema.VERSION and not files.log_of(path).exists():
                backed_up = files.stamp(path)
                _log.info("The old warehouse is kept as %s", files.back_up(path, version))
        con = _connect(path, read_only=False)
        try:
            version = schema.version_of(con, path)
            if version in (0, schema.VERSION):
                return con
            con.execute("CHECKPOINT")  # What a crash left in the log belongs in the backup.
            if files.stamp(path) == backed_up:
                migrations.migrate(con, version)
                return con
        except BaseException:
            con.close()
            raise
        con.close()


def _connect(path: Path, *, read_only: bool) -> Connection:
    deadline = time.monotonic() + _LOCK_WAIT_S
    announced = False
    while True:
        try:
            identity = path.stat().st_ino
            con = duckdb.connect(path.absolute(), read_only=read_only, config=_CONFIG)
        except (duckdb.Error, OSError) as error:
            if not failures.is_in_use(error):
                raise failures.failure(path, error, "opened" if read_only else "written") from None
            if time.monotonic() > deadline:
                reason = str(error).splitlines()[0]
                raise HazplanError(f"{path} is still in use. Close it there: {reason}") from None
        else:
            if path.stat().st_ino == identity:
                return con
            con.close()  # It was compacted meanwhile, and this may be the discarded file.
        if not announced:
            _log.warning("%s is in use by another program. Waiting for it.", path)
            announced = True
        time.sleep(random.uniform(0.02, 0.2))
