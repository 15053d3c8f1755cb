"""Fourier integrals whose cost does not depend on how fast they oscillate (Filon's method)."""

from bisect import bisect_left
from collections.abc import Callable
from functools import cached_property
from math import comb, nan, perm
from typing import Any

import numpy as np
from numpy.polynomial import legendre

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
_AT_ENDS = np.hstack([-1j * _AT_LEFT, 1j * _AT_RIGHT])
_POWERS = -1.0 - _DEGREES


class _Panels:
    """Polynomials on panels, ready to be integrated against exp(-iωu).

    ``values`` holds them at the Gauss nodes, with axes for the panel, the node and the polynomial.
    """

    def __init__(self, left: Floats, right: Floats, values: Complexes) -> None:
        self.ends, self.half = np.stack([left, right], axis=1), (right - left) / 2
        self.nodes = left[:, None] + self.half[:, None] * (1 + _NODES)
        self.weighted = values * (self.half[:, None] * _WEIGHTS)[..., None]
        # By parts, the integral is the sum over both ends of exp(-iωu) Σ by_parts[k] / ω^(k + 1).
        # A very short panel always takes Gauss's rule, so its derivatives need only be finite.
        per_unit = (-1j / np.maximum(self.half, 1e-13)[:, None, None]) ** _DEGREES[:, None]
        series = values.swapaxes(1, 2).reshape(-1, _ORDER) @ _TO_LEGENDRE
        derivatives = (series @ _AT_ENDS).reshape(left.size, -1, 2, _ORDER).transpose(0, 2, 3, 1)
        self.by_parts = derivatives * per_unit[:, None]

    def integrals(self, omega: Floats) -> Complexes:
        """Return the integrals, with axes for the panel, ω and the polynomial."""
        with np.errstate(all="ignore"):  # what overflows here is replaced by Gauss's rule below
            powers = np.cumprod(np.broadcast_to(1 / omega[:, None], (omega.size, _ORDER)), axis=1)
            waves = np.exp(-1j * self.ends[..., None] * omega)
            by_parts = (powers @ self.by_parts * waves[..., None]).sum(axis=1)
        slow = np.abs(self.half[:, None] * omega) < _BY_PARTS_PHASE
        panel, point = np.nonzero(slow)
        waves = np.zeros((*slow.shape, _ORDER), complex)
        waves[panel, point] = np.exp(-1j * omega[point, None] * self.nodes[panel])
        return np.asarray(np.where(slow[..., None], waves @ self.weighted, by_parts))


def filon_rule(edges: Floats, order: int, omega: Floats) -> tuple[Floats, Complexes]:
    """Return nodes u, and for each ω the weights that turn g(u) into ∫ g(u) exp(-iωu) du.

    Each panel has ``order`` nodes, which must not exceed 20.
    """
    half = np.diff(edges) / 2
    centre, nodes = edges[1:] - half, legendre.leggauss(order)[0]
    # The weights are the integrals of Lagrange's polynomials, scaled from the panel [-1, 1].
    lagrange = legendre.legvander(_NODES, order - 1) @ np.linalg.inv(
        legendre.legvander(nodes, order - 1)
    )
    unit = _Panels(-np.ones(1), np.ones(1), lagrange[None] + 0j)
    weights = unit.integrals(np.outer(omega, half).ravel()).reshape(omega.size, half.size, order)
    weights *= (half * np.exp(-1j * np.outer(omega, centre)))[..., None]
    return (centre[:, None] + half[:, None] * nodes).ravel(), weights.reshape(omega.size, -1)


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
            parts.append([a[~split] for a in (left, right, values, residual)])
            if not split.any():
                break
            left = np.concatenate([left[split], middle[split]])
            right = np.concatenate([middle[split], right[split]])
        left, right, values, residual = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(right - left, kind="stable")
        self._panels = _Panels(left[order], right[order], values[order, :, None])
        self._errors = residual[order] * self._panels.half
        self.most_error = float(self._errors.sum())
        """The estimate of the error at ω = 0, where it is greatest."""
        self.nbytes = 2500 * order.size

    def __call__(self, omega: Floats) -> tuple[Floats, Floats]:
        """Return the real part of the integral at each ω, and an estimate of its error."""
        size = max(1, 5000 // self._errors.size)
        blocks = [omega[i : i + size] for i in range(0, omega.size, size)]
        values = [self._panels.integrals(block).real.sum(axis=(0, 2)) for block in blocks]
        return np.concatenate(values), np.concatenate([*map(self.errors, blocks)])

    def errors(self, omega: Floats) -> Floats:
        """Return an estimate of the error at each ω."""
        phases = np.abs(omega[:, None] * self._panels.half)
        return np.asarray((1 / np.maximum(1, phases / _ORDER)) @ self._errors)

    def at(self, omega: float) -> float:
        """Return the real part of the integral at one ω, in a tenth of the time of an array."""
        limits, frequencies, weighted, by_parts = self._flattened
        slow = bisect_left(limits, -abs(omega))
        ends = 2 * (len(limits) - slow)
        waves = np.exp(frequencies[2 * slow : 2 * len(limits) + _ORDER * slow] * omega)
        total = waves[ends:].dot(weighted[: _ORDER * slow])
        if ends:
            total += waves[:ends].dot(by_parts[2 * slow :]).dot(omega**_POWERS)
        return float(total.real)

    @cached_property
    def _flattened(self) -> tuple[list[float], Complexes, Complexes, Complexes]:
        """The panels, shortest first, so that those which take Gauss's rule are a prefix.

        The ends come before the nodes, so the frequencies that one ω needs are one slice.
        """
        panels = self._panels
        limits = (-_BY_PARTS_PHASE / np.maximum(panels.half, 1e-300)).tolist()
        frequencies = -1j * np.concatenate([panels.ends.ravel(), panels.nodes.ravel()])
        return limits, frequencies, panels.weighted.ravel(), panels.by_parts.reshape(-1, _ORDER)
