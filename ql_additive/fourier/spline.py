"""One tail of a law as a spline of degree 7, which is what Fourier inversion yields."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats

# A cell's polynomial of degree 7, from the value and three derivatives at each of its ends.
HERMITE = np.linalg.inv(
    [[math.perm(n, k) * end ** max(n - k, 0) for end in (0, 1) for k in range(4)] for n in range(8)]
)

MOST_DEFECT = 2e-9
"""The negative probability that rounding may give an interval."""


@dataclass(frozen=True)
class SurvivalSpline:
    """P(X > origin + y) from the median outward: a spline, then an exponential.

    Cell i spans ``knots[i]`` to ``knots[i + 1]``, and ``series[i]`` is its polynomial on [0, 1].
    """

    origin: float
    knots: Floats
    levels: Floats
    """The values at the knots, made monotone."""
    series: Floats
    rate: float
    """The decay beyond the last knot."""
    x_tolerance: float
    """The error allowed in x near a peak that is too narrow to resolve. Otherwise it is 0."""

    def __call__(self, x: Floats) -> Floats:
        knots, y = self.knots, x - self.origin
        inside = np.clip(y, knots[0], knots[-1])
        cell = np.minimum(np.searchsorted(knots, inside, side="right") - 1, knots.size - 2)
        t = (inside - knots[cell]) / (knots[cell + 1] - knots[cell])
        values = np.polynomial.polynomial.polyval(t, np.moveaxis(self.series[cell], -1, 0), False)
        values = np.clip(values, self.levels[cell + 1], self.levels[cell])
        return np.asarray(values * np.exp(-self.rate * np.maximum(y - knots[-1], 0)))


Tails = tuple[SurvivalSpline, SurvivalSpline]
"""The upper tails of -X and of X."""


def outward_splines(
    origins: Floats, knots: Floats, series: Floats, cutoffs: Floats
) -> tuple[list[SurvivalSpline], Floats]:
    """Cut splines, one to a row, so that each runs from its median to where it turns to noise.

    ``cutoffs`` are the frequencies at which each φ has died. Also returns the most by which each
    spline fails to be a survival function, which is infinite if it never reaches one half.
    """
    values = np.concatenate([series[..., 0], series[:, -1:].sum(axis=2)], axis=1)
    rows, columns = np.arange(len(values)), np.arange(values.shape[1])
    first = columns[-1] - (values[:, ::-1] > 0.5 + 1e-6).argmax(axis=1)
    start = values[rows, first]
    values = np.where(columns < first[:, None], start[:, None], values)
    levels = np.minimum.accumulate(values, axis=1)
    defects = np.maximum((values - levels).max(axis=1), np.maximum(-levels[:, -1], start - 1))
    noisy = (levels < 1e-13) | (values > 1.001 * levels)
    noisy[:, -1] = True
    last = noisy.argmax(axis=1)
    np.clip(levels, 1e-14, 1, out=levels)
    # The exponential continues the decay of the last factor of 30.
    end = levels[rows, last]
    base = np.maximum((levels > 30 * end[:, None]).sum(axis=1) - 1, first)
    with np.errstate(all="ignore"):
        rates = np.log(levels[rows, base] / end) / (knots[rows, last] - knots[rows, base])
    tolerances = np.where(cutoffs > 1e9, 5e-10, 0.0)
    scalars = zip(*(a.tolist() for a in (first, last, origins, rates, tolerances)), strict=True)
    splines = [
        SurvivalSpline(origin, knots[i, a : b + 1], levels[i, a : b + 1], series[i, a:b], *rest)
        for i, (a, b, origin, *rest) in enumerate(scalars)
    ]
    return splines, np.where(start > 0.5 + 1e-6, defects, np.inf)
