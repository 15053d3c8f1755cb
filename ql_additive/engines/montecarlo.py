"""The sequence that every Monte Carlo engine follows: set up, simulate, and offer the Greeks."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from ..bridge.engine import Results
from ..bridge.terms import Terms
from ..contracts.market import Market
from ..errors import AdditiveError
from ..montecarlo.problem import EstimatorOptions, Problem
from ..montecarlo.statistics import Estimate
from ..sampling.sobol import check_dimensions
from .base import ProcessEngine
from .greeks import CENTRAL, ONE_SIDED, Repricer, Stencil
from .settings import Settings


class _SpotDifference(NamedTuple):
    name: str
    order: int
    share: float
    """The step, as a share of the scale on which the price bends."""
    central: Stencil
    one_sided: Stencil


_DELTA = _SpotDifference("delta", 1, 0.025, CENTRAL, ONE_SIDED)
_GAMMA = _SpotDifference("gamma", 2, 0.05, {-1: 1, 0: -2, 1: 1}, {0: 2, 1: -5, 2: 4, 3: -1})


@dataclass(frozen=True)
class Setup:
    """A contract as a function of the market, and the market as it stands."""

    problem: Callable[[Market, EstimatorOptions], Problem]
    market: Market
    grid_scales_with_expiry: bool = False
    """Whether the nodes are a grid over the option's life, and not dates."""
    levels: tuple[float, ...] = ()
    """Prices near which the value bends sharply with the spot."""
    bump_must_not_cross: bool = False
    """Whether a bump of the spot must not cross those levels."""
    node: int = -1
    """The node whose law is typical of what the payoff depends on."""


class MonteCarloEngine(ProcessEngine):
    """An engine that simulates. A subclass supplies `_set_up`."""

    def __init__(self, process: Any, settings: Settings) -> None:
        super().__init__(process)
        self._settings = settings

    @abstractmethod
    def _set_up(self, terms: Any) -> Setup:
        """Call the product's reader, and return the problem to simulate."""

    def _calculate(self, terms: Terms) -> Results:
        setup = self._set_up(terms)
        estimate, repricer = simulate(setup, self._settings)
        # Controls can carry the estimate of a worthless option just below zero.
        floor = 0.0 if _is_never_negative(terms) else -math.inf
        return repricer.results() | {
            "NPV": lambda: max(estimate.value, floor),
            "errorEstimate": lambda: estimate.error,
            "delta": lambda: _spot_derivative(_DELTA, repricer, setup),
            "gamma": lambda: _spot_derivative(_GAMMA, repricer, setup),
        }


def _is_never_negative(terms: Terms) -> bool:
    payoff = terms.payoff
    owed = min(payoff.amount, getattr(terms, "rebate", 0))
    return payoff.kind in ("plain", "floating", "cash") and owed >= 0


def simulate(setup: Setup, settings: Settings) -> tuple[Estimate, Repricer]:
    """Return the price, and the means to price other markets on the same random numbers."""
    simulation = settings.simulation()
    if simulation.draws.sobol:
        check_dimensions(setup.market.times.size)
    options = EstimatorOptions.choose(setup.market, settings.controls)
    try:
        problem = setup.problem(setup.market, options)
    except AdditiveError:  # Lewis refuses a control struck on an atom; any other error recurs
        options = replace(options, controls=False)
        problem = setup.problem(setup.market, options)
    if problem.unbounded and options.error_unreliable:
        warnings.warn(
            "the price at expiry has a huge or infinite variance under this model, and no parity "
            "bounds this payoff: if it grows with the price, the estimate tends to be low and its "
            "error understated; cap the payoff or shorten the maturity",
            stacklevel=2,
        )
    estimate, rounds, prices = simulation.run(problem)

    def reprice(market: Market) -> Floats:
        return simulation.replay(setup.problem(market, options), rounds)

    return estimate, Repricer(reprice, setup.market, prices, False, setup.grid_scales_with_expiry)


def _spot_derivative(rule: _SpotDifference, repricer: Repricer, setup: Setup) -> float:
    market = setup.market
    gaps = [math.log(level / market.spot) for level in setup.levels if 0 < level < math.inf]
    gap = min(gaps, key=abs, default=math.inf)
    # The price bends on the scale of the law, or near a level on that of the first step.
    first_step = market.return_stdev(int(np.argmax(market.clock > 0)))
    unit = min(market.peak_width(setup.node), 4 * max(first_step, abs(gap)))
    move, stencil = rule.share * unit, rule.central
    if setup.bump_must_not_cross and len(gaps) > 1:
        move = min(move, abs(gaps[1] - gaps[0]) / 8)
    if setup.bump_must_not_cross and abs(gap) < 1.1 * move:
        move, stencil = math.copysign(move / 2, -gap), rule.one_sided
    step, unit = move * market.spot, unit * market.spot
    return repricer.derivative(rule.name, market.bump_spot, step, stencil, unit, rule.order)
