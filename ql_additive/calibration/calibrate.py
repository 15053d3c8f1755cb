"""Fits a model to quotes, by least squares on their prices."""

import math
import warnings
from typing import Any

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError, real, whole
from ..models.ats import ATS
from ..models.base import AdditiveModel
from ..quotes.quotes import Quotes
from .families import Family, Parametric, is_parametric
from .pillars import Pillars
from .pricer import SlicePricer
from .result import Fit
from .smiles import Smiles
from .solver import Solution, minimise

_HUBER_THRESHOLD = 3.0
"""Beyond this many half-spreads an error counts linearly, so a stale quote cannot bend a smile."""
_BUMP = 1e-6
_MAX_CORRECTIONS = 12


def calibrate(
    quotes: Quotes,
    model: type[AdditiveModel],
    *,
    maxSpread: float = 0.6,
    minPrice: float | None = None,
    maxIterations: int = 500,
    **fixed: Any,
) -> Fit:
    """Fit a model to all expiries at once. No starting guess is needed.

    The fit minimises the price errors of out-of-the-money options, each in units of half its
    spread. Quotes with no spread count by their volatility errors.

    Parameters
    ----------
    quotes : Quotes
        From `readQuotes`.
    model : class
        `ATS`, `PowerLawATS`, `Sato`, `CPDA`, `SLA`, or one of the Lévy models.
    maxSpread : float
        Leave out quotes whose spread is more than this part of the bid's time value.
    minPrice : float, optional
        Leave out quotes with less time value than this. The default is a tenth of the smallest
        strike step, but at most 0.05% of the spot; and 0 if the quotes have no spreads.
    maxIterations : int
        A fit that needs more warns, and has ``converged`` false.
    **fixed
        Parameters to hold, such as ``alpha=0.5``. The rest are fitted. `Sato` takes ``base=NIG``
        (the default), ``VarianceGamma`` or ``CGMY``.

    Returns
    -------
    Fit

    Examples
    --------
    >>> from ql_additive import NIG, calibrate, readQuotes
    >>> vols = {80: 0.27, 90: 0.23, 100: 0.20, 110: 0.185, 120: 0.185}
    >>> table = [{"expiry": "6M", "strike": k, "iv": vol} for k, vol in vols.items()]
    >>> fit = calibrate(readQuotes(table, spot=100, riskFreeTS=0.03, dividendTS=0.01), NIG)
    >>> fit.converged, fit.quotes_used, fit.vol_rmse < 0.002
    (True, 5, True)
    """
    if not isinstance(quotes, Quotes):
        raise TypeError(f"quotes is a {type(quotes).__name__}; pass readQuotes(...) of it")
    if isinstance(model, AdditiveModel):
        raise TypeError(f"pass the class {type(model).__name__}, since no first guess is needed")
    if model is not ATS and not (isinstance(model, type) and is_parametric(model)):
        raise TypeError(f"{model!r} cannot be fitted; pass a built-in model's class, such as ATS")
    budget = whole("maxIterations", maxIterations)
    quotes._check_curves()
    least = None if minPrice is None else real("minPrice", minPrice, least=0)
    smiles = Smiles.of(quotes, real("maxSpread", maxSpread, above=0), least)
    times, deviations = np.unique(smiles.time), smiles.central_deviations()
    family: Family = (
        Pillars(fixed, times, deviations)
        if model is ATS
        else Parametric(model, fixed, times, deviations)
    )
    shared = int(np.sum(family.expiry_index < 0)) + 3 * (model is ATS)
    if smiles.time.size < shared:
        raise AdditiveError(
            f"{smiles.time.size} usable quotes cannot settle {shared} parameters; add quotes, fix "
            "parameters, or fit a smaller model"
        )

    with np.errstate(all="ignore"):
        solution = _Objective(smiles, family, deviations).solve(budget)
    fitted = family.model(solution.x)
    fit = Fit(quotes, smiles, fitted, solution.converged, family.notes(solution.x))
    if not fit.converged:
        remedy = "raise maxIterations" if solution.iterations >= budget else "try another model"
        warnings.warn(
            f"the fit of {model.__name__} did not converge in {solution.iterations} iterations; "
            f"read fit.report(), and {remedy} or fix a parameter",
            stacklevel=2,
        )
    elif fit.vol_rmse > np.median(smiles.vol(smiles.mid)) / 2:
        warnings.warn(
            f"{model.__name__} misses these quotes by {100 * fit.vol_rmse:.0f} volatility points; "
            "read fit.report(), and check the spot, the curves and the units, or try another model",
            stacklevel=2,
        )
    return fit


class _Objective:
    """The residuals of one family on one set of smiles."""

    def __init__(self, smiles: Smiles, family: Family, deviations: Floats) -> None:
        self._smiles, self._family = smiles, family
        self._pricers = [
            SlicePricer(smiles.moneyness[run], deviation, family.arithmetic)
            for (_, run), deviation in zip(smiles.slices, deviations, strict=True)
        ]
        self._expiry = np.unique(smiles.time, return_inverse=True)[1]
        self._error_scale, self._target = smiles.error_scale(), smiles.mid
        self._prior, self._prior_mean = family.prior()
        self._prior_weight = 1.0

    def solve(self, budget: int) -> Solution:
        """Search briefly from the best few starts, then refine the best result."""
        starts = self._family.starts()
        costs = np.array([np.sum(self.residuals(x) ** 2) for x in starts])
        best = [starts[i] for i in np.argsort(costs)[:4] if np.isfinite(costs[i])]
        if not best:
            self._family.model(starts[0])  # raises the model's own error for a bad fixed parameter
            raise AdditiveError("the fixed parameters give no prices; free some of them")
        if not best[0].size:
            return Solution(best[0], costs[0], True, 0)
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

    def _minimise(self, x: Floats, budget: int) -> Solution:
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
        robust: Floats = errors * np.sqrt(2 / (1 + np.hypot(1, errors / _HUBER_THRESHOLD)))
        return robust

    def residuals(self, x: Floats) -> Floats:
        penalty = self._prior_weight * (self._prior @ (x - self._prior_mean))
        return np.append(self._errors(x), penalty)

    def jacobian(self, x: Floats) -> Floats:
        """Differentiate, bumping together the coordinates that belong to different expiries."""
        expiry_index, base = self._family.expiry_index, self._errors(x)
        slopes = np.zeros((base.size, x.size))
        local = np.flatnonzero(expiry_index >= 0).reshape(-1, len(self._pricers))
        for group in (*local, *np.flatnonzero(expiry_index < 0)[:, None]):
            for bump in (_BUMP, -_BUMP):  # bump down where bumping up leaves the valid range
                moved = x.copy()
                moved[group] += bump
                slope = (self._errors(moved) - base) / bump
                if np.isfinite(slope).all() and slope.any():
                    columns = group[self._expiry] if group.size > 1 else group[0]
                    slopes[np.arange(base.size), columns] = slope
                    break
        return np.vstack([slopes, self._prior_weight * self._prior])
