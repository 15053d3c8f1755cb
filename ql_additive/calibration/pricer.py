"""Lewis's formula as a fixed matrix, for the thousands of pricings inside a fit."""

import math

import numpy as np

from .._arrays import Floats
from ..fourier.quadrature import filon_rule
from ..models.base import Exponent

_ORDER = 14
_WIDEST, _LAST = 6.0, 120.0
"""The widest panel and the highest frequency, times the standard deviation."""


class SlicePricer:
    """Prices out-of-the-money options of one expiry, for any law of about one width.

    On the line z = 1/2 + iu a price is linear in E exp(zX), with Filon weights that depend on
    the strikes alone. There is no error control: the fit corrects these against exact prices.
    """

    def __init__(self, moneyness: Floats, deviation: float, arithmetic: bool) -> None:
        edges = [0.0, 0.25]
        while edges[-1] < _LAST / deviation:
            edges.append(edges[-1] + min(edges[-1], _WIDEST / deviation))
        x = (moneyness - 1 if arithmetic else np.log(moneyness))[:, None]
        u, weights = filon_rule(np.array(edges), _ORDER, x[:, 0])
        z = 0.5 + 1j * u
        kernel = np.exp(-x / 2) / (z * z) if arithmetic else np.exp(x / 2) / (z * (z - 1))
        self._matrix = weights * kernel / math.pi
        self._residues = np.minimum(moneyness, 1) - arithmetic
        self._frequencies = np.append(-1j * z, -1j)
        self._z = np.zeros(1) if arithmetic else z

    def __call__(self, exponent: Exponent) -> Floats:
        """Return undiscounted prices over the forward, for an exponent of any drift."""
        values = exponent(self._frequencies)
        martingale = np.exp(values[:-1] - self._z * values[-1].real)
        prices: Floats = (self._matrix @ martingale).real + self._residues
        return prices
