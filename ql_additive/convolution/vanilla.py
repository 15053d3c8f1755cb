"""Vanilla options with early exercise or cash dividends, on a uniform grid in the log-price.

The exercise boundary is not known in advance, and the value has no more than a kink there. So a
uniform grid serves, and a step multiplies its FFT by the step's φ. A call is counted in shares,
which keeps its value bounded.

An American option is the limit of Bermudans. Their error falls as 1 / the number of dates, so two
of them are extrapolated, and that result is refined like any other.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._arrays import Floats
from ..contracts.exercise import American, Bermudan, EarlyExercise
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Vanilla
from ..errors import AdditiveError
from . import cache
from .european import has_drops, solve_european
from .mesh import Mesh, exercise_spacing
from .reach import Reach
from .refinement import Accuracy, Scheme, refine, spot_derivatives
from .solution import Solution
from .timeline import Timeline
from .uniform import UniformGrid, walk_back

_LARGEST_GRID = 2**20
_MOST_WORK = 1e8
"""Grid points times steps, for one induction. It takes a few seconds."""


def solve_vanilla(contract: Vanilla, market: Market, accuracy: Accuracy) -> Solution:
    """Return the price of a European, Bermudan or American option."""
    payoff, exercise = contract.payoff, contract.exercise
    if exercise is not None and payoff.asset and payoff.cash and payoff.jump:
        raise AdditiveError(
            "a GapPayoff is not priced with early exercise, because exercising it can cost money; "
            "with EuropeanExercise it is priced, as another contract"
        )
    if market.clock[-1] == 0 and market.times[-1] == 0 and not has_drops(market):
        return exercise_now(solve_european(payoff, market), payoff, exercise, market)
    if not has_drops(market) and (exercise is None or _is_held_to_expiry(payoff, market)):
        return solve_european(payoff, market)
    ladder = _Ladder(contract, market, accuracy)
    solution = refine(Scheme(ladder.evaluate, ladder.affords, ladder.least_gain), market, accuracy)
    return exercise_now(solution, payoff, exercise, market)


def exercise_now(
    holding: Solution, payoff: StrikedPayoff, exercise: EarlyExercise | None, market: Market
) -> Solution:
    """Return the better of holding on and of exercising today, where that is allowed."""
    if isinstance(exercise, Bermudan):
        allowed = bool((exercise.exercisable & market.is_today).any())
    else:
        allowed = exercise is not None and exercise.window.first_node is None
    paid = float(payoff(np.array([market.spot]))[0])
    if not allowed or paid <= 0 or holding.value > paid:
        return holding
    # An American within its error of the payoff may lie on either side of the boundary.
    if isinstance(exercise, American) and holding.value > paid - holding.error:
        return replace(holding, value=paid)
    return Solution(paid, holding.error, lambda: payoff.asset, lambda: 0.0, lambda _: paid)


def _is_held_to_expiry(payoff: StrikedPayoff, market: Market) -> bool:
    """Whether a plain option never gains by early exercise, whatever the model."""
    if payoff.jump or market.cash_dividends is not None:
        return False
    cash = np.append(1, market.discounts)
    shares = cash * np.append(1, market.forwards / market.spot)
    gains = payoff.sign * np.array([shares[-1] - shares, cash - cash[-1]])
    return bool(gains.min() >= -1e-14)


class _Ladder:
    """The grids and meshes of one option, from coarse to fine."""

    def __init__(self, contract: Vanilla, market: Market, accuracy: Accuracy) -> None:
        self._payoff, self._exercise = contract.payoff, contract.exercise
        self._tilt = float(self._payoff.unbounded)
        self._reach, self._exponent = Reach(market), accuracy.exponent - 2
        self._market, exercise = market, contract.exercise
        none = np.zeros(market.times.size, bool)
        if isinstance(exercise, American):
            self._mesh = Mesh.with_window(market, none, exercise.window)
        else:
            self._mesh = Mesh.on_dates(market, none if exercise is None else exercise.exercisable)
        self._american = bool(self._mesh.continuous.any())
        self._timeline = lru_cache(4)(self._new_timeline)
        self._grid = lru_cache(4)(self._new_grid)
        left, right, _ = self._domain(0)
        points = 6 * (right - left) / market.peak_width(-1)
        self._size = 2 ** min(max(math.ceil(math.log2(points)), 7), 14)

    def affords(self, level: int) -> bool:
        """Whether a level fits within the limits on time and memory."""
        size = self._size << level
        steps = len(self._timeline(0, self._market)) << (level + 1) * self._american
        return bool(size <= _LARGEST_GRID and size * steps <= _MOST_WORK)

    def least_gain(self, level: int) -> float:
        """Return how little a level's error may have fallen in the last two refinements.

        If the law at expiry has a spike that the grid does not resolve, it falls erratically.
        """
        whole_life = Timeline(self._market, Mesh.on_dates(self._market, self._market.times < 0))
        smooth = whole_life.resolves_steps(self._tilt, self._grid(level).u[-1] / 4)
        return 1 / 3 if smooth else 1.0

    def evaluate(self, level: int, market: Market) -> Floats:
        """Return the price, delta and gamma of holding the option today."""
        grid, spot = self._grid(level), market.spot
        spot -= market.escrow_today if market.escrowed else 0.0

        def at(doublings: int) -> Floats:
            timeline = self._timeline(doublings, market)
            exercisable = timeline.exercisable(self._exercise)
            flags = exercisable.tobytes(), timeline.escrow_key
            spectrum = cache.remember(
                (self._payoff, timeline.key, grid.key, *flags),
                8 * grid.size + sum(map(len, flags)),
                lambda: walk_back(grid, self._payoff, timeline, exercisable),
            )
            return spot_derivatives(grid.evaluate(spectrum, math.log(spot)), spot)

        return 2 * at(level + 1) - at(level) if self._american else at(0)

    def _new_timeline(self, doublings: int, market: Market) -> Timeline:
        return Timeline(market, self._mesh.filled(exercise_spacing(doublings + 1)))

    def _new_grid(self, level: int) -> UniformGrid:
        return UniformGrid(self._size << level, *self._domain(level), self._tilt)

    def _domain(self, level: int) -> tuple[float, float, float]:
        """Return the grid's ends, and the log-price below which a dividend extrapolates."""
        reach, market, exponent = self._reach, self._market, self._exponent + level
        fall, rise = (reach.distance(side, exponent, self._tilt) for side in (-1, 1))
        x = math.log(reach.risky_spot)
        left = floor = x - fall
        if has_drops(market):
            assert market.cash_dividends is not None
            paid = market.cash_dividends[market.cash_dividends > 0]
            least = math.exp(left) - paid.sum() * math.exp(reach.drift)
            straight = min(paid.min(), max(self._payoff.strike, 1e-3 * paid.min())) / 50
            floor = math.log(max(least, min(straight, math.exp(left))))
            # If paths may get down to the floor, the grid must hold their jumps from there too.
            left = floor if least > math.exp(floor) * (1 - 1e-12) else floor - fall
        # Whole units keep the grid where it is when the spot ticks, and leave room for its seam.
        unit = 2.0 ** math.floor(math.log2(max(x + rise - left, 1e-3) / 12))
        left, right = math.floor(left / unit) - 0.5, math.ceil((x + rise) / unit) + 0.5
        return left * unit, right * unit, math.floor(floor / unit) * unit
