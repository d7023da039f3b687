"""Open, create and back up the warehouse's DuckDB file, and explain what goes wrong with it.

A file that is put in place here appears whole or not at all. Engines are reused, because starting
one takes five times as long as attaching a file, and a command opens its warehouse a dozen times.
An idle engine has no file open.
"""

import filecmp
import itertools
import logging
import os
import random
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import duckdb
from duckdb import DuckDBPyConnection as Connection

from geodata.deadline import bounded_wait_s
from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import commit_draft, scratch_folder
from warehouse.tables.table import literal

_STORAGE_ERROR = re.compile(
    r"\b(IO|FATAL|Serialization|TransactionContext) Error|Corrupt (database|WAL)"
)
_DISK_FULL = re.compile(
    "No space left|File too large|quota exceeded|not enough space", re.IGNORECASE
)
_FORBIDDEN = re.compile("Permission denied|Read-only file system|Access is denied|not permitted")
_NEWER = re.compile("version number|newer version|storage version")
# Windows words its own part in the user's language. DuckDB adds the last phrase in English.
_IN_USE = re.compile("set lock|used by another process|File is already open in")
_NO_LOCKS = re.compile(
    'set lock on file ".*": (?!Conflicting)[^"]*'
    "(not supported|No locks|not implemented|not permitted|Invalid argument|Input/output)"
)
_OPEN_HERE = re.compile("different configuration|already attached")
Stamp = tuple[int, int, int]
_log = logging.getLogger("hazplan")
_LOCK_WAIT_S = 300
_idle_engines: list[Connection] = []
if hasattr(os, "register_at_fork"):  # An engine's threads do not follow it into a child.
    os.register_at_fork(before=_idle_engines.clear)


@contextmanager
def open_database(path: Path, *, read_only: bool) -> Iterator[Connection]:
    """Connect to a DuckDB file. An engine that met an error or was restricted is not reused."""
    with ExitStack() as closing_engine:
        engine = closing_engine.enter_context(_engine())
        _attach(engine, path, read_only=read_only)
        with engine.cursor() as con:
            yield con.execute("USE warehouse")
        # If the checkpoint fails, what was committed is safe in the log.
        with suppress(duckdb.Error):
            if engine.execute("SELECT NOT current_setting('lock_configuration')").fetchall()[0][0]:
                _idle_engines.append(engine.execute("DETACH warehouse"))
                closing_engine.pop_all()


def create(path: Path, layout: str) -> None:
    """Make a new DuckDB file by the SQL of its `layout`, and leave nothing in its log."""
    with open_database(path, read_only=False) as con:
        con.execute(f"BEGIN; {layout}; COMMIT; CHECKPOINT")


def wal_path(path: Path) -> Path:
    """Return the path of DuckDB's write-ahead log, which holds the latest rows after a crash."""
    return path.with_name(f"{path.name}.wal")


def stamp(path: Path) -> Stamp:
    """Return a file's inode, size and time, which change whenever it is written or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """Yield an unused path on the same disk as `path`, and delete its file afterwards."""
    try:
        with scratch_folder(path.parent) as scratch:
            yield scratch / "draft.duckdb"
    except OSError as error:
        raise storage_error(path, error, "written") from None


def back_up(path: Path, version: int) -> Path:
    """Copy a file that nobody is writing, and return the copy. No earlier backup is replaced."""
    with draft_beside(path) as draft:
        shutil.copy(path, draft)
        for number in itertools.count(1):
            suffix = f"-{number}" if number > 1 else ""
            backup = path.with_name(f"{path.name}.schema-{version}{suffix}.bak")
            is_new = commit_draft(draft, backup, overwrite=False)
            if is_new or filecmp.cmp(draft, backup, shallow=False):
                return backup
    raise AssertionError


def is_in_use(error: Exception) -> bool:
    """Return whether an error means that another process has locked the file."""
    return bool(_IN_USE.search(str(error))) and not _NO_LOCKS.search(str(error))


def is_storage_error(error: BaseException) -> bool:
    """Return whether an error comes from the file or the disk, and not from the query."""
    kinds = duckdb.IOException, duckdb.FatalException, duckdb.SerializationException
    return isinstance(error, kinds) or bool(_STORAGE_ERROR.search(str(error)))


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Turn errors of the file, the disk or the memory into messages that say what to do."""
    try:
        yield
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # This is how DuckDB reports Ctrl-C.
            raise KeyboardInterrupt from None
        raise
    except duckdb.OutOfMemoryException as error:
        raise HazplanError(f"{path}: The memory ran out ({_reason(error)}).") from None
    except (duckdb.Error, OSError) as error:  # Arrow hands DuckDB's errors on as OSErrors.
        if not is_storage_error(error):
            raise
        raise storage_error(path, error, "read") from None


def storage_error(path: Path, error: Exception, action: str) -> HazplanError:
    """Return the error to raise for a failed `action`, which is "opened", "read" or "written"."""
    text, reason = str(error), _reason(error)
    if full := _DISK_FULL.search(text):
        return HazplanError(
            f"{path}: The disk is full ({full[0]}). All that was stored before is whole. "
            "Free some space, and run the command again."
        )
    if _NO_LOCKS.search(text):
        message = (
            "Its folder has no file locks, as on some network drives. Without them, two commands "
            "at once would destroy the warehouse."
        )
        fix = "Choose a folder on this computer with `results=`, and copy any warehouse there."
    elif forbidden := _FORBIDDEN.search(text):
        message = f"The warehouse cannot be {action} ({forbidden[0]})."
        fix = "Check its permissions and its folder's, or choose another folder with `results=`."
    elif _NEWER.search(text):
        message, fix = "The warehouse was written by a newer DuckDB.", "Upgrade hazplan."
    elif _OPEN_HERE.search(text):
        message, fix = "This program has its own connection to the warehouse.", "Close it."
    else:
        message = f"The warehouse cannot be {action}, and seems to be damaged ({reason})."
        fix = "Restore it from a backup, or choose another folder with `results=`."
    return InputError([Problem(str(path), message, fix)])


def _reason(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")


def _engine() -> Connection:
    with suppress(IndexError):
        return _idle_engines.pop()
    return duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            # They read only Parquet and CSV, and would hold 600 MB of any cap on the address space.
            "async_threads": 0,
            # The oldest storage format that keeps a geometry's CRS.
            "storage_compatibility_version": "v1.5.0",
            "temp_directory": str(Path(tempfile.gettempdir(), f"hazplan-{uuid.uuid4().hex}")),
        }
    )


def _attach(engine: Connection, path: Path, *, read_only: bool) -> None:
    """Attach the file to an engine, waiting for any other program that has it locked."""
    statement = (
        f"ATTACH {literal(str(path.absolute()))} AS warehouse (TYPE duckdb, READ_ONLY {read_only})"
    )
    deadline = time.monotonic() + _LOCK_WAIT_S
    announced = False
    while True:
        try:
            identity = path.stat().st_ino if path.exists() else None
            engine.execute(statement)
        except (duckdb.Error, OSError) as error:
            if not is_in_use(error):
                raise storage_error(path, error, "opened" if read_only else "written") from None
            if time.monotonic() > deadline:
                reason = str(error).splitlines()[0]
                raise HazplanError(f"{path} is still in use. Close it there: {reason}") from None
        else:
            if identity in (None, path.stat().st_ino):
                return
            # It was compacted meanwhile, and this may be the discarded file.
            engine.execute("DETACH warehouse")
        if not announced:
            _log.warning("%s is in use by another program. Waiting for it.", path)
            announced = True
        time.sleep(bounded_wait_s(random.uniform(0.02, 0.2)))
