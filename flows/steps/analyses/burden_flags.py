"""The flags of `hazplan burden`, laid over the keys of `[districts]`."""

import math
import numbers
import os
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from geodata.districts.settings import Districts
from geodata.errors import InputError, Problem
from geodata.inputs.urls import is_url

_FLAGS = {"layer": "--layer", "crs": "--crs", "groups_total": "--groups-total"}


@dataclass(frozen=True, kw_only=True)
class Flags:
    """What was asked for beside the study, under the names of the keys. Blank: not given."""

    file: str | None
    layer: str | None
    crs: str | None
    id_column: tuple[str, ...]
    name_column: str | None
    groups: tuple[str, ...]
    groups_total: str | None
    categories: tuple[str, ...]
    max_risk: float | None

    def __post_init__(self) -> None:
        if problems := list(self._problems()):
            raise InputError(problems)

    def over(self, keys: Districts | None, folder: Path) -> Districts:
        """The keys with no cap but that of the flags. Another file leaves only the labels."""
        given = {name: value for name, value in asdict(self).items() if value}
        if self.file:
            keys = Districts(labels=keys.labels if keys else {})
            given["file"] = _from_folder(Path(self.file), folder)
        merged = (keys or Districts()).model_copy(update=given)
        needs = (("layer", "file", "--districts"), ("crs", "file", "--districts"))
        if problems := [
            Problem(_FLAGS[key], f"It needs {flag}.", f"Add {flag}, or leave it out.")
            for key, other, flag in (*needs, ("groups_total", "groups", "--groups"))
            if getattr(merged, key) and not getattr(merged, other)
        ]:
            raise InputError(problems)
        return merged.capped(None if self.max_risk is None else float(self.max_risk)).pinned(folder)

    def _problems(self) -> Iterator[Problem]:
        cap = self.max_risk
        if cap is not None and not (isinstance(cap, numbers.Real) and 0 <= cap < math.inf):
            yield Problem("--cap", f"It is {cap!r}.", "Give a finite risk, 0 or more.")
        if self.file is None:
            return
        if is_url(self.file):
            fix = "Download the file, and give its path."
            yield Problem("--districts", "Districts are read from disk.", fix)
        elif not (self.file and Path(self.file).exists()):
            fix = "Give its path from the current folder."
            yield Problem("--districts", f"There is no file '{self.file}'.", fix)


def columns(names: str | Iterable[str]) -> tuple[str, ...]:
    """One column's name, or several."""
    return tuple(filter(None, [names] if isinstance(names, str) else map(str, names)))


def _from_folder(file: Path, folder: Path) -> str:
    """The path as `study.toml` would give it."""
    file = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return file.as_posix()
