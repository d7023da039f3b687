"""The files that users ask for. Each appears whole or not at all, and never replaces an input."""

import os
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from geodata.inputs.problems import InputError, Problem
from planner.study.reader import input_files


def check_destination(out: Path, suffixes: Collection[str], fix: str) -> None:
    """Refuse a folder, or a name whose format cannot be written."""
    if os.path.isdir(out):  # noqa: PTH112 - Path.is_dir raises on a path that cannot be read.
        example = out / f"plans{next(iter(suffixes))}"
        raise InputError([Problem(str(out), "This is a folder.", f"Name a file, like {example}.")])
    if out.suffix.lower() not in suffixes:
        raise InputError([Problem(str(out), "This format cannot be written.", fix)])


def protect_inputs(study: str | Path, out: str | Path, *, but: str = "") -> None:
    """Refuse to write over a file that the study is read from, except the one named `but`."""
    if not os.path.isfile(out):  # noqa: PTH113
        return
    files = (file for file in input_files(Path(study)) if file.name != but)
    if any(file.samefile(out) for file in files):
        message = "The study is read from this file, so it is not overwritten."
        raise InputError([Problem(str(out), message, "Choose another name.")])


@contextmanager
def replacing(out: Path, results: Path | None = None, command: str = "") -> Iterator[Path]:
    """A path to write to, which becomes `out` once it is whole."""
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            dir=out.parent, prefix=".hazplan-", ignore_cleanup_errors=True
        ) as scratch:
            draft = Path(scratch, f"draft{out.suffix.lower()}")
            yield draft
            draft.replace(out)
    except (OSError, RuntimeError) as error:  # GDAL's errors are RuntimeErrors.
        message = f"The file cannot be written ({getattr(error, 'strerror', error)})."
        fix = "Close it if it is open, free some space, or choose another place."
        raise InputError([Problem(str(out), message, fix)]) from None
