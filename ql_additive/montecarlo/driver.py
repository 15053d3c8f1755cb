"""The one Monte Carlo driver: so many samples, or as many as a tolerance needs."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from .._arrays import Floats
from ..errors import AdditiveError
from ..sampling.constants import PATH
from . import batches
from .batches import RandomNumbers
from .problem import Problem
from .statistics import Estimate, Tally
from .workers import Workers

MAX_SAMPLES = 10**12
SCRAMBLES = 32

_PILOT = 2**13
_SCRAMBLE_STEPS = 2**22
"""The most path-steps in one scramble. Beyond it there are more scrambles, so tasks stay short."""

Progress = Callable[[int, float], object]


@dataclass(frozen=True)
class Round:
    """``samples`` in batches of ``size``, numbered from ``first``."""

    first: int
    samples: int
    size: int

    @property
    def count(self) -> int:
        return -(-self.samples // self.size)

    def batches(self) -> Iterator[tuple[int, int]]:
        for i in range(self.count):
            yield self.first + i, min(self.size, self.samples - i * self.size)


@dataclass(frozen=True)
class Simulation:
    """How much to simulate, on what numbers and where."""

    draws: RandomNumbers
    samples: int | None
    tolerance: float | None
    max_samples: int | None
    workers: Workers = field(default_factory=Workers)
    progress: bool | Progress = False

    def run(self, problem: Problem) -> tuple[Estimate, list[Round], Floats]:
        """Return the price, the rounds that gave it, and what `replay` would return for them."""
        if problem.steps.deterministic:
            value = _deterministic_price(problem)
            return Estimate(value, 0.0, 0), [], np.array([value])
        limit = self.max_samples or MAX_SAMPLES
        wanted = self.samples if self.tolerance is None and self.samples else min(_PILOT, limit)
        rounds: list[Round] = []
        with _reporter(self.progress) as report:
            while True:
                latest = self._next_round(problem, rounds, wanted)
                if not rounds or latest.size != rounds[-1].size:
                    rounds, tally = [], self._tally(problem)
                rounds.append(latest)
                self._run_round(problem, latest, tally, report)
                estimate = _estimate(problem, tally)
                if self.tolerance is None or estimate.error <= self.tolerance:
                    return estimate, rounds, _prices(problem, tally)
                if wanted >= limit:
                    raise AdditiveError(
                        f"max number of samples ({limit}) reached, while error "
                        f"({estimate.error:.6g}) is still above tolerance ({self.tolerance:g}); "
                        "raise maxSamples or requiredTolerance"
                    )
                wanted = min(
                    self._samples_needed(estimate, self.tolerance, tally.has_rare_event), limit
                )

    def replay(self, problem: Problem, rounds: list[Round]) -> Floats:
        """Return a problem's price on the same random numbers, and then its price in each group."""
        if problem.steps.deterministic:
            return np.array([_deterministic_price(problem)])
        tally = self._tally(problem)
        for each in rounds or [self._next_round(problem, [], _PILOT)]:
            self._run_round(problem, each, tally, None)
        return _prices(problem, tally)

    def _tally(self, problem: Problem) -> Tally:
        return Tally(len(problem.means), problem.rare_event_payoff, replicated=self.draws.sobol)

    def _samples_needed(self, estimate: Estimate, tolerance: float, rare_event: bool) -> int:
        ratio = min(estimate.error / tolerance, 1e30)
        needed = estimate.samples * 1.1 * (ratio if rare_event else ratio**2)
        if needed > MAX_SAMPLES and self.max_samples is None:
            raise AdditiveError(
                f"requiredTolerance={tolerance:g} would take about {needed:.0e} samples, since "
                f"{estimate.samples} leave an error of {estimate.error:.3g}; raise the tolerance"
            )
        if self.draws.sobol:  # it converges faster, and best on powers of two
            return estimate.samples << min(max(math.ceil(1.4 * math.log2(ratio)), 1), 5)
        return math.ceil(needed)

    def _next_round(self, problem: Problem, rounds: list[Round], wanted: int) -> Round:
        """Plan to bring the samples up to ``wanted``. Longer scrambles replace shorter ones."""
        first, done = sum(r.count for r in rounds), sum(r.samples for r in rounds)
        first += rounds[0].first if rounds else 0
        if not self.draws.sobol:
            return Round(first, wanted - done, batches.batch_size(problem))
        whole = math.ceil if self.tolerance is None else math.floor
        longest = batches.power_of_two(_SCRAMBLE_STEPS // len(problem.steps))
        size = min(max(whole(wanted / SCRAMBLES), 1), longest)
        kept = done if rounds and rounds[-1].size == size else 0
        return Round(first, whole((wanted - kept) / size) * size, size)

    def _run_round(
        self, problem: Problem, plan: Round, tally: Tally, report: "_Report | None"
    ) -> None:
        # A task is long enough to be worth sending, and short enough to cancel and to share out.
        steps = 2**27 if self.workers.executor else 2**23
        steps //= 16 if self.draws.sobol or problem.mode == PATH else 1
        length = max(1, min(steps // (plan.size * (len(problem.steps) + 4)), plan.count // 16))
        count, numbered = -(-plan.count // length), plan.batches()
        tasks = (list(islice(numbered, length)) for _ in range(count))
        work, goal = partial(batches.run, problem, self.draws), tally.samples + plan.samples
        with closing(self.workers.map(work, tasks, count)) as results:
            for task in results:
                for sums in task:
                    tally.add(sums)
                if not tally.is_finite:
                    raise AdditiveError(
                        "the simulated payoff overflowed; check the scale of the spot, the "
                        "strike and the model"
                    )
                if report is not None and tally.has_error:
                    report(_estimate(problem, tally), goal)


def _estimate(problem: Problem, tally: Tally) -> Estimate:
    estimate = tally.estimate()
    value = problem.discount * (problem.known_part + estimate.value)
    return Estimate(value, problem.discount * estimate.error, estimate.samples)


def _prices(problem: Problem, tally: Tally) -> Floats:
    return problem.discount * (problem.known_part + tally.means())


def _deterministic_price(problem: Problem) -> float:
    """Price a problem in which nothing is left to chance."""
    (state,) = problem.steps.walk(
        np.random.SeedSequence(0), 1, problem.mode, problem.step_coefficients
    )
    return problem.discount * (problem.known_part + float(problem.payoffs(state).cash[0]))


_Report = Callable[[Estimate, int], object]


@contextmanager
def _reporter(progress: bool | Progress) -> Iterator[_Report | None]:
    """Turn the ``progress`` argument into a function of the estimate so far and the goal."""
    if callable(progress):
        yield lambda estimate, goal: progress(estimate.samples, estimate.error)
    elif progress:
        from tqdm.auto import tqdm

        with tqdm(unit="path", unit_scale=True) as bar:

            def show(estimate: Estimate, goal: int) -> None:
                bar.total = goal
                bar.set_postfix_str(f"error {estimate.error:.3g}", refresh=False)
                bar.update(estimate.samples - bar.n)

            yield show
    else:
        yield None
