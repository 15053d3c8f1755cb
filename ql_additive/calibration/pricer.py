"""Lewis's formula as a fixed matrix, for the thousands of pricings inside a fit."""

import math

import numpy as np
from scipy.special import spherical_jn

from .._arrays import Floats
from ..models.base import Exponent

_ORDER = 14
_WIDEST, _LAST = 6.0, 120.0
"""The widest panel and the highest frequency, times the standard deviation."""


class SlicePricer:
    """Prices out-of-the-money options of one expiry, for any law of about one width.

    On the line z = 1/2 + iu a price is linear in E exp(zX), which is smooth. So expand that in
    Legendre polynomials on panels, and integrate each against exp(-iux) exactly (Filon's method).
    The weights depend on the strikes alone. There is no error control: the fit corrects these
    prices against the exact ones.
    """

    def __init__(self, moneyness: Floats, deviation: float, arithmetic: bool) -> None:
        edges = [0.0, 0.25]
        while edges[-1] < _LAST / deviation:
            edges.append(edges[-1] + min(edges[-1], _WIDEST / deviation))
        half = np.diff(edges) / 2
        centre = edges[1:] - half
        nodes, weights = np.polynomial.legendre.leggauss(_ORDER)
        z = 0.5 + 1j * (centre[:, None] + half[:, None] * nodes).ravel()

        x = (moneyness - 1 if arithmetic else np.log(moneyness))[:, None]
        n = np.arange(_ORDER)
        # ∫ P_n(v) exp(-iκv) dv over [-1, 1] is 2 (-i)^n j_n(κ).
        turn = np.where(x < 0, 1j, -1j)[..., None] ** n
        moments = turn * spherical_jn(n, np.abs(x * half)[..., None]) * (2 * n + 1)
        panels = moments @ (np.polynomial.legendre.legvander(nodes, _ORDER - 1).T * weights)
        panels *= (half * np.exp(-1j * x * centre))[..., None]
        kernel = np.exp(-x / 2) / (z * z) if arithmetic else np.exp(x / 2) / (z * (z - 1))

        self._matrix = panels.reshape(moneyness.size, -1) * kernel / math.pi
        self._residues = np.minimum(moneyness, 1) - arithmetic
        self._frequencies = np.append(-1j * z, -1j)
        self._z = np.zeros(1) if arithmetic else z

    def __call__(self, exponent: Exponent) -> Floats:
        """Return undiscounted prices over the forward, for an exponent of any drift."""
        values = exponent(self._frequencies)
        martingale = np.exp(values[:-1] - self._z * values[-1].real)
        prices: Floats = (self._matrix @ martingale).real + self._residues
        return prices
