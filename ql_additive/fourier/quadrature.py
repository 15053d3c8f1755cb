"""Fourier integrals whose cost does not depend on how fast they oscillate (Filon's method)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._arrays import Complexes, Floats

_ORDER = 20
_MOST_PANELS = 20_000
_FAST = 12.0
"""The phase across half a panel above which integration by parts replaces Gauss's rule."""

_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_DEGREES = np.arange(_ORDER)
_TO_LEGENDRE = legendre.legvander(_NODES, _ORDER - 1) * np.outer(_WEIGHTS, _DEGREES + 0.5) + 0j
# Row n, column k: the k-th derivative of the n-th Legendre polynomial at 1, and at -1.
_AT_RIGHT = np.array(
    [
        [math.comb(n + k, k) * math.perm(n, k) / 2**k + 0j for k in range(_ORDER)]
        for n in range(_ORDER)
    ]
)
_AT_LEFT = _AT_RIGHT * (-1.0) ** np.add.outer(_DEGREES, _DEGREES)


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
        count, budget = left.size, math.nan
        while True:
            half, middle = (right - left) / 2, (right + left) / 2
            values = g(middle[:, None] + half[:, None] * _NODES)
            series = values @ _TO_LEGENDRE
            miss, size = np.abs(series[:, -2:]).sum(axis=1), np.abs(values).max(axis=1)
            if not parts:
                budget = tolerance * min(float(size @ half), 30 * float(size[0] * half[0]) * count)
            split = (miss * half > budget) & (miss > size * rounding(right))
            count += int(split.sum())
            split &= count <= _MOST_PANELS
            parts.append([a[~split] for a in (left, right, values, series, miss)])
            if not split.any():
                break
            left = np.concatenate([left[split], middle[split]])
            right = np.concatenate([middle[split], right[split]])
        self._left, self._right, values, series, self._miss = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._half = (self._right - self._left) / 2
        self._weighted = values * _WEIGHTS * self._half[:, None]
        # A sliver of a panel is always slow, so its slopes go unused: only keep them finite.
        per_unit = (-1j / np.maximum(self._half, 1e-13)[:, None]) ** _DEGREES
        self._slopes = [((series @ end) * per_unit).T for end in (_AT_LEFT, _AT_RIGHT)]

    def __call__(self, omega: Floats) -> tuple[Floats, Floats]:
        """Return the real part of the integral at each ω, and an estimate of its error."""
        size = max(1, 50_000 // self._half.size)
        blocks = [self._evaluate(omega[i : i + size]) for i in range(0, omega.size, size)]
        values, errors = map(np.concatenate, zip(*blocks, strict=True))
        return values, errors

    def _evaluate(self, omega: Floats) -> tuple[Floats, Floats]:
        w = omega[:, None]
        phase = w * self._half
        with np.errstate(all="ignore"):  # slow pairs overflow here, and are replaced below
            powers = np.cumprod(np.broadcast_to(1 / w, (w.size, _ORDER)), axis=1)
            at_left, at_right = (powers @ slopes for slopes in self._slopes)
            ends = at_left * np.exp(-1j * w * self._left) - at_right * np.exp(-1j * w * self._right)
        panels = ends.imag
        point, panel = np.nonzero(np.abs(phase) < _FAST)
        angles = (
            omega[point, None] * (self._left[:, None] + self._half[:, None] * (1 + _NODES))[panel]
        )
        weighted = self._weighted[panel]
        panels[point, panel] = (
            weighted.real * np.cos(angles) + weighted.imag * np.sin(angles)
        ).sum(1)
        errors = (1 / np.maximum(1, np.abs(phase) / _ORDER)) @ (self._miss * self._half)
        return panels.sum(axis=1), errors
