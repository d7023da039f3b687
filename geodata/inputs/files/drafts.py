"""Hidden folders for unfinished work. One that a killed process leaves is removed by a later one.

A draft's process holds a lock in it, and the system frees that lock however the process ends.
"""

import hashlib
import os
import re
import shutil
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from geodata.inputs.files.locks import claimed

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


@contextmanager
def scratch_folder(parent: Path | None = None) -> Iterator[Path]:
    """An empty folder in `parent`, or else in the system's temporary one, for a `with` block."""
    parent = Path(tempfile.gettempdir()) if parent is None else parent
    _clear(parent, _DRAFT)
    with (
        tempfile.TemporaryDirectory(dir=parent, prefix=_PREFIX, ignore_cleanup_errors=True) as top,
        claimed(Path(top, _LOCK)),
    ):
        with claimed(Path(top, _LOCK)) as disk_ignores_locks:
            if not disk_ignores_locks:
                Path(top, _LOCKED_HERE).touch()
        Path(top, _WORK).mkdir()
        yield Path(top, _WORK)


@contextmanager
def scratch_folder_away(parent: Path, results: Path | None) -> Iterator[Path]:
    """A `scratch_folder` that `clear_dead_drafts` will find from the results, wherever it is."""
    with ExitStack() as stack:
        if results:
            with suppress(OSError):  # The results may be an archive that can only be read.
                note = stack.enter_context(scratch_folder(results)) / _ELSEWHERE
                note.write_bytes(os.fsencode(parent.absolute()))
        yield stack.enter_context(scratch_folder(parent))


def clear_dead_drafts(results: Path) -> None:
    """Remove what killed commands left in the results, beside outputs and as temporary files."""
    _clear(results, _DRAFT)
    with suppress(OSError):
        for download in (results / "downloads").iterdir():
            _clear(download, _DOWNLOAD_DRAFT)
    with suppress(OSError):
        _clear(Path(tempfile.gettempdir()), _DRAFT)


def _clear(folder: Path, names: re.Pattern[str]) -> None:
    with suppress(OSError, ValueError):
        for name in filter(names.fullmatch, os.listdir(folder)):  # noqa: PTH208 - It is quicker.
            with suppress(OSError):
                if _is_dead(folder / name):
                    _remove(folder / name)


def _remove(draft: Path) -> None:
    note = draft / _WORK / _ELSEWHERE
    elsewhere = os.fsdecode(note.read_bytes()) if note.is_file() else ""
    shutil.rmtree(draft)
    if elsewhere:
        _clear(Path(elsewhere), _DRAFT)


def _is_dead(draft: Path) -> bool:
    """Whether its lock is free. Where that is no proof, it must also have long been idle."""
    if draft.is_symlink() or not draft.is_dir():
        return False
    if not (draft / _LOCKED_HERE).exists():
        touched = max(path.lstat().st_mtime for path in (draft, *draft.rglob("*")))
        if time.time() - touched < _ABANDONED_AFTER_S:
            return False
    with claimed(draft / _LOCK) as is_free:
        return is_free
