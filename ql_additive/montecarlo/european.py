"""The European option, and the European controls that other products borrow."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats
from ..fourier.european import Striked
from ..sampling.steps import Steps, Walked
from .market import Market
from .problem import Problem, Tactics, prices


@dataclass(frozen=True)
class AtExpiry:
    """The price at expiry, and the controls on it: its forward and one European option."""

    forward: float
    arithmetic: bool
    use_forward: bool
    option: Striked | None
    means: tuple[float, ...]

    @classmethod
    def of(cls, market: Market, tactics: Tactics, like: Striked | None = None) -> "AtExpiry":
        """Choose the controls. The option is the bounded side of ``like``."""
        forward = float(market.forwards[-1])
        means, option = [forward] * tactics.forwards, None
        if tactics.controls and like is not None:
            option = Striked(-1, like.strike, -like.asset, -like.cash)
            means.append(market.terminal().value(option))
        return cls(forward, market.arithmetic, tactics.forwards, option, tuple(means))

    def __call__(self, walked: Walked) -> tuple[Floats, list[Floats]]:
        price = prices(self.forward, walked.end, self.arithmetic)
        controls = [price] * self.use_forward
        return price, controls if self.option is None else [*controls, self.option(price)]

    def expect_linear(self, payoff: Striked) -> float:
        """Return the expectation of the payoff with no condition, which parity adds back."""
        return float(payoff.linear(np.array(self.forward)))


def european(payoff: Striked, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a European option. It really simulates: the forward is its control."""
    expiry = AtExpiry.of(market, tactics)
    parity = tactics.heavy and payoff.unbounded
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_columns, payoff, expiry, parity),
        expiry.means,
        discount=market.discount,
        known=parity * expiry.expect_linear(payoff),
    )


def _columns(payoff: Striked, expiry: AtExpiry, parity: bool, walked: Walked) -> list[Floats]:
    price, controls = expiry(walked)
    return [payoff(price) - payoff.linear(price) if parity else payoff(price), *controls]
