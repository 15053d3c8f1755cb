"""Scrambled Sobol points, as the folded uniforms that the kernel reads.

The direction numbers are SciPy's. The scramble is Matoušek's, a random triangular matrix and a
random shift, which SciPy also offers. Here it fills a double's mantissa, so that the far tails are
not cut, and a block of points takes one exclusive or.
"""

import os
import threading
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..errors import AdditiveError

Words = NDArray[np.uint64]

MAX_DIMENSIONS = 5000
_BITS = 32
"""A sequence has 2^32 points."""
_BLOCK_BITS = 8
_DIGITS = np.uint64(1) << np.arange(51, 51 - _BITS, -1, dtype=np.uint64)
"""The bit of a mantissa that stands for each binary digit of a coordinate."""

_loading = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )


def check_dimensions(dimensions: int) -> None:
    """Refuse a path too long to scramble in reasonable time."""
    if dimensions > MAX_DIMENSIONS:
        raise AdditiveError(
            f"{dimensions} dates are over the limit of {MAX_DIMENSIONS} Sobol dimensions; use "
            'traits "pr", which does as well on paths this long'
        )


@lru_cache(maxsize=8)
def _direction_digits(dimensions: int, count: int) -> NDArray[np.bool_]:
    """Return the first ``count`` direction numbers, as digits by numbers by dimensions."""
    from scipy.stats import qmc

    with _loading:  # older versions of SciPy show their table to other threads while still empty
        sobol = qmc.Sobol(dimensions, scramble=False, bits=_BITS)
    sobol.random(1)
    # SciPy's order is the Gray code's, in which point 2^(k+1) - 1 is the k-th direction number.
    numbers = [sobol.fast_forward(2**k - 1).random(1)[0] for k in range(count)]
    return np.asarray(np.multiply.outer(2.0 ** np.arange(1, count + 1), numbers) % 2 >= 1)


class SobolStream:
    """One independently scrambled sequence. It is balanced at each power of two."""

    def __init__(self, dimensions: int, seed: np.random.SeedSequence, bridge: bool = False) -> None:
        random = np.random.SFC64(seed).random_raw((_BITS + 1, dimensions)) >> np.uint64(12)
        digits = _DIGITS[:, None]
        self._columns = digits | random[1:] & digits - np.uint64(2)
        self._shift = random[0] | np.array(1 + 2.0**-52).view(np.uint64)
        self._bridge, self._drawn = bridge, 0

    def draw(self, count: int) -> Floats:
        """Return the next points, as paths by steps in Fortran order."""
        start, stop = self._drawn, self._drawn + count
        if stop > 2**_BITS:
            raise AdditiveError(f'a Sobol sequence has only 2^{_BITS} points; use traits "pr"')
        self._drawn = stop
        directions = self._directions(max((stop - 1).bit_length(), _BLOCK_BITS))
        within = np.zeros((2**_BLOCK_BITS, self._shift.size), np.uint64)
        for bit, direction in enumerate(directions[:_BLOCK_BITS]):
            np.bitwise_xor(within[: 2**bit], direction, out=within[2**bit : 2 ** (bit + 1)])
        blocks = np.arange(start >> _BLOCK_BITS, ((stop - 1) >> _BLOCK_BITS) + 1)
        firsts = np.tile(self._shift, (blocks.size, 1))
        for bit, direction in enumerate(directions[_BLOCK_BITS:]):
            firsts[blocks >> bit & 1 == 1] ^= direction
        words = np.bitwise_xor(firsts.T[:, :, None], within.T.copy()[:, None], order="C")
        z: Floats = words.reshape(self._shift.size, -1).view(float)  # odd multiples in (1, 2)
        z -= 1.5
        if self._bridge:
            from .brownian_bridge import rotated  # it imports LLVM

            z = rotated(z)
        return z.T[start % 2**_BLOCK_BITS :][:count]

    def _directions(self, count: int) -> Words:
        """Return the first scrambled direction numbers, as numbers by dimensions."""
        terms = _direction_digits(self._shift.size, count) * self._columns[:count, None]
        return np.asarray(np.bitwise_xor.reduce(terms))
