"""What a product hands to the Monte Carlo driver."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..fourier.european import Striked
from ..models.law import increment
from ..sampling.steps import END, Steps, Walked
from .market import Market


class Sample(NamedTuple):
    """What a batch of paths pays, with one value per path."""

    cash: Floats
    controls: Sequence[Floats]
    cases: Sequence[float] = ()
    """How many paths met each case, such as a hit, that the sample's error must have seen."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A walk, and what to make of it. It is plain data, so any worker can run it."""

    steps: Steps
    sample: Callable[[Walked], Sample]
    means: Sequence[float] = ()
    """The controls' exact expectations."""
    mode: int = END
    terms: Floats | None = None
    discount: float = 1.0
    known: float = 0.0
    """The expectation of the part of the payoff that is not simulated."""
    unbounded: bool = False
    """Whether the simulated part grows with the price."""
    stake: float = 0.0
    """About how much one path in a rare case would change its payoff."""


@dataclass(frozen=True)
class Tactics:
    """How to estimate. They are fixed before any bump, so that Greeks difference one estimator."""

    controls: bool
    heavy: bool
    """Whether the right tail is so heavy that only bounded quantities should be averaged."""
    hopeless: bool
    """Whether it is so heavy that the standard error of an unbounded one means nothing."""

    @classmethod
    def choose(cls, market: Market, controls: bool) -> "Tactics":
        """Judge the right tail at expiry by the moments of the price over its forward."""
        if market.arithmetic or market.clock[-1] == 0:
            return cls(controls, False, False)
        law = increment(market.model, 0.0, float(market.clock[-1]))
        second = law.log_moment(2)
        return cls(controls, second > 2 or law.log_moment(2.5) == math.inf, second > 4)

    @property
    def forwards(self) -> bool:
        """Whether forwards, which are unbounded, serve as controls."""
        return self.controls and not self.heavy


def prices(forwards: Floats | float, x: Floats, arithmetic: bool) -> Floats:
    """Return the prices at which f is x."""
    values = x + 1 if arithmetic else np.exp(x)
    values *= forwards
    return values


def stake(payoff: Striked, market: Market) -> float:
    """Return about what a path pays that ends well beyond the strike."""
    move = float(market.forwards[-1]) * max(market.spread(), 0.1)
    return max(abs(payoff.jump), abs(payoff.asset) * move)


def paid_and_unpaid(cash: Floats) -> tuple[int, int]:
    """Return the two cases of an option."""
    paid = int(np.count_nonzero(cash != 0))
    return paid, cash.size - paid
