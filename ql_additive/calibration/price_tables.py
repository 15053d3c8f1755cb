"""Option prices at many expiries and strikes, from one table for each expiry.

On the line z = 1/2 + iu, Lewis's formula needs I(ω) = Re ∫ g(u) exp(-iωu) du, where ω is the
distance of the log strike from the law's peak. Both g and I are smooth on a logarithmic scale,
however narrow that peak is. So u runs over octaves and |ω| over a geometric grid, the same for
every law, and one fixed matrix of Filon weights turns g into a table of I.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._arrays import Floats
from ..fourier.contour import Contour
from ..fourier.lewis import option_prices
from ..fourier.quadrature import filon_rule
from ..models.base import AdditiveModel
from ..models.law import Law, increment
from ..quotes.black import otm_sign
from .lagrange import lagrange_stencil

_ORDER, _OCTAVES = 24, 32
"""Nodes in a panel, and the octaves above u = 1/2. Later ones add under 1e-13 at any tabled ω."""
_PER_OCTAVE, _LEAST_POWER, _MOST_POWER = 24, -17, 4
_POINTS = _PER_OCTAVE * (_MOST_POWER - _LEAST_POWER)
_STENCIL = 10
_DIFFERENCE = 1e-3 * np.array([(-1) ** k * math.comb(_STENCIL - 1, k) for k in range(_STENCIL)])
"""Weights that estimate the error of an interpolation: about that with one point fewer."""


class _FilonWeights(NamedTuple):
    nodes: Floats
    """A row for each panel."""
    cosines: Floats
    sines: Floats
    """The real and imaginary parts of the weights, with a row for each node."""
    remainder: Floats
    """Gives the last two Legendre coefficients of a panel's values."""


@cache
def _filon_weights() -> _FilonWeights:
    """Return the fixed rule. An octave's weights are those of the one below at twice the ω."""
    steps = np.arange(_POINTS + _PER_OCTAVE * (_OCTAVES - 1))
    omega = np.exp2(_LEAST_POWER + steps / _PER_OCTAVE)
    nodes, weights = filon_rule(np.array([0.5, 1]), _ORDER, omega)
    x, w = legendre.leggauss(_ORDER)
    lowest = w[:, None] / 4 * np.exp(-1j * np.outer((x + 1) / 4, omega[:_POINTS]))
    weights = weights.T.copy()
    panels = [lowest, *(2**k * weights[:, _PER_OCTAVE * k :][:, :_POINTS] for k in range(_OCTAVES))]
    return _FilonWeights(
        np.vstack([(x + 1) / 4, np.outer(np.exp2(np.arange(_OCTAVES)), nodes)]),
        np.vstack([panel.real for panel in panels]),
        np.vstack([panel.imag for panel in panels]),
        legendre.legvander(x, _ORDER - 1)[:, -2:] * w[:, None] * _ORDER,
    )


class PriceTables:
    """Out-of-the-money prices of one model, usually right to 1e-14 of the forward.

    A price comes from the exact pricer instead if its estimated error is over 1e-9, or over both
    the part ``relative`` of it and ``negligible``.
    """

    def __init__(self, model: AdditiveModel, relative: float, negligible: float = 0) -> None:
        self._model, self._relative, self._negligible = model, relative, negligible
        self._tables: dict[float, tuple[Floats, Floats]] = {}

    def __call__(self, times: Sequence[float], moneyness: Floats) -> Floats:
        """Return undiscounted prices over the forward, for a row of strikes at each time."""
        for time in set(times) - self._tables.keys():
            self._tables[time] = self._tabulate(increment(self._model, 0, time))
        tables, summaries = map(np.array, zip(*map(self._tables.get, times), strict=True))
        peak, log_scale, quadrature_error = summaries.T[..., None]
        arithmetic = self._model._arithmetic
        x = moneyness - 1 if arithmetic else np.log(moneyness)
        omega = x - peak
        position = (np.log2(np.maximum(np.abs(omega), 1e-300)) - _LEAST_POWER) * _PER_OCTAVE
        first, weights = lagrange_stencil(np.clip(position, 0, _POINTS - 1), _POINTS, _STENCIL)
        first += _POINTS * (2 * np.arange(len(times))[:, None] + (omega < 0))
        values = tables.ravel()[first[..., None] + np.arange(_STENCIL)]
        scale = np.exp(log_scale + (-x if arithmetic else x) / 2) / math.pi
        prices: Floats = scale * np.einsum("...i,...i", values, weights)
        prices += np.minimum(moneyness, 1) - arithmetic
        errors = scale * (np.abs(values @ _DIFFERENCE) + quadrature_error)
        tabled = (position >= _STENCIL / 2) & (position < _POINTS - _STENCIL / 2)
        allowed = np.clip(self._relative * prices, self._negligible, 1e-9)
        missed = ~(tabled & (errors < allowed))
        for i in np.flatnonzero(missed.any(axis=1)).tolist():
            prices[i, missed[i]] = otm_prices(self._model, times[i], moneyness[i, missed[i]])
        return np.maximum(prices, 0)

    def _tabulate(self, law: Law) -> tuple[Floats, Floats]:
        """Return I at ω and at -ω; and the peak, the logarithm of I's factor, and I's error."""
        if law.strip[1] < 1:  # an arithmetic model's may end too near the line
            return np.zeros((2, _POINTS)), np.array([0, 0, math.inf])
        rule, contour = _filon_weights(), Contour(law, 0.5)
        u = rule.nodes[: max(math.ceil(math.log2(contour.cutoff)), 0) + 2]
        z = 0.5 + 1j * u
        g = contour.phi(u) / (z * z if self._model._arithmetic else z * (z - 1))
        even = g.real.ravel() @ rule.cosines[: g.size]
        odd = g.imag.ravel() @ rule.sines[: g.size]
        error = np.abs(g @ rule.remainder).sum(axis=1) @ (u[:, -1] - u[:, 0]) / 20
        summary = [law.drift + contour.centre, contour.log_moment + law.drift / 2, error]
        return np.array([even - odd, even + odd]), np.array(summary)


def otm_prices(model: AdditiveModel, t: float, moneyness: Floats) -> Floats:
    """Return undiscounted out-of-the-money prices over the forward, from the exact pricer."""
    return option_prices(increment(model, 0, t), otm_sign(moneyness), moneyness, model._arithmetic)
