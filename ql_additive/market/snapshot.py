"""Reading a process at a contract's dates: the one place where QuantLib's curves become numbers."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from .._arrays import Flags, Floats
from ..contracts.market import Market
from ..errors import AdditiveError
from ..models.levy import Brownian
from .monitoring import Observation
from .process import AdditiveProcess, check_date, linked, risk_free_curve

_SMILE_PROBES = np.geomspace(0.1, 10, 21).tolist()


def dated_nodes(process: Any, *dates: ql.Date) -> list[Observation]:
    """Return increasing dates with their times, which must not be past."""
    curve = risk_free_curve(process)
    if dates[0] < curve.referenceDate():
        raise AdditiveError(
            f"{dates[0]} is before {curve.referenceDate()}, the reference date of the risk-free "
            "curve; build the curve on the evaluation date"
        )
    clock = curve.timeFromReference
    return [(clock(date), date) for date in dates]


def snapshot(process: Any, nodes: Sequence[Observation]) -> Market:
    """Return the market at nodes in order of time. Each curve is asked by date if there is one."""
    check_date(process)
    spot = float(linked("spot", process.stateVariable()).value())
    if not 0 < spot < np.inf:
        raise AdditiveError(
            f"negative or null underlying given: the spot is {spot}; set it above 0"
        )
    rates = risk_free_curve(process)
    dividends = linked("dividendTS", process.dividendYield())
    times = np.array([t for t, _ in nodes])
    discounts = _discounts("riskFreeTS", rates, times)
    # A day counter can give a later date the time 0, so today is known by its date.
    today = rates.referenceDate()
    later = np.array([t > 0 or (date is not None and date > today) for t, date in nodes])
    dividend_times = _own_times(dividends, nodes) * later
    forwards = spot * _discounts("dividendTS", dividends, dividend_times) / discounts
    if isinstance(process, AdditiveProcess):
        model = process.model()  # a user's may be mutable, and Greeks come later
        model = model if model._is_proven() else copy.copy(model)
        return Market(model, spot, times, times, forwards, discounts, dividend_times)
    market = Market(Brownian(1.0), spot, times, times, forwards, discounts, dividend_times)
    surface = linked("volatility", process.blackVolatility())
    return _with_variance(market, surface, _own_times(surface, nodes) * later)


def snapshot_at(process: Any, seen: list[Observation], expiry: ql.Date) -> tuple[Market, Flags]:
    """Return the market at the observations and at expiry, and which nodes are observations."""
    (last,) = dated_nodes(process, expiry)
    nodes = seen if seen and seen[-1][1] is not None and seen[-1] == last else [*seen, last]
    return snapshot(process, nodes), np.arange(len(nodes)) < len(seen)


def _own_times(curve: Any, nodes: Sequence[Observation]) -> Floats:
    """Return the nodes on a curve's own clock. Those with no date scale as expiry does."""
    clock, (horizon, expiry) = curve.timeFromReference, nodes[-1]
    scale = clock(expiry) / horizon if horizon and expiry is not None else 1.0
    return np.array([max(t * scale if date is None else clock(date), 0.0) for t, date in nodes])


def _discounts(name: str, curve: Any, times: Floats) -> Floats:
    factors = np.array([*map(curve.discount, times.tolist())])
    bad = ~((factors > 0) & (factors < np.inf))
    if bad.any():
        raise AdditiveError(
            f"{name} gives the discount factor {factors[bad][0]} at t={times[bad][0]:g}; check "
            "its rates"
        )
    return factors


def _with_variance(market: Market, surface: Any, own: Floats) -> Market:
    """Put a Black-Scholes process on the clock of its variance, refusing a smile."""
    strike = min(max(market.spot, surface.minStrike()), surface.maxStrike())
    variances = np.array([surface.blackVariance(t, strike) for t in own.tolist()])
    rises = np.diff(variances, prepend=0) >= -1e-14
    if not (rises & (variances < np.inf)).all():
        raise AdditiveError(
            f"the Black variance falls or is not finite at t={market.times[rises.argmin()]:g}; "
            "give the process a volatility whose total variance grows"
        )
    for i in range(own.size - 1, -1, -1 - own.size // 8):
        smile = [surface.blackVariance(float(own[i]), strike * k, True) for k in _SMILE_PROBES]
        if np.ptp(smile) > 1e-10 * max(smile):
            raise AdditiveError(
                f"the volatility has a smile at t={market.times[i]:g}, which a Black-Scholes "
                "process cannot carry into these engines; calibrate a model to the surface "
                "(readQuotes, calibrate) and use an AdditiveProcess"
            )
    return replace(market, clock=np.maximum.accumulate(variances), volatility_times=own)
