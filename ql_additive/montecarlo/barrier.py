"""Single and double barrier options."""

import math
from functools import partial

import numpy as np

from .._arrays import Flags, Floats
from ..contracts.market import Market
from ..contracts.products import Barrier, CashToday
from ..sampling.constants import BARRIER, PATH
from ..sampling.steps import PathState, Steps
from .crossing import Crossing
from .european import ExpiryControls
from .problem import EstimatorOptions, PathPayoffs, Problem, is_plain, tail_payoff


def barrier(
    contract: Barrier, market: Market, options: EstimatorOptions, crossing: Crossing | None = None
) -> Problem:
    """Return the problem of a barrier option. The controls are the European and the forward.

    Continuous monitoring needs a ``crossing``, whose first level is the market's nodes.
    """
    payoff = contract.payoff
    expiry = ExpiryControls.of(market, options, payoff)
    if contract.monitored is None:
        mode, step_coefficients, capped = PATH, None, contract.high < math.inf
    else:
        low, high = (_thresholds(level, market) for level in (contract.low, contract.high))
        low[~contract.monitored], high[~contract.monitored] = -np.inf, np.inf
        step_coefficients = np.column_stack([low, high, market.discounts / market.discount])
        mode, capped = BARRIER, bool(high[-1] < math.inf)
    # Paths that stay under an upper barrier are bounded, and for a knock-in the rest is a European.
    parity = options.heavy_tail and payoff.unbounded and capped and contract.knock_in
    levels = np.array([level for level in (contract.low, contract.high) if math.isfinite(level)])
    payoffs = partial(_payoffs, contract, crossing, expiry, parity)
    return Problem(
        Steps.of(market.model, market.clock),
        payoffs,
        expiry.means,
        mode,
        step_coefficients,
        market.discount,
        known_part=payoff.linear(expiry.forward) if parity else 0.0,
        unbounded=payoff.unbounded and not capped,
        rare_event_payoff=max(tail_payoff(payoff, market), *np.abs(payoff(levels)))
        + abs(contract.rebate),
        discontinuous=payoff.jump != 0 or contract.monitored is not None,
        refined_payoffs=None if crossing is None else payoffs,
    )


def cash_today(contract: CashToday, market: Market) -> Problem:
    """Return the problem of an amount that is due now, which leaves nothing to simulate."""
    return Problem(Steps.of(market.model, [0.0]), _nothing, known_part=contract.amount)


def _nothing(state: PathState) -> PathPayoffs:
    return PathPayoffs(np.zeros_like(state.end), [])


def _thresholds(level: float, market: Market) -> Floats:
    """Return the value of f at which the price is at the level, at each node."""
    if market.arithmetic:
        return level / market.forwards - 1
    return np.log(level / market.forwards) if level > 0 else np.full_like(market.forwards, -np.inf)


def _payoffs(
    contract: Barrier,
    crossing: Crossing | None,
    expiry: ExpiryControls,
    parity: bool,
    state: PathState,
    generator: np.random.Generator | None = None,
) -> PathPayoffs:
    price, controls = expiry(state)
    if crossing is None:
        cash, event_counts = _monitored_cash(contract, price, state.hit_value)
    else:
        cash, event_counts = barrier_cash(contract, price, *crossing(state.path, generator))
    if parity:
        cash -= contract.payoff.linear(price)
    return PathPayoffs(cash, controls, event_counts)


def _monitored_cash(
    contract: Barrier, price: Floats, hit_value: Floats
) -> tuple[Floats, tuple[float, float]]:
    """Return `barrier_cash` for a barrier on dates: in one pass, if the payoff is plain."""
    from ..sampling.elementwise import knocked_excess

    payoff = contract.payoff
    if contract.rebate or not is_plain(payoff):
        return barrier_cash(contract, price, hit_value == 0, hit_value)
    cash, missed, hit = knocked_excess(
        price, payoff.sign, payoff.strike, hit_value, contract.knock_in
    )
    return cash, (missed, hit)


def barrier_cash(
    contract: Barrier, price: Floats, alive: Floats | Flags, at_hit: Floats
) -> tuple[Floats, tuple[float, float]]:
    """Return what each path pays at expiry, and how many that end in the money miss and hit.

    ``alive`` is a path's chance of no hit, and ``at_hit`` the value at expiry of 1 paid at the hit.
    """
    cash = contract.payoff(price)
    paying = cash != 0
    if alive.dtype == bool:  # the same arithmetic, on an eighth of the memory
        survivors = float(np.count_nonzero(alive * paying))
        cash *= np.logical_not(alive) if contract.knock_in else alive
    else:
        survivors = float((alive * paying).sum())
        cash *= 1 - alive if contract.knock_in else alive
    if contract.rebate:
        cash += contract.rebate * (alive if contract.knock_in else at_hit)
    return cash, (survivors, int(np.count_nonzero(paying)) - survivors)
