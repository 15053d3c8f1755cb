"""Payoffs and their counts of events, each in one compiled pass where NumPy would take several."""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._arrays import Floats
from .native import Traced, aligned
from .vectors import WIDTH, Array, Value, Variable, exp, full, loop, where

_Formula = Callable[..., tuple[Value, list[Value]]]
"""From one path's numbers to its result, and whether it had each of at most two events."""


def excess(price: Floats, sign: int, strike: float) -> tuple[Floats, int]:
    """Return (sign (price - strike))+, and on how many paths it is not zero."""
    cash, paid, _ = _apply(_excess, [price], [sign, strike])
    return cash, paid


def knocked_excess(
    price: Floats, sign: int, strike: float, hit_value: Floats, knock_in: bool
) -> tuple[Floats, int, int]:
    """Return `excess` behind a barrier, and how many paths in the money miss it and hit it."""
    cash, paying, missed = _apply(_knocked, [price, hit_value], [sign, strike], knock_in)
    return cash, missed, paying - missed


def extreme(greatest: Floats, side: int, so_far: float, arithmetic: bool) -> tuple[Floats, int]:
    """Return the extreme price, and on how many paths it is a record.

    ``greatest`` is the maximum of side times the price if ``arithmetic``, or else of its logarithm.
    """
    reached, records, _ = _apply(_extreme, [greatest], [side, so_far], arithmetic)
    return reached, records


def _excess(price: Value, sign: Value, strike: Value) -> tuple[Value, list[Value]]:
    beyond = sign * (price - strike)
    unpaid = beyond <= 0  # false for a NaN, which must reach the sums to be reported
    return where(unpaid, 0, beyond), [unpaid ^ 1]


def _knocked(
    price: Value, hit_value: Value, sign: Value, strike: Value, knock_in: bool
) -> tuple[Value, list[Value]]:
    (cash, (paying,)), alive = _excess(price, sign, strike), hit_value.equals(0)
    nothing = 0 * cash
    kept = where(alive, nothing, cash) if knock_in else where(alive, cash, nothing)
    return kept, [paying, paying & alive]


def _extreme(
    greatest: Value, side: Value, so_far: Value, arithmetic: bool
) -> tuple[Value, list[Value]]:
    price = side * greatest if arithmetic else exp(side * greatest)
    stands = side * price <= side * so_far
    return where(stands, so_far, price), [stands ^ 1]


def _apply(
    formula: _Formula, arrays: list[Floats], numbers: list[float], *choices: Hashable
) -> tuple[Floats, int, int]:
    """Return a formula of the arrays, numbers and compile-time choices, and its two counts."""
    size = len(arrays[0])
    if any(array.shape != (size,) for array in arrays):
        raise ValueError(f"each array must hold one number for each of {size} paths")
    out, counts = aligned(size), np.zeros(2, np.int64)
    columns = (np.ascontiguousarray(array, dtype=float) for array in arrays)
    _pass(out, counts, size, *columns, *map(float, numbers), formula=formula, choices=choices)
    return out, counts.item(0), counts.item(1)


@Traced
def _pass(
    out: Array,
    counts: Array,
    size: Value,
    *inputs: Array | Value,
    formula: _Formula,
    choices: tuple[Any, ...],
) -> None:
    whole = size - (size & (WIDTH - 1))
    for start, stop, lanes in (0, whole, WIDTH), (whole, size, 1):
        totals = [Variable(full(0, np.int64, lanes)) for _ in range(2)]
        for j in loop(start, stop, lanes):
            values = (x.vector(j, lanes) if isinstance(x, Array) else x for x in inputs)
            out[j], events = formula(*values, *choices)
            for total, event in zip(totals, events, strict=False):
                total.value += event.astype(np.int64)
        for i, total in enumerate(totals):
            counts[i] += total.value.sum()
