"""The folded uniforms that the kernel reads, as vector code.

A pseudo-random uniform has 52 bits. The first 31 come from half a word of SFC64, the generator
that NumPy has under that name. The other 21 are a hash of the draw's place in the batch, so they
can be made for one draw alone. Single precision needs them only in the far tails, and yet sees the
same uniforms as double precision does.
"""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from .constants import LANES, SOBOL_BLOCK
from .vectors import WIDTH, Array, Value, Variable, constant, full, minimum, where

GENERATORS = WIDTH // 2
SEED_WORDS = 3 * GENERATORS + 1
"""Three words for each generator, and then the key of the hash."""


class Uniforms(ABC):
    """The uniforms of ``count`` paths, in the precision of ``dtype``, times a ``sign``."""

    def __init__(self, source: Array, count: Value, sign: Value, dtype: DTypeLike) -> None:
        self._source, self._count, self._sign, self._dtype = source, count, sign, np.dtype(dtype)

    @abstractmethod
    def draw(self, step: Value, path: Value) -> Value:
        """Return the uniforms of `WIDTH` paths."""

    @abstractmethod
    def in_double(self, z: Value, step: Value, path: Value) -> Value:
        """Return one uniform with all its bits, given what `draw` returned for it."""


class Pseudorandom(Uniforms):
    """The source is `SEED_WORDS` words. Each draw advances all the generators."""

    def __init__(self, source: Array, count: Value, sign: Value, dtype: DTypeLike) -> None:
        super().__init__(source, count, sign, dtype)
        self._state = [Variable(source.vector(i * GENERATORS, GENERATORS)) for i in range(3)]
        self._counter = Variable(full(1, np.uint64, GENERATORS))
        self._key = source[3 * GENERATORS].astype(np.uint32)

    def draw(self, step: Value, path: Value) -> Value:
        a, b, c = (each.value for each in self._state)
        word = a + b + self._counter.value
        self._counter.value += 1
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word
        for variable, value in zip(self._state, following, strict=True):
            variable.value = value
        odd = word.view(np.int32) | 1  # the middle of one of 2^31 equal intervals
        z = odd.astype(self._dtype) * (self._sign * 2.0**-32).astype(self._dtype)
        return z if self._dtype == np.float32 else z + self._last_bits(step, path, WIDTH)

    def in_double(self, z: Value, step: Value, path: Value) -> Value:
        if self._dtype == np.float32:  # in the far tails, z has lost none of the first 31
            return z.astype(float) + self._last_bits(step, path, 1)
        return z

    def _last_bits(self, step: Value, path: Value, lanes: int) -> Value:
        """Return odd multiples of 2^-53 that are within 2^-32 of zero."""
        mixed = (step * self._count + path).astype(np.uint32) + self._key
        if lanes > 1:
            mixed += constant(range(lanes), np.uint32)
        for shift, multiplier in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's finaliser
            mixed = (mixed ^ (mixed >> shift)) * multiplier
        return ((mixed.view(np.int32) >> 10) | 1).astype(float) * (self._sign * 2.0**-53)


class Given(Uniforms):
    """The source is an array of steps by paths. It is held to the range that the tables cover."""

    def draw(self, step: Value, path: Value) -> Value:
        return self._signed(self._read(step, path, WIDTH).astype(self._dtype))

    def in_double(self, z: Value, step: Value, path: Value) -> Value:
        return self._signed(self._read(step, path, 1))

    def _read(self, step: Value, path: Value, lanes: int) -> Value:
        place = step * self._count + path
        for line in range(0, lanes - 1, 8):  # the array is often too large for the cache
            self._source.prefetch(place + (2 * LANES + line))
        return self._source.vector(place, lanes)

    def _signed(self, z: Value) -> Value:
        size = minimum(where(abs(z) > 2.0**-53, abs(z), 2.0**-53), 0.5)  # even if z is NaN
        return (z.bits() ^ abs(z).bits() ^ size.bits()).view(z.dtype) * self._sign.astype(z.dtype)


class Sobol(Given):
    """The source is the words of `sobol.SobolPoints`."""

    def _read(self, step: Value, path: Value, lanes: int) -> Value:
        row = self._source.after(step * (SOBOL_BLOCK + self._count // SOBOL_BLOCK))
        first = row[SOBOL_BLOCK + path // SOBOL_BLOCK]
        return (first ^ row.vector(path & (SOBOL_BLOCK - 1), lanes)).view(float) - 1.5
