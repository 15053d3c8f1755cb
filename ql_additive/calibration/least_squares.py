"""Fits a model with a few parameters, or an ATS, by robust least squares on the quotes' prices."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError
from ..models.ats import ATS
from .families import Family, Parametric
from .pillars import Pillars
from .pricer import slice_pricers
from .result import FitOutcome
from .smiles import HUBER_THRESHOLD, Smiles
from .solver import Minimum, minimise

_BUMP = 1e-6
_MAX_CORRECTIONS = 12


def fit_family(smiles: Smiles, kind: type, fixed: Mapping[str, Any], budget: int) -> FitOutcome:
    """Fit the parameters of ``kind`` that are not ``fixed``, in at most ``budget`` iterations."""
    times, deviations = np.unique(smiles.time), smiles.central_deviations()
    family: Family = (
        Pillars(fixed, times, deviations)
        if kind is ATS
        else Parametric(kind, fixed, times, deviations)
    )
    shared = int(np.sum(family.expiry_index < 0)) + 3 * (kind is ATS)
    if smiles.time.size < shared:
        raise AdditiveError(
            f"{smiles.time.size} usable quotes cannot settle {shared} parameters; add quotes, fix "
            "parameters, or fit a smaller model"
        )
    x, _, converged, iterations = _Objective(smiles, family, deviations).solve(budget)
    return FitOutcome(family.model(x), converged, iterations, family.notes(x))


class _Objective:
    """The residuals of one family on one set of smiles."""

    def __init__(self, smiles: Smiles, family: Family, deviations: Floats) -> None:
        self._smiles, self._family = smiles, family
        self._pricers = slice_pricers(smiles, deviations, family.arithmetic)
        self._expiry = np.unique(smiles.time, return_inverse=True)[1]
        self._error_scale, self._target = smiles.error_scale(), smiles.mid
        self._prior, self._prior_mean = family.prior()
        self._prior_weight = 1.0

    def solve(self, budget: int) -> Minimum:
        """Search briefly from the best few starts, then refine the best result."""
        starts = self._family.starts()
        costs = np.array([np.sum(self.residuals(x) ** 2) for x in starts])
        best = [starts[i] for i in np.argsort(costs)[:4] if np.isfinite(costs[i])]
        if not best:
            self._family.model(starts[0])  # raises the model's own error for a bad fixed parameter
            raise AdditiveError("the fixed parameters give no prices; free some of them")
        if not best[0].size:
            return Minimum(best[0], costs[0], True, 0)
        solution = min((self._minimise(x, min(budget, 25)) for x in best), key=lambda s: s.cost)
        used = solution.iterations
        for _ in range(_MAX_CORRECTIONS):
            if self._correct(solution.x) and solution.converged:
                return solution._replace(iterations=used)
            if used >= budget:
                break
            solution = self._minimise(solution.x, budget - used)
            used += solution.iterations
        return solution._replace(converged=False, iterations=used)

    def _minimise(self, x: Floats, budget: int) -> Minimum:
        return minimise(self.residuals, self.jacobian, x, self._family.constraints, budget)

    def _correct(self, x: Floats) -> bool:
        """Correct the objective with exact prices at x. Return True if it needed no correction.

        The target prices are shifted by the error of the fast prices. The prior's weight is the RMS
        error that remains, so it vanishes on quotes that the model can match exactly.
        """
        exact = self._smiles.prices(self._family.model(x))
        target = self._smiles.mid + self._prices(x) - exact
        errors = (exact - self._smiles.mid) / self._error_scale
        weight = min(max(math.sqrt(np.mean(errors**2)), 1e-6), 1.0)
        moved = math.sqrt(np.mean(((target - self._target) / self._error_scale) ** 2))
        if moved < 0.01 * weight and (weight > self._prior_weight / 1.5 or not self._prior.size):
            return True
        self._target, self._prior_weight = target, weight
        return False

    def _prices(self, x: Floats) -> Floats:
        try:
            exponents = self._family.exponents(x)
            return np.concatenate([p(e) for p, e in zip(self._pricers, exponents, strict=True)])
        except (AdditiveError, ArithmeticError):
            return np.full_like(self._target, np.nan)

    def _errors(self, x: Floats) -> Floats:
        """Return errors whose squares are the pseudo-Huber loss."""
        errors = (self._prices(x) - self._target) / self._error_scale
        robust: Floats = errors * np.sqrt(2 / (1 + np.hypot(1, errors / HUBER_THRESHOLD)))
        return robust

    def residuals(self, x: Floats) -> Floats:
        penalty = self._prior_weight * (self._prior @ (x - self._prior_mean))
        return np.append(self._errors(x), penalty)

    def jacobian(self, x: Floats) -> Any:
        """Differentiate, bumping together the coordinates that belong to different expiries.

        With such coordinates the matrix is sparse, since a quote depends only on its own expiry's.
        """
        from scipy import sparse

        expiry_index, base = self._family.expiry_index, self._errors(x)
        local = np.flatnonzero(expiry_index >= 0).reshape(-1, len(self._pricers))
        groups = [*local, *np.flatnonzero(expiry_index < 0)[:, None]]
        slopes = np.zeros((base.size, len(groups)))
        columns = np.empty(slopes.shape, dtype=np.int32)
        for i, group in enumerate(groups):
            columns[:, i] = group[self._expiry] if group.size > 1 else group[0]
            for bump in (_BUMP, -_BUMP):  # bump down where bumping up leaves the valid range
                moved = x.copy()
                moved[group] += bump
                slope = (self._errors(moved) - base) / bump
                if np.isfinite(slope).all() and slope.any():
                    slopes[:, i] = slope
                    break
        if not (local.size or self._prior.size):
            return slopes
        layout = slopes.ravel(), columns.ravel(), len(groups) * np.arange(base.size + 1)
        errors = sparse.csr_matrix(layout, shape=(base.size, x.size))
        return sparse.vstack([errors, sparse.csr_matrix(self._prior_weight * self._prior)], "csr")
