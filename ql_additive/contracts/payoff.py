"""The plain, cash-or-nothing, asset-or-nothing and gap payoffs, in one form."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._arrays import Floats

_Prices = TypeVar("_Prices", float, Floats)


@dataclass(frozen=True)
class StrikedPayoff:
    """Pays ``asset * price + cash`` if the price is beyond the strike, on the side of ``sign``."""

    sign: int
    strike: float
    asset: float
    cash: float
    inclusive: bool = False
    """Whether it pays at the strike itself, as QuantLib's gap payoff does."""

    @classmethod
    def plain(cls, sign: int, strike: float) -> "StrikedPayoff":
        """Return a call for sign 1, and a put for sign -1."""
        return cls(sign, strike, sign, -sign * strike)

    @classmethod
    def unconditional(cls, asset: float, cash: float) -> "StrikedPayoff":
        """Return a payment that is made at any price from zero up."""
        return cls(1, 0.0, asset, cash, inclusive=True)

    @property
    def jump(self) -> float:
        """What it pays just beyond the strike."""
        return self.asset * self.strike + self.cash

    @property
    def unbounded(self) -> bool:
        """Whether it grows with the price."""
        return self.sign > 0 and self.asset != 0

    def bounded_side(self) -> "StrikedPayoff":
        """Return the put that differs from this payoff by a linear one at most."""
        return StrikedPayoff(-1, self.strike, -self.asset, -self.cash)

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
            excess.clip(0.0, np.inf, out=excess)  # twice as fast as a maximum with a scalar
            return excess
        return self.linear(price) * self.pays(price)
