"""Plan hazardous-waste and reverse-logistics networks.

These names are the whole public API. The other packages of the distribution are private.
"""

import functools as _functools
import importlib as _importlib
import typing as _typing

from hazplan._neighbours import hidden_modules as _hidden_modules

if _typing.TYPE_CHECKING:
    from hazplan._public import *  # noqa: F403
    from hazplan._public import __all__ as __all__

    __version__: str
else:
    # Loaded at first use, so that `python -m hazplan --help` does not wait for pandas.
    @_functools.cache
    def _public_names() -> object:
        if message := _hidden_modules():
            raise ImportError(message)
        return _importlib.import_module("hazplan._public")

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("hazplan")
        if name == "__all__" or (not name.startswith("_") and name in _public_names().__all__):
            return getattr(_public_names(), name)
        raise AttributeError(f"module 'hazplan' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
