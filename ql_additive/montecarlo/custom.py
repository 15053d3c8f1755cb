"""A user's own payoff on whole paths."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ..contracts.market import Market
from ..errors import AdditiveError
from ..sampling.constants import PATH
from ..sampling.steps import PathState, Steps
from .european import ExpiryControls
from .problem import EstimatorOptions, PathPayoffs, Problem, paid_and_unpaid, prices


def price_paths(spot: float, forwards: Floats, arithmetic: bool, state: PathState) -> Floats:
    """Return prices as paths by dates, with the spot in column 0."""
    paths = np.empty((forwards.size + 1, state.end.size))
    paths[0], paths[1:] = spot, prices(forwards[:, None], state.path, arithmetic)
    return paths.T


def custom(
    payoff: Callable[[Floats], ArrayLike], market: Market, options: EstimatorOptions
) -> Problem:
    """Return the problem of a function from paths to cash flows. Its control is the forward."""
    expiry = ExpiryControls.of(market, options)
    paths = partial(price_paths, market.spot, market.forwards, market.arithmetic)
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_payoffs, payoff, paths, np.append(1, market.discounts), expiry),
        expiry.means,
        PATH,
        unbounded=True,
        discontinuous=True,
    )


def _payoffs(
    payoff: Callable[[Floats], ArrayLike],
    paths: Callable[[PathState], Floats],
    discounts: Floats,
    expiry: ExpiryControls,
    state: PathState,
) -> PathPayoffs:
    cash = np.asarray(payoff(paths(state)))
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
    value = np.zeros(count)
    for flow, discount in zip(flows.T, discounts[-flows.shape[1] :], strict=True):
        value += flow * discount  # in a fixed order, which a matrix product does not promise
    return PathPayoffs(value, expiry(state)[1], paid_and_unpaid(value)[:1])
