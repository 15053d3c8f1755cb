"""The survival function of an increment, by Lewis's formula on a hyperbola.

The characteristic functions of the built-in models extend beyond their strips, to a sector around
the real axis. So for y ≥ 0, with M(z) = E exp(zY), the line of Lewis's formula may be bent into
the hyperbola z = A sin(θ + is), along which exp(-zy) decays and hardly oscillates:

    P(Y > y) = 1/π  Re ∫ exp(-zy) M(z) cot(θ + is) ds,    s from 0 to infinity.

The midpoint rule in s converges exponentially, and its nodes are nearly geometric in |z|, so a few
hundred of them serve every y from a narrow peak to the far tail. The factors exp(-zy) depend on
Ay alone. One fixed matrix therefore inverts every law, in a single product.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from .._arrays import Complexes, Floats
from ..models.base import Exponent
from ..models.law import Increments
from .spline import HERMITE, MOST_DEFECT, Tails, outward_splines

_KNOTS = 50 * np.exp(-np.cumsum([0] + [0.065] * 33 + [0.11] * 270))[::-1]
"""The values of Ay at which the tails are found. Beyond the last, they hold under 1e-13. The outer
ones are closer in ratio, since a Gaussian tail falls ever faster."""
_CHECK_EVERY = 3
"""One cell in so many is compared with a second hyperbola, at its middle."""
_GROUPING = 4 * _CHECK_EVERY
"""A spline starts at a multiple of this many knots, so that like steps can share arrays."""
_AGREEMENT = 1e-9
_BATCH = 32
"""Steps that are inverted together: enough to share NumPy's overhead, and stay in the cache."""
_NARROWEST = 1e-10
"""The distance from the peak within which what is still unresolved counts as an atom."""

_FREQUENCIES = np.exp2(np.arange(-3.0, 42))
_TILTS = _FREQUENCIES[:24]
_ORDERS = np.arange(4)
_MIDDLE = 0.5 ** np.arange(8)
_COMPLEMENT = -np.array([[math.comb(n, k) * (-1.0) ** k for k in range(8)] for n in range(8)])
"""Turns the coefficients of p(t) into those of -p(1 - t)."""


class _Rule(NamedTuple):
    """The midpoint rule on one hyperbola, for A = 1."""

    step: float
    nodes: Complexes
    weights: Complexes
    """One row for the probability, and one for each of its first three derivatives."""
    waves: Floats
    """exp(-zy), with a column for each y. Its rows take a complex vector viewed as reals."""
    aliasing: float
    """What the pole at z = 0 takes from each sum."""

    @classmethod
    def of(cls, scale: float, angle: float, step: float, y: Floats) -> "_Rule":
        path = angle + 1j * step * (np.arange(round(36 / step), dtype=np.complex128) + 0.5)
        nodes = np.asarray(scale * np.sin(path), complex)
        weights = np.asarray(step / math.pi / np.tan(path) * (-nodes) ** _ORDERS[:, None], complex)
        exponents = np.outer(y, -nodes.conj())
        live = exponents.real > -80  # the rest would slow the product with subnormal numbers
        waves = np.exp(exponents, out=np.zeros_like(exponents), where=live).view(float)
        return cls(
            step, nodes, weights, waves.T.copy(), 1 / (1 + math.exp(math.tau * angle / step))
        )


@cache
def _rules() -> tuple[_Rule, _Rule]:
    """Return the rule that finds the tails, and one with no node in common that checks them."""
    middles = (_KNOTS[:-1] + _KNOTS[1:])[::_CHECK_EVERY] / 2
    return _Rule.of(1.0, 0.4, 0.08, _KNOTS), _Rule.of(0.9, 0.38, 0.1, middles)


def hyperbola_tails(steps: Increments) -> Iterator[tuple[int, Tails, float]]:
    """Yield the index, tails and measured error of each step that this method can invert.

    It leaves out those whose φ grows off the real axis, as it does if the law has a second peak.
    Steps are worked on together, but no bit of one step's result depends on the others.
    """
    if not steps.laws[0].smooth:
        return
    with np.errstate(all="ignore"):
        scales, centres, cutoffs = _survey(steps)
    # The first cell runs from the peak to a knot near enough for one polynomial to fit.
    nearest = scales * np.maximum(2 / cutoffs, _NARROWEST)
    firsts = (_KNOTS.searchsorted(nearest) - 1) // _GROUPING * _GROUPING
    groups = defaultdict(list)
    for i, key in enumerate(zip(firsts.tolist(), (2 / cutoffs < _NARROWEST).tolist(), strict=True)):
        if 0 <= key[0] < _KNOTS.size - 36:
            groups[key].append(i)
    for (first, atom), members in groups.items():
        for start in range(0, len(members), _BATCH):
            rows = members[start : start + _BATCH]
            scale, centre = scales[rows, None], centres[rows, None]
            with np.errstate(all="ignore"):
                knots, series, errors = _invert(steps.exponents(rows), scale, centre, first, atom)
                origins = centre + [[steps.laws[i].drift] for i in rows]
                splines, defects = outward_splines(
                    (origins * [-1, 1]).ravel(),
                    (knots / scale).repeat(2, axis=0),
                    series.reshape(2 * len(rows), -1, 8),
                    cutoffs[rows].repeat(2),
                )
                sound = (errors < _AGREEMENT) & (defects.reshape(-1, 2) < MOST_DEFECT).all(axis=1)
            for j in np.flatnonzero(sound).tolist():
                yield rows[j], (splines[2 * j], splines[2 * j + 1]), float(errors[j])


def _survey(steps: Increments) -> tuple[Floats, Floats, Floats]:
    """Return for each step the scale A, where Y peaks, and the frequency at which φ has died."""
    rows = np.arange(len(steps.laws))
    edges = np.array([[min(-law.strip[0], law.strip[1])] for law in steps.laws])
    tilts = np.minimum(_TILTS, 0.9 * edges)
    u = np.concatenate([1j * tilts, -1j * tilts, np.tile(_FREQUENCIES, (rows.size, 1))], axis=1)
    left, right, scan = np.split(steps.exponents()(u), [_TILTS.size, 2 * _TILTS.size], axis=1)
    significant = (scan.real > -38) * np.arange(_FREQUENCIES.size)
    last = np.minimum(significant.max(axis=1) + 1, _FREQUENCIES.size - 1)
    centres = scan[rows, last - 1].imag / _FREQUENCIES[last - 1]
    # The rule is accurate if M is moderate on the hyperbolas of up to twice its angle, the last of
    # which crosses the real axis at A / 1.4.
    shifts = centres[:, None] * tilts
    moderate = (np.maximum(left.real + shifts, right.real - shifts) < 3).sum(axis=1)
    return 1.4 * tilts[rows, np.maximum(moderate - 1, 0)], centres, _FREQUENCIES[last]


def _invert(
    exponents: Exponent, scale: Floats, centre: Floats, first: int, atom: bool
) -> tuple[Floats, Floats, Floats]:
    """Return knots in Ay, the polynomials of both tails of each step, and each step's error."""
    rule, check = _rules()
    # Around an atom φ never dies, and the sum runs until exp(-zy) has died at the first knot.
    top = math.asinh((200 if atom else 2) / _KNOTS[first])
    count, checks = (math.ceil(top / each.step) + 1 for each in (rule, check))
    nodes = np.concatenate([rule.nodes[:count], check.nodes[:checks]])
    z = scale * np.concatenate([-nodes, nodes])
    moments = (exponents(-1j * z) - centre * z).reshape(len(z), 2, -1)
    np.maximum(moments.real, -100, out=moments.real)  # no subnormal numbers
    np.exp(moments, out=moments)

    # Each step has a matrix product of its own, since BLAS rounds by the shape of a product.
    terms = (moments[:, :, None, :count] * rule.weights[:, :count]).reshape(len(z), 8, count)
    knots = np.concatenate([[0], _KNOTS[first:]])
    values = np.empty((len(z), 8, knots.size))
    values[..., 0] = terms.real.sum(axis=2)
    values[..., 1:] = terms.view(float) @ rule.waves[: 2 * count, first:]
    values[:, ::4] += rule.aliasing
    series = _hermite(knots, values.reshape(len(z), 2, 4, -1))

    terms = moments[..., count:] * check.weights[0, :checks]
    expected = terms.view(float) @ check.waves[: 2 * checks, first // _CHECK_EVERY :]
    misses = series[:, :, 1::_CHECK_EVERY] @ _MIDDLE - expected - check.aliasing
    errors = np.abs(misses).max(axis=(1, 2)) + np.abs(values[:, ::4, -1]).sum(axis=1)
    if atom:  # make the distribution function linear across the two cells that touch the peak
        beyond = series[:, :, 1, 0]
        half = (1 - beyond.sum(axis=1, keepdims=True)) / 2
        series[:, :, 0] = 0
        series[:, :, 0, 0], series[:, :, 0, 1] = beyond + half, -half
    else:  # the two tails must meet at the peak, and φ must have died by the last node
        errors += np.abs(values[:, 0, 0] + values[:, 4, 0] - 1) + np.abs(terms[..., -1]).sum(axis=1)
    return *_across_peak(knots, series), errors


def _hermite(knots: Floats, values: Floats) -> Floats:
    """Return the polynomials with the given values and three derivatives at the knots."""
    width = knots[1:] - knots[:-1]
    ends = np.concatenate([values[..., :-1], values[..., 1:]], axis=2)
    ends *= [np.ones_like(width), width, width * width, width * width * width] * 2
    series: Floats = ends.swapaxes(2, 3) @ HERMITE
    return series


def _across_peak(knots: Floats, series: Floats) -> tuple[Floats, Floats]:
    """Extend each tail with the complement of the other, far enough to pass every median."""
    count = int((series[..., 0] > 0.5 - 2e-6).sum(axis=2).max())
    across = (series @ _COMPLEMENT)[:, ::-1, :count][:, :, ::-1]
    across[..., 0] += 1
    return np.concatenate([-knots[count:0:-1], knots]), np.concatenate([across, series], axis=2)
