"""Levenberg-Marquardt least squares under linear inequalities.

SciPy's ``least_squares`` takes bounds only. The conditions for an additive process tie pillars
together, and a fit usually ends with many of them active.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats

_TOLERANCE = 1e-6
"""Stop when a step is predicted to lower the sum of squares by less than this part of it."""
_EXACT = 1e-7
"""Residuals this small are rounding."""


class Constraints(NamedTuple):
    """The region ``matrix @ x >= floor``."""

    matrix: Floats
    floor: Floats

    def nearest(self, x: Floats) -> Floats:
        """Return the point of the region that is nearest to x."""
        return x + _step(np.eye(x.size), np.zeros(x.size), self, x)


class Minimum(NamedTuple):
    """The best point found, and its sum of squares."""

    x: Floats
    cost: float
    converged: bool
    iterations: int


def minimise(
    residuals: Callable[[Floats], Floats],
    jacobian: Callable[[Floats], Any],
    x: Floats,
    constraints: Constraints,
    max_iterations: int,
) -> Minimum:
    """Minimise a sum of squares from a feasible point. NaN residuals mark a point to avoid.

    The Jacobian may be a sparse matrix.
    """
    r = residuals(x)
    cost, damping = float(r @ r), 1e-3
    for iteration in range(max_iterations):
        slopes = jacobian(x)
        curvature, gradient = slopes.T @ slopes, slopes.T @ r
        curvature = curvature if isinstance(curvature, np.ndarray) else curvature.toarray()
        unit = np.eye(x.size) * max(curvature.diagonal().max(), 1e-12)
        enough = _TOLERANCE * cost + _EXACT**2 * r.size
        while True:
            metric = curvature + damping * unit
            step = _step(metric, gradient, constraints, x)
            predicted = -float(step @ (2 * gradient + curvature @ step))
            trial = residuals(x + step)
            # The valleys are curved, so correct the step by the part of the residuals that the
            # linear model missed. That costs one more pricing, and allows much longer steps.
            if np.isfinite(trial).all() and cost - trial @ trial < 0.75 * predicted:
                nonlinearity = trial - r - slopes @ step
                bent = _step(metric, gradient + slopes.T @ nonlinearity, constraints, x)
                if (other := residuals(x + bent)) @ other < trial @ trial:
                    step, trial = bent, other
            actual = cost - float(trial @ trial)
            if actual > 0:
                break
            if predicted <= enough or damping > 1e6:
                return Minimum(x, cost, predicted <= enough and np.isfinite(actual), iteration + 1)
            damping *= 5
        x, r, cost = x + step, trial, cost - actual
        # A short step shows convergence only if the damping is not what keeps it short.
        if predicted <= enough and (damping < 1e-10 or actual < predicted / 2):
            return Minimum(x, cost, True, iteration + 1)
        factor = 0.2 if actual > 0.75 * predicted else 1 if actual > 0.25 * predicted else 3
        damping = max(damping * factor, 1e-13)
    return Minimum(x, cost, False, max_iterations)


def _step(metric: Floats, gradient: Floats, constraints: Constraints, x: Floats) -> Floats:
    """Minimise d'Md + 2g'd with x + d obeying the constraints.

    In the variable y = L'd + L⁻¹g, with M = LL', this asks for the shortest vector of a polyhedron,
    which is one non-negative least squares problem (Lawson and Hanson, chapter 23).
    """
    from scipy.linalg import cho_solve, solve_triangular
    from scipy.optimize import nnls

    lower = np.linalg.cholesky(metric)
    free: Floats = -cho_solve((lower, True), gradient)
    shortfall = constraints.floor - constraints.matrix @ (x + free)
    if np.all(shortfall <= 0):
        return free
    normals = solve_triangular(lower, constraints.matrix.T, lower=True)
    lengths = np.linalg.norm(normals, axis=0)
    distances = shortfall / lengths
    system = np.vstack([normals / lengths, distances / distances.max()])
    target = np.append(np.zeros(x.size), 1.0)
    miss = system @ nnls(system, target, maxiter=30 * lengths.size)[0] - target
    shortest = -miss[:-1] / miss[-1] * distances.max()
    step: Floats = free + solve_triangular(lower.T, shortest)
    return step
