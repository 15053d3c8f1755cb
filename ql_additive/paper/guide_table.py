"""Compiled draws from a piecewise polynomial quantile function. Imports Numba."""

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from ..sampling.jit import compiled


@compiled
def invert(draws: Floats, levels: Floats, cubics: Floats) -> NDArray[np.int64]:
    """Turn uniforms into quantiles in place. Return the places of those beyond the levels.

    A guide table (Chen and Asau) starts the search for each uniform's cell next to the answer.
    """
    slots = 8192
    guide = np.searchsorted(levels[1:-1], np.arange(slots) / slots, side="right")
    scales = 1 / np.diff(levels)
    beyond = np.empty(draws.size, np.int64)
    count = 0
    for i in range(draws.size):
        u = draws[i]
        if not levels[0] <= u < levels[-1]:
            beyond[count] = i
            count += 1
            continue
        cell = guide[int(u * slots)]
        while levels[cell + 1] <= u:
            cell += 1
        part, c = (u - levels[cell]) * scales[cell], cubics[cell]
        draws[i] = ((c[0] * part + c[1]) * part + c[2]) * part + c[3]
    return beyond[:count]
