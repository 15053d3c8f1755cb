"""Continuous monitoring under a Brownian model, by the exact chance of a crossing in each step.

The formulas hold where the log forward and log discount are linear in the variance, so
`coarsen` chooses steps over which they are.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from .._arrays import Floats
from ..contracts.market import Market
from ..models.levy import Brownian
from ..sampling.steps import PathState

_BEND = 1e-6
"""How far a log curve may leave its chord within a step: a barrier moves by as much, relatively."""


def _variances(market: Market) -> Floats:
    assert isinstance(market.model, Brownian)
    return np.append(0, market.model.sigma**2 * market.clock)


def coarsen(market: Market) -> Market:
    """Keep few nodes, between which the curves are straight, by splitting at the worst bend."""
    variances = _variances(market)
    # The last row is the bump that rho will make to the other two.
    rows = np.log(market.forwards / market.spot), np.log(market.discounts), 0.01 * market.times
    curves = np.pad(rows, ((0, 0), (1, 0)))
    kept, spans = [], [(0, market.times.size)]
    while spans:
        start, stop = spans.pop()
        passed = variances[start : stop + 1] - variances[start]
        if passed[-1] > 0:
            shares = passed / passed[-1]
            part = curves[:, start : stop + 1]
            bends = np.abs(part - part[:, :1] - (part[:, -1:] - part[:, :1]) * shares).max(axis=0)
        else:
            bends = np.minimum(np.arange(passed.size), np.arange(passed.size)[::-1]) * 1.0
        if bends.max() > _BEND:
            middle = start + int(bends.argmax())
            spans += [(middle, stop), (start, middle)]
        else:
            kept.append(stop - 1)
    return market.at(kept)


@dataclass(frozen=True, eq=False)
class Crossing:
    """Barriers and curves in logarithms of the price over the spot, at today and at each node."""

    low: float
    high: float
    growth: Floats
    variances: Floats
    discounts: Floats | None
    """Over the discount at expiry, or None if nothing is paid at a hit."""

    @classmethod
    def of(cls, low: float, high: float, market: Market, at_hit: bool) -> "Crossing":
        return cls(
            math.log(low / market.spot) if low > 0 else -math.inf,
            math.log(high / market.spot),
            np.append(0, np.log(market.forwards / market.spot)),
            _variances(market),
            np.append(1, market.discounts) / market.discount if at_hit else None,
        )

    def __call__(self, state: PathState) -> tuple[Floats, Floats]:
        start = np.zeros_like(state.end)
        alive, at_hit = np.ones_like(start), np.zeros_like(start)
        for i, x in enumerate(state.path):
            variance = max(self.variances[i + 1] - self.variances[i], 1e-30)
            if self.discounts is not None:
                drift = self.growth[i + 1] - self.growth[i] - variance / 2
                rate = math.log(self.discounts[i] / self.discounts[i + 1])
                at_hit += alive * self.discounts[i] * self._paid(start, drift, variance, rate)
            end = np.clip(x + self.growth[i + 1], self.low, self.high)
            alive *= self._survival(start, end, variance)
            start = end
        return alive, at_hit

    def _images(self, start: Floats, variance: float) -> Iterator[tuple[int, int, Floats]]:
        """Yield each barrier's side, and the order and distance of each of its reflections."""
        width = self.high - self.low
        orders = math.ceil(6 * math.sqrt(variance) / width)
        for side, level in ((-1, self.low), (1, self.high)):
            if math.isfinite(level):
                for order in range(-orders, orders + 1):
                    yield side, order, side * (level - start) + (order and order * width)

    def _survival(self, start: Floats, end: Floats, variance: float) -> Floats:
        """Return the chance that a Brownian bridge stays inside, by the method of images."""
        chance, width = np.ones_like(start), self.high - self.low
        for side, order, distance in self._images(start, variance):
            move = side * (end - start)
            if order >= 0:
                chance -= np.exp(-2 * distance * (distance - move) / variance)
            if order > 0:
                chance += np.exp(-2 * order * width * (order * width - move) / variance)
        return np.where((self.low < end) & (end < self.high), np.clip(chance, 0, 1), 0.0)

    def _paid(self, start: Floats, drift: float, variance: float, rate: float) -> Floats:
        """Return E[exp(-rate τ); τ ≤ 1] for the first hit τ, in units of the step."""
        speed, scale = np.emath.sqrt(drift**2 + 2 * rate * variance), math.sqrt(2 * variance)
        total = np.zeros_like(start)
        for side, order, distance in self._images(start, variance):
            direct = side * ((self.high if side > 0 else self.low) - start)
            reach = np.abs(distance + (order and order * (self.high - self.low)))
            toward = side * drift
            # Written with erfcx, so that a volatility near zero overflows nothing.
            bell = np.exp(-rate - ((direct - toward) ** 2 + reach**2 - direct**2) / (2 * variance))
            sure = np.real(reach - speed) < 0
            near = erfcx(np.where(sure, speed - reach, reach - speed) / scale)
            value = np.real(np.where(sure, -near, near) + erfcx((reach + speed) / scale)) * bell / 2
            if sure.any():
                lag = 2 * rate / (toward + speed) if toward > 0 else (speed - toward) / variance
                power = -lag * direct - speed * (reach - direct) / variance
                value += np.exp(np.where(sure, power, -np.inf))
            total += value if order >= 0 else -value
        return total
