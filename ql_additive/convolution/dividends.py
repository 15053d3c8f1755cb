"""A cash dividend under the spot model, seen backward in time."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Floats


def linear_below(dividends: Floats) -> float:
    """Return a price so far under every dividend that a value is linear in the price below it."""
    return float(dividends[dividends > 0].min()) / 20


def before_dividend(
    after: Callable[[Floats], Floats], x: Floats, amount: float, lowest: float
) -> Floats:
    """Return the value at the log-prices x just before the drop, from the value just after it.

    No grid in the log-price reaches a price of zero. So below the log-price ``lowest`` the value
    is continued as a straight line in the price, which it is near zero.
    """
    shares = np.maximum(np.exp(x) - amount, 0.0) / math.exp(lowest)
    is_above = shares > 1
    known = after(lowest + np.log(np.append(shares[is_above], [1, 2])))
    values: Floats = known[-2] + (known[-1] - known[-2]) * (shares - 1)
    values[is_above] = known[:-2]
    return values
