"""European payoffs on any variable whose law is known, with their derivatives in its level."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._arrays import Floats
from ..models.law import Law
from . import lewis
from .nested import tails

_Prices = TypeVar("_Prices", float, Floats)


@dataclass(frozen=True)
class Striked:
    """Pays ``asset * price + cash`` if the price is beyond the strike, on the side of ``sign``."""

    sign: int
    strike: float
    asset: float
    cash: float
    inclusive: bool = False
    """Whether it pays at the strike itself, as QuantLib's gap payoff does."""

    @classmethod
    def plain(cls, sign: int, strike: float) -> "Striked":
        """Return a call for sign 1, and a put for sign -1."""
        return cls(sign, strike, sign, -sign * strike)

    @property
    def jump(self) -> float:
        """What it pays just beyond the strike."""
        return self.asset * self.strike + self.cash

    @property
    def unbounded(self) -> bool:
        """Whether it grows with the price."""
        return self.sign > 0 and self.asset != 0

    def bounded_side(self) -> "Striked":
        """Return the put that differs from this payoff by a linear one at most."""
        return Striked(-1, self.strike, -self.asset, -self.cash)

    def linear(self, price: _Prices) -> _Prices:
        """Return what it would pay with no condition."""
        return price * self.asset + self.cash

    def pays(self, price: Floats) -> Floats:
        """Return 1 where it pays, and 0 elsewhere."""
        beyond = self.sign * (price - self.strike)
        return np.asarray(beyond >= 0 if self.inclusive else beyond > 0, dtype=float)

    def __call__(self, price: Floats) -> Floats:
        if self.jump == 0 and self.asset == self.sign:
            excess = price - self.strike if self.sign > 0 else self.strike - price
            np.maximum(excess, 0.0, out=excess)
            return excess
        return self.linear(price) * self.pays(price)


@dataclass(frozen=True)
class Underlying:
    """The variable level exp(X), or level (1 + X) if arithmetic. With no law, X is zero."""

    law: Law | None
    level: float
    arithmetic: bool = False

    def __post_init__(self) -> None:
        if self.law is not None and not self.law.proven:
            tails(self.law)  # refuses a user's φ whose distribution function is not one

    def mean(self) -> float:
        """Return its expectation."""
        if self.law is None or self.arithmetic:
            return self.level
        return self.level * math.exp(self.law.log_moment(1))

    def value(self, payoff: Striked) -> float:
        """Return the payoff's expectation: so many plain options, and so many digitals."""
        options = payoff.asset * payoff.sign * self._option(payoff) if payoff.asset else 0.0
        digitals = payoff.jump * self.probability(payoff) if payoff.jump else 0.0
        return options + digitals

    def probability(self, payoff: Striked) -> float:
        """Return the chance that the payoff pays."""
        if self.law is None or self._is_decided(payoff):
            return float(payoff.pays(np.array(self.level)))
        return float(lewis.probability(self.law, payoff.sign, self._position(payoff)))

    def exposure(self, payoff: Striked) -> float:
        """Return level times the derivative of `value` in the level."""
        total = 0.0
        if payoff.asset:
            held = payoff.sign * self._option(payoff) + payoff.strike * self.probability(payoff)
            total += payoff.asset * held
        if payoff.jump:
            total += payoff.jump * payoff.sign * payoff.strike * self.density(payoff)
        return total

    def convexity(self, payoff: Striked) -> float:
        """Return level² times the second derivative of `value` in the level."""
        density = self.density(payoff)
        total = payoff.asset * payoff.strike * density
        if payoff.jump:
            total -= payoff.jump * (2 * density + payoff.strike * self._slope(payoff, density))
        return payoff.sign * payoff.strike * total

    def density(self, payoff: Striked) -> float:
        """Return the variable's density at the strike."""
        if self.law is None or self._is_decided(payoff):
            return 0.0
        density = float(lewis.density(self.law, self._position(payoff)))
        return density / (self.level if self.arithmetic else payoff.strike)

    def _slope(self, payoff: Striked, density: float) -> float:
        """Return the derivative of `density` in the strike."""
        if self.law is None or self._is_decided(payoff):
            return 0.0
        slope = float(lewis.density_slope(self.law, self._position(payoff)))
        if self.arithmetic:
            return slope / self.level**2
        return (slope / payoff.strike - density) / payoff.strike

    def _option(self, payoff: Striked) -> float:
        if self.law is None:
            return max(payoff.sign * (self.level - payoff.strike), 0.0)
        moneyness = payoff.strike / self.level
        price = lewis.option_prices(self.law, payoff.sign, moneyness, self.arithmetic)
        return self.level * float(price)

    def _is_decided(self, payoff: Striked) -> bool:
        return payoff.strike <= 0 and not self.arithmetic

    def _position(self, payoff: Striked) -> float:
        moneyness = payoff.strike / self.level
        return moneyness - 1 if self.arithmetic else math.log(moneyness)
