"""Batches of paths: each has its own stream, so it gives the same sums wherever it runs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from ..errors import warn
from ..sampling.constants import LANES, WHOLE_PATHS
from ..sampling.sobol import SobolStream, Source
from ..sampling.steps import PathState
from .problem import PathPayoffs, Problem
from .statistics import GROUPS, Sums, TailPayoffs
from .tail_paths import tail_paths

_BATCH = 2**15
_FEW_STEPS = range(8, 33)
"""Such walks take batches twice as large, for Python's share to be small. Shorter ones spend their
time on the payoff, and keep the batches that share out better among threads."""
_MAX_PATH_STEPS = 2**26
"""The most path-steps in a batch, which Ctrl-C has to wait for."""
_CELLS_IN_MEMORY = 2**20
"""Path-steps held at once where whole paths, or their Sobol points, are kept."""


@dataclass(frozen=True)
class RandomNumbers:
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


def power_of_two(most: int) -> int:
    """Return the greatest power of two up to a positive number."""
    return 1 << most.bit_length() - 1


def paths_in_memory(steps: int) -> int:
    """Return how many whole paths to hold at once: a power of two."""
    return min(_BATCH, max(LANES, power_of_two(_CELLS_IN_MEMORY // steps)))


def batch_size(problem: Problem) -> int:
    """Return the paths in a pseudo-random batch. It depends on the problem alone."""
    steps = len(problem.steps)
    if problem.mode in WHOLE_PATHS:
        return paths_in_memory(steps)
    if steps in _FEW_STEPS:
        return 2 * _BATCH
    return min(_BATCH, power_of_two(_MAX_PATH_STEPS // steps))


def run(problem: Problem, draws: RandomNumbers, batches: list[tuple[int, int]]) -> list[Sums]:
    """Return the sums of each (number, samples) batch. This is all that a worker does."""
    return [_sums(problem, draws, number, count) for number, count in batches]


def tail_payoffs(problem: Problem, draws: RandomNumbers) -> TailPayoffs:
    """Return what the tail paths pay. One whose payoff is not finite is given no weight."""
    uniforms, probabilities = tail_paths(len(problem.steps))
    columns = np.ones((len(problem.means) + 2, probabilities.size))
    events: list[Sequence[float]] = []
    value = _valuer(problem, lambda: 0)
    try:
        with np.errstate(all="ignore"):
            columns[1:], events = _columns(problem, value, draws, uniforms, probabilities.size)
    except Exception as error:  # a user's payoff, such as a table that ends, may refuse them
        warn(
            f"the payoff raised {error!r} on extreme paths, so the error estimate does not allow "
            "for rare moves; define the payoff for every price"
        )
        columns[1:] = np.nan
    columns[2:] -= np.array(problem.means)[:, None]
    usable = (np.abs(columns) < 1e100).all(axis=0)
    if usable.all():
        return TailPayoffs(columns, probabilities, np.sum(events, axis=0))
    return TailPayoffs(np.where(usable, columns, 0), probabilities * usable, 0.0)


def _sums(problem: Problem, draws: RandomNumbers, number: int, count: int) -> Sums:
    from ..sampling.sums import add_products

    centres = np.array([0.0, *problem.means])
    products, event_counts = np.zeros((GROUPS, centres.size + 1, centres.size + 1)), []
    value = _valuer(problem, lambda: np.random.SeedSequence([draws.entropy, number, 1]))
    for source, size in _sources(problem, draws, number, count):
        columns, events = _columns(problem, value, draws, source, size)
        add_products(columns, centres, products)
        event_counts += events
    return Sums(products, np.sum(event_counts, axis=0))


def _valuer(
    problem: Problem, seed: Callable[[], np.random.SeedSequence | int]
) -> Callable[[PathState], PathPayoffs]:
    """Return a problem's payoffs, supplied with random numbers if they take any."""
    refined = problem.refined_payoffs
    if refined is None:
        return problem.payoffs
    generator = np.random.default_rng(seed())
    return lambda state: refined(state, generator)


def _columns(
    problem: Problem,
    value: Callable[[PathState], PathPayoffs],
    draws: RandomNumbers,
    source: Source,
    size: int,
) -> tuple[list[Floats], list[Sequence[float]]]:
    """Return each sample's payoff and controls as a column, and each walk's counts of events."""
    walks = problem.steps.walk(
        source, size, problem.mode, problem.step_coefficients, draws.antithetic
    )
    payoffs = [value(state) for state in walks]
    columns, *mirrored = ([each.cash, *each.controls] for each in payoffs)
    counts = [each.event_counts for each in payoffs]
    if mirrored:
        columns = [(a + b) / 2 for a, b in zip(columns, mirrored[0], strict=True)]
    return columns, counts


def _sources(
    problem: Problem, draws: RandomNumbers, number: int, count: int
) -> Iterator[tuple[Source, int]]:
    """Yield the random numbers of a batch, in parts that fit in memory, with their sizes."""
    if not draws.sobol:
        yield draws.stream(number), count
        return
    steps = len(problem.steps)
    stream = SobolStream(steps, draws.stream(number), draws.bridge)
    # Each part reads every table again, so the room that no whole paths take goes to the points.
    size = paths_in_memory(steps if problem.mode in WHOLE_PATHS else (steps + 1) // 2)
    size = min(size, power_of_two(count))
    for start in range(0, count, size):
        points = stream.draw(min(size, count - start))
        yield points, len(points)
