"""Fourier integrals whose cost does not depend on how fast they oscillate (Filon's method)."""

from collections.abc import Callable
from math import comb, nan, perm
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from .._arrays import Complexes, Floats

_ORDER = 20
_MOST_PANELS = 20_000
_BY_PARTS_PHASE = 12.0
"""The phase across half a panel above which integration by parts replaces Gauss's rule."""

_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, _ORDER - 1) * np.outer(_WEIGHTS, _DEGREES + 0.5) + 0j
# Row n, column k: the k-th derivative of the n-th Legendre polynomial at 1, and at -1.
_AT_RIGHT = np.array(
    [[comb(n + k, k) * perm(n, k) / 2**k + 0j for k in range(_ORDER)] for n in range(_ORDER)]
)
_AT_LEFT = _AT_RIGHT * (-1.0) ** np.add.outer(_DEGREES, _DEGREES)


def filon_rule(edges: Floats, order: int, omega: Floats) -> tuple[Floats, Complexes]:
    """Return nodes u, and for each ω the weights that turn g(u) into ∫ g(u) exp(-iωu) du."""
    half = np.diff(edges) / 2
    centre, n, w = edges[1:] - half, np.arange(order), omega[:, None]
    nodes, weights = legendre.leggauss(order)
    # ∫ P_n(v) exp(-iκv) dv over [-1, 1] is 2 (-i)^n j_n(κ).
    signs = np.where(w < 0, 1j, -1j)[..., None] ** n
    moments = signs * spherical_jn(n, np.abs(w * half)[..., None]) * (2 * n + 1)
    panels = moments @ (legendre.legvander(nodes, order - 1).T * weights)
    panels *= (half * np.exp(-1j * w * centre))[..., None]
    return (centre[:, None] + half[:, None] * nodes).ravel(), panels.reshape(omega.size, -1)


class FourierIntegral:
    """The function ω -> ∫ g(u) exp(-iωu) du.

    The panels between ``edges`` are halved until a polynomial matches g on each, and the
    polynomials are then integrated against the wave exactly.

    Parameters
    ----------
    tolerance : float
        The error to allow on a panel, relative to ∫ |g|.
    rounding : callable
        The relative noise in g at given u, below which halving cannot help.
    """

    def __init__(
        self,
        g: Callable[[Floats], Complexes],
        edges: Floats,
        tolerance: float,
        rounding: Callable[[Floats], Floats],
    ) -> None:
        left, right = edges[:-1], edges[1:]
        parts: list[list[Any]] = []
        count, budget = left.size, nan
        while True:
            half, middle = (right - left) / 2, (right + left) / 2
            values = g(middle[:, None] + half[:, None] * _NODES)
            series = values @ _TO_LEGENDRE
            residual, size = np.abs(series[:, -2:]).sum(axis=1), np.abs(values).max(axis=1)
            if not parts:
                budget = tolerance * min(float(size @ half), 30 * float(size[0] * half[0]) * count)
            split = (residual * half > budget) & (residual > size * rounding(right))
            count += int(split.sum())
            split &= count <= _MOST_PANELS
            parts.append([a[~split] for a in (left, right, values, series, residual)])
            if not split.any():
                break
            left = np.concatenate([left[split], middle[split]])
            right = np.concatenate([middle[split], right[split]])
        self._left, self._right, values, series, self._residual = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._half = (self._right - self._left) / 2
        self._weighted = values * _WEIGHTS * self._half[:, None]
        # A very short panel always takes Gauss's rule, so its derivatives need only be finite.
        per_unit = (-1j / np.maximum(self._half, 1e-13)[:, None]) ** _DEGREES
        self._derivatives = [((series @ end) * per_unit).T for end in (_AT_LEFT, _AT_RIGHT)]

    def __call__(self, omega: Floats) -> tuple[Floats, Floats]:
        """Return the real part of the integral at each ω, and an estimate of its error."""
        size = max(1, 50_000 // self._half.size)
        blocks = [self._evaluate(omega[i : i + size]) for i in range(0, omega.size, size)]
        values, errors = map(np.concatenate, zip(*blocks, strict=True))
        return values, errors

    def _evaluate(self, omega: Floats) -> tuple[Floats, Floats]:
        w = omega[:, None]
        phase = w * self._half
        with np.errstate(all="ignore"):  # what overflows here is replaced by Gauss's rule below
            powers = np.cumprod(np.broadcast_to(1 / w, (w.size, _ORDER)), axis=1)
            at_left, at_right = (powers @ end for end in self._derivatives)
            ends = at_left * np.exp(-1j * w * self._left) - at_right * np.exp(-1j * w * self._right)
        panels = ends.imag
        point, panel = np.nonzero(np.abs(phase) < _BY_PARTS_PHASE)
        nodes = self._left[:, None] + self._half[:, None] * (1 + _NODES)
        angles, terms = omega[point, None] * nodes[panel], self._weighted[panel]
        panels[point, panel] = (terms.real * np.cos(angles) + terms.imag * np.sin(angles)).sum(1)
        errors = (1 / np.maximum(1, np.abs(phase) / _ORDER)) @ (self._residual * self._half)
        return panels.sum(axis=1), errors
