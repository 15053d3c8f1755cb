"""Batches of paths: each has its own stream, so it gives the same sums wherever it runs."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..sampling.sobol import SobolStream
from ..sampling.steps import LANES, PATH
from .problem import Problem

_BATCH = 2**15
_CELLS_IN_MEMORY = 2**20
"""Path-steps held at once where whole paths, or their Sobol points, are kept."""


@dataclass(frozen=True)
class Draws:
    """Which random numbers to use."""

    entropy: int
    sobol: bool = False
    antithetic: bool = False
    bridge: bool = False

    def stream(self, batch: int) -> np.random.SeedSequence:
        """Return the seed of one batch."""
        return np.random.SeedSequence(self.entropy, spawn_key=(batch,))


def entropy(seed: int) -> int:
    """Return the entropy for a QuantLib seed: any integer, where 0 means a new one each time."""
    if seed == 0:
        return int(np.random.SeedSequence().generate_state(1, np.uint64)[0])
    return 2 * abs(seed) + (seed < 0)


def paths_in_memory(steps: int) -> int:
    """Return how many whole paths to hold at once: a power of two."""
    return min(_BATCH, max(LANES, 1 << (_CELLS_IN_MEMORY // steps).bit_length() - 1))


def batch_size(problem: Problem) -> int:
    """Return the paths in a pseudo-random batch. It depends on the problem alone."""
    return paths_in_memory(len(problem.steps)) if problem.mode == PATH else _BATCH


def run(problem: Problem, draws: Draws, batches: list[tuple[int, int]]) -> Floats:
    """Return the sums of each (number, samples) batch. This is all that a worker does."""
    from ..sampling.sums import products

    centres = np.array([0.0, *problem.means])
    sums = np.zeros((len(batches), 2, centres.size + 1, centres.size + 1))
    for (number, count), out in zip(batches, sums, strict=True):
        if draws.sobol:
            stream = SobolStream(len(problem.steps), draws.stream(number), draws.bridge)
            size = min(paths_in_memory(len(problem.steps)), 1 << count.bit_length() - 1)
            for start in range(0, count, size):
                points = stream.draw(min(size, count - start))
                products(_samples(problem, draws, points, len(points)), centres, out)
        else:
            products(_samples(problem, draws, draws.stream(number), count), centres, out)
    return sums


def _samples(
    problem: Problem, draws: Draws, source: np.random.SeedSequence | Floats, count: int
) -> Floats:
    walks = problem.steps.walk(source, count, problem.mode, problem.terms, draws.antithetic)
    columns = np.array(problem.columns(walks[0]))
    if draws.antithetic:
        for column, mirrored in zip(columns, problem.columns(walks[1]), strict=True):
            column += mirrored
        columns *= 0.5
    return columns
