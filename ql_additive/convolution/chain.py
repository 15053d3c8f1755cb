"""The fast path for one barrier on many dates, with nothing else happening between them.

Only the Laguerre coefficients on the live side of the barrier carry over from date to date. On
them a step is a Toeplitz matrix, plus a source from the linear part of the value. On a small grid
that product costs less than the calls of two FFTs, and equal steps can be squared.

The steps depend on neither the barrier's level nor the payoff. So once a book has used them often
enough, they are multiplied out into one matrix.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft, rfft
from numpy.lib.stride_tricks import sliding_window_view

from .._arrays import Complexes, Floats
from ..contracts.products import HitPayment
from . import cache
from .laguerre import LaguerreGrid
from .steps import multipliers
from .timeline import Timeline
from .value_function import ValueFunction

LARGEST_GRID = 512
"""Beyond this size FFTs are faster."""


class _Block(NamedTuple):
    """Consecutive steps, from the last to the first. If all are equal, one row stands for them."""

    kernels: Floats
    """The diagonals of each step's matrix."""
    sources: Floats
    """What each step makes of a unit of cash and of the asset, paid beyond the barrier."""
    linear: Floats
    """What each step does to cash and to the asset, with a row for every one."""


@dataclass
class _Chain:
    """The steps from a date back to the first date, and the step from there to today."""

    blocks: Iterable[_Block]
    whole: Complexes
    """The product of all their multipliers. It is known once the blocks have been read."""
    first: Complexes
    """The multiplier of the step to today, which is known then too."""
    uses: int = 0
    matrix: Floats | None = None


def walk_chain(
    value: ValueFunction, free: ValueFunction, paid: HitPayment, timeline: Timeline, count: int
) -> None:
    """Go back to today over the first ``count`` steps, applying the barrier at the end of each."""
    grid, ((side, level),) = value.grid, value.centres.items()
    chain, undamped = _chain(timeline, grid, side, count), value.is_undamped(side)
    coefficients, live, price = irfft(value.parts[side]), _live(grid, side), math.exp(level)
    linear = value.cash, value.asset * price, paid.cash, paid.shares * price
    start, matrix = np.append(coefficients[live], linear), chain.matrix
    chain.uses += 1
    if chain.uses == grid.size**2 // 10_000 + 4:  # by now its uses have cost as much as the matrix
        chain.matrix = _advance(chain.blocks, side, undamped, np.eye(start.size))
    end = (
        _advance(chain.blocks, side, undamped, start[None])[0] if matrix is None else start @ matrix
    )
    coefficients[live] = end[:-2]
    value.parts[side], value.cash, value.asset = rfft(coefficients), end[-2], end[-1] / price
    # Today's value is needed on both sides of the barrier, so the last step is an ordinary one.
    value.knock_out(side, paid)
    value.convolve(chain.first, *np.exp(timeline.linear_exponents[0]).tolist())
    free.convolve(chain.whole, *np.exp(timeline.linear_exponents[:count].sum(axis=0)).tolist())


def _advance(
    blocks: Iterable[_Block], side: int, undamped: tuple[bool, bool], starts: Floats
) -> Floats:
    """Take rows of live coefficients, the linear part and the payment through the blocks.

    Return rows of the live coefficients and the linear part. Assets are in units of the barrier.
    """
    states, linear, payment = np.split(starts, [-4, -2], axis=1)
    for kernels, sources, factors in blocks:
        carried = linear * np.cumprod(np.vstack([[1, 1], factors]), axis=0)[:, None]
        at_dates = np.where(
            undamped, np.vstack([linear[None], payment * factors[:, None]]), carried
        )
        added, linear = side * (payment - at_dates[:-1]), at_dates[-1]
        if len(states) > 1:
            for kernel, amounts, source in zip(kernels, added, sources, strict=True):
                states = states @ _transposed(kernel) + amounts @ source
        elif len(kernels) == 1:
            states = _by_squaring(kernels[0], np.vstack([states, added[:, 0] @ sources[0]]))[None]
        else:
            state = states[0]
            for kernel, source in zip(kernels, (added @ sources)[:, 0], strict=True):
                state = np.correlate(kernel, state[::-1]) + source
            states = state[None]
    return np.hstack([states, linear])


def _transposed(kernel: Floats) -> Floats:
    return np.ascontiguousarray(sliding_window_view(kernel, (kernel.size + 1) // 2)[::-1])


def _by_squaring(kernel: Floats, terms: Floats) -> Floats:
    """Return Σ T^k terms[-1 - k] for a Toeplitz matrix T, by Estrin's scheme."""
    size, transposed = terms.shape[1], _transposed(kernel)
    while len(terms) > 2 + size**2 / 500:  # until a squaring costs more than it saves
        if len(terms) % 2:
            terms = np.vstack([np.zeros(size), terms])
        terms, transposed = terms[::2] @ transposed + terms[1::2], transposed @ transposed
    total: Floats = terms[0]
    for term in terms[1:]:
        total = total @ transposed + term
    return total


def _chain(timeline: Timeline, grid: LaguerreGrid, side: int, count: int) -> _Chain:
    """Return the first ``count`` steps. Unless they are kept, their blocks are read only once."""
    size = 16 * grid.size * count + 2 * grid.size**2
    is_kept = not timeline.is_levy and size <= cache.LARGEST_ENTRY

    def build() -> _Chain:
        chain = _Chain([], np.ones_like(grid.z), grid.z)
        blocks = _blocks(chain, timeline, grid, side, count)
        chain.blocks = list(blocks) if is_kept else blocks
        return chain

    key = "chain", timeline.key, grid.key, side, count
    return cache.remember(key, size, build) if is_kept else build()


def _blocks(
    chain: _Chain, timeline: Timeline, grid: LaguerreGrid, side: int, count: int
) -> Iterator[_Block]:
    """Yield all but the first step, and note the multipliers in the chain on the way."""
    inputs, half = np.array([np.ones_like(grid.z), grid.cash_pole, grid.asset_pole]), grid.size // 2
    for exponents, distinct, order in timeline.blocks(grid.z, range(count)):
        factors, count = multipliers(grid, exponents), count - order.size
        chain.whole = chain.whole * factors[order].prod(axis=0)
        if not count:
            chain.first, order = factors[order[-1]].copy(), order[:-1]
        series, rows = irfft(factors[:, None] * inputs), order if distinct.size > 1 else order[:1]
        yield _Block(
            np.concatenate([series[rows, 0, half + 1 :], series[rows, 0, :half]], axis=1),
            series[rows, 1:, _live(grid, side)],
            np.exp(timeline.linear_exponents[distinct])[order],
        )


def _live(grid: LaguerreGrid, side: int) -> slice:
    return slice(grid.size // 2) if side < 0 else slice(grid.size // 2, None)
