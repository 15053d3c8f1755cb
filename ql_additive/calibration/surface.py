"""A model's implied volatilities as a QuantLib surface."""

from itertools import pairwise
from typing import Any

import numpy as np
import QuantLib as ql

from .._arrays import Floats
from ..errors import AdditiveError, real, warn
from ..market.process import AdditiveProcess, model_clock, reference_date
from ..models.ats import ATS
from ..models.horizon import extrapolation
from ..models.mixture import JumpMixture
from ..quotes.black import black_price, black_vega, implied_deviation
from .price_tables import PriceTables, otm_prices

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
        The last expiry. The default is three years on, or the last pillar of an `ATS` or a
        `JumpMixture` if later.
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
        if not grid.refine():
            return grid.surface()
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
        pillars = model.times if isinstance(model, ATS | JumpMixture) else ()
        self._start = reference_date(process)
        if last is None:
            last = self._start + ql.Period(3, ql.Years)
            while pillars and process.time(last) < pillars[-1]:
                last += 1
        # A day counter may give two days one time, so list each time once.
        serials = np.arange(self._start.serialNumber() + 1, last.serialNumber() + 1)
        days = dict(zip(model_clock(process).at(serials).tolist(), serials.tolist(), strict=True))
        self._times = sorted(t for t in days if t > 0)
        self._serials = [days[t] for t in self._times]
        if not self._serials:
            raise AdditiveError(f"maxDate={last.ISO()} is not after {self._start.ISO()}; raise it")
        curves = {"riskFreeTS": process.riskFreeRate(), "dividendTS": process.dividendYield()}
        for name, curve in curves.items():
            if last > curve.maxDate() and not curve.allowsExtrapolation():
                raise AdditiveError(f"{name} ends on {curve.maxDate().ISO()}; pass it as maxDate")
        if message := extrapolation(model, self._times[-1]):
            warn(f"{message}, or pass an earlier maxDate")

        count = len(self._serials)
        kinks = np.minimum(np.searchsorted(self._times, pillars), count - 1)
        self._nodes = np.union1d(np.geomspace(1, count, 24).round() - 1, kinks).astype(int)
        self._prices = PriceTables(model, 0.01, _MIN_INVERTIBLE_PRICE / 10)
        # Put most strikes near the forward, where the first day's smile curves most.
        forward = self._forward(0)
        width = float(otm_prices(model, self._times[0], np.ones(1))[0]) + 1e-6
        ends = np.arcsinh(np.log(np.array([low, high]) / forward) / width)
        self._strikes = forward * np.exp(width * np.sinh(np.linspace(ends[0], ends[1], 81)))
        self._strikes[[0, -1]] = low, high
        self._smiles: dict[int, Floats] = {}

    def _forward(self, day: int) -> float:
        process, date = self._process, ql.Date(self._serials[day])
        # A curve with a settlement lag starts after today.
        curves = process.dividendYield(), process.riskFreeRate()
        dividend, risk_free = (curve.discount(max(date, curve.referenceDate())) for curve in curves)
        return float(process.x0() * dividend / risk_free)

    def _exact(self, days: list[int], strikes: Floats) -> Floats:
        """Return moneyness, price, Black variance and the error allowed, each by day and strike.

        Where a price is too small to give a variance, that of the nearest strikes is taken.
        """
        times = [self._times[day] for day in days]
        moneyness = strikes / np.array([[self._forward(day)] for day in days])
        prices = self._prices(times, moneyness)
        invertible = prices > _MIN_INVERTIBLE_PRICE
        deviations = implied_deviation(moneyness, prices * invertible)
        if np.isinf(deviations).any():
            raise AdditiveError(
                f"at t={times[np.isinf(deviations).any(axis=1).argmax()]:g} a put is worth more "
                "than its strike, so it has no Black volatility; raise minStrike or lower maxDate"
            )
        variances = deviations**2
        for time, row, known in zip(times, variances, invertible, strict=True):
            if not known.any():  # the price at the forward is never too small
                price = otm_prices(self._process.model(), time, np.ones(1))
                row[:] = implied_deviation(np.ones(1), price) ** 2
            elif not known.all():
                row[:] = np.interp(strikes, strikes[known], row[known])
        vegas = black_vega(moneyness, np.sqrt(variances)) * np.sqrt(times)[:, None]
        allowed = np.maximum(self._tolerance * vegas, _PRICE_TOLERANCE)
        return np.array([moneyness, prices, variances, allowed])

    def _known(self, days: list[int]) -> Floats:
        """Return `_exact` at the strikes and halfway between them, which is kept for each day."""
        if missing := [day for day in days if day not in self._smiles]:
            found = self._exact(missing, _with_midpoints(self._strikes))
            self._smiles.update(zip(missing, found.swapaxes(0, 1), strict=True))
        return np.stack([self._smiles[day] for day in days], axis=1)

    def refine(self) -> bool:
        """Add the midpoints at which the surface is wrong, and return whether there were any.

        QuantLib's bicubic interpolation is a natural spline each way, through a variance of 0 at
        time 0. It is repeated here on whole arrays.
        """
        nodes = self._nodes.tolist()
        smiles, halfway = self._known(nodes), _with_midpoints(self._strikes)[1::2]
        variances = smiles[2, :, ::2]
        splined = _natural_spline(self._strikes, variances.T, halfway).T
        if (wrong := _inaccurate(splined, smiles[..., 1::2]).any(axis=0)).any():
            self._strikes = np.union1d(self._strikes, halfway[wrong])
            self._smiles.clear()
            return True
        between = [(a + b) // 2 for a, b in pairwise(nodes) if b - a > 1]
        if not between:
            return False
        times, from_zero = np.array(self._times), np.pad(variances, ((1, 0), (0, 0)))
        splined = _natural_spline(np.append(0, times[nodes]), from_zero, times[between])
        wrong = _inaccurate(splined, self._known(between)[..., ::2]).any(axis=1)
        self._nodes = np.union1d(nodes, np.array(between)[wrong])
        return bool(wrong.any())

    def surface(self) -> Any:
        """Return the surface on the present nodes."""
        variances = self._known(self._nodes.tolist())[2, :, ::2]
        vols = np.sqrt(variances.T / np.take(self._times, self._nodes))
        surface = ql.BlackVarianceSurface(
            self._start,
            ql.NullCalendar(),
            [ql.Date(self._serials[day]) for day in self._nodes],
            self._strikes.tolist(),
            ql.Matrix(vols.tolist()),
            self._process.riskFreeRate().dayCounter(),
        )
        surface.setInterpolation("bicubic")
        return surface


def _inaccurate(variances: Floats, exact: Floats) -> Any:
    """Return where variances miss the exact prices by over half of what is allowed."""
    moneyness, prices, _, allowed = exact
    errors = np.abs(black_price(moneyness, np.sqrt(np.maximum(variances, 1e-30))) - prices)
    return (errors > allowed / 2) | (variances <= 0)


def _natural_spline(x: Floats, y: Floats, at: Floats) -> Floats:
    """Interpolate each column of y. Importing SciPy's spline takes longer than a whole surface."""
    h, bends = np.diff(x), np.zeros_like(y)
    system = np.diag(2 * (h[:-1] + h[1:])) + np.diag(h[1:-1], 1) + np.diag(h[1:-1], -1)
    bends[1:-1] = np.linalg.solve(system, np.diff(np.diff(y, axis=0) / h[:, None], axis=0))
    i = np.searchsorted(x, at) - 1
    b = ((at - x[i]) / h[i])[:, None]
    a = 1 - b
    curve = ((a**3 - a) * bends[i] + (b**3 - b) * bends[i + 1]) * h[i, None] ** 2
    return np.asarray(a * y[i] + b * y[i + 1] + curve)


def _with_midpoints(strikes: Floats) -> Floats:
    return np.interp(np.arange(2 * strikes.size - 1) / 2, np.arange(strikes.size), strikes)
