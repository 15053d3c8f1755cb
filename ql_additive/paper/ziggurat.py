"""Marsaglia and Tsang's ziggurat, for a decreasing density known on a table. Imports Numba."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError
from ..sampling.jit import compiled

_LAYERS = 256
_BLOCK = 1024
"""Paths that share a Poisson draw. With the layer, this leaves 35 bits of a uniform for a size."""


class Ziggurat(NamedTuple):
    """Layers of equal area that cover a density. Layer 0 is the base strip, with the tail."""

    x: Floats
    """Increasing points, evenly spaced in log x. The density is linear between them."""
    density: Floats
    tail: Floats
    """The density's integral from each point on."""
    widths: Floats
    """Measured from x[0]. The last is zero."""
    floors: Floats


def ziggurat(x: Floats, density: Floats) -> Ziggurat:
    """Return the ziggurat over a positive density that falls to next to nothing at x[-1]."""
    if not (density[-1] > 0 and (np.diff(density) < 0).all()):
        raise AdditiveError(
            f"the density is not positive and decreasing from {x[0]:g} to {x[-1]:g}, as a ziggurat "
            "needs; sample this law with LewisFFTSampler"
        )
    cells = np.diff(x) * (density[:-1] + density[1:]) / 2
    tail = np.append(np.cumsum(cells[::-1])[::-1], 0.0)
    return Ziggurat(x, density, tail, *_layers(x, density, tail))


@compiled
def _layers(x: Floats, density: Floats, tail: Floats) -> tuple[Floats, Floats]:
    """Start the tail at the farthest point from which the layers still reach the density's top."""
    widths, floors = np.zeros(_LAYERS + 1), np.zeros(_LAYERS + 1)
    near, far = 1, x.size - 1
    while far - near > 1:
        middle = (near + far) // 2
        if _stack(x, density, tail, middle, widths, floors):
            near = middle
        else:
            far = middle
    _stack(x, density, tail, near, widths, floors)
    return widths, floors


@compiled
def _stack(
    x: Floats, density: Floats, tail: Floats, j: int, widths: Floats, floors: Floats
) -> bool:
    """Stack layers on the base strip that ends at x[j], and say whether they cover the density."""
    widths[1], floors[1] = x[j] - x[0], density[j]
    area = widths[1] * floors[1] + tail[j]
    widths[0] = area / floors[1]
    for layer in range(2, _LAYERS + 1):
        floors[layer] = height = floors[layer - 1] + area / widths[layer - 1]
        if height >= density[0]:
            # Any layers to spare lie above the density, where every draw is rejected.
            widths[layer:], floors[layer:] = 0.0, height
            return True
        while density[j] <= height:
            j -= 1
        part = (density[j] - height) / (density[j] - density[j + 1])
        widths[layer] = x[j] + part * (x[j + 1] - x[j]) - x[0]
    return False


@compiled
def fill_normal(out: Floats, mean: float, deviation: float, rng: np.random.Generator) -> None:
    """Fill ``out`` with normal variates."""
    for i in range(out.size):
        out[i] = mean + deviation * rng.standard_normal()


@compiled
def add_jumps(out: Floats, table: Ziggurat, sign: float, rng: np.random.Generator) -> None:
    """Add ``sign`` times a compound Poisson variate, whose jump measure is the table's density.

    A block of paths draws its total number of jumps, and deals each to a path at random. That
    gives the same law as a Poisson draw for each path, and costs one uniform a jump.
    """
    x, widths, least = table.x, table.widths, table.x[0]
    block = np.empty(_BLOCK)
    for start in range(0, out.size, _BLOCK):
        block[:] = 0.0
        remaining = rng.poisson(table.tail[0] * _BLOCK)
        while remaining:
            scaled = rng.random() * (_LAYERS * _BLOCK)
            bits = int(scaled)
            layer, path = bits & (_LAYERS - 1), bits // _LAYERS
            jump = (scaled - bits) * widths[layer]
            if jump >= widths[layer + 1]:
                u = rng.random()
                if layer == 0:
                    jump = _from_tail(x, table.tail, least + widths[1], u) - least
                else:
                    floor, ceiling = table.floors[layer], table.floors[layer + 1]
                    if floor + u * (ceiling - floor) >= _at(x, table.density, least + jump):
                        continue
            block[path] += least + jump
            remaining -= 1
        for path in range(min(_BLOCK, out.size - start)):
            out[start + path] += sign * block[path]


@compiled
def _at(x: Floats, values: Floats, point: float) -> float:
    """Interpolate linearly, finding the cell from the logarithm."""
    j = min(int(math.log(point / x[0]) / math.log(x[1] / x[0])), x.size - 2)
    return float(values[j] + (point - x[j]) / (x[j + 1] - x[j]) * (values[j + 1] - values[j]))


@compiled
def _from_tail(x: Floats, tail: Floats, start: float, u: float) -> float:
    """Invert the density's integral beyond ``start``."""
    mass = (1 - u) * _at(x, tail, start)
    j = x.size - 1 - np.searchsorted(tail[::-1], mass)
    return float(x[j] + (tail[j] - mass) / (tail[j] - tail[j + 1]) * (x[j + 1] - x[j]))
