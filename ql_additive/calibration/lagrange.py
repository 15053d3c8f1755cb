"""Local polynomial interpolation on an even grid."""

import math

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats


def lagrange_stencil(position: Floats, count: int, width: int) -> tuple[NDArray[np.intp], Floats]:
    """Return the first of the ``width`` nodes around each position, and the weight of each.

    The nodes are 0, 1, ... ``count`` - 1. The weights take the barycentric form.
    """
    first = np.clip(position.astype(np.intp) + 1 - width // 2, 0, count - width)
    distances = (position - first)[..., None] - np.arange(width)
    distances[distances == 0] = 1e-100
    weights = [(-1) ** k * math.comb(width - 1, k) for k in range(width)] / distances
    return first, weights / (weights @ np.ones(width))[..., None]
