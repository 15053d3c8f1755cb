"""How this package compiles. Importing it imports Numba, so import it only to draw paths."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use, releasing the GIL, with a cache on disk if there is a place for one.

    Numba's cache notices changes to a function's own file only. After changing a constant or an
    intrinsic that it imports, touch that file.
    """
    return _compile(function, {"contract"})


def compiled_sums(function: _Function) -> _Function:
    """Like `compiled`, and let sums be reordered so that they vectorise."""
    return _compile(function, {"contract", "reassoc"})


def compiled_bare(function: _Function) -> _Function:
    """Like `compiled`, for code that allocates nothing: slices then cost no atomic counting."""
    return _compile(function, {"contract"}, _nrt=False)


def _compile(function: _Function, liberties: set[str], **options: object) -> _Function:
    options |= {"nogil": True, "fastmath": liberties, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install, and no home directory
        return cast(_Function, numba.njit(**options)(function))
