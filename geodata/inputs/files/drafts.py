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
from contextlib import contextmanager, suppress
from pathlib import Path

from geodata.inputs.files.locks import claimed

_PREFIX = ".hazplan-"
# The random part is that of `tempfile`. Version 0.2.0 also used the other two prefixes.
_DRAFT = re.compile(r"\.(hazplan|sweep)-[a-z0-9_]{8}")
_DOWNLOAD_DRAFT = re.compile(r"(\.hazplan-|tmp)[a-z0-9_]{8}")
_LOCK = "lock"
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
        Path(top, "work").mkdir()
        yield Path(top, "work")


def clear_dead_drafts(results: Path, *others: Path) -> None:
    """Remove what killed processes have left in a results folder, and in any other folders."""
    for folder in (results, *others):
        _clear(folder, _DRAFT)
    with suppress(OSError):
        for download in (results / "downloads").iterdir():
            _clear(download, _DOWNLOAD_DRAFT)


def _clear(folder: Path, names: re.Pattern[str]) -> None:
    with suppress(OSError):
        for name in filter(names.fullmatch, os.listdir(folder)):  # noqa: PTH208 - It is quicker.
            with suppress(OSError):
                if _is_dead(folder / name):
                    shutil.rmtree(folder / name)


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
