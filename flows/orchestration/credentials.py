"""Keep the credentials in URLs out of what is logged, or sent to a Prefect server."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import unquote

from geodata.errors import HazplanError, InputError
from geodata.inputs.files.urls import scrubbed


def split_credentials(url: str) -> tuple[str, str | None]:
    """A URL without its `user:password`, and that."""
    match = re.fullmatch(r"(\w+://)(.*)@(.*)", url)
    return (match[1] + match[3], unquote(match[2])) if match else (url, None)


@contextmanager
def scrubbed_errors() -> Iterator[None]:
    """Restate an error whose message, or whose causes' messages, would give a secret away."""
    try:
        yield
    except Exception as error:
        told = "".join(traceback.format_exception(error, limit=0))
        if scrubbed(told) == told:
            raise
        raise _restated(error) from None


def _restated(error: Exception) -> Exception:
    if isinstance(error, InputError):
        return InputError(
            replace(p, file=scrubbed(p.file), message=scrubbed(p.message), fix=scrubbed(p.fix))
            for p in error.problems
        )
    if isinstance(error, HazplanError):
        error.args = tuple(scrubbed(part) if isinstance(part, str) else part for part in error.args)
        return error
    return HazplanError(scrubbed(f"{type(error).__name__}: {error}"))
