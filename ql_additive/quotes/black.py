"""Black's formula and its inverse on arrays, for the out-of-the-money option on a forward of 1."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Floats


def otm_sign(moneyness: Floats) -> Floats:
    """Return 1 where the call is out of the money, and -1 where the put is."""
    return np.where(moneyness >= 1, 1.0, -1.0)


def black_price(moneyness: Floats, deviation: Floats) -> Floats:
    """Return the undiscounted price for K/F and σ√t."""
    sign, d1 = otm_sign(moneyness), deviation / 2 - np.log(moneyness) / deviation
    price: Floats = sign * (ndtr(sign * d1) - moneyness * ndtr(sign * (d1 - deviation)))
    return price


def black_vega(moneyness: Floats, deviation: Floats) -> Floats:
    """Return the derivative of the price by σ√t."""
    d1 = deviation / 2 - np.log(moneyness) / deviation
    vega: Floats = np.exp(-d1 * d1 / 2) / math.sqrt(2 * math.pi)
    return vega


def implied_deviation(moneyness: Floats, price: Floats) -> Floats:
    """Return σ√t: zero for a price of zero, and infinite for one that no volatility reaches."""
    share = price / np.minimum(moneyness, 1)
    solvable = (share > 1e-100) & (share < 1)
    result = np.where(share >= 1, np.inf, 0.0)
    moneyness, price, share = moneyness[solvable], price[solvable], share[solvable]
    # The log price is concave in σ√t, so Newton's method climbs to the root from any lower bound.
    # Here are two: the price is below that at the money, and below N(d1).
    distance, z = np.abs(np.log(moneyness)), ndtri(share)
    deviation = np.maximum(-2 * ndtri((1 - share) / 2), z + np.sqrt(z * z + 2 * distance))
    deviation = np.maximum(deviation, 1e-12)
    for _ in range(100):
        value = np.maximum(black_price(moneyness, deviation), 1e-300)
        step = np.log(price / value) * value / np.maximum(black_vega(moneyness, deviation), 1e-300)
        deviation = deviation + np.maximum(step, 0)
        if np.all(step <= 1e-10 * deviation):
            break
    result[solvable] = deviation
    return result
