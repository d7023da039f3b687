"""Turns at an Overpass server, shared by all of a user's processes whatever their study."""

import logging
import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geodata.inputs.files.locks import claimed
from geodata.inputs.files.urls import public

_log = logging.getLogger("hazplan")


def is_overpass(url: str) -> bool:
    """Whether a URL is a query to Overpass."""
    return public(url).rstrip("/").endswith("/interpreter")


@contextmanager
def turn(url: str) -> Iterator[float]:
    """Wait until no other process is asking. Gives the seconds that are left of any pause."""
    lock = _file(url, "lock")
    with claimed(lock) as is_free:
        if not is_free:
            _log.info("Waiting for another download from %s", public(url))
    with claimed(lock, wait_s=math.inf):
        left_s = 0.0
        with suppress(OSError, ValueError):
            left_s = float(_file(url, "pause").read_text("ascii")) - time.time()
        yield left_s


def note_pause(url: str, wait_s: float) -> None:
    """Have the next turn keep a pause too, in case this one ends before the pause does."""
    with suppress(OSError):
        _file(url, "pause").write_text(str(time.time() + wait_s), "ascii")


def _file(url: str, kind: str) -> Path:
    host = "".join(c if c.isalnum() else "-" for c in public(url).lower().split("/")[2])
    user = os.getuid() if hasattr(os, "getuid") else ""  # On Windows the folder is the user's own.
    return Path(tempfile.gettempdir(), f"hazplan-{user}-{host}.{kind}")
