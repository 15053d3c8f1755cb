"""How this package uses Numba. Importing it imports Numba, so import it only to build a table."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile on first use, releasing the GIL, with a cache on disk if there is a place for one.

    Numba's cache notices changes to a function's own file only. After changing a constant that it
    imports, touch that file.
    """
    return _compile(function)


def compiled_bare(function: _Function) -> _Function:
    """Like `compiled`, for code that allocates nothing: slices then cost no atomic counting."""
    return _compile(function, _nrt=False)


def _compile(function: _Function, **options: object) -> _Function:
    options |= {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = _OptionalCache(function)
    return cast(_Function, dispatcher)


class _OptionalCache(caching.NullCache):  # type: ignore[misc]
    """A cache on disk whose failure, of whatever kind, costs only a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._disk = caching.NullCache()
        with suppress(Exception):  # a read-only install, and no home directory
            self._disk = _CheckedCache(function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._disk.load_overload(signature, context)
        except Exception:
            found = None
            with suppress(Exception):
                self._disk.flush()  # so that the new code can take its place
        if found is None:
            _explain_the_wait()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            self._disk.save_overload(signature, result)


class _Checksummed(caching.CompileResultCacheImpl):  # type: ignore[misc]
    """Numba would run damaged machine code, or old code that a failed write left in its place."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(result))
        return self._checksum(result.target_context, data), data

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, data = payload
        if checksum != self._checksum(context, data):
            raise ValueError("the cached code is damaged")
        return super().rebuild(context, pickle.loads(data))

    def _checksum(self, context: Any, data: bytes) -> bytes:
        origin = numba.__version__, self.locator.get_source_stamp(), context.codegen().magic_tuple()
        return hashlib.sha256(repr(origin).encode() + data).digest()


class _CheckedCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Checksummed


@cache
def _explain_the_wait() -> None:
    """Tell a person at a terminal or in a notebook, once. Logs and pipes get nothing."""
    with suppress(Exception):  # standard error may be closed, or absent
        ipython = sys.modules.get("IPython")
        in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
        if in_notebook or sys.stderr.isatty():
            sys.stderr.write("ql_additive is compiling for this machine: a few seconds, once.\n")
            sys.stderr.flush()
