"""QuantLib's yield curves as plain data, since QuantLib's own objects cannot be pickled."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import QuantLib as ql

from ..errors import AdditiveError

_DAILY_YEARS, _YEARS = 10, 100


class CurveData(NamedTuple):
    """The discount factors of a curve, from its reference date on."""

    dates: list[int]
    discounts: list[float]
    day_counter: str
    extrapolates: bool

    @classmethod
    def of(cls, curve: Any, last_expiry: ql.Date) -> "CurveData":
        """Sample a curve on every day for ten years or to the last expiry, and then monthly."""
        name, extrapolates = curve.dayCounter().name(), curve.allowsExtrapolation()
        _day_counter(name)  # refuse now what could not be restored
        start = curve.referenceDate().serialNumber()
        end = (ql.Date.maxDate() if extrapolates else curve.maxDate()).serialNumber()
        end = min(end, start + 365 * _YEARS)
        daily = min(max(start + 365 * _DAILY_YEARS, last_expiry.serialNumber()), end)
        # A day counter may give two days one time, and a curve takes each time once.
        serials = [*range(start, daily), *range(daily, end, 30), end]
        by_time = {curve.timeFromReference(ql.Date(serial)): serial for serial in serials}
        dates = list((by_time | {0.0: start}).values())
        discounts = [curve.discount(ql.Date(serial)) for serial in dates]
        return cls(dates, np.maximum(discounts, 1e-300).tolist(), name, extrapolates)

    def curve(self) -> Any:
        """Return a handle to the log-linear curve through the discount factors."""
        dates = [ql.Date(serial) for serial in self.dates]
        curve = ql.DiscountCurve(dates, self.discounts, _day_counter(self.day_counter))
        if self.extrapolates:
            curve.enableExtrapolation()
        return ql.YieldTermStructureHandle(curve)


def _day_counter(name: str) -> Any:
    """Return the day counter of that name, from among QuantLib's classes and their conventions."""
    choices: list[tuple[int, ...]] = [(), (True,), *((convention,) for convention in range(10))]
    for kind in ql.DayCounter.__subclasses__():
        for arguments in choices:
            with contextlib.suppress(TypeError, RuntimeError):
                if (counter := kind(*arguments)).name() == name:
                    return counter
    raise AdditiveError(
        f"a curve on the day counter {name} cannot be pickled; build it on another, such as "
        "Actual365Fixed"
    )
