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
    """Consecutive steps, from the last to the first. If all are equal, one row stands for them."""

    kernels: Floats
    """The diagonals of each step's matrix."""
    sources: Floats
    """What each step makes of a unit of cash and of the asset, paid beyond the barrier."""
    linear: Floats
    """What each step does to cash and to the asset, with a row for every one."""
    product: Complexes
    """The product of their multipliers."""
    earliest: Complexes
    """The multiplier of the earliest."""


def walk_chain(
    value: ValueFunction, free: ValueFunction, paid: HitPayment, timeline: Timeline, count: int
) -> None:
    """Go back to today over the first ``count`` steps, applying the barrier at the end of each."""
    grid, ((side, level),) = value.grid, value.centres.items()
    coefficients, live = irfft(value.parts[side]), _live(grid, side)
    state: Floats = coefficients[live]
    linear = np.array([value.cash, value.asset])
    payment, is_undamped = np.array([paid.cash, paid.shares]), value.is_undamped(side)
    for block in _blocks(timeline, grid, side, range(count)):
        count -= len(block.linear)
        # Today's value is needed on both sides of the barrier, so the last step is an ordinary one.
        factors = block.linear if count else block.linear[:-1]
        carried = linear * np.cumprod(np.vstack([[1, 1], factors]), axis=0)
        at_dates = np.where(is_undamped, np.vstack([linear, payment * factors]), carried)
        amounts = side * (payment - at_dates[:-1]) * [1, math.exp(level)]
        if len(block.kernels) == 1:
            state = _by_squaring(block.kernels[0], np.vstack([state, amounts @ block.sources[0]]))
        else:
            sources = np.einsum("sk,skn->sn", amounts, block.sources[: len(amounts)])
            for kernel, source in zip(block.kernels, sources, strict=False):
                state = np.correlate(kernel, state[::-1]) + source
        linear = at_dates[-1]
        free.convolve(block.product, *block.linear.prod(axis=0).tolist())
    coefficients[live] = state
    value.parts[side], (value.cash, value.asset) = rfft(coefficients), linear.tolist()
    value.knock_out(side, paid)
    value.convolve(block.earliest, *block.linear[-1].tolist())


def _by_squaring(kernel: Floats, terms: Floats) -> Floats:
    """Return Σ T^k terms[-1 - k] for a Toeplitz matrix T, by Estrin's scheme."""
    size = terms.shape[1]
    transposed = np.ascontiguousarray(sliding_window_view(kernel, size)[::-1])
    while len(terms) > 2 + size**2 / 500:  # until a squaring costs more than it saves
        if len(terms) % 2:
            terms = np.vstack([np.zeros(size), terms])
        terms, transposed = terms[::2] @ transposed + terms[1::2], transposed @ transposed
    total: Floats = terms[0]
    for term in terms[1:]:
        total = total @ transposed + term
    return total


def _blocks(timeline: Timeline, grid: LaguerreGrid, side: int, steps: range) -> Iterator[_Block]:
    inputs, half = np.array([np.ones_like(grid.z), grid.cash_pole, grid.asset_pole]), grid.size // 2

    def build(exponents: Complexes, distinct: Indices, order: Indices) -> _Block:
        factors = multipliers(grid, exponents)
        series, rows = irfft(factors[:, None] * inputs), order if distinct.size > 1 else order[:1]
        return _Block(
            np.concatenate([series[rows, 0, half + 1 :], series[rows, 0, :half]], axis=1),
            series[rows, 1:, _live(grid, side)],
            np.exp(timeline.linear_exponents[distinct])[order],
            factors[order].prod(axis=0),
            factors[order[-1]].copy(),
        )

    blocks = (build(*block) for block in timeline.blocks(grid.z, steps))
    size = 16 * grid.size * len(steps)
    if timeline.is_levy or size > cache.LARGEST_ENTRY:
        return blocks
    key = timeline.key, grid.key, steps, "chain", side
    return iter(cache.remember(key, size, lambda: list(blocks)))


def _live(grid: LaguerreGrid, side: int) -> slice:
    return slice(grid.size // 2) if side < 0 else slice(grid.size // 2, None)
