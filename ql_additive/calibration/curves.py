"""The curves under a chain: the user's own, or those that put-call parity implies."""

import datetime
import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import QuantLib as ql

from ..errors import AdditiveError, real
from . import parity
from .chain import Row


def ql_date(day: datetime.date) -> ql.Date:
    """Return the same day as QuantLib's."""
    return ql.Date(day.day, day.month, day.year)


def py_date(day: ql.Date) -> datetime.date:
    """Return the same day as Python's."""
    return datetime.date(day.year(), day.month(), day.dayOfMonth())


def curve_handle(name: str, curve: Any) -> Any:
    """Return a curve as a handle. None and a flat rate stay as they are."""
    if isinstance(curve, numbers.Real):
        if abs(real(name, curve)) >= 1:
            raise AdditiveError(f"{name}={curve} is a rate of {curve:.0%}; write 3% as 0.03")
        return float(curve)
    if isinstance(curve, ql.YieldTermStructure):
        return ql.YieldTermStructureHandle(curve)
    if curve is not None and not isinstance(curve, ql.YieldTermStructureHandle):
        raise TypeError(f"{name} is a {type(curve).__name__}; pass a yield curve or a flat rate")
    if curve is not None and not curve:
        raise AdditiveError(f"the {name} handle is empty; link it with linkTo")
    return curve


def anchored(name: str, curve: Any, date: datetime.date) -> Any:
    """Return a curve that starts on the date of the quotes, or None for None."""
    if isinstance(curve, float):
        flat = ql.FlatForward(ql_date(date), curve, ql.Actual365Fixed())
        return ql.YieldTermStructureHandle(flat)
    if curve is not None and curve.referenceDate() != ql_date(date):
        raise AdditiveError(
            f"{name} starts on {curve.referenceDate().ISO()} but the quotes are of {date}; build "
            "it with that reference date, or pass date="
        )
    return curve


def discount_at(name: str, curve: Any, day: datetime.date) -> float:
    """Return a discount factor, or say which curve stops short."""
    if ql_date(day) > curve.maxDate() and not curve.allowsExtrapolation():
        raise AdditiveError(
            f"{name} ends on {curve.maxDate().ISO()}, before the expiry {day}; extend it, or call "
            "its enableExtrapolation()"
        )
    return float(curve.discount(ql_date(day)))


def complete(
    rows: Sequence[Row], spot: float, date: datetime.date, dividendTS: Any, riskFreeTS: Any
) -> tuple[Any, Any, list[str]]:
    """Return the dividend curve, the risk-free curve, and notes on where they came from."""
    if dividendTS is not None and riskFreeTS is not None:
        return dividendTS, riskFreeTS, ["Both curves are the ones passed in."]
    by_expiry = _pairs(rows, spot, date)
    days, pairs = list(by_expiry), list(by_expiry.values())
    if not pairs:
        raise AdditiveError(
            "no strike has both a call price and a put price, so put-call parity cannot give the "
            "forwards; pass both riskFreeTS= and dividendTS=, as curves or flat rates"
        )
    rates = riskFreeTS
    if rates is None:
        indices, factors = parity.discounts(pairs)
        if not indices.size:
            raise AdditiveError(
                "no expiry has calls and puts at two strikes that agree with put-call parity, so "
                "it cannot give a rate; check which are calls, or pass riskFreeTS="
            )
        rates = _curve(date, [days[int(i)] for i in indices], factors.tolist())
    discount = np.array([discount_at("riskFreeTS", rates, day) for day in days])
    forward, stale = np.array([parity.forward(*x) for x in zip(pairs, discount, strict=True)]).T
    for day, value, expiry in zip(days, forward, pairs, strict=True):
        if not (value > 0 and abs(math.log(value / spot)) < 0.1 + expiry.time):
            raise AdditiveError(
                f"put-call parity gives a forward of {value:.6g} for {day}, far from the spot "
                f"{spot:g}; check the spot and the units of the prices, or pass both curves"
            )

    if dividendTS is None:
        dividendTS = _curve(date, days, forward * discount / spot)
        source = "Forwards" + (" and discount factors" if riskFreeTS is None else "")
    else:
        yields = np.array([discount_at("dividendTS", dividendTS, day) for day in days])
        rates, source = _curve(date, days, spot * yields / forward), "Forwards, and so the rates,"
    count = sum(expiry.strike.size for expiry in pairs)
    notes = [
        f"{source} come from put-call parity on {count} pairs, {stale.sum():.0f} of them stale."
    ]
    if unpaired := sorted({str(row.expiry) for row in rows} - set(map(str, days))):
        notes.append(
            f"Forwards are read off the curves, for lack of pairs, on {', '.join(unpaired)}."
        )
    return dividendTS, rates, notes


def _pairs(
    rows: Sequence[Row], spot: float, date: datetime.date
) -> dict[datetime.date, parity.Pairs]:
    priced = [row for row in rows if not row.is_vol]
    puts = {(row.expiry, row.strike): row for row in priced if row.sign < 0}
    found: dict[Any, list[tuple[float, float, float]]] = {}
    for call in priced:
        if call.sign > 0 and (put := puts.get((call.expiry, call.strike))):
            difference = (call.bid + call.ask - put.bid - put.ask) / 2
            slack = (call.ask - call.bid + put.ask - put.bid) / 2
            found.setdefault(call.expiry, []).append((call.strike, difference, slack))
    result = {}
    for day in sorted(found):
        strike, differences, slacks = np.array(found[day]).T
        least = float(np.median(slacks)) / 4 or 1e-4 * spot
        time = (day - date).days / 365
        result[day] = parity.Pairs(time, strike, differences, np.maximum(slacks, least))
    return result


def _curve(date: datetime.date, days: list[datetime.date], factors: Any) -> Any:
    """Return a log-linear curve. Beyond its end it keeps the mean rate of its later half."""
    ages = [0, *((day - date).days for day in days)]
    logs = np.log([1.0, *factors])
    slope = (logs[-1] - np.interp(ages[-1] / 2, ages, logs)) / (ages[-1] / 2)
    dates = [ql_date(date) + age for age in (*ages, ages[-1] + 365)]
    values = np.exp([*logs, logs[-1] + 365 * slope]).tolist()
    curve = ql.DiscountCurve(dates, values, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)
