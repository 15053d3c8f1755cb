"""The paper's sampler: one FFT grid, inverted by linear or spline interpolation."""

import math

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..errors import AdditiveError, whole
from ..models.base import AdditiveModel
from .single_grid import FourierGrid, StripSide

_TAIL_MASS = 1e-10
"""The mass left to each exponential tail, as in the paper."""
_LEAST = 2.0**-60
"""The tail mass that stands for u = 0 and u = 1."""


class FixedGrid:
    """The law that the paper's method samples, from a grid of 2^M points.

    The quantile function is interpolated through the nodes (P̂(x), x), and continued by
    exponential tails. Three things differ from the paper, so that any law can be given:

    - The nodes reach until a tail holds 1e-10, or until the grid's error hides it.
    - Each node takes P̂ from the side of the strip that is more accurate there. On one side alone,
      exp(-ax) magnifies every error in the opposite tail.
    - The spline's slopes are limited where it would otherwise turn back, as on a coarse grid.

    Parameters
    ----------
    model : AdditiveModel
    s, t : float
        The increment is f_t - f_s, for 0 ≤ s < t.
    M : int
        From 4 to 20.
    interpolation : {"spline", "linear"}
        The paper's Lewis-FFT-S or its Lewis-FFT.

    Attributes
    ----------
    nodes, levels : ndarray
        The points x, and P̂ there. Both increase.
    gamma : float
        The step of the grid in x.

    Examples
    --------
    >>> from ql_additive import Brownian
    >>> FixedGrid(Brownian(0.2), 0, 1, 10, "spline").ppf(np.array([0.5, 0.975])).round(6)
    array([-0.02    ,  0.371993])
    """

    def __init__(
        self, model: AdditiveModel, s: float, t: float, M: int, interpolation: str = "spline"
    ) -> None:
        if interpolation not in ("spline", "linear"):
            raise AdditiveError(
                f"interpolation={interpolation!r} is unknown; pass 'spline' or 'linear'"
            )
        grid = FourierGrid(model, s, t, M)
        self.gamma = grid.gamma
        self.nodes, self.levels = x, levels = _increasing_nodes(*_reliable_nodes(grid))
        if x.size < 2 or not levels[0] < 0.5 < levels[-1]:
            raise AdditiveError(
                f"a grid with M={M} is too coarse for {grid.law.name}; raise M, or pass M=None to "
                "LewisFFTSampler, which then chooses its own grids"
            )
        self._rates = (
            _tail_rate(x, levels, grid.tail("left").edge),
            _tail_rate(x[::-1], 1 - levels[::-1], grid.tail("right").edge),
        )
        self._cubics = _cubics(levels, x, interpolation)

    def ppf(self, u: Floats) -> Floats:
        """Return the quantiles of probabilities in [0, 1]. They are finite at both ends."""
        u = np.asarray(u, dtype=float)
        outside = ~((u >= 0) & (u <= 1))
        if outside.any():
            raise AdditiveError(f"u={u[outside][0]:g} is not a probability; pass values in [0, 1]")
        flat, x, levels = u.ravel(), self.nodes, self.levels
        cell = _cell(levels, flat)
        part = (flat - levels[cell]) / (levels[cell + 1] - levels[cell])
        values = _horner(self._cubics[cell], part)
        low, high = flat < levels[0], flat > levels[-1]
        below, above = np.maximum(flat[low], _LEAST), np.maximum(1 - flat[high], _LEAST)
        values[low] = x[0] + np.log(below / levels[0]) / self._rates[0]
        values[high] = x[-1] - np.log(above / (1 - levels[-1])) / self._rates[1]
        return values.reshape(u.shape)

    def cdf(self, x: Floats) -> Floats:
        """Return the distribution function of what is sampled: the inverse of `ppf`."""
        x = np.asarray(x, dtype=float)
        if np.isnan(x).any():
            raise AdditiveError("x holds a NaN; pass numbers")
        flat, nodes, levels = x.ravel(), self.nodes, self.levels
        cell, part = _cell(nodes, flat), np.zeros(flat.shape)
        cubics = self._cubics[cell]
        for step in 0.5 ** np.arange(1, 51):
            part += step * (_horner(cubics, part + step) <= flat)
        values: Floats = levels[cell] + part * (levels[cell + 1] - levels[cell])
        low, high = flat < nodes[0], flat > nodes[-1]
        values[low] = levels[0] * np.exp(self._rates[0] * (flat[low] - nodes[0]))
        values[high] = 1 - (1 - levels[-1]) * np.exp(self._rates[1] * (nodes[-1] - flat[high]))
        return values.reshape(x.shape)

    def rvs(self, size: int, random_state: int | np.random.Generator | None = None) -> Floats:
        """Return `ppf` of ``size`` uniforms, by compiled code."""
        from .guide_table import invert

        draws = np.random.default_rng(random_state).random(whole("size", size, least=0))
        beyond = invert(draws, self.levels, self._cubics)
        draws[beyond] = self.ppf(draws[beyond])
        return draws


def _horner(cubics: Floats, part: Floats) -> Floats:
    a, b, c, d = cubics.T
    values: Floats = ((a * part + b) * part + c) * part + d
    return values


def _cell(knots: Floats, points: Floats) -> NDArray[np.intp]:
    return np.searchsorted(knots[1:-1], points, side="right")


def _reliable_nodes(grid: FourierGrid) -> tuple[Floats, Floats]:
    """Return the nodes at which the tail is larger than the grid's error, and P̂ there."""
    law, (low, high) = grid.law, grid.span(_TAIL_MASS)
    span = low - grid.gamma, high + grid.gamma
    x = grid.nodes(*span)

    def estimate(side: StripSide) -> Floats:
        a = grid.shift(side)
        with np.errstate(all="ignore"):
            ends = law.exponent(np.array([0, grid.size * grid.h]) - 1j * a).real
        cut_off = 1e-15 * law.magnification + math.exp(min(ends[1] - ends[0], 0))
        magnified = cut_off * np.exp(np.minimum(law.log_moment(a) - a * x, 600.0))
        wrap = grid.wrap_error(x, side)
        return np.array([grid.lewis_cdf(*span, side), wrap, wrap + magnified])

    left, right = estimate("left"), estimate("right")
    levels, wrap, error = np.where(left[2] < right[2], left, right)
    fall = np.maximum.accumulate(levels - 10 * error) - (levels + 10 * error)
    if not law.proven and fall.max(initial=0) > 1e-6:
        raise law.refusal(f"its distribution function falls by {fall.max():.2g}")
    clear = np.minimum(levels, 1 - levels) > np.maximum(_TAIL_MASS, 2 * wrap)
    # A grid too coarse to see the tails still shows where the law's mass lies.
    crossings = np.flatnonzero((levels[:-1] < 0.5) & (levels[1:] >= 0.5))
    if crossings.size:
        median = crossings[np.argmin(wrap[crossings])]
        clear[median : median + 2] = True
    return x[clear], np.clip(levels[clear], _TAIL_MASS, 1 - _TAIL_MASS)


def _increasing_nodes(x: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """Drop the nodes at which P̂ turns back, working inwards so that the tails are kept."""

    def new_highs(values: Floats) -> NDArray[np.bool_]:
        return values > np.maximum.accumulate(np.append(-np.inf, values[:-1]))

    middle = np.count_nonzero(levels < 0.5)
    lower, upper = levels[:middle], levels[middle:]
    keep = np.append(
        new_highs(lower) & (lower < 0.5), new_highs(-upper[::-1])[::-1] & (upper >= 0.5)
    )
    return x[keep], levels[keep]


def _tail_rate(x: Floats, mass: Floats, edge: float) -> float:
    """Return the decay rate of a tail over its last decade. The outermost node comes first."""
    inner = min(int(np.searchsorted(mass, min(10 * mass[0], 0.5))), x.size - 1)
    observed = math.log(mass[inner] / mass[0]) / abs(float(x[inner] - x[0]))
    return max(observed, min(edge, 2.0))  # On the right, a rate under 1 gives no forward.


def _cubics(levels: Floats, x: Floats, interpolation: str) -> Floats:
    """Return each cell's polynomial in the fraction of its probability, highest power first."""
    rise, width = np.diff(x), np.diff(levels)
    if interpolation == "linear":
        return np.column_stack([0 * rise, 0 * rise, rise, x[:-1]])
    from scipy.interpolate import CubicSpline

    # Hyman's filter: a cubic is monotone if its end slopes are within three times the secant.
    # Stopping short of that leaves no flat point, at which the density would be infinite.
    secants = rise / width
    nearest = np.minimum(np.append(secants, np.inf), np.append(np.inf, secants))
    slopes = np.clip(CubicSpline(levels, x)(levels, 1), 0.1 * nearest, 2.5 * nearest)
    start, end = slopes[:-1] * width, slopes[1:] * width
    return np.column_stack([start + end - 2 * rise, 3 * rise - 2 * start - end, start, x[:-1]])
