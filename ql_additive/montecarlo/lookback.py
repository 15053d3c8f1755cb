"""Lookback options: fixed and floating strikes, over the whole life or part of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Flags, Floats
from ..fourier.european import Striked
from ..sampling.steps import GREATEST, Steps, Walked
from .european import AtExpiry
from .market import Market
from .problem import Problem, Sample, Tactics, paid_and_unpaid, prices, stake


@dataclass(frozen=True, eq=False)
class Extreme:
    """The greatest (side 1) or least (side -1) of ``so_far`` and the prices at watched nodes."""

    side: int
    so_far: float
    watched: Flags

    def beyond(self, level: float) -> float:
        """Return the more extreme of a level and the extreme so far."""
        return max(level, self.so_far) if self.side > 0 else min(level, self.so_far)

    def records(self, reached: Floats) -> int:
        """Return how many paths beat the extreme so far."""
        return int(np.count_nonzero(reached != self.so_far))

    def terms(self, market: Market) -> Floats:
        """Return the kernel's terms: it keeps the greatest of side times a (log) price."""
        slopes = market.forwards if market.arithmetic else np.ones_like(market.forwards)
        offsets = market.forwards if market.arithmetic else np.log(market.forwards)
        offsets = np.where(self.watched, self.side * offsets, -np.inf)
        return np.column_stack([self.side * slopes, offsets, np.zeros_like(slopes)])

    def __call__(self, walked: Walked, arithmetic: bool) -> Floats:
        seen = walked.first if self.side > 0 else -walked.first
        seen = seen if arithmetic else prices(1.0, seen, False)
        return np.maximum(seen, self.so_far) if self.side > 0 else np.minimum(seen, self.so_far)


def fixed_lookback(payoff: Striked, extreme: Extreme, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a payoff on the extreme. Its controls: a European, and the forward."""
    strike = extreme.beyond(payoff.strike)
    expiry = AtExpiry.of(market, tactics, Striked.plain(1, strike))
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_fixed_sample, payoff, extreme, expiry),
        expiry.means,
        GREATEST,
        extreme.terms(market),
        market.discount,
        unbounded=payoff.unbounded,
        stake=stake(payoff, market),
    )


def _fixed_sample(payoff: Striked, extreme: Extreme, expiry: AtExpiry, walked: Walked) -> Sample:
    reached = extreme(walked, expiry.arithmetic)
    cash = payoff(reached)
    return Sample(cash, expiry(walked)[1], (extreme.records(reached), *paid_and_unpaid(cash)))


def floating_lookback(
    multiplier: float, extreme: Extreme, market: Market, tactics: Tactics
) -> Problem:
    """Return the problem of (S_T - multiplier min)+, or of (multiplier max - S_T)+."""
    like = Striked.plain(1, multiplier * extreme.beyond(market.spot))
    expiry, parity = AtExpiry.of(market, tactics, like), tactics.heavy and extreme.side < 0
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_floating_sample, multiplier, extreme, expiry, parity),
        expiry.means,
        GREATEST,
        extreme.terms(market),
        market.discount,
        known=expiry.forward if parity else 0.0,
        unbounded=extreme.side > 0 and bool(extreme.watched.any()),
        stake=stake(like, market),
    )


def _floating_sample(
    multiplier: float, extreme: Extreme, expiry: AtExpiry, parity: bool, walked: Walked
) -> Sample:
    (price, controls), reached = expiry(walked), extreme(walked, expiry.arithmetic)
    strike = multiplier * reached
    cash = np.maximum(strike - price if extreme.side > 0 else price - strike, 0.0)
    cases = extreme.records(reached), paid_and_unpaid(cash)[0]
    return Sample(-np.minimum(price, strike) if parity else cash, controls, cases)
