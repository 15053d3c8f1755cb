"""A user's own payoff on whole paths."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Flags, Floats
from ..contracts.market import Market
from ..errors import AdditiveError
from ..sampling.constants import PRICES
from ..sampling.steps import PathState, Steps
from .european import ExpiryControls
from .price_paths import PricePaths
from .problem import EstimatorOptions, PathPayoffs, Problem, paid_and_unpaid


def custom(
    payoff: Callable[[Floats], ArrayLike],
    observed: Flags,
    market: Market,
    options: EstimatorOptions,
) -> Problem:
    """Return the problem of a function from paths to cash flows. Its control is the forward."""
    expiry = ExpiryControls.of(market, options)
    prices = PricePaths.of(market)
    paths = partial(prices.with_spot, observed=observed)
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, payoff, paths, np.append(1, market.discounts[observed]), expiry),
        expiry.means,
        PRICES,
        prices.step_coefficients,
        unbounded=True,
        discontinuous=True,
    )


def _payoffs(
    payoff: Callable[[Floats], ArrayLike],
    paths: Callable[[Floats], Floats],
    discounts: Floats,
    expiry: ExpiryControls,
    state: PathState,
) -> PathPayoffs:
    cash = np.asarray(payoff(paths(state.path)))
    count, dates = state.end.size, discounts.size - 1
    if cash.dtype.kind not in "biuf" or cash.shape not in [
        (count,),
        (count, dates),
        (count, dates + 1),
    ]:
        raise AdditiveError(
            f"the payoff returned {cash.dtype} of shape {cash.shape} for {count} paths; return "
            f"numbers of shape ({count},) to pay at the last date, or ({count}, {dates}) at each"
        )
    flows = cash.reshape(count, -1)
    # Unlike a matrix product, einsum gives the same bits on any number of threads.
    value = np.einsum("pd,d->p", flows, discounts[-flows.shape[1] :]).astype(float, copy=False)
    return PathPayoffs(value, expiry(state)[1], paid_and_unpaid(value)[:1])
