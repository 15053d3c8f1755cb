"""Compiled inversion of a survival spline into cubic cells."""

import math

import numpy as np

from .._arrays import Floats
from .jit import compiled

LEAST_PROBABILITY = 2.0**-53
"""The least tail probability that a uniform double can give."""
CELL_TOLERANCE = 2e-9
"""The error in probability at which a cell is accepted."""
MOST_CELLS = 40_000

# A cubic through these four points has an error of equal height at the three probes.
_NODE = 1 - math.sqrt(0.5)
_PROBES = (0.1173, 0.5, 0.8827)

Spline = tuple[Floats, Floats, Floats, float]
"""The knots, levels, series and rate of a `SurvivalSpline`."""


@compiled
def _value_and_slope(series: Floats, cell: int, t: float) -> tuple[float, float]:
    value, slope = series[cell, 7], 0.0
    for n in range(6, -1, -1):
        slope = slope * t + value
        value = value * t + series[cell, n]
    return value, slope


@compiled
def _last_at_most(sign: float, values: Floats, bound: float, low: int, high: int) -> int:
    """Return the last i from low to high with sign * values[i] ≤ bound, or low if there is none."""
    while low < high:
        middle = (low + high + 1) >> 1
        if sign * values[middle] <= bound:
            low = middle
        else:
            high = middle - 1
    return low


@compiled
def _quantile(spline: Spline, p: float, low: int, high: int) -> tuple[float, int]:
    """Return the y whose survival probability is p, and its cell, which is from low to high."""
    knots, levels, series, rate = spline
    if p <= levels[-1]:
        return knots[-1] + math.log(levels[-1] / p) / rate, len(series) - 1
    cell = _last_at_most(-1.0, levels, -p, low, high)
    below, above = 0.0, 1.0
    t = (levels[cell] - p) / (levels[cell] - levels[cell + 1])
    for _ in range(50):
        value, slope = _value_and_slope(series, cell, t)
        if abs(value - p) < 1e-11 * p:
            break
        below, above = (t, above) if value > p else (below, t)
        t -= (value - p) / slope
        if not below < t < above:
            t = (below + above) / 2
    return knots[cell] + t * (knots[cell + 1] - knots[cell]), cell


@compiled
def _survival(spline: Spline, y: float, low: int, high: int) -> float:
    knots, levels, series, rate = spline
    if y >= knots[-1]:
        return float(levels[-1] * math.exp(-rate * (y - knots[-1])))
    if y <= knots[0]:
        return float(levels[0])
    if not knots[low] <= y <= knots[high + 1]:
        low, high = 0, len(series) - 1
    cell = _last_at_most(1.0, knots, y, low, high)
    return _value_and_slope(series, cell, (y - knots[cell]) / (knots[cell + 1] - knots[cell]))[0]


@compiled
def median(spline: Spline) -> float:
    """Return the y whose survival probability is one half."""
    return _quantile(spline, 0.5, 0, len(spline[2]) - 1)[0]


@compiled
def fit_cells(spline: Spline, origin: float, middle: float, x_slack: float) -> tuple[Floats, float]:
    """Fit origin + y as a function of its survival probability p, equal to ``middle`` at 1/2.

    Each octave of p is halved until cubics fit, so every cell is a dyadic interval. Returns rows
    (least p, width, c0, c1, c2, c3, end) in order of p, for a cubic on [0, 1], and the
    greatest error met at the probes. Within 1e-6 of the origin, y may be off by ``x_slack``.
    """
    cells, count, worst = np.empty((MOST_CELLS, 7)), 0, 0.0
    p = LEAST_PROBABILITY
    y0, high = _quantile(spline, p, 0, len(spline[2]) - 1)
    x0, width = max(origin + y0, middle), p
    while p < 0.5:
        y3, low = _quantile(spline, p + width, 0, high)
        x3 = min(max(origin + y3, middle), x0) if p + width < 0.5 else middle
        near = origin + _quantile(spline, p + _NODE * width, low, high)[0] - x0
        far = origin + _quantile(spline, p + (1 - _NODE) * width, low, high)[0] - x0
        c1, c2, c3 = _decreasing_cubic(near, far, x3 - x0)
        error = 0.0
        for t in _PROBES:
            y, wanted = x0 + t * (c1 + t * (c2 + t * c3)) - origin, p + t * width
            miss = _survival(spline, y, low, high) - wanted
            if abs(miss) > 1e-10 and abs(y) < 1e-6:
                slack = math.copysign(x_slack + 1e-15 * abs(origin), miss)
                shifted = _survival(spline, y + slack, low, high) - wanted
                miss = shifted if shifted * miss > 0 else 0.0
            error = max(error, abs(miss))
        if not error < min(CELL_TOLERANCE, 1e-10 + 1e-5 * p) and width > 1e-10:
            width /= 2
            continue
        if count == MOST_CELLS:
            return cells, math.inf
        cells[count] = p, width, x0, c1, c2, c3, x3
        count, worst = count + 1, max(worst, error)
        p, x0, high = p + width, x3, low
        if p % (2 * width) == 0 and error < CELL_TOLERANCE / 4:
            width *= 2
    return cells[:count].copy(), worst


@compiled
def _decreasing_cubic(near: float, far: float, end: float) -> tuple[float, float, float]:
    """Return c1, c2, c3 of the cubic through 0 and three values, held monotone.

    A cubic is monotone when its Bézier control points are, so they are clipped into order.
    """
    a, b = 3 * _NODE * (1 - _NODE) ** 2, 3 * _NODE**2 * (1 - _NODE)
    near, far = near - _NODE**3 * end, far - (1 - _NODE) ** 3 * end
    first = min(max((a * near - b * far) / (a * a - b * b), end), 0.0)
    second = min(max((a * far - b * near) / (a * a - b * b), end), first)
    return 3 * first, 3 * (second - 2 * first), end + 3 * (first - second)
