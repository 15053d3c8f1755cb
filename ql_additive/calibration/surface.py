"""A model's implied volatilities as a QuantLib surface."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from .._arrays import Floats
from ..errors import AdditiveError, real
from ..market.process import AdditiveProcess, reference_date
from ..models.ats import ATS
from ..quotes.black import black_price, black_vega, implied_deviation
from .smiles import otm_prices

_MIN_INVERTIBLE_PRICE = 1e-11
"""Below this, over the forward, a price no longer fixes a volatility."""
_PRICE_TOLERANCE = 1e-7
_MAX_REFINEMENTS = 60


def blackVolSurface(
    process: AdditiveProcess,
    maxDate: ql.Date | None = None,
    minStrike: float | None = None,
    maxStrike: float | None = None,
    tolerance: float = 1e-4,
) -> ql.BlackVarianceSurface:
    """Return the model's Black volatilities, for QuantLib's own engines.

    The surface is a snapshot: it does not follow later changes to the spot, the curves, the model
    or the evaluation date. Outside its range QuantLib raises an error. It reproduces European
    options only, since a local volatility made from it has other paths than the model.

    Parameters
    ----------
    process : AdditiveProcess
    maxDate : ql.Date, optional
        The last expiry. The default is three years on, or the last pillar of an `ATS` if later.
    minStrike, maxStrike : float, optional
        The defaults are a quarter of the spot, and three times it.
    tolerance : float
        Nodes are added until the volatility halfway between any two is right to this, or its
        price to 1e-7 of the forward.

    Examples
    --------
    >>> import QuantLib as ql
    >>> from ql_additive import NIG, AdditiveProcess, blackVolSurface
    >>> today = ql.Date(15, 1, 2025)
    >>> curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
    >>> spot = ql.QuoteHandle(ql.SimpleQuote(100))
    >>> surface = blackVolSurface(AdditiveProcess(spot, curve, curve, NIG(15, -5, 0.5)), today + 30)
    >>> surface.blackVol(today + 20, 90.0) > surface.blackVol(today + 20, 100.0)
    True
    """
    if not isinstance(process, AdditiveProcess):
        raise TypeError(f"process is a {type(process).__name__}; pass one such as fit.process")
    if maxDate is not None and not isinstance(maxDate, ql.Date):
        raise TypeError(f"maxDate is a {type(maxDate).__name__}; pass a ql.Date")
    spot = real("spot", process.x0(), above=0)
    low = real("minStrike", spot / 4 if minStrike is None else minStrike, above=0)
    high = real("maxStrike", 3 * spot if maxStrike is None else maxStrike, above=low)
    grid = _SurfaceGrid(process, maxDate, low, high, real("tolerance", tolerance, least=1e-6))
    for _ in range(_MAX_REFINEMENTS):
        surface = grid.surface()
        if not grid.refine(surface):
            return surface
    raise AdditiveError(f"tolerance={tolerance:g} is out of reach; raise it, or narrow the range")


class _SurfaceGrid:
    """Days and strikes, which grow until QuantLib's interpolation between them is accurate."""

    def __init__(
        self,
        process: AdditiveProcess,
        last: ql.Date | None,
        low: float,
        high: float,
        tolerance: float,
    ) -> None:
        self._process, self._tolerance = process, tolerance
        model = process.model()
        pillars = model.times if isinstance(model, ATS) else ()
        self._start = reference_date(process)
        if last is None:
            last = self._start + ql.Period(3, ql.Years)
            while pillars and process.time(last) < pillars[-1]:
                last += 1
        # A day counter may give two days one time, so list each time once.
        days = {process.time(self._start + n): n for n in range(1, last - self._start + 1)}
        self._times = sorted(t for t in days if t > 0)
        self._dates = [self._start + days[t] for t in self._times]
        if not self._dates:
            raise AdditiveError(f"maxDate={last.ISO()} is not after {self._start.ISO()}; raise it")
        curves = {"riskFreeTS": process.riskFreeRate(), "dividendTS": process.dividendYield()}
        for name, curve in curves.items():
            if last > curve.maxDate() and not curve.allowsExtrapolation():
                raise AdditiveError(f"{name} ends on {curve.maxDate().ISO()}; pass it as maxDate")

        count = len(self._dates)
        kinks = np.minimum(np.searchsorted(self._times, pillars), count - 1)
        self._nodes = np.union1d(np.geomspace(1, count, 24).round() - 1, kinks).astype(int)
        # Put most strikes near the forward, where the first day's smile curves most.
        forward = self._forward(0)
        width = float(otm_prices(model, self._times[0], np.ones(1))[0]) + 1e-6
        ends = np.arcsinh(np.log(np.array([low, high]) / forward) / width)
        self._strikes = forward * np.exp(width * np.sinh(np.linspace(ends[0], ends[1], 81)))
        self._strikes[[0, -1]] = low, high
        self._known: dict[int, tuple[Floats, Floats]] = {}

    def _forward(self, day: int) -> float:
        process, date = self._process, self._dates[day]
        growth = process.dividendYield().discount(date) / process.riskFreeRate().discount(date)
        return float(process.x0() * growth)

    def _exact(self, day: int) -> tuple[Floats, Floats]:
        """Return prices and Black variances at the strikes, and halfway between them."""
        if day not in self._known:
            strikes, time = _with_midpoints(self._strikes), self._times[day]
            # The forward is added since its price is never too small to fix a volatility.
            moneyness = np.append(strikes / self._forward(day), 1)
            prices = otm_prices(self._process.model(), time, moneyness)
            deviation = implied_deviation(moneyness, prices)
            if np.isinf(deviation).any():
                raise AdditiveError(
                    f"at t={time:g} a put is worth more than its strike, so it has no Black "
                    "volatility; raise minStrike or lower maxDate"
                )
            order = np.argsort(moneyness)
            invertible = order[(prices[order] > _MIN_INVERTIBLE_PRICE) | (order == strikes.size)]
            variance = np.interp(moneyness[:-1], moneyness[invertible], deviation[invertible] ** 2)
            self._known[day] = prices[:-1], variance
        return self._known[day]

    def surface(self) -> Any:
        """Return the surface on the present nodes."""
        variances = np.array([self._exact(day)[1][::2] for day in self._nodes])
        vols = np.sqrt(variances.T / np.take(self._times, self._nodes))
        surface = ql.BlackVarianceSurface(
            self._start,
            ql.NullCalendar(),
            [self._dates[day] for day in self._nodes],
            self._strikes.tolist(),
            ql.Matrix(vols.tolist()),
            self._process.riskFreeRate().dayCounter(),
        )
        surface.setInterpolation("bicubic")
        return surface

    def refine(self, surface: Any) -> bool:
        """Add the midpoints at which the surface is wrong, and return whether there were any."""
        wrong = np.any([self._inaccurate(surface, day, 1) for day in self._nodes], axis=0)
        if wrong.any():
            self._strikes = np.union1d(self._strikes, _with_midpoints(self._strikes)[1::2][wrong])
            self._known.clear()
            return True
        between = [(a + b) // 2 for a, b in pairwise(self._nodes) if b - a > 1]
        days = [day for day in between if self._inaccurate(surface, day, 0).any()]
        self._nodes = np.union1d(self._nodes, days).astype(int)
        return bool(days)

    def _inaccurate(self, surface: Any, day: int, first: int) -> Any:
        """Return where the surface is wrong on a day, at the strikes (0) or between them (1)."""
        strikes, time = _with_midpoints(self._strikes)[first::2], self._times[day]
        variance = np.array([surface.blackVariance(time, strike) for strike in strikes.tolist()])
        prices, exact = (values[first::2] for values in self._exact(day))
        moneyness = strikes / self._forward(day)
        error = np.abs(black_price(moneyness, np.sqrt(np.maximum(variance, 1e-30))) - prices)
        vega = black_vega(moneyness, np.sqrt(exact)) * math.sqrt(time)
        allowed = np.maximum(self._tolerance * vega, _PRICE_TOLERANCE)
        return (error > allowed / 2) | (variance <= 0)


def _with_midpoints(strikes: Floats) -> Floats:
    return np.interp(np.arange(2 * strikes.size - 1) / 2, np.arange(strikes.size), strikes)
