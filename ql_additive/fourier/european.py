"""European payoffs on any variable whose law is known, with their derivatives in its level."""

import math

import numpy as np

from .._arrays import Floats
from ..contracts.market import Market
from ..contracts.payoff import StrikedPayoff
from ..contracts.products import Asian
from ..errors import AdditiveError
from ..models.law import Law, weighted_sum
from .pointwise import PointwiseLaw, marginal


class Underlying:
    """The variable level exp(X), or level (1 + X) if arithmetic. With no law, X is zero."""

    def __init__(
        self, law: Law | PointwiseLaw | None, level: float, arithmetic: bool = False
    ) -> None:
        self._lewis = PointwiseLaw(law) if isinstance(law, Law) else law
        self.law = None if self._lewis is None else self._lewis.law
        self.level, self.arithmetic = level, arithmetic

    @classmethod
    def at_expiry(cls, market: Market) -> "Underlying":
        """Return the price at expiry."""
        t = market.clock.item(-1)
        law = marginal(market.model, t) if t > 0 else None
        return cls(law, market.forwards.item(-1), market.arithmetic)

    @classmethod
    def geometric(cls, market: Market, level: float, weights: Floats) -> "Underlying":
        """Return level exp(Σ weights f), with a weight for each node."""
        return cls(weighted_sum(market.model, market.clock, weights), level)

    @classmethod
    def geometric_average(cls, contract: Asian, market: Market) -> "Underlying":
        """Return the average of a geometric Asian option."""
        if market.arithmetic:
            raise AdditiveError(
                f"a geometric average is not defined under {type(market.model).__name__}, whose "
                "prices can be negative; use another model (an arithmetic average can be priced, "
                "but is a different contract)"
            )
        level = math.exp(contract.past + float(contract.weights @ np.log(market.forwards)))
        return cls.geometric(market, level, contract.weights)

    def mean(self) -> float:
        """Return its expectation."""
        if self._lewis is None or self.arithmetic:
            return self.level
        return self.level * self._lewis.mean()

    def value(self, payoff: StrikedPayoff) -> float:
        """Return the payoff's expectation: so many plain options, and so many digitals."""
        options = payoff.asset * payoff.sign * self._option(payoff) if payoff.asset else 0.0
        digitals = payoff.jump * self.probability(payoff) if payoff.jump else 0.0
        return options + digitals

    def probability(self, payoff: StrikedPayoff) -> float:
        """Return the chance that the payoff pays."""
        if self._lewis is None or self._is_decided(payoff):
            return float(payoff.pays(np.array(self.level)))
        return self._lewis.probability(payoff.sign, self._position(payoff))

    def exposure(self, payoff: StrikedPayoff) -> float:
        """Return level times the derivative of `value` in the level."""
        total = 0.0
        if payoff.asset:
            held = payoff.sign * self._option(payoff) + payoff.strike * self.probability(payoff)
            total += payoff.asset * held
        if payoff.jump:
            total += payoff.jump * payoff.sign * payoff.strike * self.density(payoff)
        return total

    def convexity(self, payoff: StrikedPayoff) -> float:
        """Return level² times the second derivative of `value` in the level."""
        density = self.density(payoff)
        total = payoff.asset * payoff.strike * density
        if payoff.jump:
            total -= payoff.jump * (2 * density + payoff.strike * self._slope(payoff, density))
        return payoff.sign * payoff.strike * total

    def density(self, payoff: StrikedPayoff) -> float:
        """Return the variable's density at the strike."""
        if self._lewis is None or self._is_decided(payoff):
            return 0.0
        density = self._lewis.density(self._position(payoff))
        return density / (self.level if self.arithmetic else payoff.strike)

    def _slope(self, payoff: StrikedPayoff, density: float) -> float:
        """Return the derivative of `density` in the strike."""
        if self._lewis is None or self._is_decided(payoff):
            return 0.0
        slope = self._lewis.density_slope(self._position(payoff))
        if self.arithmetic:
            return slope / self.level**2
        return (slope / payoff.strike - density) / payoff.strike

    def _option(self, payoff: StrikedPayoff) -> float:
        if self._lewis is None:
            return max(payoff.sign * (self.level - payoff.strike), 0.0)
        moneyness = payoff.strike / self.level
        return self.level * self._lewis.option_price(payoff.sign, moneyness, self.arithmetic)

    def _is_decided(self, payoff: StrikedPayoff) -> bool:
        return payoff.strike <= 0 and not self.arithmetic

    def _position(self, payoff: StrikedPayoff) -> float:
        moneyness = payoff.strike / self.level
        return moneyness - 1 if self.arithmetic else math.log(moneyness)
