"""The fast path for one barrier on many dates, with nothing else happening between them.

Only the Laguerre coefficients on the live side of the barrier carry over from date to date. On
them a step is a Toeplitz matrix, plus a source from the linear part of the value. On a small grid
that product costs less than the calls of two FFTs, and equal steps can be squared.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Complexes, Floats
from ..contracts.products import HitPayment
from . import cache
from .laguerre import LaguerreGrid
from .steps import multipliers
from .timeline import Indices, Timeline
from .value_function import ValueFunction

LARGEST_GRID = 512
"""Beyond this size FFTs are faster."""


@dataclass(frozen=True)
class _Block:
    """Consecutive steps, of which those that are equal are held once."""

    kernels: Floats
    """The diagonals of each distinct step's matrix."""
    sources: Floats
    """What each makes of a unit of cash and of the asset, paid beyond the barrier."""
    order: Indices
    """The steps from last to first, as rows of the above."""
    linear: Floats
    """What each of those does to cash and to the asset."""
    product: Complexes
    """What they all do with no barrier."""


def walk_chain(
    value: ValueFunction, free: ValueFunction, paid: HitPayment, timeline: Timeline, steps: range
) -> None:
    """Apply the barrier at the end of each step, and go back over it. Another date must follow."""
    grid, ((side, level),) = value.grid, value.centres.items()
    coefficients, live = irfft(value.parts[side]), _live(grid, side)
    state, linear = coefficients[live], np.array([value.cash, value.asset])
    payment, is_undamped = np.array([paid.cash, paid.shares]), value.is_undamped(side)
    for block in _blocks(timeline, grid, side, steps):
        carried = linear * np.cumprod(np.vstack([[1, 1], block.linear]), axis=0)
        at_dates = np.where(is_undamped, np.vstack([linear, payment * block.linear]), carried)
        amounts = side * (payment - at_dates[:-1]) * [1, math.exp(level)]
        if len(block.kernels) == 1:
            state = _by_squaring(block.kernels[0], np.vstack([state, amounts @ block.sources[0]]))
        else:
            sources = (amounts[:, None] @ block.sources[block.order])[:, 0]
            for kernel, source in zip(block.kernels[block.order], sources, strict=True):
                state = np.convolve(kernel, state, "valid") + source
        linear = at_dates[-1]
        free.convolve(block.product, *block.linear.prod(axis=0).tolist())
    coefficients[live] = state
    value.parts[side], (value.cash, value.asset) = rfft(coefficients), linear.tolist()


def _by_squaring(kernel: Floats, terms: Floats) -> Floats:
    """Return Σ T^k terms[-1 - k] for a Toeplitz matrix T, by Estrin's scheme."""
    matrix = np.ascontiguousarray(sliding_window_view(kernel, terms.shape[1])[::-1])
    while len(terms) > len(matrix) // 8:
        terms = np.vstack([np.zeros_like(terms[: len(terms) % 2]), terms])
        terms, matrix = terms[::2] @ matrix + terms[1::2], matrix @ matrix
    total: Floats = terms[0]
    for term in terms[1:]:
        total = total @ matrix + term
    return total


def _blocks(timeline: Timeline, grid: LaguerreGrid, side: int, steps: range) -> Iterator[_Block]:
    def build(exponents: Complexes, distinct: Indices, order: Indices) -> _Block:
        factors, half = multipliers(grid, exponents), grid.size // 2
        series = irfft(
            factors[:, None] * np.array([1 + 0 * grid.z, grid.cash_pole, grid.asset_pole])
        )
        kernels = np.concatenate([series[:, 0, half + 1 :], series[:, 0, :half]], axis=1)
        sources = series[:, 1:, _live(grid, side)].copy()
        linear = np.exp(timeline.linear_exponents[distinct])[order]
        return _Block(kernels, sources, order, linear, factors[order].prod(axis=0))

    blocks = (build(*block) for block in timeline.blocks(grid.z, steps))
    size = 16 * grid.size * len(steps)
    if timeline.is_levy or size > cache.LARGEST_ENTRY:
        return blocks
    return iter(
        cache.remember((timeline.key, grid.key, steps, "chain", side), size, lambda: list(blocks))
    )


def _live(grid: LaguerreGrid, side: int) -> slice:
    return slice(grid.size // 2) if side < 0 else slice(grid.size // 2, None)
