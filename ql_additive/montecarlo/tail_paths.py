"""Paths forced into the model's tails, which measure the error that a sample cannot see.

A sample's variance knows nothing of a valuable event that no path had, and after good controls
such an event may be all of the error. So every pricing also values a few thousand paths drawn by
importance sampling. They enter the error estimate alone, never the price.

They are uniforms, which serve every model, changed in two ways. Most paths have a step or two moved
far into a tail, to find a rare jump. And the slowest cosine waves of a path's normal scores are
stretched or shrunk, to find a long excursion, a comeback or a quiet path. Each path is weighted by
the density of the whole mixture (Hesterberg's defensive sampling), so no weight is large.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._arrays import Floats

_WAVE_SCALES = np.array(
    [
        *[[1.0, 1.0, 1.0, 1.0, 1.0, 1.0]] * 3,
        *[[2.6, 1.5, 1.0, 1.0, 1.0, 1.0]] * 2,
        *[[2.2, 2.2, 2.2, 1.5, 1.0, 1.0]] * 2,
        [0.35] * 6,
    ]
)
"""The standard deviations of the six slowest waves, in each eighth of the paths."""
_DEPTH = 7
"""A forced step's tail probability is a uniform to this power, over twice the number of steps."""
_RARE = 6
"""The greatest residuals that a sample should hold, up to this many, are too few to trust."""


class TailPaths(NamedTuple):
    """Folded uniforms as paths by steps, and the probability that each path stands for."""

    uniforms: Floats
    probabilities: Floats


@lru_cache(4)
def tail_paths(steps: int) -> TailPaths:
    """Return the tail paths of so many steps. They are the same for every seed."""
    spare = -steps % (1 << max(steps.bit_length() - 3, 0))  # so that similar lengths share a draw
    uniforms, probabilities = _draw(steps + spare)
    if spare:
        uniforms = np.concatenate([uniforms[: steps - 1], uniforms[-1:]])
    return TailPaths(uniforms.T, probabilities)


@lru_cache(16)
def _draw(steps: int) -> tuple[Floats, Floats]:
    count = 256 * min(max(round(128 / math.sqrt(steps)), 1), 16)
    generator = np.random.default_rng(steps)
    uniforms, wave_density = _with_scaled_waves(generator.standard_normal((steps, count)))
    tail_density = _force_steps(uniforms, generator)
    return uniforms, 1 / (count * wave_density * tail_density)


def _with_scaled_waves(normals: Floats) -> tuple[Floats, Floats]:
    """Return folded uniforms as steps by paths, and their density over that of plain ones."""
    steps, count = normals.shape
    scales = _WAVE_SCALES[:, :steps]
    waves = np.cos(np.pi / steps * np.outer(np.arange(scales.shape[1]), np.arange(steps) + 0.5))
    waves /= np.sqrt((waves**2).sum(axis=1, keepdims=True))
    # Unlike a matrix product, einsum gives the same bits on any number of threads.
    plain = np.einsum("ws,sp->wp", waves, normals)
    scaled = plain * np.repeat(scales.T, count // len(scales), axis=1)
    normals += np.einsum("ws,wp->sp", waves, scaled - plain)
    densities = np.exp(np.einsum("kw,wp->kp", (1 - scales**-2) / 2, scaled**2))
    tails = np.clip(ndtr(-np.abs(normals)), 2.0**-53, 0.5 - 2.0**-53)
    return np.copysign(tails, -normals), (densities / scales.prod(axis=1)[:, None]).mean(axis=0)


def _force_steps(uniforms: Floats, generator: np.random.Generator) -> Floats:
    """Move some steps into the tails, in place, and return the density that this gives a path."""
    steps, count = uniforms.shape
    edge, chances = 0.5 / steps, np.full(steps, 0.6 / steps)
    chances[[0, -1]] += 0.15  # the first and last steps may be far longer than the others
    for row, chance in zip(uniforms, chances, strict=True):
        forced = int(chance * count + generator.random())
        strata = 2 * (np.arange(forced) + generator.random(forced)) / max(forced, 1) - 1
        tails = np.maximum(edge * np.abs(strata) ** _DEPTH, 2.0**-53)
        row[generator.choice(count, forced, replace=False)] = np.copysign(tails, strata)
    step, path = np.nonzero(np.abs(uniforms) < edge)
    if_forced = (np.abs(uniforms[step, path]) / edge) ** (1 / _DEPTH - 1) / (2 * edge * _DEPTH)
    density = np.full(count, np.prod(1 - chances))
    np.multiply.at(density, path, 1 + (chances / (1 - chances))[step] * if_forced)
    return density


def allow_for_tails(
    squares: float,
    residuals: Floats,
    expected: Floats,
    scrambles: int = 0,
    discontinuous: bool = False,
) -> float:
    """Return a sample's sum of squared residuals, raised to what the tail paths say it should be.

    The sample measures common residuals better than the tail paths do, so no more is added than
    the squares of the `_RARE` greatest. Those that it will probably lack altogether leave it off by
    their mean, which therefore counts in place of their variance.

    Parameters
    ----------
    squares : float
        The variance of the sample's mean, times the square of its size.
    residuals : array
        Those of the tail paths.
    expected : array
        How many paths like each the sample is expected to hold.
    scrambles : int
        For Sobol points, which stratify away whatever occurs once in each scramble.
    discontinuous : bool
        Whether the payoff jumps. All scrambles may then count the same points beyond the jump, and
        agree although they are off by a fraction of a point.
    """
    sizes, expected = _by_size(residuals, expected)
    before = np.cumsum(expected) - expected
    miscount = 0.0
    if scrambles:
        stratified = float(sizes[np.searchsorted(before, scrambles) - 1]) if sizes.size else 0.0
        sizes = np.maximum(sizes - stratified, 0)
        # As if three scrambles had one more point beyond a jump, which is at most twice that size.
        miscount = discontinuous * 3 * (2 * stratified) ** 2

    def greatest(paths: float, power: int) -> float:
        """Return the expected sum of a power of the sample's greatest residuals."""
        n = np.searchsorted(before, paths)
        return float((np.minimum(paths - before[:n], expected[:n]) * sizes[:n] ** power).sum())

    lacking = greatest(1, 1) ** 2 - greatest(1, 2)
    whole, rare = (lacking + greatest(paths, 2) for paths in (math.inf, _RARE))
    return max(min(whole, squares + rare), squares + greatest(1 / 3, 1) ** 2) + miscount


def _by_size(residuals: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Return the residuals' sizes from the greatest down, and the paths expected of each size.

    Sizes within 2% are merged by their leading bits, which is several times quicker than a sort.
    """
    sizes = np.abs(residuals)
    classes = sizes.view(np.int64) >> 46
    classes = np.minimum(classes.max() - classes, 2048)
    paths, totals = np.bincount(classes, expected), np.bincount(classes, expected * sizes)
    met = paths > 0
    return totals[met] / paths[met], paths[met].astype(float)
