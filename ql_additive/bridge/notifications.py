"""Connects an instrument to QuantLib's observers without a native engine.

An ``instrument`` here is the pointer that a QuantLib object keeps as ``this``.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import QuantLib as ql
from QuantLib import _QuantLib as native

from ..market.process import EVALUATION_DATE


def relay_notifications(
    instrument: Any, observables: Iterable[Any], outdate: Callable[[], None]
) -> ql.Observer:
    """Return an observer that calls the built-in ``outdate``, then tells the instrument.

    The callback is made of built-ins so that it runs no bytecode. Bytecode lets in other threads,
    the garbage collector and Ctrl-C: the first two could destroy the observer while C++ is calling
    it, and the last would leave an old price in the cache.
    """
    update = partial(native.Instrument_setPricingEngine, instrument, None)
    never = object()
    observer = ql.Observer(zip(iter(outdate, never), iter(update, never), strict=False).__next__)
    for observable in (*observables, EVALUATION_DATE):
        observer.registerWith(observable)
    return observer


def spare_composite() -> Any:
    """Return an empty composite that nothing observes, to make a call on and throw away."""
    return native.new_CompositeInstrument()


def always_forward(instrument: Any) -> None:
    """Make an instrument pass notifications on although C++ has not calculated it.

    The switch is not exported, but a composite sets it on whatever is added.
    """
    native.CompositeInstrument_add(spare_composite(), instrument, 1.0)


def notify(instrument: Any, frozen: bool) -> None:
    """Tell the instrument's observers, as unfreezing does, and leave it as it was."""
    native.LazyObject_freeze(instrument)
    try:
        native.LazyObject_unfreeze(instrument)
    finally:
        if frozen:
            native.LazyObject_freeze(instrument)
