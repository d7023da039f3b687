"""The warehouse as a file. Whatever is put in place here appears whole or not at all."""

import filecmp
import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geodata.inputs.files.drafts import scratch_folder
from warehouse.failures import failure

Stamp = tuple[int, int, int]


def log_of(path: Path) -> Path:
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
        raise failure(path, error, "written") from None


def publish(draft: Path, path: Path) -> bool:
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
            if publish(draft, backup) or filecmp.cmp(draft, backup, shallow=False):
                return backup
    raise AssertionError
