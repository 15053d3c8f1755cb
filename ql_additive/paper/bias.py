"""The prices that a sampler gives in the limit of many draws, found without drawing any."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from .._arrays import Floats
from ..errors import AdditiveError


class Invertible(Protocol):
    """A law with a distribution function and a quantile function."""

    def cdf(self, x: Floats, /) -> Floats: ...

    def ppf(self, u: Floats, /) -> Floats: ...


def integrated_calls(sampler: Invertible, strikes: ArrayLike) -> Floats:
    """Return ∫ (exp(ppf(u)) - strike)+ du over [0, 1], for strikes as fractions of the forward.

    Less the exact price, this is the sampler's bias, free of Monte Carlo noise. The Gauss-Legendre
    panels shrink towards both ends, and break at each strike and at a `FixedGrid`'s knots.

    Examples
    --------
    >>> from ql_additive import Brownian
    >>> from ql_additive.paper import FixedGrid
    >>> integrated_calls(FixedGrid(Brownian(0.2), 0, 1, M=10), [1.0]).round(8)
    array([0.07965567])
    """
    strikes = np.asarray(strikes, dtype=float)
    if not (np.isfinite(strikes) & (strikes > 0)).all():
        raise AdditiveError(f"strikes={strikes} must all be positive and finite")
    kinks = sampler.cdf(np.log(strikes.ravel()))
    knots = getattr(sampler, "levels", [])
    edges = np.unique(np.concatenate([[0, 1], expit(np.linspace(-36, 36, 8001)), kinks, knots]))
    points, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(edges) / 2
    u = np.minimum(edges[:-1, None] + halves[:, None] * (1 + points), 1.0)
    panels = halves * (np.exp(sampler.ppf(u)) @ weights)
    above = np.append(np.cumsum(panels[::-1])[::-1], 0.0)
    prices: Floats = above[np.searchsorted(edges, kinks)] - strikes.ravel() * (1 - kinks)
    return prices.reshape(strikes.shape)
