"""A cash dividend under the spot model, seen backward in time."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Floats


def before_dividend(
    after: Callable[[Floats], Floats], x: Floats, amount: float, lowest: Floats | float
) -> Floats:
    """Return the value at the log-prices x just before the drop, from the value just after it.

    No grid in the log-price reaches a price of zero. So below the log-price ``lowest`` the value
    is continued as a straight line in the price, which it is near zero.
    """
    prices, least = np.maximum(np.exp(x) - amount, 0.0), np.exp(lowest) * np.ones_like(x)
    low = prices < least
    points = np.log(np.maximum(prices, least))
    values, doubled = np.split(after(np.append(points, points[low] + math.log(2))), [x.size])
    values[low] += (doubled - values[low]) * (prices[low] / least[low] - 1)
    return values
