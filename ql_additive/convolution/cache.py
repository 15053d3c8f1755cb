"""Keeps what does not depend on the spot, so that a tick or a book of options reuses it."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any, TypeVar

_T = TypeVar("_T")

LARGEST_ENTRY = 2**22
"""The bytes above which a result is not kept, so that memory does not grow with the dates."""
_TOTAL = 2**26

# There is no lock, which a fork could leave held. Threads that race may compute an entry twice.
_entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_added = 0


def remember(key: Hashable, size: int, compute: Callable[[], _T]) -> _T:
    """Return the result kept under ``key``, or compute it. It takes about ``size`` bytes."""
    global _added
    with suppress(KeyError):
        _entries.move_to_end(key)
        kept: _T = _entries[key][0]
        return kept
    result = compute()
    if size <= LARGEST_ENTRY:
        _entries[key] = result, size
        _added += size
        if _added > LARGEST_ENTRY:
            _added = 0
            _drop_the_oldest()
    return result


def clear() -> None:
    """Forget everything."""
    _entries.clear()


def _drop_the_oldest() -> None:
    with suppress(KeyError, RuntimeError):  # another thread is at it
        total = sum(size for _, size in list(_entries.values()))
        while total > _TOTAL:
            total -= _entries.popitem(last=False)[1][1]
