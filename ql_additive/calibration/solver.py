"""Levenberg-Marquardt least squares under linear inequalities.

SciPy's ``least_squares`` takes bounds only. The conditions for an additive process tie pillars
together, and a fit usually ends with many of them active.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Floats

_TOLERANCE = 1e-6
"""Stop when a step promises to lower the sum of squares by less than this part of it."""
_EXACT = 1e-7
"""Residuals this small are rounding."""


class Limits(NamedTuple):
    """The region ``matrix @ x >= floor``."""

    matrix: Floats
    floor: Floats

    def nearest(self, x: Floats) -> Floats:
        """Return the point of the region that is nearest to x."""
        return x + _step(np.eye(x.size), np.zeros(x.size), self, x)


class Solution(NamedTuple):
    x: Floats
    cost: float
    converged: bool
    iterations: int


def minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Floats],
    x: Floats,
    limits: Limits,
    max_iterations: int,
) -> Solution:
    """Minimise a sum of squares from a point within the limits. NaN marks a point to avoid."""
    r = residuals(x)
    cost, damping = float(r @ r), 1e-3
    for iteration in range(max_iterations):
        slopes = jacobian(x)
        curvature, gradient = slopes.T @ slopes, slopes.T @ r
        unit = np.eye(x.size) * max(curvature.diagonal().max(), 1e-12)
        enough = _TOLERANCE * cost + _EXACT**2 * r.size
        while True:
            metric = curvature + damping * unit
            step = _step(metric, gradient, limits, x)
            promised = -float(step @ (2 * gradient + curvature @ step))
            trial = residuals(x + step)
            # The valleys are curved, so bend the step by the part of its outcome that was not
            # foreseen. One more pricing buys much longer steps.
            if np.isfinite(trial).all() and cost - trial @ trial < 0.75 * promised:
                surprise = trial - r - slopes @ step
                bent = _step(metric, gradient + slopes.T @ surprise, limits, x)
                if (other := residuals(x + bent)) @ other < trial @ trial:
                    step, trial = bent, other
            gained = cost - float(trial @ trial)
            if gained > 0:
                break
            if promised <= enough or damping > 1e6:
                return Solution(x, cost, promised <= enough and np.isfinite(gained), iteration + 1)
            damping *= 5
        x, r, cost = x + step, trial, cost - gained
        # A short step proves nothing while it is the damping that keeps it short.
        if promised <= enough and (damping < 1e-10 or gained < promised / 2):
            return Solution(x, cost, True, iteration + 1)
        factor = 0.2 if gained > 0.75 * promised else 1 if gained > 0.25 * promised else 3
        damping = max(damping * factor, 1e-13)
    return Solution(x, cost, False, max_iterations)


def _step(metric: Floats, gradient: Floats, limits: Limits, x: Floats) -> Floats:
    """Minimise d'Md + 2g'd with x + d in the limits.

    In the variable y = L'd + L⁻¹g, with M = LL', this asks for the shortest vector of a polyhedron,
    which is one non-negative least squares problem (Lawson and Hanson, chapter 23).
    """
    from scipy.linalg import cho_solve, solve_triangular
    from scipy.optimize import nnls

    lower = np.linalg.cholesky(metric)
    free: Floats = -cho_solve((lower, True), gradient)
    shortfall = limits.floor - limits.matrix @ (x + free)
    if np.all(shortfall <= 0):
        return free
    normals = solve_triangular(lower, limits.matrix.T, lower=True)
    lengths = np.linalg.norm(normals, axis=0)
    distances = shortfall / lengths
    system = np.vstack([normals / lengths, distances / distances.max()])
    target = np.append(np.zeros(x.size), 1.0)
    miss = system @ nnls(system, target, maxiter=30 * lengths.size)[0] - target
    shortest = -miss[:-1] / miss[-1] * distances.max()
    step: Floats = free + solve_triangular(lower.T, shortest)
    return step
