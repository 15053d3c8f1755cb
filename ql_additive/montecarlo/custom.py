"""A user's own payoff on whole paths."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ..errors import AdditiveError
from ..sampling.steps import PATH, Steps, Walked
from .european import AtExpiry
from .market import Market
from .problem import Problem, Sample, Tactics, prices


def price_paths(spot: float, forwards: Floats, arithmetic: bool, walked: Walked) -> Floats:
    """Return prices as paths by dates, with the spot in column 0."""
    paths = np.empty((forwards.size + 1, walked.end.size))
    paths[0], paths[1:] = spot, prices(forwards[:, None], walked.path, arithmetic)
    return paths.T


def custom(payoff: Callable[[Floats], ArrayLike], market: Market, tactics: Tactics) -> Problem:
    """Return the problem of a function from paths to cash flows. Its control is the forward."""
    expiry = AtExpiry.of(market, tactics)
    paths = partial(price_paths, market.spot, market.forwards, market.arithmetic)
    return Problem(
        Steps.of(market.model, market.clock),
        partial(_sample, payoff, paths, np.append(1, market.discounts), expiry),
        expiry.means,
        PATH,
        unbounded=True,
    )


def _sample(
    payoff: Callable[[Floats], ArrayLike],
    paths: Callable[[Walked], Floats],
    discounts: Floats,
    expiry: AtExpiry,
    walked: Walked,
) -> Sample:
    cash = np.asarray(payoff(paths(walked)))
    count, dates = walked.end.size, discounts.size - 1
    if cash.dtype.kind not in "biuf" or cash.shape not in [
        (count,),
        (count, dates),
        (count, dates + 1),
    ]:
        raise AdditiveError(
            f"the payoff returned {cash.dtype} of shape {cash.shape} for {count} paths; return "
            f"numbers of shape ({count},) to pay at the last date, or ({count}, {dates}) at each"
        )
    if not np.isfinite(cash).all():
        raise AdditiveError("the payoff returned NaN or infinity; make it finite on every path")
    flows = cash.reshape(count, -1)
    value = np.zeros(count)
    for flow, discount in zip(flows.T, discounts[-flows.shape[1] :], strict=True):
        value += flow * discount  # in a fixed order, which a matrix product does not promise
    return Sample(value, expiry(walked)[1])
