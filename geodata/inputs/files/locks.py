"""Locks on files. The system frees them when their process ends, however it ends."""

import errno
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def claimed(path: Path, *, wait_s: float = 0) -> Iterator[bool]:
    """Hold a lock if it is free, or gets free in time, and say whether it was."""
    path.parent.mkdir(parents=True, exist_ok=True)
    give_up = time.monotonic() + wait_s
    with path.open("ab") as file:
        while not (is_ours := _lock(file)) and time.monotonic() < give_up:
            time.sleep(0.05)
        yield is_ours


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
