"""The passwords of hazplan's own Prefect servers, which any user of the machine can connect to.

Each server gets a new one. That of `serve` is in a file that only its owner can read.
"""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geodata.inputs.files.drafts import scratch_folder


def new_login() -> str:
    """A `user:password` that cannot be guessed."""
    return f"hazplan:{secrets.token_urlsafe(24)}"


@contextmanager
def published(login: str, home: Path, port: int) -> Iterator[Path]:
    """A private file in Prefect's `home` that has the login for as long as its server runs."""
    file = _file(home, port)
    with scratch_folder(home) as scratch:
        draft = scratch / file.name
        with open(draft, "x", encoding="ascii", opener=_private) as stream:
            stream.write(login)
        draft.replace(file)
    try:
        yield file
    finally:
        file.unlink(missing_ok=True)


def published_login(home: Path, port: int) -> str | None:
    """The login of the server that this user's `hazplan serve` has on a port, if there is one."""
    with suppress(OSError, ValueError):
        return _file(home, port).read_text("ascii")
    return None


def _file(home: Path, port: int) -> Path:
    return home / f"hazplan-login-{port}"


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)
