"""Dates as year fractions, many at a time."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np
import QuantLib as ql
from numpy.typing import NDArray
from QuantLib import _QuantLib as native

from .._arrays import Floats

Serials = NDArray[np.int64]

SAME_TIME = 1e-12
"""Year fractions this close differ only by rounding."""

date_of: Callable[[int], ql.Date] = lru_cache(maxsize=2**14)(ql.Date)
"""The date with a serial number. Making one costs more than reading a curve at it."""
pointer_of: Callable[[int], Any] = lru_cache(maxsize=2**14)(lambda serial: date_of(serial).this)
"""That date's SWIG pointer. QuantLib's functions take pointers ten times faster than objects."""

_DAYS_IN_YEAR = {"Actual/365 (Fixed)": 365.0, "Actual/360": 360.0}


class Clock:
    """Years from ``start`` on a day counter."""

    def __init__(self, day_counter: ql.DayCounter, start: ql.Date) -> None:
        self.start, self._day_counter, self._serial = start, day_counter, start.serialNumber()
        # The common day counters are a division, unless the start has a time of day.
        days = _DAYS_IN_YEAR.get(day_counter.name())
        self._days = days if start == date_of(self._serial) else None

    @classmethod
    def of(cls, curve: Any) -> "Clock":
        """Return a term structure's own clock."""
        return cls(curve.dayCounter(), curve.referenceDate())

    def __call__(self, date: ql.Date) -> float:
        return float(self._day_counter.yearFraction(self.start, date))

    def at(self, serials: Serials) -> Floats:
        """Return the times of the dates with these serial numbers."""
        if self._days:
            return np.asarray((serials - self._serial) / self._days)
        years = partial(native.DayCounter_yearFraction, self._day_counter.this, self.start.this)
        return np.array([*map(years, map(pointer_of, serials.tolist()))], float)
