"""Continuous monitoring under a Brownian model, by the exact chance of a crossing in each step."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import erfcx

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.products import Barrier
from .refinement import Interpolation, Level, variances_of

_RUINED = 1e-200
"""The shares left to a path that a dividend has taken to zero, so that it has a logarithm."""


@dataclass(frozen=True, eq=False)
class Crossing:
    """Barriers and curves in logarithms of the price over the spot, at today and at each node."""

    low: float
    high: float
    curves: Floats
    """Columns for the log forward, and the log of the discount over that at expiry."""
    variances: Floats
    pays_at_hit: bool
    levels: Sequence[Level]
    interpolations: Sequence[Interpolation]

    @classmethod
    def of(cls, contract: Barrier, market: Market, levels: Sequence[Level]) -> "Crossing":
        low, variances = contract.low / market.spot, variances_of(market)
        growth, discounts = (
            np.append(1, v) for v in (market.forwards / market.spot, market.discounts)
        )
        points = [level.points for level in levels]
        return cls(
            math.log(low) if low > 0 else -math.inf,
            math.log(contract.high / market.spot) if contract.high > 0 else -math.inf,
            np.log(np.column_stack([growth, discounts / market.discount])),
            variances,
            contract.rebate != 0 and not contract.knock_in,
            levels,
            [Interpolation.between(*pair, variances) for pair in pairwise(points)],
        )

    def __call__(
        self, path: Floats, generator: np.random.Generator | None, shares: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Return each path's chance of no hit, and the value at expiry of 1 paid at the hit.

        ``path`` is f at the nodes of the first level. ``shares`` is what cash dividends have left
        of the price after each of them.
        """
        f, coarse = _from_today(path), self.levels[0].points
        drops = None if shares is None else _from_today(np.log(np.maximum(shares, _RUINED)))
        outcome = self._outcome(f, drops, self.curves[coarse], self.variances[coarse])
        if generator is None:
            return outcome[0], outcome[1]
        chosen, lots = np.arange(f.shape[1]), generator.random(size=f[0].shape)
        for (fine, chance), interpolate in zip(self.levels[1:], self.interpolations, strict=True):
            stay = np.flatnonzero(lots < chance)
            if not stay.size:
                break
            chosen, lots, variances = chosen[stay], lots[stay], self.variances[fine]
            # A Brownian bridge: a free motion, moved onto the coarse points.
            normals = generator.standard_normal((fine.size, stay.size))
            free = np.cumsum(normals * np.sqrt(np.diff(variances, prepend=0))[:, None], axis=0)
            f = free + interpolate(f[:, stay] - free[interpolate.kept])
            if drops is not None:
                drops = drops[np.append(interpolate.steps[:-1], -1)][:, stay]
            curved = self._outcome(f, drops, self.curves[fine], variances)
            straight = self._outcome(f, drops, interpolate(self.curves[coarse]), variances)
            outcome[:, chosen] += (curved - straight) / chance
            coarse = fine
        return outcome[0], outcome[1]

    def _outcome(
        self, f: Floats, drops: Floats | None, curves: Floats, variances: Floats
    ) -> Floats:
        """Return the two rows of `__call__`, if the curves are straight between the points."""
        x, variance = f + curves[:, :1], np.maximum(np.diff(variances), 1e-30)[:, None]
        start, end = (x[:-1], x[1:]) if drops is None else (x[:-1] + drops[:-1], x[1:] + drops[:-1])
        start, end = np.clip(start, self.low, self.high), np.clip(end, self.low, self.high)
        alive, outcome = self._survival(start, end, variance), np.zeros((2, f.shape[1]))
        if len(alive) > 1:
            alive = np.cumprod(alive, axis=0)
        outcome[0] = alive[-1]
        if drops is not None:  # a dividend at expiry may cross the barrier
            outcome[0] *= x[-1] + drops[-1] > self.low
        if self.pays_at_hit:
            changes = np.diff(curves, axis=0)
            paid = self._paid(start, changes[:, :1] - variance / 2, variance, -changes[:, 1:])
            paid *= np.exp(curves[:-1, 1:])
            outcome[1] = paid[0] + (paid[1:] * alive[:-1]).sum(axis=0) + (alive[-1] - outcome[0])
        return outcome

    def _images(self, start: Floats, variance: Floats) -> Iterator[tuple[int, int, Floats]]:
        """Yield each barrier's side, and the order and distance of each of its reflections."""
        width = self.high - self.low
        orders = math.ceil(6 * math.sqrt(variance.max()) / width)
        for side, level in ((-1, self.low), (1, self.high)):
            if math.isfinite(level):
                for order in range(-orders, orders + 1):
                    yield side, order, side * (level - start) + (order and order * width)

    def _survival(self, start: Floats, end: Floats, variance: Floats) -> Floats:
        """Return the chance that a Brownian bridge stays inside, by the method of images."""
        chance, width = np.ones_like(start), self.high - self.low
        for side, order, distance in self._images(start, variance):
            move = side * (end - start)
            if order >= 0:
                chance -= np.exp(distance * (distance - move) * (-2 / variance))
            if order > 0:
                chance += np.exp(order * width * (order * width - move) * (-2 / variance))
        inside = (self.low < np.minimum(start, end)) & (np.maximum(start, end) < self.high)
        return np.where(inside, np.clip(chance, 0, 1), 0.0)

    def _paid(self, start: Floats, drift: Floats, variance: Floats, rate: Floats) -> Floats:
        """Return E[exp(-rate τ); τ ≤ 1] for the first hit τ, in units of the step."""
        speed, scale = np.emath.sqrt(drift**2 + 2 * rate * variance), np.sqrt(2 * variance)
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
                real = np.real(speed)
                lag = 2 * rate / np.where(toward > 0, toward + real, 1)
                lag = np.where(toward > 0, lag, (real - toward) / variance)
                power = -lag * direct - real * (reach - direct) / variance
                value += np.exp(np.where(sure, power, -np.inf))
            total += value if order >= 0 else -value
        return total


def _from_today(rows: Floats) -> Floats:
    """Return values at the nodes after a first row of zeros."""
    return np.concatenate([np.zeros_like(rows[:1]), rows])
