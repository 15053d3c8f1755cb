"""Lewis's formula as a fixed matrix, for the thousands of pricings inside a fit."""

import math
from typing import Any

import numpy as np

from .._arrays import Complexes, Floats
from ..fourier.quadrature import filon_rule
from ..models.base import Exponent
from .lagrange import lagrange_stencil
from .smiles import Smiles

_ORDER = 14
_WIDEST, _LAST = 6.0, 120.0
"""The widest panel and the highest frequency, times the standard deviation."""
_ALL_STRIKES = 12_000
"""The most strikes, over all expiries, that get a row of a matrix. A row takes about 6 kB."""
_FEWEST_STRIKES, _MOST_STRIKES = 32, 256
_STENCIL = 6


class SlicePricer:
    """Prices out-of-the-money options of one expiry, for any law of about one width.

    On the line z = 1/2 + iu a price is linear in E exp(zX), with Filon weights that depend on
    the strikes alone. More than ``most`` strikes are interpolated from a grid of that many. There
    is no error control: the fit corrects these against exact prices.
    """

    def __init__(
        self, moneyness: Floats, deviation: float, arithmetic: bool, most: int = _MOST_STRIKES
    ) -> None:
        edges = [0.0, 0.25]
        while edges[-1] < _LAST / deviation:
            edges.append(edges[-1] + min(edges[-1], _WIDEST / deviation))
        x = moneyness - 1 if arithmetic else np.log(moneyness)
        self._interpolation = None
        if x.size > most and np.ptp(x) > 0:
            grid, self._interpolation = _interpolation(np.arcsinh(x / deviation), most)
            x = deviation * np.sinh(grid)
        u, weights = filon_rule(np.array(edges), _ORDER, x)
        z, x = 0.5 + 1j * u, x[:, None]
        kernel = np.exp(-x / 2) / (z * z) if arithmetic else np.exp(x / 2) / (z * (z - 1))
        # Re (a b) is the dot product of conj(a) and b, each seen as a pair of real numbers.
        self._matrix = np.ascontiguousarray((weights * kernel / math.pi).conj()).view(float)
        self._residues = np.minimum(moneyness, 1) - arithmetic
        self._z = np.zeros(1) if arithmetic else z
        self.frequencies: Complexes = np.append(-1j * z, -1j)
        """Where an exponent is needed. The last gives the forward."""

    def __call__(self, exponent: Exponent) -> Floats:
        """Return undiscounted prices over the forward, for an exponent of any drift."""
        return self.prices(np.exp(self.compensated(exponent(self.frequencies))))

    def compensated(self, exponents: Complexes) -> Complexes:
        """Return exponents, given at `frequencies`, with the drift that makes them martingales."""
        return np.asarray(exponents[..., :-1] - self._z * exponents[..., -1:].real)

    def prices(self, phi: Complexes) -> Floats:
        """Return undiscounted prices over the forward, from a martingale's φ."""
        return np.asarray(self.changes(phi) + self._residues)

    def changes(self, phi: Complexes) -> Floats:
        """Return the change of each price for a change in φ; a column for each row of ``phi``."""
        values = self._matrix @ phi.view(float).T
        return np.asarray(values if self._interpolation is None else self._interpolation @ values)


def slice_pricers(smiles: Smiles, deviations: Floats, arithmetic: bool) -> list[SlicePricer]:
    """Return a pricer for each expiry, within a bounded memory."""
    most = _MOST_STRIKES
    if smiles.time.size > _ALL_STRIKES:
        most = min(max(_ALL_STRIKES // deviations.size, _FEWEST_STRIKES), most)
    return [
        SlicePricer(smiles.moneyness[run], deviation, arithmetic, most)
        for (_, run), deviation in zip(smiles.slices, deviations.tolist(), strict=True)
    ]


def _interpolation(points: Floats, count: int) -> tuple[Floats, Any]:
    """Return an even grid over the points, and the sparse matrix of local Lagrange weights."""
    from scipy import sparse

    grid, step = np.linspace(points.min(), points.max(), count, retstep=True)
    first, weights = lagrange_stencil((points - grid[0]) / step, count, _STENCIL)
    layout = (first[:, None] + np.arange(_STENCIL)).ravel(), _STENCIL * np.arange(points.size + 1)
    return grid, sparse.csr_matrix((weights.ravel(), *layout), shape=(points.size, count))
