"""European payoffs with no drop in the price, which Lewis's formula gives exactly."""

from functools import partial

from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..fourier.european import Underlying
from .reach import risky_spot
from .solution import Solution


def has_drops(market: Market) -> bool:
    """Whether the price drops by cash dividends, which no formula allows for."""
    return market.cash_dividends is not None and not market.escrowed


def lewis_value(payoff: StrikedPayoff, order: int, market: Market) -> float:
    """Return the price (order 0), the delta (1) or the gamma (2)."""
    price = Underlying.at_expiry(market)
    if market.cash_dividends is not None:
        price.level = float(market.risky_forwards[-1])
    if order == 0:
        return market.discount * price.value(payoff)
    scaled = price.exposure(payoff) if order == 1 else price.convexity(payoff)
    return market.discount * scaled / risky_spot(market) ** order


def solve_european(payoff: StrikedPayoff, market: Market) -> Solution:
    price, delta, gamma = (partial(lewis_value, payoff, order) for order in range(3))
    error = 1e-10 * (abs(payoff.asset) * market.spot + abs(payoff.cash))
    return Solution(price(market), error, partial(delta, market), partial(gamma, market), price)
