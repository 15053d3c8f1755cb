"""The yield curves of a chain: the user's own, or those that put-call parity implies."""

import datetime
import math
import numbers
from typing import Any

import numpy as np
import QuantLib as ql

from ..errors import AdditiveError, real
from . import parity
from .chain import Chain

_ByExpiry = dict[datetime.date, parity.Pairs]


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


def curve_on_date(name: str, curve: Any, date: datetime.date) -> Any:
    """Return a curve that starts on the date of the quotes, or None for None."""
    if isinstance(curve, float):
        flat = ql.FlatForward(ql.Date.from_date(date), curve, ql.Actual365Fixed())
        return ql.YieldTermStructureHandle(flat)
    if curve is not None and curve.referenceDate() != ql.Date.from_date(date):
        raise AdditiveError(
            f"{name} starts on {curve.referenceDate().ISO()} but the quotes are of {date}; build "
            "it with that reference date, or pass date="
        )
    return curve


def discount_at(name: str, curve: Any, day: datetime.date) -> float:
    """Return a discount factor, or say which curve stops short."""
    if ql.Date.from_date(day) > curve.maxDate() and not curve.allowsExtrapolation():
        raise AdditiveError(
            f"{name} ends on {curve.maxDate().ISO()}, before the expiry {day}; extend it, or call "
            "its enableExtrapolation()"
        )
    return float(curve.discount(ql.Date.from_date(day)))


def forward_at(
    spot: float, dividendTS: Any, riskFreeTS: Any, day: datetime.date
) -> tuple[float, float]:
    """Return the forward and the discount factor of a day."""
    discount = discount_at("riskFreeTS", riskFreeTS, day)
    return spot * discount_at("dividendTS", dividendTS, day) / discount, discount


def complete_curves(
    chain: Chain,
    pairs: _ByExpiry,
    spot: float,
    date: datetime.date,
    dividendTS: Any,
    riskFreeTS: Any,
    rate_error_factor: float = 1.0,
) -> tuple[Any, Any]:
    """Return the dividend and risk-free curves, and note in the chain where they came from."""
    if dividendTS is not None and riskFreeTS is not None:
        chain.notes.append("Both curves are the ones passed in.")
        _check_forwards(chain, pairs, spot, dividendTS, riskFreeTS)
        return dividendTS, riskFreeTS
    if not pairs:
        raise AdditiveError(
            "no strike has both a call price and a put price, so put-call parity cannot give the "
            "forwards; pass both riskFreeTS= and dividendTS=, as curves or flat rates"
        )
    days = list(pairs)
    rates = riskFreeTS
    if rates is None:
        rates = _implied_rates(chain, pairs, date, rate_error_factor)
    discount = np.array([discount_at("riskFreeTS", rates, day) for day in days])
    forward, stale = np.array(list(map(parity.forward, pairs.values(), discount))).T
    for (day, expiry), value in zip(pairs.items(), forward, strict=True):
        if not (value > 0 and abs(math.log(value / spot)) < 0.1 + expiry.time):
            raise AdditiveError(
                f"put-call parity gives a forward of {value:.6g} for {day}, far from the spot "
                f"{spot:g}; check the spot and the units of the prices"
            )
    implied = forward[0] * discount[0]
    if abs(math.log(implied / spot)) > 0.02 + 0.15 * pairs[days[0]].time:
        chain.warnings.append(
            f"The options of {days[0]} put the underlying at {implied:.6g}, but the spot is "
            f"{spot:g}. Unless a dividend explains that, pass the right spot=."
        )

    if dividendTS is None:
        dividendTS = _log_linear(date, days, forward * discount / spot)
        source = "Forwards" + (" and discount factors" if riskFreeTS is None else "")
    else:
        yields = np.array([discount_at("dividendTS", dividendTS, day) for day in days])
        rates = _log_linear(date, days, spot * yields / forward)
        source = "Forwards, and so the rates,"
    count = sum(expiry.strike.size for expiry in pairs.values())
    chain.notes.append(
        f"{source} come from put-call parity on {count} pairs, {stale.sum():.0f} of them stale."
    )
    if unpaired := ", ".join(sorted({str(row.expiry) for row in chain.rows} - set(map(str, days)))):
        chain.notes.append(f"Forwards are read off the curves, for lack of pairs, on {unpaired}.")
    _note_extrapolation(chain, days[-1], pairs[days[-1]].time, dividendTS, rates)
    return dividendTS, rates


def _implied_rates(chain: Chain, pairs: _ByExpiry, date: datetime.date, error_factor: float) -> Any:
    indices, factors, error = parity.discounts(list(pairs.values()))
    if not indices.size:
        raise AdditiveError(
            "no expiry has calls and puts at two strikes that agree with put-call parity, so "
            "it cannot give a rate; check which are calls, or pass riskFreeTS="
        )
    days = [list(pairs)[int(i)] for i in indices]
    for day, factor in zip(days, factors, strict=True):
        if abs(math.log(factor)) > 0.05 + pairs[day].time:
            raise AdditiveError(
                f"put-call parity gives a discount factor of {factor:.3g} for {day}; give the "
                "prices in the units of the strikes, for one unit of the underlying"
            )
    if (error := error * error_factor) > 0.01:
        chain.warnings.append(
            f"Put-call parity gives the rate to {days[-1]} only as "
            f"{-math.log(factors[-1]) / pairs[days[-1]].time:.1%} +- {error:.1%}. To price past "
            "that date, pass riskFreeTS=."
        )
    return _log_linear(date, days, factors.tolist())


def _note_extrapolation(
    chain: Chain, last: datetime.date, time: float, dividendTS: Any, riskFreeTS: Any
) -> None:
    """Note the rates past the last expiry. Over a few days, a tick in the spot is a large yield."""
    end = ql.Date.from_date(last)
    ratios = (c.discount(end, True) / c.discount(end + 365, True) for c in (riskFreeTS, dividendTS))
    rate, dividend = map(math.log, ratios)
    note = f"Past {last} the rate is {rate:.2%} and the dividend yield {dividend:.2%}."
    if time < 0.25 and abs(rate - dividend) > 0.1:
        chain.warnings.append(f"{note} To price that far on so short a chain, pass both curves.")
    else:
        chain.notes.append(note)


def _check_forwards(
    chain: Chain, pairs: _ByExpiry, spot: float, dividendTS: Any, riskFreeTS: Any
) -> None:
    """Note the expiry at which the user's forward is furthest outside what parity allows."""
    gaps = []
    for day, expiry in pairs.items():
        own, discount = forward_at(spot, dividendTS, riskFreeTS, day)
        implied, _ = parity.forward(expiry, discount)
        if abs(own - implied) > max(float(np.median(expiry.half_spread)), 1e-3 * own):
            gaps.append((abs(implied / own - 1), day, own, implied))
    if gaps:
        _, day, own, implied = max(gaps)
        large = [pairs[day].time for gap, day, *_ in gaps if gap > 0.01 + 0.02 * pairs[day].time]
        # A wrong spot shows at most expiries. A wrong carry shows only at the long ones.
        total = sum(expiry.time for expiry in pairs.values())
        is_wrong = len(large) > len(pairs) / 2 or sum(large) > total / 2
        (chain.warnings if is_wrong else chain.notes).append(
            f"The spot and curves disagree with put-call parity at {len(gaps)} of {len(pairs)} "
            f"expiries. For {day} they give a forward of {own:.6g}, and the quotes {implied:.6g}."
        )


def _log_linear(date: datetime.date, days: list[datetime.date], factors: Any) -> Any:
    """Return a log-linear curve. Beyond its end it keeps the mean rate of its later half."""
    offsets = [0, *((day - date).days for day in days)]
    logs = np.log([1.0, *factors])
    slope = (logs[-1] - np.interp(offsets[-1] / 2, offsets, logs)) / (offsets[-1] / 2)
    dates = [ql.Date.from_date(date) + offset for offset in (*offsets, offsets[-1] + 365)]
    values = np.exp([*logs, logs[-1] + 365 * slope]).tolist()
    curve = ql.DiscountCurve(dates, values, ql.Actual365Fixed())
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)
