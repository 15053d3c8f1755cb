"""The compiled walk: random bits, table look-up and running state, in passes that vectorise.

A batch of paths advances one date at a time, so that one table stays in the cache.
"""

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .constants import AVERAGE, BARRIER, INDEXED_OCTAVES, LANES, LINEAR, MAXIMUM, PATH
from .intrinsics import WIDTH, as_float, as_word, eight_cubics, prefetch
from .jit import compiled_bare

Words = NDArray[np.uint64]
Integers = NDArray[np.int64]

_U = np.uint64
_ONE = _U(0x3FF << 52)
_MANTISSA = _U(2**52 - 1)


@compiled_bare
def _rotate(word: np.uint64, bits: int) -> np.uint64:
    return (word << _U(bits)) | (word >> _U(64 - bits))


@compiled_bare
def draw_uniforms(state: Words, z: Floats) -> None:
    """Advance one xoshiro256++ (Blackman and Vigna) per lane, and fold its top 52 bits into z."""
    for j in range(LANES):
        a, b, c, d = state[j], state[LANES + j], state[2 * LANES + j], state[3 * LANES + j]
        word = _rotate(a + d, 23) + a
        c ^= a
        d ^= b
        state[j], state[LANES + j] = a ^ d, b ^ c
        state[2 * LANES + j], state[3 * LANES + j] = c ^ (b << _U(17)), _rotate(d, 45)
        z[j] = (as_float((word >> _U(12)) | _ONE) - 1.5) + 2.0**-53


@compiled_bare
def _search(cells: Floats, z: float) -> float:
    """Return the quantile at z by bisection over the cells."""
    key, low, high = as_word(z), 0, len(cells) - 1
    while low < high:
        middle = (low + high + 1) >> 1
        if as_word(cells[middle, 0]) <= key:
            low = middle
        else:
            high = middle - 1
    t = (abs(z) - abs(cells[low, 0])) / cells[low, 1]
    return float(cells[low, 2] + t * (cells[low, 3] + t * (cells[low, 4] + t * cells[low, 5])))


@compiled_bare
def fill_rows(cells: Floats, bits: int, rows: Floats) -> None:
    """Lay out the cubics so that a uniform's exponent, first mantissa bits and sign index them.

    Rows for the far tails, and for the few places where cells are finer than rows, are NaN.
    """
    rows[:] = np.nan
    shift, base = _U(52 - bits), ((1022 - INDEXED_OCTAVES) << bits) - 1
    for cell in range(len(cells)):
        z, width = cells[cell, 0], cells[cell, 1]
        key = as_word(abs(z)) >> shift
        share = (as_float((key + _U(1)) << shift) - as_float(key << shift)) / width
        if int(key) <= base or share > 1:
            continue
        c0, c1, c2, c3 = cells[cell, 2], cells[cell, 3], cells[cell, 4], cells[cell, 5]
        for part in range(int(1 / share)):
            t, row = part * share, 4 * (2 * (int(key) - base + part) + (z < 0))
            rows[row] = c0 + t * (c1 + t * (c2 + t * c3))
            rows[row + 1] = share * (c1 + t * (2 * c2 + 3 * t * c3))
            rows[row + 2] = share * share * (c2 + 3 * t * c3)
            rows[row + 3] = share * share * share * c3


@compiled_bare
def _look_up(
    rows: Floats, bits: int, cells: Floats, z: Floats, index: Integers, t: Floats, x: Floats
) -> None:
    """Set x to the quantiles at z."""
    shift, base = _U(52 - bits), ((1022 - INDEXED_OCTAVES) << bits) - 1
    for j in range(LANES):
        word = as_word(z[j])
        cell = np.maximum(np.int64(as_word(abs(z[j])) >> shift) - base, 0)
        index[j] = 8 * cell + 4 * np.int64(word >> _U(63))
        t[j] = as_float(((word << _U(bits)) & _MANTISSA) | _ONE) - 1
    for j in range(0, LANES, WIDTH):
        eight_cubics(rows, index, t, x, j)
    missing = 0
    for j in range(LANES):
        missing += x[j] != x[j]
    if missing:
        for j in range(LANES):
            if x[j] != x[j]:
                x[j] = _search(cells, z[j])


@compiled_bare
def draw(
    rows: Floats,
    bits: int,
    cells: Floats,
    state: Words,
    scratch: Floats,
    index: Integers,
    out: Floats,
) -> None:
    """Fill ``out``, whose size is a multiple of `LANES`, with draws from one table."""
    for start in range(0, out.size, LANES):
        draw_uniforms(state, scratch)
        _look_up(rows, bits, cells, scratch, index, scratch[LANES:], out[start:])


@compiled_bare
def _exp(x: float) -> float:
    """Return exp(x) to 3e-14 relative, with no call and no branch, so that loops vectorise."""
    x = min(max(x, -700.0), 700.0)
    shifted = x * 1.4426950408889634 + 1.5 * 2.0**52
    r = x - (shifted - 1.5 * 2.0**52) * 0.6931471805599453
    series = 1 / 720 + r * (
        1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800))))
    )
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * series)))))
    return float(as_float(as_word(series) + (as_word(shifted) << _U(52))))


@compiled_bare
def _advance(
    mode: int, a: float, b: float, c: float, dx: Floats, x: Floats, running: Floats, total: Floats
) -> None:
    """Add the increments to the paths, and update what the mode keeps (see `constants`)."""
    if mode == AVERAGE:
        for j in range(LANES):
            level = x[j] + dx[j]
            x[j] = level
            running[j] += a * level
            total[j] += b * _exp(level)
    elif mode == MAXIMUM:
        for j in range(LANES):
            level = x[j] + dx[j]
            x[j] = level
            running[j] = max(running[j], a * level + b)
    elif mode == BARRIER:
        for j in range(LANES):
            level = x[j] + dx[j]
            x[j] = level
            running[j] = c if (running[j] == 0) & ((level <= a) | (level >= b)) else running[j]
    elif mode == LINEAR:
        for j in range(LANES):
            level = x[j] + dx[j]
            x[j] = level
            running[j] += a * level
    else:
        for j in range(LANES):
            x[j] += dx[j]


@compiled_bare
def walk(
    rows: Floats,
    cells: Floats,
    layout: Integers,
    mode: int,
    coefficients: Floats,
    given: Floats,
    mirror: bool,
    state: Words,
    scratch: Floats,
    index: Integers,
    out: Floats,
) -> None:
    """Walk ``out.shape[1]`` paths, a multiple of `LANES`, from the running state in ``out``.

    The folded uniforms come from ``given`` (paths by steps) unless it is empty, and else from the
    generators in ``state``. With ``mirror``, the second half of the paths is antithetic.
    """
    z, t, dx = scratch, scratch[LANES:], scratch[2 * LANES :]
    drawn = out.shape[1] // 2 if mirror else out.shape[1]
    for step in range(len(layout)):
        bits, table = layout[step, 0], rows[layout[step, 1] :]
        its_cells = cells[layout[step, 2] : layout[step, 3]]
        a, b, c = coefficients[step, 0], coefficients[step, 1], coefficients[step, 2]
        following = layout[(step + 1) % len(layout)]
        ahead, stop = following[1], following[1] + (8 * INDEXED_OCTAVES << following[0])
        for start in range(0, drawn, LANES):
            # Fetch the next date's table meanwhile. Waiting for it would take a third of the time.
            for word in range(ahead, min(ahead + 96, stop), 8):
                prefetch(rows, word)
            ahead += 96
            if given.size:
                for j in range(LANES):
                    z[j] = given[min(start + j, len(given) - 1), step]
            else:
                draw_uniforms(state, z)
            for at in range(start, out.shape[1], drawn):
                if at != start:
                    for j in range(LANES):
                        z[j] = -z[j]
                _look_up(table, bits, its_cells, z, index, t, dx)
                x = out[0, at:]
                _advance(mode, a, b, c, dx, x, out[1, at:], out[2, at:])
                if mode == PATH:
                    for j in range(LANES):
                        out[3 + step, at + j] = x[j]
