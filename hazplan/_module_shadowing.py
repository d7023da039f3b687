"""Tells users when a module of theirs hides one of ours. It imports nothing that could be hidden.

The other top-level folders have no `__init__.py`, so Python merges a user's `flows/` with ours.
"""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

_ROOT = Path(__file__).parents[1]
_SHARED_NAMES = ("flows", "geodata", "planner", "warehouse")


def hidden_modules() -> str:
    """Return a line for each of the user's files that is in the way, with the fix."""
    return "\n".join(line for name in _SHARED_NAMES for line in _clashes(name))


def _clashes(package: str) -> Iterator[str]:
    if (spec := find_spec(package)) and spec.origin:
        fix = "Rename it."
        if spec.submodule_search_locations is not None:
            fix = "Delete that file, which your own imports do not need, or rename its folder."
        yield f"{spec.origin} hides hazplan's package '{package}'. {fix}"
        return
    for path in (_ROOT / package).glob("[a-z]*"):
        if not (path.is_dir() or path.suffix == ".py"):
            continue
        spec = find_spec(name := f"{package}.{path.stem}")
        if spec and spec.origin and not Path(spec.origin).is_relative_to(_ROOT / package):
            is_package = spec.submodule_search_locations is not None
            theirs = Path(spec.origin).parent if is_package else spec.origin
            yield f"{theirs} hides hazplan's module '{name}'. Rename it."
