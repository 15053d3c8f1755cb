"""Options on a discrete geometric average, whose logarithm is a weighted sum of increments."""

import numpy as np

from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Asian
from ..fourier.european import Underlying
from ..models.law import weighted_sum
from .asian_accuracy import Approximation, Valuation

_LEWIS_ERROR = 1e-10
"""Lewis's formula raises an error rather than miss by more than this, per unit of the variable."""


def value_geometric(contract: Asian, market: Market) -> Valuation:
    """Return the valuation of a geometric Asian option, by Lewis's formula."""
    payoff, variable = _european(contract, market)
    mean = variable.value(payoff)
    error = _LEWIS_ERROR * (abs(payoff.asset) * variable.mean() + abs(payoff.jump))
    error += 1e-14 * abs(mean)  # rounding, deep in the money

    def derivative(order: int, tolerance: float) -> Approximation:
        # The level is in proportion to a power of the spot. An average strike's value is the spot
        # times a function of the level over the spot.
        power = float(contract.weights.sum())
        inner, exposure = power - contract.average_strike, variable.exposure(payoff)
        if order == 1:
            total = contract.average_strike * mean + inner * exposure
        else:
            total = power * (power - 1) * exposure + inner**2 * variable.convexity(payoff)
        return Approximation(market.discount * total / market.spot**order, 0.0)

    def reprice(contract: Asian, market: Market) -> float:
        payoff, variable = _european(contract, market)
        return market.discount * variable.value(payoff)

    price = Approximation(market.discount * mean, market.discount * error)
    return Valuation(price, derivative, reprice)


def _european(contract: Asian, market: Market) -> tuple[StrikedPayoff, Underlying]:
    """Return the option as a payoff on one variable.

    With the share as numeraire, an average-strike call is a put, struck at the forward F_T, on
    F_T average / S_T.
    """
    average = Underlying.geometric_average(contract, market)
    if not contract.average_strike:
        return contract.payoff, average
    expiry = np.zeros_like(contract.weights)
    expiry[-1] = 1
    law = weighted_sum(market.model, market.clock, contract.weights - expiry, numeraire=expiry)
    payoff = StrikedPayoff.plain(-contract.payoff.sign, float(market.forwards[-1]))
    return payoff, Underlying(law, average.level)
