"""Compiled sums of products, which release the GIL and do not depend on BLAS's threads."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import numpy as np

from .._arrays import Floats
from .native import Traced, address
from .vectors import Array, Value, Variable, constant, full, loop

_LANES = 8


def add_products(columns: Floats | Sequence[Floats], centres: Floats, out: Floats) -> None:
    """Add to out[g] the sums of products of (1, columns - centres) over the g-th group of paths."""
    size = len(centres) + 1
    if len(columns) != size - 1 or out.shape[1:] != (size, size) or out.dtype != float:
        raise ValueError(f"{len(columns)} columns do not match {size - 1} centres and {out.shape}")
    rows = [np.ascontiguousarray(column, dtype=float) for column in columns]
    addresses = np.array([address(row) for row in rows], dtype=np.int64)
    count = min(map(len, rows))
    _add_products(addresses, np.array(centres, dtype=float), count, out, len(out), size=size)


@Traced
def _add_products(
    addresses: Array, centres: Array, count: Value, out: Array, groups: Value, *, size: int
) -> None:
    columns = [(Array.at(addresses[i], float), centres[i]) for i in range(size - 1)]
    pairs = list(combinations_with_replacement(range(size), 2))

    def add_range(start: Value, stop: Value, lanes: int, group: Array) -> None:
        sums = [Variable(full(0, float, lanes)) for _ in pairs]
        for j in loop(start, stop, lanes):
            factors = [constant(1, float), *(c.vector(j, lanes) - centre for c, centre in columns)]
            for total, (i, k) in zip(sums, pairs, strict=True):
                total.value += factors[i] * factors[k]
        for total, (i, k) in zip(sums, pairs, strict=True):
            group[k * size + i] = group[i * size + k] = group[i * size + k] + total.value.sum()

    for group in loop(0, groups):
        start, stop = count * group // groups, count * (group + 1) // groups
        rest = stop - ((stop - start) & (_LANES - 1))
        add_range(start, rest, _LANES, out.after(group * size * size))
        add_range(rest, stop, 1, out.after(group * size * size))
