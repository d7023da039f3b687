"""What DuckDB's and the system's errors mean to someone whose results are at stake."""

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

from geodata.errors import HazplanError, InputError, Problem
from geodata.inputs.temp_files import scratch_folder
from warehouse.tables.table import literal

_OF_STORAGE = re.compile(
    r"\b(IO|FATAL|Serialization|TransactionContext) Error|Corrupt (database|WAL)"
)
_FULL = re.compile("No space left|File too large|quota exceeded|not enough space", re.IGNORECASE)
_FORBIDDEN = re.compile("Permission denied|Read-only file system|Access is denied|not permitted")
_NEWER = re.compile("version number|newer version|storage version")
# Windows words its own part in the user's language. DuckDB adds the last phrase in English.
_IN_USE = re.compile("set lock|used by another process|File is already open in")
_NO_LOCKS = re.compile(
    'set lock on file ".*": (?!Conflicting)[^"]*'
    "(not supported|No locks|not implemented|not permitted|Invalid argument|Input/output)"
)
_OPEN_HERE = re.compile("different configuration|already attached")


def is_in_use(error: Exception) -> bool:
    """Whether another process has the file."""
    return bool(_IN_USE.search(str(error))) and not _NO_LOCKS.search(str(error))


def is_storage_error(error: BaseException) -> bool:
    """Whether the file or the disk is at fault, and not the query."""
    kinds = duckdb.IOException, duckdb.FatalException, duckdb.SerializationException
    return isinstance(error, kinds) or bool(_OF_STORAGE.search(str(error)))


@contextmanager
def explaining_errors(path: Path) -> Iterator[None]:
    """Restate the errors that the file, the disk or the memory cause while the file is open."""
    try:
        yield
    except RuntimeError as error:
        if str(error) == "Query interrupted":  # So DuckDB words Ctrl-C.
            raise KeyboardInterrupt from None
        raise
    except duckdb.OutOfMemoryException as error:
        raise HazplanError(f"{path}: The memory ran out ({_reason(error)}).") from None
    except (duckdb.Error, OSError) as error:  # Arrow hands DuckDB's errors on as OSErrors.
        if not is_storage_error(error):
            raise
        raise storage_error(path, error, "read") from None


def storage_error(path: Path, error: Exception, doing: str) -> HazplanError:
    """The error for a warehouse that cannot be `doing`: opened, read or written."""
    text, reason = str(error), _reason(error)
    if full := _FULL.search(text):
        return HazplanError(
            f"{path}: The disk is full ({full[0]}). All that was stored before is whole. "
            "Free some space, and run the command again."
        )
    if _NO_LOCKS.search(text):
        message = (
            "Its folder has no file locks, as on some network drives. Without them, two commands "
            "at once would destroy the warehouse."
        )
        fix = "Choose a folder on this computer with --results, and copy any warehouse there."
    elif forbidden := _FORBIDDEN.search(text):
        message = f"The warehouse cannot be {doing} ({forbidden[0]})."
        fix = "Check its permissions and its folder's, or choose another folder with --results."
    elif _NEWER.search(text):
        message, fix = "The warehouse was written by a newer DuckDB.", "Upgrade hazplan."
    elif _OPEN_HERE.search(text):
        message, fix = "This program has its own connection to the warehouse.", "Close it."
    else:
        message = f"The warehouse cannot be {doing}, and seems to be damaged ({reason})."
        fix = "Restore it from a backup, or choose another folder with --results."
    return InputError([Problem(str(path), message, fix)])


def _reason(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0].rstrip(".")


Stamp = tuple[int, int, int]


def wal_path(path: Path) -> Path:
    """DuckDB's write-ahead log. After a crash it holds the latest results."""
    return path.with_name(f"{path.name}.wal")


def stamp(path: Path) -> Stamp:
    """What changes whenever a file is written or replaced."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """A free path on the same disk, which is cleared away afterwards."""
    try:
        with scratch_folder(path.parent) as scratch:
            yield scratch / "draft.duckdb"
    except OSError as error:
        raise storage_error(path, error, "written") from None


def publish_if_absent(draft: Path, path: Path) -> bool:
    """Give a draft a name, unless someone else has taken it. Say whether it was free."""
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    try:
        os.link(draft, path)
    except FileExistsError:
        return False
    except OSError:  # Not every file system has links. On Windows, renaming never replaces.
        with suppress(FileExistsError):
            if not path.exists():
                draft.rename(path)
                return True
        return False
    return True


def back_up(path: Path, version: int) -> Path:
    """Copy a file that nobody is writing. No earlier backup is replaced."""
    with draft_beside(path) as draft:
        shutil.copy(path, draft)
        for number in itertools.count(1):
            suffix = f"-{number}" if number > 1 else ""
            backup = path.with_name(f"{path.name}.schema-{version}{suffix}.bak")
            if publish_if_absent(draft, backup) or filecmp.cmp(draft, backup, shallow=False):
                return backup
    raise AssertionError


_log = logging.getLogger("hazplan")
_LOCK_WAIT_S = 300
_idle: list[Connection] = []
if hasattr(os, "register_at_fork"):  # An engine's threads do not follow it into a child.
    os.register_at_fork(before=_idle.clear)


@contextmanager
def open_database(path: Path, *, read_only: bool) -> Iterator[Connection]:
    """A connection to a file. An engine that met an error, or was restricted, is not used again."""
    with ExitStack() as otherwise:
        engine = otherwise.enter_context(_engine())
        _attach(engine, path, read_only=read_only)
        with engine.cursor() as con:
            yield con.execute("USE warehouse")
        # If the checkpoint fails, what was committed is safe in the log.
        with suppress(duckdb.Error):
            if engine.execute("SELECT NOT current_setting('lock_configuration')").fetchall()[0][0]:
                _idle.append(engine.execute("DETACH warehouse"))
                otherwise.pop_all()


def _engine() -> Connection:
    with suppress(IndexError):
        return _idle.pop()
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
    """Wait for any other program that has the file."""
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
        time.sleep(random.uniform(0.02, 0.2))
