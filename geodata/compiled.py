"""Compile functions with Numba, keep the result on disk, and run them on all cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar, cast

import numba

from geodata.deadline import check_deadline

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Result = TypeVar("_Result")


def compiled(function: _Function) -> _Function:
    """Compile a function on first use. It runs without the interpreter lock."""
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast("_Function", numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast("_Function", numba.njit(**options)(function))


def compiled_helper(function: _Function) -> _Function:
    """Compile a function that only compiled ones call, and that creates no array or list.

    It then need not count references to its arguments, which can take longer than its work.
    """
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast("_Function", numba.njit(_nrt=False, **options)(function))


def on_all_cores(work: Callable[[Any], _Result], items: Sequence[Any]) -> Iterator[_Result]:
    """Run mostly compiled work on each item in threads, and yield the results in order."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        for result in pool.map(work, items):
            check_deadline()
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
