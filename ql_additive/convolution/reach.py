"""How far the price can go, by Chernoff's and Doob's inequalities. It sizes every grid."""

import math

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..errors import AdditiveError
from ..fourier.contour import cumulants, tilts_towards
from ..models.base import AdditiveModel
from ..models.law import Law, increment
from .dividends import linear_below

NEGLIGIBLE = 28.0
"""Paths as rare as exp(-NEGLIGIBLE) change no price by more than its rounding."""

_INNER_TILTS = np.array([0.25, 0.5, 0.75])
_LARGEST_CUMULANT = 3.0
"""The most that a tilt may add to the logarithm of a value over the option's life."""


class Reach:
    """Bounds on log E exp(aX) for the log-return X up to any date, over a range of tilts a.

    Attributes
    ----------
    risky_spot : float
        The spot, less any escrow.
    linear_below : float
        The price below which a value is linear in it, or 0 if the price makes no drops.
    drift : float
        The furthest that the log forward moves from the spot.
    peak : float
        The log-return to expiry at which the law has its spike, if it has one.
    """

    def __init__(self, market: Market) -> None:
        self.risky_spot = risky_spot(market)
        growth = np.append(0.0, np.log(market.forwards / market.spot))
        life = float(market.clock[-1])
        law = increment(market.model, 0.0, life) if life else None
        self._strip = low, high = (-math.inf, math.inf) if law is None else law.strip
        tilts = np.concatenate([tilts_towards(low), _INNER_TILTS, 1 + tilts_towards(high - 1)])
        self._tilts = tilts = tilts[np.abs(tilts) < 1e5]
        own = 0 * tilts if law is None else cumulants(law, tilts) + tilts * law.drift
        self._cumulants = np.maximum(own, 0) + np.maximum(
            tilts * growth.min(), tilts * growth.max()
        )
        self.drift, self.peak = float(np.abs(growth).max()), float(growth[-1])
        if law is not None:
            self.peak += spike_position(law)
        self._paid_out = self.linear_below = 0.0
        if market.cash_dividends is not None and not market.escrowed:
            self._paid_out = float(market.cash_dividends.sum())
            self.linear_below = linear_below(market.cash_dividends)

    def distance(self, side: int, exponent: float, power: float = 0.0) -> float:
        """Return a distance that X passes with a chance below exp(-exponent), dividends aside.

        With ``power`` 1 the chance is weighted by the price.
        """
        gaps = side * (self._tilts - power)
        distances = (self._cumulants + exponent)[gaps > 0] / gaps[gaps > 0]
        distance = float(distances.min(initial=math.inf))
        if distance == math.inf:
            raise AdditiveError("the model's exponential moments overflow; check its scale")
        return distance

    def bounds(self, exponent: float) -> tuple[float, float]:
        """Return log-prices beyond which the paths carry under exp(-exponent) of any value."""
        x, fall = math.log(self.risky_spot), self.distance(-1, exponent)
        # Paths that have fallen that far may pay their dividends at the bottom, and rise before.
        least = self.risky_spot * math.exp(-fall) - self._paid_out * math.exp(self.drift)
        return math.log(least) if least > 0 else -math.inf, x + self.distance(1, exponent, 1.0)

    @property
    def dividend_drop(self) -> float:
        """About how far the dividends take the log-price from the spot."""
        return -math.log(max(1 - self._paid_out / self.risky_spot, 0.05))

    def depth_for_dividends(self, tilt: float, exponent: float) -> float:
        """Return how far down a tilted value must be known, if dividends can wipe out a path."""
        if not self._paid_out:
            return 0.0
        fall = max(math.log(self.risky_spot / self._paid_out) - self.drift, 0.0)
        rarity = float((-self._tilts * fall - self._cumulants)[self._tilts < 0].max())
        shortfall = exponent - max(rarity, 0.0) - 6  # Chernoff's bound is generous
        if shortfall <= 0:
            return 0.0
        return math.log(self.risky_spot / self.linear_below) + shortfall / abs(tilt)

    def line(self, span: float, exponent: float, side: int = 0) -> tuple[float, float]:
        """Return the tilt for which a value function dies away soonest, and within what distance.

        The function has its kinks within ``span`` of the spot. Its transform has poles at 0 and 1.
        The tilt is below both for ``side`` -1, and above both for ``side`` 1.
        """
        tilts = self._tilts
        region = np.searchsorted([0, 1], tilts)
        # A tilted tail decays as fast as the best further tilt allows, up to the next pole.
        others: Floats = np.append(tilts, [0.0, 1.0])
        costs = np.append(self._cumulants, [0.0, 0.0]) + exponent + np.abs(tilts[:, None]) * span
        gaps = others - tilts[:, None]
        lowest, highest = np.array([[-np.inf, 0, 1], [0, 1, np.inf]])[:, region, None]
        usable = (gaps != 0) & (lowest <= others) & (others <= highest)
        periods = np.where(usable, costs / np.where(usable, np.abs(gaps), 1), np.inf)
        period = np.maximum(*(np.where(s * gaps > 0, periods, np.inf).min(axis=1) for s in (1, -1)))
        # A tilt that inflates the value costs digits, so it is the last resort.
        inflation = np.maximum(self._cumulants, np.abs(tilts) * span / 2) - _LARGEST_CUMULANT
        score = np.minimum(period, 1e100) + 1e6 * np.clip(inflation, 0, 1e100)
        best = int(np.where((region - 1) * side >= abs(side), score, np.inf).argmin())
        return float(tilts[best]), float(period[best]) / 2


def spike_position(law: Law) -> float:
    """Return where a law has its spike, from the slope of its phase at a high frequency."""
    return law.drift + float(law.exponent(np.array([1e4 + 0j]))[0].imag) / 1e4


def has_decayed(model: AdditiveModel, s: float, t: float, frequency: float) -> bool:
    """Whether an increment's φ has mostly died by a frequency, so that it smooths that scale."""
    return bool(increment(model, s, t).exponent(np.array([frequency + 0j]))[0].real < -2)


def risky_spot(market: Market) -> float:
    """Return the part of the spot that the model drives: all of it, less any escrow."""
    return market.spot - (market.escrow_today if market.escrowed else 0.0)


def log_level(level: float, bounds: tuple[float, float]) -> float:
    """Return the logarithm of a strike or a level, as infinite if it is beyond the bounds."""
    x = math.log(level) if level > 0 else -math.inf
    return -math.inf if x <= bounds[0] else math.inf if x >= bounds[1] else x
