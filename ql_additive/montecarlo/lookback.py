"""Lookback options: fixed and floating strikes, over the whole life or part of it."""

from functools import partial

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Lookback
from ..sampling.constants import MAXIMUM
from ..sampling.steps import PathState, Steps
from .european import ExpiryControls
from .problem import EstimatorOptions, PathPayoffs, Problem, pay, tail_payoff


def lookback(contract: Lookback, market: Market, options: EstimatorOptions) -> Problem:
    """Return the problem of a lookback option. The controls are a European and the forward."""
    if contract.payoff is None:
        return _floating(contract, market, options)
    return _fixed(contract.payoff, contract, market, options)


def _step_coefficients(contract: Lookback, market: Market) -> Floats:
    """Make the kernel keep the maximum of side times the (log) price at the monitored nodes."""
    assert isinstance(contract.monitored, np.ndarray)
    slopes = market.forwards if market.arithmetic else np.ones_like(market.forwards)
    offsets = market.forwards if market.arithmetic else np.log(market.forwards)
    offsets = np.where(contract.monitored, contract.side * offsets, -np.inf)
    return np.column_stack([contract.side * slopes, offsets, np.zeros_like(slopes)])


def lookback_cash(
    contract: Lookback, reached: Floats, price: Floats, records: int | None = None
) -> tuple[Floats, tuple[int, ...]]:
    """Return what each path pays, and how many set a record and how many pay."""
    if records is None:
        records = int(np.count_nonzero(reached != contract.so_far))
    if contract.payoff is not None:
        cash, event_counts = pay(contract.payoff, reached)
        return cash, (records, *event_counts)
    spread = contract.multiplier * reached - price
    cash, (paid, _) = pay(StrikedPayoff.plain(contract.side, 0.0), spread)
    return cash, (records, paid)


def _payoffs(
    contract: Lookback, expiry: ExpiryControls, parity: bool, state: PathState
) -> PathPayoffs:
    from ..sampling.elementwise import extreme

    # A fixed strike needs the price at expiry only for its controls.
    price, controls = expiry(state) if expiry.means or contract.payoff is None else (state.end, [])
    side, greatest = contract.side, state.running_maximum
    reached, records = extreme(greatest, side, contract.so_far, expiry.arithmetic)
    cash, event_counts = lookback_cash(contract, reached, price, records)
    if parity:
        cash = -np.minimum(price, contract.multiplier * reached)
    return PathPayoffs(cash, controls, event_counts)


def _fixed(
    payoff: StrikedPayoff, contract: Lookback, market: Market, options: EstimatorOptions
) -> Problem:
    strike = contract.extreme_with(payoff.strike)
    expiry = ExpiryControls.of(market, options, StrikedPayoff.plain(1, strike))
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, contract, expiry, False),
        expiry.means,
        MAXIMUM,
        _step_coefficients(contract, market),
        market.discount,
        unbounded=payoff.unbounded,
        rare_event_payoff=tail_payoff(payoff, market),
        discontinuous=payoff.jump != 0,
    )


def _floating(contract: Lookback, market: Market, options: EstimatorOptions) -> Problem:
    like = StrikedPayoff.plain(1, contract.multiplier * contract.extreme_with(market.spot))
    expiry = ExpiryControls.of(market, options, like)
    parity = options.heavy_tail and contract.side < 0
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, contract, expiry, parity),
        expiry.means,
        MAXIMUM,
        _step_coefficients(contract, market),
        market.discount,
        known_part=expiry.forward if parity else 0.0,
        unbounded=contract.side > 0
        and isinstance(contract.monitored, np.ndarray)
        and bool(contract.monitored.any()),
        rare_event_payoff=tail_payoff(like, market),
    )
