"""The nodes on which a continuous barrier is simulated, in levels from coarse to fine.

The crossing formulas hold where the log forward and log discount are linear in the variance. A bent
curve needs a hundred such steps, which would be slow. So every path takes a few long steps along
the curves' chords, and a random few paths are also refined, level by level, to measure what the
chords leave out. Dividing that by the chance of being refined keeps the price unbiased (Rhee and
Glynn's randomised multilevel estimator).
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..contracts.market import Market
from ..models.levy import Brownian

_BEND = 1e-6
"""How far a log curve may leave its chord in the finest steps: a barrier moves by as much."""
_SHRINK = 16
"""How much each level cuts the bends. On a smooth curve it has four times the steps."""

Indices = NDArray[np.intp]


def variances_of(market: Market) -> Floats:
    """Return the variance of f today and at each node."""
    assert isinstance(market.model, Brownian)
    return np.append(0, market.model.sigma**2 * market.clock)


class Level(NamedTuple):
    points: Indices
    """Which of today (0) and the nodes (1 on) it has. They include those of the level before."""
    chance: float
    """The chance that a path is refined as far as this."""


@dataclass(frozen=True, eq=False)
class Interpolation:
    """From the points of one level to those of the next, linearly in the variance."""

    kept: Indices
    """Where the coarse points are among the fine ones."""
    steps: Indices
    """The coarse step in which each fine point lies, or which it starts."""
    shares: Floats

    @classmethod
    def between(cls, coarse: Indices, fine: Indices, variances: Floats) -> "Interpolation":
        steps = np.minimum(np.searchsorted(coarse, fine, side="right"), coarse.size - 1) - 1
        start, span = variances[coarse][steps], np.diff(variances[coarse])[steps]
        shares = (variances[fine] - start) / np.where(span > 0, span, 1)
        shares[-1] = 1
        return cls(np.searchsorted(fine, coarse), steps, shares[:, None])

    def __call__(self, rows: Floats) -> Floats:
        start = rows[self.steps]
        return np.asarray(start + self.shares * (rows[self.steps + 1] - start))


def plan_levels(market: Market, sobol: bool) -> tuple[Market, list[Level]]:
    """Return the market at the nodes of the finest level, and the levels on those nodes."""
    variances = variances_of(market)
    # The last row is the bump that rho will make to the other two.
    rows = np.log(market.forwards / market.spot), np.log(market.discounts), 0.01 * market.times
    curves = np.pad(rows, ((0, 0), (1, 0))).T
    # The corrections are pseudo-random, so Sobol points gain only if they are left little to do.
    bends = _bends(curves, variances, market.cash_dividends, 0.002 if sobol else 0.04)
    kept = np.flatnonzero(bends)
    bends, variances, curves = bends[kept], variances[kept], curves[kept]
    levels = [Level(np.flatnonzero(bends == math.inf), 1.0)]
    while (coarse := levels[-1].points).size < kept.size:
        fine = np.flatnonzero(bends > np.delete(bends, coarse).max() / _SHRINK * 1.5)
        chords = Interpolation.between(coarse, fine, variances)
        stdevs = np.sqrt(np.diff(variances[coarse])[chords.steps])
        gaps = np.abs(curves[fine] - chords(curves[coarse])).max(axis=1)
        size = float((gaps / np.maximum(stdevs, 1e-100)).max())
        # Each level gets paths in proportion to its standard deviation over the root of its cost.
        chance = (100 if sobol else 10) * size * math.sqrt((levels[0].points.size - 1) / fine.size)
        levels.append(Level(fine, min(chance, levels[-1].chance)))
    return market.at((kept[1:] - 1).tolist()), levels


def _bends(curves: Floats, variances: Floats, dividends: Floats | None, slight: float) -> Floats:
    """Split steps at their worst bend, and return the bend that each point removed.

    It is 0 for a point that is not needed. It is infinite for one that every path needs: an
    ex-date, or a point whose bend is over a ``slight`` share of its step's standard deviation.
    """
    bends = np.zeros(variances.size)
    bends[[0, -1]] = math.inf
    if dividends is not None:
        bends[1:][dividends > 0] = math.inf
    ends = np.flatnonzero(bends).tolist()
    spans = [(start, stop, math.inf) for start, stop in pairwise(ends)]
    while spans:
        start, stop, parent = spans.pop()
        passed, part = variances[start : stop + 1] - variances[start], curves[start : stop + 1]
        if passed[-1] > 0:
            chord = part[0] + (part[-1] - part[0]) * (passed / passed[-1])[:, None]
            gaps = np.abs(part - chord).max(axis=1)
        else:
            gaps = np.minimum(np.arange(passed.size), np.arange(passed.size)[::-1]) * 1.0
        if (worst := float(gaps.max())) > _BEND:
            middle = start + int(gaps.argmax())
            needed = parent == math.inf and worst > slight * math.sqrt(passed[-1])
            bends[middle] = bend = math.inf if needed else min(worst, parent)
            spans += [(start, middle, bend), (middle, stop, bend)]
    return bends
