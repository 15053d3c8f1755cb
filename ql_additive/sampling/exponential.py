"""A compiled exponential for arrays. Without AVX-512, NumPy's takes several times as long."""

import numpy as np

from .._arrays import Floats
from .native import Traced, aligned
from .vectors import WIDTH, Array, Value, exp, loop

_LANES = 2 * WIDTH


def scaled_exp(x: Floats, scale: float = 1.0) -> Floats:
    """Return scale exp(x) for a one-dimensional x with no NaN, as `vectors.exp` does."""
    out, whole = aligned(len(x)), len(x) - len(x) % _LANES
    if whole:
        _scaled_exp(np.ascontiguousarray(x, dtype=float), float(scale), out, whole)
    if whole < len(x):
        out[whole:] = scale * np.exp(np.clip(x[whole:], -700, 700))
    return out


@Traced
def _scaled_exp(x: Array, scale: Value, out: Array, count: Value) -> None:
    for j in loop(0, count, _LANES):
        out[j] = scale * exp(x.vector(j, _LANES))
