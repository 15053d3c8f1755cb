"""Reading a process at a contract's dates: the one place where QuantLib's curves become numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import QuantLib as ql

from .._arrays import Floats
from ..errors import AdditiveError
from ..models.levy import Brownian
from ..montecarlo.market import Market
from .monitoring import Observation
from .process import AdditiveProcess, check_date, linked, risk_free_curve

_SMILE_PROBES = np.geomspace(0.1, 10, 21).tolist()


def observe(process: Any, *dates: ql.Date) -> list[Observation]:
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
    discounts = _positive("riskFreeTS", _read(rates.discount, nodes, times), times)
    dividend_times = _own_times(dividends, nodes, times)
    yields = _positive("dividendTS", _read(dividends.discount, nodes, dividend_times), times)
    forwards = spot * np.where(times > 0, yields / discounts, 1)
    if isinstance(process, AdditiveProcess):
        return Market(process.model(), spot, times, times, forwards, discounts, dividend_times)
    market = Market(Brownian(1.0), spot, times, times, forwards, discounts, dividend_times)
    return _with_variance(market, linked("volatility", process.blackVolatility()), nodes)


def _read(curve: Callable[[Any], float], nodes: Sequence[Observation], times: Floats) -> Floats:
    pairs = zip(nodes, times.tolist(), strict=True)
    return np.array([curve(t if date is None else date) for (_, date), t in pairs])


def _own_times(curve: Any, nodes: Sequence[Observation], times: Floats) -> Floats:
    """Return the nodes on a curve's own day counter. Those with no date scale as expiry does."""
    horizon, expiry = nodes[-1]
    scale = curve.timeFromReference(expiry) / horizon if horizon and expiry is not None else 1.0
    own = [t * scale if date is None else curve.timeFromReference(date) for t, date in nodes]
    return np.where(times > 0, own, 0.0)


def _positive(name: str, factors: Floats, times: Floats) -> Floats:
    bad = ~((factors > 0) & (factors < np.inf))
    if bad.any():
        raise AdditiveError(
            f"{name} gives the discount factor {factors[bad][0]} at t={times[bad][0]:g}; check "
            "its rates"
        )
    return factors


def _with_variance(market: Market, surface: Any, nodes: Sequence[Observation]) -> Market:
    """Put a Black-Scholes process on the clock of its variance, refusing a smile."""
    own = _own_times(surface, nodes, market.times)
    strike = min(max(market.spot, surface.minStrike()), surface.maxStrike())
    variances = _read(lambda at: surface.blackVariance(at, strike), nodes, own) * (market.times > 0)
    rises = np.diff(variances, prepend=0) >= -1e-14
    if not (rises & (variances < np.inf)).all():
        raise AdditiveError(
            f"the Black variance falls or is not finite at t={market.times[rises.argmin()]:g}; "
            "give the process a volatility whose total variance grows"
        )
    for i in {*range(len(nodes) - 1, -1, -1 - len(nodes) // 8)}:
        smile = [surface.blackVariance(float(own[i]), strike * k, True) for k in _SMILE_PROBES]
        if np.ptp(smile) > 1e-10 * max(smile):
            raise AdditiveError(
                f"the volatility has a smile at t={market.times[i]:g}, which a Black-Scholes "
                "process cannot carry into these engines; calibrate a model to the surface "
                "(readQuotes, calibrate) and use an AdditiveProcess"
            )
    return replace(market, clock=np.maximum.accumulate(variances), volatility_times=own)
