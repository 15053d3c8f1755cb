"""Lookback options: fixed and floating strikes, over the whole life or part of it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Floats
from ..fourier.european import Striked
from ..sampling.steps import GREATEST, Steps, Walked
from .european import AtExpiry
from .market import Market
from .problem import Problem, Tactics, prices


@dataclass(frozen=True, eq=False)
class Extreme:
    """The greatest (side 1) or least (side -1) of ``so_far`` and the prices at watched nodes."""

    side: int
    so_far: float
    watched: Floats

    def terms(self, market: Market) -> Floats:
        """Return the kernel's terms: it keeps the greatest of side times a (log) price."""
        slopes = market.forwards if market.arithmetic else np.ones_like(market.forwards)
        offsets = market.forwards if market.arithmetic else np.log(market.forwards)
        offsets = np.where(self.watched > 0, self.side * offsets, -np.inf)
        return np.column_stack([self.side * slopes, offsets, np.zeros_like(slopes)])

    def __call__(self, walked: Walked, arithmetic: bool) -> Floats:
        seen = walked.first if self.side > 0 else -walked.first
        seen = seen if arithmetic else prices(1.0, seen, False)
        return np.maximum(seen, self.so_far) if self.side > 0 else np.minimum(seen, self.so_far)


def fixed_lookback(payoff: Striked, extreme: Extreme, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a payoff on the extreme. Its controls: a European, and the forward."""
    strike = (max if extreme.side > 0 else min)(payoff.strike, extreme.so_far)
    expiry = AtExpiry.of(market, tactics, Striked.plain(1, strike))
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_fixed_columns, payoff, extreme, expiry),
        expiry.means,
        GREATEST,
        extreme.terms(market),
        market.discount,
        unbounded=payoff.unbounded,
    )


def _fixed_columns(
    payoff: Striked, extreme: Extreme, expiry: AtExpiry, walked: Walked
) -> list[Floats]:
    return [payoff(extreme(walked, expiry.arithmetic)), *expiry(walked)[1]]


def floating_lookback(
    multiplier: float, extreme: Extreme, market: Market, tactics: Tactics
) -> Problem:
    """Return the problem of (S_T - multiplier min)+, or of (multiplier max - S_T)+."""
    level = (max if extreme.side > 0 else min)(market.spot, extreme.so_far)
    expiry = AtExpiry.of(market, tactics, Striked.plain(1, multiplier * level))
    parity = tactics.heavy and extreme.side < 0
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_floating_columns, multiplier, extreme, expiry, parity),
        expiry.means,
        GREATEST,
        extreme.terms(market),
        market.discount,
        parity * expiry.forward,
        extreme.side > 0 and bool(extreme.watched.any()),
    )


def _floating_columns(
    multiplier: float, extreme: Extreme, expiry: AtExpiry, parity: bool, walked: Walked
) -> list[Floats]:
    (price, controls), strike = expiry(walked), multiplier * extreme(walked, expiry.arithmetic)
    if parity:
        return [-np.minimum(price, strike), *controls]
    excess = strike - price if extreme.side > 0 else price - strike
    return [np.maximum(excess, 0.0, out=excess), *controls]
