"""Inversion of a law's two survival splines into cubic cells. Imports Numba.

The compiled functions use scalars and plain loops alone, which keeps their compilation short.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba.extending import register_jitable

from .._arrays import Floats
from ..fourier.spline import SurvivalSpline
from .jit import compiled_bare

LEAST_PROBABILITY = 2.0**-53
"""The least tail probability that a uniform double can give."""
CELL_TOLERANCE = 2e-9
"""The error in probability at which a cell is accepted."""
MOST_CELLS = 80_000

# A cubic through 0, 1 and these two points has an error of equal height at three probes: the
# middle, and _PROBE on either side of it.
_NEAR, _FAR = 1 - math.sqrt(0.5), math.sqrt(0.5)
_PROBE = 0.3827
# The weights of those two points in the cubic's inner Bézier control points.
_OWN, _OTHER = (w / (3 * _NEAR * _FAR * (_FAR**2 - _NEAR**2)) for w in (_FAR, _NEAR))

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Functions that Python never calls need no wrappers, which take longer to compile than they do.
_internal: Callable[[_Function], _Function] = register_jitable(
    _nrt=False, no_cfunc_wrapper=True, error_model="numpy", fastmath={"contract"}
)


def invert(lower: SurvivalSpline, upper: SurvivalSpline) -> tuple[Floats, float]:
    """Return the cells of a `QuantileTable`, and the greatest error met at their probes."""
    for room in (2048, MOST_CELLS):
        cells, count, error = np.empty((room, 7)), 0, 0.0
        for sign, side in ((-1.0, lower), (1.0, upper)):
            spline = side.knots, side.levels, side.series, side.rate
            count, worst = _fit_cells(*spline, side.origin, side.x_tolerance, sign, cells, count)
            error = max(error, worst)
        if count < room:
            break
    return cells[:count].copy(), error


@_internal
def _quantile(
    knots: Floats, levels: Floats, series: Floats, rate: float, p: float, cell: int
) -> tuple[float, int]:
    """Return the y whose survival probability is p, and its cell, searching from ``cell``."""
    last = len(series)
    if p <= levels[last]:
        return knots[last] + math.log(levels[last] / p) / rate, last - 1
    while levels[cell + 1] >= p:
        cell += 1
    while cell > 0 and levels[cell] < p:
        cell -= 1
    below, above, step = 0.0, 1.0, 1.0
    t = (levels[cell] - p) / (levels[cell] - levels[cell + 1])
    # Newton's method, kept within a bracket. After a step of 2e-4, t is good to about 1e-8.
    while abs(step) > 2e-4 and above - below > 1e-12:
        value, slope = series[cell, 7], 0.0
        for n in range(7):
            slope = slope * t + value
            value = value * t + series[cell, 6 - n]
        below, above = (t, above) if value > p else (below, t)
        step = (value - p) / slope
        t -= step
        if not below <= t <= above or above - below < 2 * abs(step):
            t, step = (below + above) / 2, 1.0
    return knots[cell] + t * (knots[cell + 1] - knots[cell]), cell


@_internal
def _survival(
    knots: Floats, levels: Floats, series: Floats, rate: float, y: float, cell: int
) -> float:
    """Return the survival probability of y, searching from ``cell``."""
    last = len(series)
    if y >= knots[last]:
        return float(levels[last] * math.exp(rate * (knots[last] - y)))
    if y <= knots[0]:
        return float(levels[0])
    while knots[cell + 1] <= y:
        cell += 1
    while knots[cell] > y:
        cell -= 1
    t, value = (y - knots[cell]) / (knots[cell + 1] - knots[cell]), series[cell, 7]
    for n in range(7):
        value = value * t + series[cell, 6 - n]
    return float(value)


@_internal
def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


@compiled_bare
def _fit_cells(
    knots: Floats,
    levels: Floats,
    series: Floats,
    rate: float,
    origin: float,
    x_tolerance: float,
    sign: float,
    cells: Floats,
    count: int,
) -> tuple[int, float]:
    """Fit x = origin + y as a function of its survival probability p, up to the median.

    Each octave of p is halved until cubics fit, so every cell is a dyadic interval. The rows for
    sign x are written from ``count`` on. Returns the new count and the greatest error at the
    probes, which is infinite if the rows ran out. Near the origin, y may be off by ``x_tolerance``.
    """
    median = cells[count - 1, 6] if count else -math.inf  # the second side ends as the first did
    p, width, position, worst = LEAST_PROBABILITY, LEAST_PROBABILITY, 1, 0.0  # p = position width
    y, start = _quantile(knots, levels, series, rate, p, len(series) - 1)
    x0 = _clip(origin + y, median, math.inf)
    while p < 0.5:
        if count == len(cells):
            return count, math.inf
        near, near_cell = _quantile(knots, levels, series, rate, p + _NEAR * width, start)
        far, far_cell = _quantile(knots, levels, series, rate, p + _FAR * width, near_cell)
        y, stop = _quantile(knots, levels, series, rate, p + width, far_cell)
        x3 = _clip(origin + y, median, x0) if p + width < 0.5 or sign < 0 else median
        # A cubic is monotone when its Bézier control points are, so clip them into order.
        fall = x3 - x0
        near, far = origin + near - x0 - _NEAR**3 * fall, origin + far - x0 - _FAR**3 * fall
        first = _clip(_OWN * near - _OTHER * far, fall, 0.0)
        second = _clip(_OWN * far - _OTHER * near, fall, first)
        c1, c2, c3 = 3 * first, 3 * (second - 2 * first), fall + 3 * (first - second)
        error = 0.0
        for probe in range(3):
            t = 0.5 + (probe - 1) * _PROBE
            y, wanted = x0 + t * (c1 + t * (c2 + t * c3)) - origin, p + t * width
            cell = far_cell if probe == 2 else near_cell
            miss = _survival(knots, levels, series, rate, y, cell) - wanted
            if abs(y) < 1e-6 and abs(miss) > 1e-10:
                y += math.copysign(x_tolerance + 1e-15 * abs(origin), miss)
                shifted = _survival(knots, levels, series, rate, y, cell) - wanted
                miss = shifted if shifted * miss > 0 else 0.0
            error = error if abs(miss) <= error else abs(miss)
        if not error < _clip(1e-10 + 1e-5 * p, 0.0, CELL_TOLERANCE) and width > 1e-10:
            width, position = width / 2, 2 * position
            continue
        cells[count, 0], cells[count, 1], cells[count, 6] = -sign * p, width, sign * x3
        cells[count, 2], cells[count, 3] = sign * x0, sign * c1
        cells[count, 4], cells[count, 5] = sign * c2, sign * c3
        worst = worst if error <= worst else error
        count, p, position, x0, start = count + 1, p + width, position + 1, x3, stop
        if position & 1 == 0 and error < CELL_TOLERANCE / 11:
            width, position = 2 * width, position >> 1
    return count, worst
