"""The folded uniforms that the kernel reads, as vector code.

A pseudo-random uniform has 52 bits. The first 31 come from half a word of SFC64, the generator
that NumPy has under that name. The other 21 are a hash of the draw's place in the batch, so they
can be made for one draw alone. Single precision needs them only in the far tails, and yet sees the
same uniforms as double precision does.
"""

import numpy as np
from numpy.typing import DTypeLike

from .vectors import WIDTH, Array, Value, Variable, constant, full, maximum, minimum

GENERATORS = WIDTH // 2
SEED_WORDS = 3 * GENERATORS + 1
"""Three words for each generator, and then the key of the hash."""


class Stream:
    """Uniforms from `GENERATORS` independent generators, which advance together."""

    def __init__(self, seed: Array, sign: Value, dtype: DTypeLike) -> None:
        self._state = [Variable(seed.vector(i * GENERATORS, GENERATORS)) for i in range(3)]
        self._counter = Variable(full(1, np.uint64, GENERATORS))
        self._key = seed[3 * GENERATORS].astype(np.uint32)
        self._sign, self._dtype = sign, np.dtype(dtype)

    def draw(self, place: Value) -> Value:
        """Return the next `WIDTH` uniforms, given the place of the first."""
        a, b, c = (each.value for each in self._state)
        word = a + b + self._counter.value
        self._counter.value += 1
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word
        for variable, value in zip(self._state, following, strict=True):
            variable.value = value
        odd = word.view(np.int32) | 1  # the middle of one of 2^31 equal intervals
        z = odd.astype(self._dtype) * (self._sign * 2.0**-32).astype(self._dtype)
        if self._dtype == np.float32:
            return z
        return z + self._last_bits(place.astype(np.uint32) + constant(range(WIDTH), np.uint32))

    def in_double(self, z: Value, place: Value) -> Value:
        """Return one uniform with its last bits. In the far tails, z has all the others."""
        if self._dtype == np.float32:
            return z.astype(float) + self._last_bits(place.astype(np.uint32))
        return z

    def _last_bits(self, place: Value) -> Value:
        """Return an odd multiple of 2^-53 that is within 2^-32 of zero."""
        mixed = place + self._key
        for shift, multiplier in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):  # MurmurHash3's finaliser
            mixed = (mixed ^ (mixed >> shift)) * multiplier
        return ((mixed.view(np.int32) >> 10) | 1).astype(float) * (self._sign * 2.0**-53)


class Given:
    """Uniforms from an array, held to the range that the tables cover."""

    def __init__(self, uniforms: Array, sign: Value) -> None:
        self._uniforms, self._sign = uniforms, sign

    def draw(self, place: Value) -> Value:
        z = self._sign * self._uniforms.vector(place)
        size = minimum(maximum(abs(z), 2.0**-53), 0.5)
        return (size.bits() | (z.bits() & 2**63)).view(float)

    def in_double(self, z: Value, place: Value) -> Value:
        return z
