"""What DuckDB's and the system's errors mean to someone whose results are at stake."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from geodata.errors import HazplanError, InputError, Problem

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


def is_of_storage(error: BaseException) -> bool:
    """Whether the file or the disk is at fault, and not the query."""
    kinds = duckdb.IOException, duckdb.FatalException, duckdb.SerializationException
    return isinstance(error, kinds) or bool(_OF_STORAGE.search(str(error)))


@contextmanager
def explained(path: Path) -> Iterator[None]:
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
        if not is_of_storage(error):
            raise
        raise failure(path, error, "read") from None


def failure(path: Path, error: Exception, doing: str) -> HazplanError:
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
