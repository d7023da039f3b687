"""Plan hazardous-waste and reverse-logistics networks.

These names are the whole public API. The other packages of the distribution are private.
"""

# The names are loaded at first use, so that `python -m hazplan --help` does not wait for pandas.
# Type checkers read them from `__init__.pyi`, which `make docs` writes.

import functools as _functools
import importlib as _importlib

from hazplan._module_shadowing import hidden_modules as _hidden_modules


@_functools.cache
def _public_names() -> dict[str, object]:
    if message := _hidden_modules():
        raise ImportError(message)
    commands = _importlib.import_module("hazplan._cli.declaration").all_commands()
    others = _importlib.import_module("hazplan._public")
    names = {name: getattr(others, name) for name in others.__all__}
    return names | {name: command.function for name, command in commands.items()}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return _importlib.import_module("importlib.metadata").version("hazplan")
    if name == "__all__":
        return sorted(_public_names())
    if not name.startswith("_") and name in _public_names():
        return _public_names()[name]
    raise AttributeError(f"module 'hazplan' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*_public_names(), "__version__"]
