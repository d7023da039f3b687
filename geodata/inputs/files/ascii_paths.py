"""Paths for osmium, which gives Windows UTF-8 where that expects its own code page."""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geodata.errors import InputError, Problem
from geodata.inputs.files.drafts import scratch_folder

_ASCII_ONLY = sys.platform == "win32"


@contextmanager
def ascii_path(path: Path) -> Iterator[str]:
    """A name under which to read a file, or to write it if it does not exist yet."""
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
