"""Scrambled Sobol points from SciPy, as the folded uniforms that the kernel reads."""

import inspect
import math
import os
import threading
from collections import deque
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Floats
from ..errors import AdditiveError

MAX_DIMENSIONS = 5000
_BITS = 32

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


@cache
def _load_direction_numbers() -> None:
    """Make SciPy fill its table, which older versions show to other threads while still empty."""
    from scipy.stats import qmc

    qmc.Sobol(2, scramble=False, bits=_BITS)


class SobolStream:
    """One independently scrambled sequence. Draw a power of two first, as SciPy asks."""

    def __init__(self, dimensions: int, seed: np.random.SeedSequence, bridge: bool = False) -> None:
        from scipy.stats import qmc

        with _loading:
            _load_direction_numbers()
        keyword = "rng" if "rng" in inspect.signature(qmc.Sobol.__init__).parameters else "seed"
        self._sobol = qmc.Sobol(dimensions, bits=_BITS, **{keyword: np.random.default_rng(seed)})
        self._bridge = bridge

    def draw(self, count: int) -> Floats:
        """Return the next points, as paths by steps."""
        u: Floats = self._sobol.random(count)
        u += 0.5 ** (_BITS + 1)
        if self._bridge:
            return _bridged(u)
        u -= np.rint(u)
        return u


def _bridged(u: Floats) -> Floats:
    """Rotate the points so that their first, best coordinates set a path's broad shape.

    A Brownian bridge turns independent normals into independent normal increments, and so
    uniforms into uniforms. That makes it valid for every model.
    """
    normals, steps = iter(ndtri(u.T)), u.shape[1]
    path = np.zeros((steps + 1, len(u)))
    path[steps] = math.sqrt(steps) * next(normals)
    spans = deque([(0, steps)])
    while spans:
        left, right = spans.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (middle - left) / (right - left)
            noise = math.sqrt(share * (right - middle)) * next(normals)
            path[middle] = (1 - share) * path[left] + share * path[right] + noise
            spans += [(left, middle), (middle, right)]
    moves = np.diff(path, axis=0).T
    tails: Floats = np.clip(ndtr(-np.abs(moves)), 2.0**-53, 0.5 - 2.0**-53)
    return np.asarray(np.copysign(tails, -moves))
