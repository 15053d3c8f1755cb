"""State that belongs to a QuantLib object, kept out of its attributes.

A script may copy, pickle or print ``vars(option)``, so nothing may be added there. Nor can a global
table own the state, because an engine that refers back to its option would never be collected. So
the object's ``__dict__`` becomes a subclass of dict with the same items, which owns the state in a
slot. A weak index by the SWIG pointer lets shallow copies and wrappers find it too.
"""

import weakref
from typing import Any

import QuantLib as ql

_POINTER = type(ql.Date().this)


class Attachment:
    """State for one C++ object. It holds the pointer, so that no other can reuse its ``id``."""

    def __init__(self, owner: Any) -> None:
        self._this = pointer(owner)


# It is kept on a class of QuantLib's, so that every import of this package shares it.
if not hasattr(ql.Instrument, "_ql_additive_index"):
    ql.Instrument._ql_additive_index = weakref.WeakValueDictionary()
_INDEX: "weakref.WeakValueDictionary[int, Attachment]" = ql.Instrument._ql_additive_index


class _Attributes(dict[str, Any]):
    __slots__ = ("attachment", "owner")
    attachment: Attachment
    owner: "weakref.ref[Any]"

    def __reduce_ex__(self, protocol: Any) -> Any:
        return dict, (dict(self),)

    def __del__(self) -> None:
        """Move to the owner's new ``__dict__``, if it lives on and has been given one."""
        owner = self.owner() if hasattr(self, "owner") else None
        if owner is not None and vars(owner).get("this") is self.attachment._this:
            _hold(owner, self.attachment)


def pointer(value: Any) -> Any:
    """Return the pointer that SWIG would find in an object or its wrapper, or None."""
    while value is not None and type(value) is not _POINTER:
        inner = getattr(value, "this", None)
        value = None if inner is value else inner
    return value


def attach(owner: Any, attachment: Attachment) -> None:
    """Attach state to a QuantLib object that has none."""
    _INDEX[id(attachment._this)] = attachment
    _hold(owner, attachment)


def attached(owner: Any) -> Any:
    """Return the state of a QuantLib object, or None."""
    this = pointer(owner)
    held = getattr(getattr(owner, "__dict__", None), "attachment", None)
    if getattr(held, "_this", None) is this and this is not None:
        return held
    attachment = _INDEX.get(id(this))
    if attachment is not None:
        _hold(owner, attachment)
    return attachment


def _hold(owner: Any, attachment: Attachment) -> None:
    """Make the state live as long as the object does. A wrapper is left as it is."""
    if issubclass(type(owner), (ql.Instrument, ql.Exercise)):
        attributes = _Attributes(vars(owner))
        attributes.attachment, attributes.owner = attachment, weakref.ref(owner)
        object.__setattr__(owner, "__dict__", attributes)
