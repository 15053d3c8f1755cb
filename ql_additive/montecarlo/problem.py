"""What a product hands to the Monte Carlo driver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..models.law import increment
from ..sampling.constants import END
from ..sampling.steps import PathState, Steps


class PathPayoffs(NamedTuple):
    """What a batch of paths pays, with one value per path."""

    cash: Floats
    controls: Sequence[Floats]
    event_counts: Sequence[float] = ()
    """How many paths had each event, such as a hit. A rare event makes the variance unreliable."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The steps to simulate and the payoffs to average, as plain data that any worker can run."""

    steps: Steps
    payoffs: Callable[[PathState], PathPayoffs]
    means: Sequence[float] = ()
    """The controls' exact expectations."""
    mode: int = END
    step_coefficients: Floats | None = None
    discount: float = 1.0
    known_part: float = 0.0
    """The expectation of the part of the payoff that is not simulated."""
    unbounded: bool = False
    """Whether the simulated part grows with the price."""
    rare_event_payoff: float | None = None
    """About how much a rare event would change one path's payoff, if that is known."""
    discontinuous: bool = False
    """Whether the payoff may jump as a path moves."""
    refined_payoffs: Callable[[PathState, np.random.Generator], PathPayoffs] | None = None
    """What to average in place of ``payoffs``, if that takes random numbers of its own."""


@dataclass(frozen=True)
class EstimatorOptions:
    """The choice of estimator. It is made before any bump, so that a Greek differences only one."""

    controls: bool
    heavy_tail: bool
    """Whether the right tail is so heavy that only bounded quantities should be averaged."""
    error_unreliable: bool
    """Whether it is so heavy that the standard error of an unbounded one means nothing."""

    @classmethod
    def choose(cls, market: Market, controls: bool) -> "EstimatorOptions":
        """Judge the right tail at expiry by the moments of the price over its forward."""
        if market.arithmetic or market.clock[-1] == 0:
            return cls(controls, False, False)
        law = increment(market.model, 0.0, float(market.clock[-1]))
        second = law.log_moment(2)
        return cls(controls, second > 2 or law.log_moment(2.5) == math.inf, second > 4)

    @property
    def forward_controls(self) -> bool:
        """Whether forwards, which are unbounded, serve as controls."""
        return self.controls and not self.heavy_tail


def prices(forward: float, x: Floats, arithmetic: bool) -> Floats:
    """Return the prices at which f is x."""
    from ..sampling.exponential import scaled_exp  # it imports LLVM

    return forward + forward * x if arithmetic else scaled_exp(x, forward)


def tail_payoff(payoff: StrikedPayoff, market: Market) -> float:
    """Return about what a path pays that ends well beyond the strike."""
    move = float(market.forwards[-1]) * max(market.return_stdev(), 0.1)
    return max(abs(payoff.jump), abs(payoff.asset) * move)


def is_plain(payoff: StrikedPayoff) -> bool:
    """Return whether a payoff is a plain call or put, for which there are compiled passes."""
    return payoff.jump == 0 and payoff.asset == payoff.sign


def pay(
    payoff: StrikedPayoff, price: Floats, parity: bool = False
) -> tuple[Floats, tuple[int, int]]:
    """Return a payoff, less its linear part under ``parity``, and `paid_and_unpaid` of that."""
    from ..sampling.elementwise import excess

    if is_plain(payoff) and not parity:
        cash, paid = excess(price, payoff.sign, payoff.strike)
        return cash, (paid, cash.size - paid)
    cash = payoff(price) - payoff.linear(price) if parity else payoff(price)
    return cash, paid_and_unpaid(cash)


def paid_and_unpaid(cash: Floats) -> tuple[int, int]:
    """Return how many paths pay, and how many do not."""
    paid = int(np.count_nonzero(cash != 0))
    return paid, cash.size - paid
