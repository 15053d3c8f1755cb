"""Compiled sums of products, which release the GIL and do not depend on BLAS's threads."""

import numpy as np

from .._arrays import Floats
from .jit import compiled_sums

_CHUNK = 512


@compiled_sums
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@compiled_sums
def add_products(columns: Floats, centres: Floats, out: Floats) -> None:
    """Add to out[g] the sums of products of (1, columns - centres) over the g-th group of paths."""
    size, count, groups = len(centres) + 1, columns.shape[1], len(out)
    block = np.ones((size, _CHUNK))
    for group in range(groups):
        stop = count * (group + 1) // groups
        for start in range(count * group // groups, stop, _CHUNK):
            length = min(_CHUNK, stop - start)
            for i in range(1, size):
                source, target, centre = columns[i - 1, start:], block[i], centres[i - 1]
                for j in range(length):
                    target[j] = source[j] - centre
            for i in range(size):
                for k in range(i + 1):
                    out[group, i, k] += _dot(block[i], block[k], length)
                    out[group, k, i] = out[group, i, k]
