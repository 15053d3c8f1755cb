"""Scrambled Sobol points, as the folded uniforms that the kernel reads.

The direction numbers are SciPy's. The scramble is Matoušek's, a random triangular matrix and a
random shift, which SciPy also offers. Here it fills a double's mantissa, so that the far tails are
not cut, and a point takes one exclusive or.
"""

import os
import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..errors import AdditiveError
from .constants import LANES, SOBOL_BLOCK

Words = NDArray[np.uint64]

MAX_DIMENSIONS = 5000
_BITS = 32
"""A sequence has 2^32 points."""
_BLOCK_BITS = SOBOL_BLOCK.bit_length() - 1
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


@dataclass(frozen=True, eq=False)
class SobolPoints:
    """Consecutive points, in a short form that the kernel expands as it goes."""

    words: Words
    """For each dimension, `SOBOL_BLOCK` words and then one for each block of so many points. The
    exclusive or of two, read as a double, is a folded uniform plus 1.5. The blocks run on to a
    multiple of `LANES` points."""
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, len(self.words)

    def __array__(self, dtype: object = None, copy: object = None) -> Floats:
        """Return the folded uniforms, as points by dimensions."""
        words = self.words[:, SOBOL_BLOCK:, None] ^ self.words[:, None, :SOBOL_BLOCK]
        return np.asarray(words.reshape(len(words), -1).view(float).T[: self.count] - 1.5)


Source = np.random.SeedSequence | SobolPoints | Floats
"""What a walk can take its uniforms from."""


class SobolStream:
    """One independently scrambled sequence. It is balanced at each power of two."""

    def __init__(self, dimensions: int, seed: np.random.SeedSequence, bridge: bool = False) -> None:
        random = np.random.SFC64(seed).random_raw((_BITS + 1, dimensions)) >> np.uint64(12)
        digits = _DIGITS[:, None]
        self._columns = digits | (random[1:] & (digits - np.uint64(2)))
        # The last bit is always set, so that the points are symmetric and never at an end.
        self._shift = random[0] | np.array(1 + 2.0**-52).view(np.uint64)
        self._bridge, self._drawn = bridge, 0

    def draw(self, count: int) -> SobolPoints | Floats:
        """Return the next points, which `numpy.asarray` turns into paths by steps."""
        skipped = self._drawn % SOBOL_BLOCK
        points = self._points(self._drawn - skipped, skipped + count)
        self._drawn += count
        if self._bridge:
            from .brownian_bridge import rotated  # it imports LLVM

            return rotated(points.words)[skipped : len(points)]
        return np.asarray(points)[skipped:] if skipped else points

    def _points(self, start: int, count: int) -> SobolPoints:
        stop = start - (-count // LANES) * LANES
        if stop > 2**_BITS:
            raise AdditiveError(f'a Sobol sequence has only 2^{_BITS} points; use traits "pr"')
        bits = (stop - 1).bit_length()
        terms = _direction_digits(self._shift.size, bits) * self._columns[:bits, None]
        directions = np.bitwise_xor.reduce(terms)
        words = np.zeros((SOBOL_BLOCK + (stop - start) // SOBOL_BLOCK, self._shift.size), np.uint64)
        for bit, direction in enumerate(directions[:_BLOCK_BITS]):
            np.bitwise_xor(words[: 2**bit], direction, out=words[2**bit : 2 ** (bit + 1)])
        firsts, numbers = words[SOBOL_BLOCK:], np.arange(start, stop, SOBOL_BLOCK)
        firsts[:] = self._shift
        for bit in range(_BLOCK_BITS, bits):
            firsts[(numbers >> bit) % 2 == 1] ^= directions[bit]
        return SobolPoints(np.ascontiguousarray(words.T), count)
