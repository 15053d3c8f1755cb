"""Single and double barrier options."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._arrays import Flags, Floats
from ..fourier.european import Striked
from ..sampling.steps import BARRIER, PATH, Steps, Walked
from .crossing import Crossing
from .european import AtExpiry, european
from .market import Market
from .problem import Problem, Sample, Tactics, stake

Outcome = Callable[[Walked], tuple[Floats, Floats]]
"""For each path, the chance of no hit, and the value at expiry of 1 paid at the hit."""


@dataclass(frozen=True, eq=False)
class Corridor:
    """The barriers, one of which may be infinite, and what happens at a hit."""

    low: float
    high: float
    knock_in: bool
    rebate: float
    """A knock-out pays it at the hit. A knock-in pays it at expiry, if there was no hit."""
    watched: Flags | None = None
    """The nodes at which the barriers are checked, or None for all the time."""


def barrier(payoff: Striked, corridor: Corridor, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a barrier option. The controls are the European and the forward."""
    expiry = AtExpiry.of(market, tactics, payoff)
    low, high = (_thresholds(level, market) for level in (corridor.low, corridor.high))
    outcome: Outcome
    if corridor.watched is None:
        at_hit = corridor.rebate != 0 and not corridor.knock_in
        outcome = Crossing.of(corridor.low, corridor.high, market, at_hit)
        mode, terms, capped = PATH, None, corridor.high < math.inf
    else:
        low[~corridor.watched], high[~corridor.watched] = -np.inf, np.inf
        terms = np.column_stack([low, high, market.discounts / market.discount])
        mode, outcome, capped = BARRIER, _checked, bool(high[-1] < math.inf)
    # Paths that stay under an upper barrier are bounded, and for a knock-in the rest is a European.
    parity = tactics.heavy and payoff.unbounded and capped and corridor.knock_in
    levels = np.array([level for level in (corridor.low, corridor.high) if math.isfinite(level)])
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_sample, payoff, corridor, outcome, expiry, parity),
        expiry.means,
        mode,
        terms,
        market.discount,
        known=payoff.linear(expiry.forward) if parity else 0.0,
        unbounded=payoff.unbounded and not capped,
        stake=max(stake(payoff, market), *np.abs(payoff(levels))) + abs(corridor.rebate),
    )


def knocked(payoff: Striked, corridor: Corridor, market: Market, tactics: Tactics) -> Problem:
    """Return the problem of an option that has been hit: a European, or a rebate due now."""
    if corridor.knock_in:
        return european(payoff, market, tactics)
    return Problem(Steps.of(market.model, [0.0]), _nothing, known=corridor.rebate)


def _nothing(walked: Walked) -> Sample:
    return Sample(np.zeros_like(walked.end), [])


def _thresholds(level: float, market: Market) -> Floats:
    """Return the value of f at which the price is at the level, at each node."""
    if market.arithmetic:
        return level / market.forwards - 1
    return np.log(level / market.forwards) if level > 0 else np.full_like(market.forwards, -np.inf)


def _checked(walked: Walked) -> tuple[Floats, Floats]:
    return (walked.first == 0).astype(float), walked.first


def _sample(
    payoff: Striked,
    corridor: Corridor,
    outcome: Outcome,
    expiry: AtExpiry,
    parity: bool,
    walked: Walked,
) -> Sample:
    (price, controls), (alive, at_hit) = expiry(walked), outcome(walked)
    cash = payoff(price)
    matters = np.ones(cash.size, bool) if corridor.rebate else cash != 0
    survivors = float((alive * matters).sum())
    cash *= 1 - alive if corridor.knock_in else alive
    if parity:
        cash -= payoff.linear(price)
    if corridor.rebate:
        cash += corridor.rebate * (alive if corridor.knock_in else at_hit)
    return Sample(cash, controls, (survivors, np.count_nonzero(matters) - survivors))
