"""The public call that fits a model to quotes."""

import warnings
from typing import Any

import numpy as np

from ..errors import real, whole
from ..models.ats import ATS
from ..models.base import AdditiveModel
from ..models.horizon import set_last_expiry
from ..models.mixture import JumpMixture
from ..quotes.quotes import Quotes
from .families import is_parametric
from .least_squares import fit_family
from .mixture import fit_mixture
from .result import Fit
from .smiles import Smiles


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
        `JumpMixture`, which alone is flexible enough for tight spreads; or `ATS`, `PowerLawATS`,
        `Sato`, `CPDA`, `SLA` or one of the Lévy models.
    maxSpread : float
        Leave out quotes whose spread is more than this part of the bid's time value.
    minPrice : float, optional
        Leave out quotes with less time value than this. The default is a tenth of the smallest
        strike step, but at most 0.05% of the spot; and 0 if the quotes have no spreads.
    maxIterations : int
        A fit that needs more warns, and has ``converged`` false.
    **fixed
        Parameters to hold, such as ``alpha=0.5``. The rest are fitted. `Sato` takes ``base=NIG``
        (the default), ``VarianceGamma`` or ``CGMY``. `JumpMixture` takes ``shape`` and ``sizes``.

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
    if not (isinstance(model, type) and (model in (JumpMixture, ATS) or is_parametric(model))):
        raise TypeError(f"{model!r} cannot be fitted; pass a built-in model's class, such as ATS")
    budget = whole("maxIterations", maxIterations)
    quotes._check_curves()
    least = None if minPrice is None else real("minPrice", minPrice, least=0)
    smiles = Smiles.of(quotes, real("maxSpread", maxSpread, above=0), least)
    with np.errstate(all="ignore"):
        if model is JumpMixture:
            search = fit_mixture(smiles, fixed, budget)
        else:
            search = fit_family(smiles, model, fixed, budget)
    set_last_expiry(search.model, float(smiles.time[-1]))
    fit = Fit(quotes, smiles, search.model, search.converged, search.notes)
    if not fit.converged:
        remedy = "raise maxIterations" if search.iterations >= budget else "try another model"
        warnings.warn(
            f"the fit of {model.__name__} did not converge in {search.iterations} iterations; "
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
