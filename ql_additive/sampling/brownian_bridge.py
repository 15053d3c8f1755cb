"""Rotating Sobol points, so that their first and best coordinates set a path's broad shape.

A Brownian bridge turns independent normals into independent normal increments, and so uniforms
into uniforms. That makes it valid for every model.
"""

import math
from collections import deque
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev, cheb2poly
from numpy.typing import NDArray
from scipy.special import erfcx, ndtri

from .._arrays import Floats
from .constants import LANES, SOBOL_BLOCK
from .kernel import draw_moves
from .native import Traced, aligned
from .rows import Packed, Table, pack
from .table import QuantileTable
from .uniforms import Sobol
from .vectors import WIDTH, Array, Value, constant, exp, full, loop, minimum, polynomial, where

_CELLS_PER_OCTAVE = 64
_FARTHEST = 8.2
"""About the normal quantile of the least tail probability, 2^-53."""


def rotated(words: NDArray[np.uint64]) -> Floats:
    """Turn the words of `sobol.SobolPoints` into the uniforms of a bridge, as paths by steps."""
    steps, count = len(words), SOBOL_BLOCK * (words.shape[1] - SOBOL_BLOCK)
    normal, out = _packed_normal(), aligned(steps * count).reshape(steps, count)
    work = aligned((3 + steps) * LANES)
    _bridge(normal.rows, normal.layout, words, _splits(steps), steps, work, out, count)
    return out.T


@cache
def _packed_normal() -> Packed:
    return pack([_NORMAL], float)


def _normal_table() -> QuantileTable:
    """Return a standard normal's table, as Hermite cubics that are good to 3e-10 in probability."""
    octaves = np.repeat(0.5 ** np.arange(53, 1, -1), _CELLS_PER_OCTAVE)
    width = octaves / _CELLS_PER_OCTAVE
    start = octaves + width * (np.arange(octaves.size) % _CELLS_PER_OCTAVE)
    left, right = ends = ndtri([start, start + width])
    first, last = width * math.sqrt(2 * math.pi) * np.exp(ends**2 / 2)
    rise = right - left
    cubic = left, first, 3 * rise - 2 * first - last, first + last - 2 * rise
    lower = np.column_stack([start, width, *cubic, right])
    upper = lower * [-1, 1, -1, -1, -1, -1, -1]
    return QuantileTable(np.vstack([lower, upper]), 3e-10)


_NORMAL = _normal_table()


@lru_cache(maxsize=8)
def _splits(steps: int) -> Floats:
    """Return how each normal splits a span of steps in two, widest spans first.

    A row holds where the two parts start, the first part's share of the span's move, and the
    standard deviation of the first part's move, given the span's. Row 0 makes the whole move.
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
def _bridge(
    rows: Array,
    layout: Array,
    words: Array,
    splits: Array,
    steps: Value,
    work: Array,
    out: Array,
    count: Value,
) -> None:
    """Keep each span's move in the row of its first step, and at last turn moves into uniforms."""
    normal, zero = Table(rows, layout, constant(0, np.int64)), constant(0, float)
    uniforms, spans = Sobol(words, count, constant(1, float), float), work.after(3 * LANES)
    for strip in loop(0, count, LANES):
        for j in loop(0, LANES, WIDTH):
            spans[j] = full(0, float)
        for step in loop(0, steps):
            normals = draw_moves(normal, zero, uniforms, step, strip, work)
            left, middle, share, deviation = (splits[4 * step + i] for i in range(4))
            first, second = (spans.after(row.astype(np.int64) * LANES) for row in (left, middle))
            for j in loop(0, LANES, WIDTH):
                whole = first.vector(j)
                part = share * whole + deviation * normals.vector(j)
                second[j], first[j] = whole - part, part
        for step in loop(0, steps):
            for j in loop(0, LANES, 2 * WIDTH):
                moves = spans.vector(step * LANES + j, 2 * WIDTH)
                out[step * count + strip + j] = _folded_normal_probability(moves)


def _folded_normal_probability(x: Value) -> Value:
    """Return Φ(x) below the median and Φ(x) - 1 above it, to 1e-10 relative.

    The tail is exp(-x²/2) times a function that is nearly a polynomial in 1/(4 + |x|).
    """

    def scaled_tail(t: Floats) -> Floats:
        return np.asarray(erfcx((1 / t - 4) / math.sqrt(2)) / 2)

    fit = Chebyshev.interpolate(scaled_tail, 12, [1 / (4 + _FARTHEST), 1 / 4])
    offset, scale = map(float, fit.mapparms())
    series = np.real(cheb2poly(fit.coef)).tolist()
    size = minimum(abs(x), _FARTHEST)
    tail = exp(-0.5 * size * size) * polynomial(offset + scale / (4 + size), series)
    tail = minimum(tail, 0.5 - 2.0**-53)
    return where(x < 0, tail, 0 - tail)
