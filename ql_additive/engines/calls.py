"""Saying, in the user's terms, what is wrong with a call to an engine."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import QuantLib as ql

_Constructor = TypeVar("_Constructor", bound=Callable[..., None])


def checked_call(constructor: _Constructor) -> _Constructor:
    """Make a call that does not fit an engine's signature say what the engine takes."""
    form = inspect.signature(constructor)
    names = [p.name for p in form.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD][1:]

    @wraps(constructor)
    def checked(engine: object, /, *arguments: Any, **keywords: Any) -> None:
        usage = f"{type(engine).__name__} takes ({', '.join(names)}), and the rest by name"
        if len(arguments) > len(names):
            raise TypeError(f"{usage}, but was also given {describe(arguments[len(names)])}")
        if twice := [name for name in names[: len(arguments)] if name in keywords]:
            given = describe(arguments[names.index(twice[0])])
            raise TypeError(f"{usage}, but was given {twice[0]}= and also {given} in its place")
        for name, value in zip(names[2:], arguments[2:], strict=False):  # traits has its own check
            if are_dividends(value) and len(value):
                raise TypeError(f"{usage}, but {name} is a dividend schedule; pass dividends=")
        if not arguments and "process" not in keywords:
            raise TypeError(f"{usage}, but was given no process")
        constructor(engine, *arguments, **keywords)

    return cast(_Constructor, checked)


def describe(value: object) -> str:
    """Return what a user would call an argument, where QuantLib would print an address."""
    if are_dividends(value):
        return "a dividend schedule"
    is_quantlibs = type(value).__module__ == ql.Date.__module__
    return f"a ql.{type(value).__name__}" if is_quantlibs else repr(value)


def are_dividends(value: object) -> bool:
    is_list = isinstance(value, list | tuple | ql.DividendSchedule)
    return is_list and all(isinstance(each, ql.Dividend) for each in value)  # type: ignore[attr-defined]
