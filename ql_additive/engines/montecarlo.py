"""The sequence that every Monte Carlo engine follows: set up, simulate, and offer the Greeks."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bridge.engine import Results
from ..bridge.terms import Terms
from ..montecarlo.market import Market
from ..montecarlo.problem import Problem, Tactics
from ..montecarlo.statistics import Estimate
from ..sampling.sobol import check_dimensions
from .base import ProcessEngine
from .greeks import CENTRAL, ONWARD, Repricer, Stencil, spread
from .settings import Settings

_CURVATURE: Stencil = {-1: 1, 0: -2, 1: 1}
_ONWARD_CURVATURE: Stencil = {0: 2, 1: -5, 2: 4, 3: -1}


@dataclass(frozen=True)
class Setup:
    """A contract as a function of the market, and the market as it stands."""

    problem: Callable[[Market, Tactics], Problem]
    market: Market
    squeeze: bool = False
    """Whether the nodes are a grid over the option's life, and not dates."""
    levels: tuple[float, ...] = ()
    """Prices near which the value bends sharply with the spot."""
    walls: bool = False
    """Whether a bump of the spot must not cross those levels."""


class MonteCarloEngine(ProcessEngine):
    """A new product needs only `_set_up`."""

    def __init__(self, process: Any, settings: Settings) -> None:
        super().__init__(process)
        self._settings = settings

    @abstractmethod
    def _set_up(self, terms: Any) -> Setup:
        """Check the terms, and read the market at their dates."""

    def _calculate(self, terms: Terms) -> Results:
        setup = self._set_up(terms)
        estimate, reprice = simulate(setup, self._settings)
        repricer = Repricer(reprice, setup.market, estimate.value, False, setup.squeeze)
        return repricer.results() | {
            "NPV": lambda: estimate.value,
            "errorEstimate": lambda: estimate.error,
            "delta": lambda: _spot_derivative(repricer, setup, 1),
            "gamma": lambda: _spot_derivative(repricer, setup, 2),
        }


def simulate(setup: Setup, settings: Settings) -> tuple[Estimate, Callable[[Market], float]]:
    """Return the price, and a function that prices other markets on the same random numbers."""
    simulation = settings.simulation()
    if simulation.draws.sobol:
        check_dimensions(setup.market.times.size)
    tactics = Tactics.choose(setup.market, settings.controls)
    problem = setup.problem(setup.market, tactics)
    if problem.unbounded and tactics.hopeless:
        warnings.warn(
            "the price at expiry has a huge or infinite variance under this model, and no parity "
            "bounds this payoff: if it grows with the price, the estimate tends to be low and its "
            "error understated; cap the payoff or shorten the maturity",
            stacklevel=2,
        )
    estimate, rounds = simulation.run(problem)
    return estimate, lambda market: simulation.replay(setup.problem(market, tactics), rounds)


def _spot_derivative(repricer: Repricer, setup: Setup, order: int) -> float:
    """Return delta or gamma, with a step small beside the scale on which the price bends."""
    market = setup.market
    gaps = [math.log(level / market.spot) for level in setup.levels if 0 < level < math.inf]
    gap = min(gaps, key=abs, default=math.inf)
    first = spread(market, int(np.argmax(market.clock > 0)))
    move = (0.025, 0.05)[order - 1] * min(spread(market), 4 * max(first, abs(gap)))
    stencil = (CENTRAL, _CURVATURE)[order - 1]
    if setup.walls:
        move = min(move, math.fsum(map(abs, gaps)) / 8 if len(gaps) > 1 else move)
        if abs(gap) < 1.1 * move:
            stencil, move = (ONWARD, _ONWARD_CURVATURE)[order - 1], math.copysign(move / 2, -gap)
    step = move * market.spot
    return repricer.difference(market.bump_spot, step, stencil) / step**order
