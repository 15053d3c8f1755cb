"""The Lévy measures of ATS and the logistic models."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kve

from .._arrays import Floats
from ..errors import AdditiveError, real
from .ats import TemperedStable
from .base import AdditiveModel
from .logistic import LogisticModel


def jump_density(model: AdditiveModel, s: float, t: float, x: ArrayLike) -> Floats:
    """Return ν_t(x) - ν_s(x): the expected number of jumps from s to t, per unit of size x ≠ 0.

    For ATS, with g = √((1/2 + η)² + 2 (1 - α) / (k σ²)) and the paper's constant C,

        ν_t(x) = t C exp(-(1/2 + η) x) K_(α + 1/2)(g |x|) / |x|^(1/2 + α).

    For a logistic model of scale b, with c = 1 - b for CPDA's negative jumps and otherwise 1,

        ν_t(x) = exp(-c |x| / b) / (|x| (1 - exp(-|x| / b))).

    Examples
    --------
    >>> from ql_additive import SLA
    >>> jump_density(SLA(0.2), 0, 1, [-0.2, 0.2]).round(4)
    array([2.9099, 2.9099])
    """
    s, x = real("s", s, least=0), np.asarray(x, dtype=float)
    t = real("t", t, above=s)
    if not (isinstance(model, TemperedStable | LogisticModel) and model._is_proven()):
        raise AdditiveError(
            f"the jump measure of {model!r} is not known; pass PowerLawATS, ATS, CPDA or SLA"
        )
    if not (np.isfinite(x) & (x != 0)).all():
        raise AdditiveError("x holds zero, or a value that is not finite; pass sizes of jumps")
    return np.asarray(_marginal(model, t, x) - (_marginal(model, s, x) if s else 0.0))


def _marginal(model: TemperedStable | LogisticModel, t: float, x: Floats) -> Floats:
    low, high = model.strip(t)
    size = np.abs(x)
    tempered: Floats = np.exp(-np.where(x > 0, high, low) * x) / size
    if isinstance(model, LogisticModel):
        return np.asarray(tempered / -np.expm1(-high * size))
    alpha, g = model.alpha, (high - low) / 2
    constant = (1 - alpha) ** (1 - alpha) / math.gamma(1 - alpha) * math.sqrt(2 / math.pi)
    z = np.minimum(g * size, 1e9)  # √z kve(z) is at its limit here; further on, kve gives NaN.
    bessel = np.sqrt(z) * kve(alpha + 0.5, z) / size**alpha
    return np.asarray(model._shape(t).activity * constant * bessel * tempered)
