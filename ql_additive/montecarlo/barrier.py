"""Single and double barrier options."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.products import Barrier, CashToday
from ..sampling.constants import BARRIER, PATH
from ..sampling.steps import PathState, Steps
from .crossing import Crossing
from .european import ExpiryControls
from .problem import EstimatorOptions, PathPayoffs, Problem, tail_payoff

Outcome = Callable[[PathState], tuple[Floats, Floats]]
"""For each path, the chance of no hit, and the value at expiry of 1 paid at the hit."""


def barrier(contract: Barrier, market: Market, options: EstimatorOptions) -> Problem:
    """Return the problem of a barrier option. The controls are the European and the forward."""
    payoff = contract.payoff
    expiry = ExpiryControls.of(market, options, payoff)
    low, high = (_thresholds(level, market) for level in (contract.low, contract.high))
    outcome: Outcome
    if contract.monitored is None:
        at_hit = contract.rebate != 0 and not contract.knock_in
        outcome = Crossing.of(contract.low, contract.high, market, at_hit)
        mode, step_coefficients, capped = PATH, None, contract.high < math.inf
    else:
        low[~contract.monitored], high[~contract.monitored] = -np.inf, np.inf
        step_coefficients = np.column_stack([low, high, market.discounts / market.discount])
        mode, outcome, capped = BARRIER, _hit_on_a_date, bool(high[-1] < math.inf)
    # Paths that stay under an upper barrier are bounded, and for a knock-in the rest is a European.
    parity = options.heavy_tail and payoff.unbounded and capped and contract.knock_in
    levels = np.array([level for level in (contract.low, contract.high) if math.isfinite(level)])
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, contract, outcome, expiry, parity),
        expiry.means,
        mode,
        step_coefficients,
        market.discount,
        known_part=payoff.linear(expiry.forward) if parity else 0.0,
        unbounded=payoff.unbounded and not capped,
        rare_event_payoff=max(tail_payoff(payoff, market), *np.abs(payoff(levels)))
        + abs(contract.rebate),
        discontinuous=payoff.jump != 0 or contract.monitored is not None,
    )


def cash_today(contract: CashToday, market: Market, options: EstimatorOptions) -> Problem:
    """Return the problem of an amount that is due now, which leaves nothing to simulate."""
    return Problem(Steps.of(market.model, [0.0]), _nothing, known_part=contract.amount)


def _nothing(state: PathState) -> PathPayoffs:
    return PathPayoffs(np.zeros_like(state.end), [])


def _thresholds(level: float, market: Market) -> Floats:
    """Return the value of f at which the price is at the level, at each node."""
    if market.arithmetic:
        return level / market.forwards - 1
    return np.log(level / market.forwards) if level > 0 else np.full_like(market.forwards, -np.inf)


def _hit_on_a_date(state: PathState) -> tuple[Floats, Floats]:
    return (state.hit_value == 0).astype(float), state.hit_value


def _payoffs(
    contract: Barrier,
    outcome: Outcome,
    expiry: ExpiryControls,
    parity: bool,
    state: PathState,
) -> PathPayoffs:
    (price, controls), (alive, at_hit) = expiry(state), outcome(state)
    cash = contract.payoff(price)
    paying = cash != 0
    survivors = float((alive * paying).sum())
    event_counts = survivors, np.count_nonzero(paying) - survivors
    cash *= 1 - alive if contract.knock_in else alive
    if parity:
        cash -= contract.payoff.linear(price)
    if contract.rebate:
        cash += contract.rebate * (alive if contract.knock_in else at_hit)
    return PathPayoffs(cash, controls, event_counts)
