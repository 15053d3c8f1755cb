"""Greeks by repricing in a bumped market, in QuantLib's units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..errors import AdditiveError
from ..models.law import increment
from ..montecarlo.market import Market

Stencil = dict[int, float]
"""Weights by the number of steps taken."""

CENTRAL: Stencil = {-1: -1 / 2, 1: 1 / 2}
ONWARD: Stencil = {0: -3 / 2, 1: 2, 2: -1 / 2}
_FINE_CENTRAL: Stencil = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
_FINE_ONWARD: Stencil = {0: -25 / 12, 1: 4, 2: -3, 3: 4 / 3, 4: -1 / 4}


def spread(market: Market, node: int = -1) -> float:
    """Return roughly the standard deviation of the return up to a node, within [0.001, 0.5]."""
    t = float(market.clock[node])
    variance = (
        -2 * increment(market.model, 0.0, t).exponent(np.ones(1, complex))[0].real if t else 0
    )
    return float(np.sqrt(np.clip(variance, 1e-6, 0.25)))


@dataclass(frozen=True)
class Repricer:
    """A price as a function of the market, and its value in the market as it stands."""

    price: Callable[[Market], float]
    market: Market
    value: float
    exact: bool
    """Exact prices take tiny steps and high orders. Noisy ones take steps of a few percent."""
    squeeze: bool = False
    """Whether the nodes are a grid over the option's life, and not dates."""

    def difference(self, bump: Callable[[float], Market], step: float, stencil: Stencil) -> float:
        """Return the stencil's weighted sum of prices."""
        return sum(
            weight * (self.price(bump(count * step)) if count else self.value)
            for count, weight in stencil.items()
        )

    def results(self) -> dict[str, Callable[[], float]]:
        """Return theta, rho and dividendRho, and vega if the model has a sigma."""
        market, theta = self.market, cache(self._theta)
        results: dict[str, Callable[[], float]] = {
            "theta": theta,
            "thetaPerDay": lambda: theta() / 365,
            "rho": lambda: self._rho(market.bump_rate),
            "dividendRho": lambda: self._rho(market.bump_dividend),
        }
        sigma = market.least_sigma()
        if sigma is not None:
            results["vega"] = lambda: self._vega(sigma)
        return results

    def _slope(self, bump: Callable[[float], Market], step: float) -> float:
        return self.difference(bump, step, _FINE_CENTRAL if self.exact else CENTRAL) / step

    def _rho(self, bump: Callable[[float], Market]) -> float:
        horizon = float(self.market.times[-1])
        move = spread(self.market) * (2e-4 if self.exact else 0.025)
        return self._slope(bump, move / horizon) if horizon else 0.0

    def _vega(self, sigma: float) -> float:
        if sigma == 0:
            return 0.0  # the laws depend on sigma through its square
        step = sigma * (5e-4 if self.exact else 0.02)
        try:
            return self._slope(self.market.bump_sigma, step)
        except AdditiveError:  # the step left the region where the model exists
            return self._slope(self.market.bump_sigma, step / 20)

    def _theta(self) -> float:
        """Difference toward the future only: at a pillar or a fixing, the two sides differ."""
        market = self.market
        future = market.times[market.times > 0]
        if not future.size:
            return 0.0
        nearest = float(future[-1 if self.squeeze else 0])
        step = 5e-4 * nearest if self.exact else min(0.02 * float(future[-1]), nearest / 4)
        stencil = _FINE_ONWARD if self.exact else ONWARD
        change = self.difference(lambda h: market.bump_time(h, self.squeeze), step, stencil)
        own = market.times if market.volatility_times is None else market.volatility_times
        return change / step * float(future[-1] / (own[-1] or future[-1]))
