"""Scratch folders, file locks, and the atomic rename that turns a draft into a finished file.

A process holds a lock in each of its scratch folders. The system frees that lock however the
process ends, so a later one can tell which folders were abandoned, and remove them.
"""

import errno
import hashlib
import os
import re
import shutil
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from geodata.deadline import bounded_wait_s
from geodata.errors import InputError, Problem

_PREFIX = ".hazplan-"
# The random part is that of `tempfile`. Version 0.2.0 also used the other two prefixes.
_DRAFT = re.compile(r"\.(hazplan|sweep)-[a-z0-9_]{8}")
_DOWNLOAD_DRAFT = re.compile(r"(\.hazplan-|tmp)[a-z0-9_]{8}")
_LOCK = "lock"
_WORK = "work"
_ELSEWHERE = ".draft-elsewhere"
# A network disk may not share its locks, so a free lock is proof only on the machine that took it.
_LOCKED_HERE = f"locked-on-{hashlib.sha256(os.fsencode(socket.gethostname())).hexdigest()[:8]}"
_ABANDONED_AFTER_S = 24 * 3600

_ASCII_ONLY = sys.platform == "win32"


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """Yield an empty hidden folder in `parent`, or else in the system's temporary folder."""
    parent = Path(tempfile.gettempdir()) if parent is None else parent
    _clear(parent, _DRAFT)
    with (
        tempfile.TemporaryDirectory(dir=parent, prefix=_PREFIX, ignore_cleanup_errors=True) as top,
        file_lock(Path(top, _LOCK)),
    ):
        with file_lock(Path(top, _LOCK)) as disk_ignores_locks:
            if not disk_ignores_locks:
                Path(top, _LOCKED_HERE).touch()
        Path(top, _WORK).mkdir()
        yield Path(top, _WORK)


@contextmanager
def tracked_scratch_folder(parent: Path, results: Path | None) -> Iterator[Path]:
    """Yield a `scratch_folder` and record its place in `results`, so that a cleanup finds it."""
    with ExitStack() as stack:
        if results:
            with suppress(OSError):  # The results may be an archive that can only be read.
                note = stack.enter_context(scratch_folder(results)) / _ELSEWHERE
                note.write_bytes(os.fsencode(parent.absolute()))
        yield stack.enter_context(scratch_folder(parent))


def commit_draft(draft: Path, path: Path, *, overwrite: bool = True) -> bool:
    """Give a finished draft its final name in one step, so that a crash never leaves half a file.

    The `draft` is a closed file on the same disk as `path`, usually in a `scratch_folder`. A file
    that it replaces keeps its permissions, and a symbolic link stays a link. The result is False
    only if the name was taken and `overwrite` is off.
    """
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    if overwrite:
        with suppress(OSError):
            shutil.copymode(path, draft)
        draft.replace(path.resolve())
        return True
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


def clear_abandoned_drafts(results: Path) -> None:
    """Remove what killed commands left in the results, beside outputs and as temporary files."""
    _clear(results, _DRAFT)
    with suppress(OSError):
        for download in (results / "downloads").iterdir():
            _clear(download, _DOWNLOAD_DRAFT)
    with suppress(OSError):
        _clear(Path(tempfile.gettempdir()), _DRAFT)


@contextmanager
def file_lock(path: Path, *, wait_s: float = 0) -> Iterator[bool]:
    """Hold a lock on a file if it gets free within `wait_s`, and yield whether it did."""
    path.parent.mkdir(parents=True, exist_ok=True)
    give_up = time.monotonic() + wait_s
    with path.open("ab") as file:
        while not (is_ours := _lock(file)) and time.monotonic() < give_up:
            time.sleep(bounded_wait_s(0.05))
        yield is_ours


@contextmanager
def ascii_path(path: Path) -> Iterator[str]:
    """Yield a path under which osmium can read a file, or write it if it does not exist yet.

    osmium passes UTF-8 to Windows, which expects its own code page, so only ASCII works there.
    """
    if not _ASCII_ONLY or str(path).isascii():
        yield str(path)
        return
    # The temporary folder is under the user's name, which may be what has the accent.
    folders = (tempfile.gettempdir(), os.environ.get("PROGRAMDATA", ""))
    if not (folder := next((name for name in folders if name and name.isascii()), None)):
        fix = "Set TEMP to a folder that has only ASCII in its path."
        raise InputError([Problem(str(path), "osmium cannot open a path with accents.", fix)])
    with scratch_folder(Path(folder)) as scratch:
        alias = Path(scratch, "".join(c if c.isascii() else "_" for c in path.name))
        if is_read := path.exists():
            try:
                alias.hardlink_to(path)
            except OSError:  # It is on another drive.
                shutil.copyfile(path, alias)
        yield str(alias)
        if not is_read:
            shutil.move(alias, path)


def _lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some network disks have no locks. That must not stop every run.
        return error.errno not in (errno.EAGAIN, errno.EACCES, errno.EDEADLK)
    return True


def _clear(folder: Path, names: re.Pattern[str]) -> None:
    with suppress(OSError, ValueError):
        for name in filter(names.fullmatch, os.listdir(folder)):  # noqa: PTH208 - It is quicker.
            with suppress(OSError):
                if _is_abandoned(folder / name):
                    _remove(folder / name)


def _remove(draft: Path) -> None:
    note = draft / _WORK / _ELSEWHERE
    elsewhere = os.fsdecode(note.read_bytes()) if note.is_file() else ""
    shutil.rmtree(draft)
    if elsewhere:
        _clear(Path(elsewhere), _DRAFT)


def _is_abandoned(draft: Path) -> bool:
    """Return whether a folder's lock is free. One from another machine must also be long idle."""
    if draft.is_symlink() or not draft.is_dir():
        return False
    if not (draft / _LOCKED_HERE).exists():
        touched = max(path.lstat().st_mtime for path in (draft, *draft.rglob("*")))
        if time.time() - touched < _ABANDONED_AFTER_S:
            return False
    with file_lock(draft / _LOCK) as is_free:
        return is_free
