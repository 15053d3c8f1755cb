"""Rotating Sobol points, so that their first and best coordinates set a path's broad shape.

A Brownian bridge turns independent normals into independent normal increments, and so uniforms
into uniforms. That makes it valid for every model.
"""

import math
from collections import deque
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx, ndtri

from .._arrays import Floats
from .native import Traced
from .steps import Steps
from .table import QuantileTable
from .vectors import WIDTH, Array, Value, exp, loop, minimum, polynomial, where

_CELLS_PER_OCTAVE = 64
_FARTHEST = 8.2
"""About the normal quantile of the least tail probability, 2^-53."""


def rotated(z: Floats) -> Floats:
    """Return the uniforms of a bridge's steps. Both are steps by a multiple of `WIDTH` paths."""
    steps, count = z.shape
    normals = _normal_step().walk(z.reshape(-1, 1), z.size)[0].end
    out = np.empty(z.shape)
    _bridge(normals, _splits(steps), steps, out, count)
    return out


@cache
def _normal_step() -> Steps:
    """Return a standard normal step, as Hermite cubics that are good to 3e-10 in probability."""
    octaves = np.repeat(0.5 ** np.arange(53, 1, -1), _CELLS_PER_OCTAVE)
    width = octaves / _CELLS_PER_OCTAVE
    start = octaves + width * (np.arange(octaves.size) % _CELLS_PER_OCTAVE)
    left, right = ends = ndtri([start, start + width])
    first, last = width * math.sqrt(2 * math.pi) * np.exp(ends**2 / 2)
    rise = right - left
    cubic = left, first, 3 * rise - 2 * first - last, first + last - 2 * rise
    lower = np.column_stack([start, width, *cubic, right])
    upper = lower * [-1, 1, -1, -1, -1, -1, -1]
    return Steps([QuantileTable(np.vstack([lower, upper]), 3e-10)])


@lru_cache(maxsize=8)
def _splits(steps: int) -> Floats:
    """Return how each normal after the first splits a span of steps in two, widest spans first.

    A row holds where the two parts start, the first part's share of the span's move, and the
    standard deviation of the first part's move, given the span's.
    """
    splits, spans = [], deque([(0, steps)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (middle - left) / (right - left)
            splits.append((left, middle, share, math.sqrt(share * (right - middle))))
            spans += [(left, middle), (middle, right)]
    return np.array([(0, 0, 0, math.sqrt(steps)), *splits])


@Traced
def _bridge(normals: Array, splits: Array, steps: Value, out: Array, count: Value) -> None:
    """Keep each span's move in the row of its first step, and at last turn moves into uniforms."""
    for j in loop(0, count, WIDTH):
        out[j] = splits[3] * normals.vector(j)
    for row in loop(1, steps):
        left, middle, share, deviation = (splits[4 * row + i] for i in range(4))
        first, second = (out.after(part.astype(np.int64) * count) for part in (left, middle))
        for j in loop(0, count, WIDTH):
            whole = first.vector(j)
            first[j] = part = share * whole + deviation * normals.vector(row * count + j)
            second[j] = whole - part
    for j in loop(0, steps * count, WIDTH):
        out[j] = _folded_normal_probability(out.vector(j))


def _folded_normal_probability(x: Value) -> Value:
    """Return Φ(x) below the median and Φ(x) - 1 above it, to 1e-10 relative.

    The tail is exp(-x²/2) times a function that is nearly a polynomial in 1/(4 + |x|).
    """

    def scaled_tail(t: Floats) -> Floats:
        return np.asarray(erfcx((1 / t - 4) / math.sqrt(2)) / 2)

    fit = Chebyshev.interpolate(scaled_tail, 12, [1 / (4 + _FARTHEST), 1 / 4])
    offset, scale = map(float, fit.mapparms())
    series = Chebyshev(fit.coef).convert(kind=Polynomial).coef.tolist()
    size = minimum(abs(x), _FARTHEST)
    tail = exp(-0.5 * size * size) * polynomial(offset + scale / (4 + size), series)
    tail = minimum(tail, 0.5 - 2.0**-53)
    return where(x < 0, tail, 0 - tail)
