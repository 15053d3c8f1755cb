"""What a deterministic method returns."""

from collections.abc import Callable
from dataclasses import dataclass

from ..contracts.market import Market

Pricer = Callable[[Market], float]
Difference = Callable[[Pricer], float]
"""A finite difference of a pricer's prices in bumped markets."""


@dataclass(frozen=True)
class Solution:
    """A price, a bound on its numerical error, and what the Greeks need."""

    value: float
    error: float
    delta: Callable[[], float]
    """It may refine further, and warns or raises if it cannot be had to its tolerance."""
    gamma: Callable[[], float]
    reprice: Pricer
    """The price in a slightly bumped market on the same grids, and so smooth in the bump."""
    refine_difference: Callable[[str, Difference, float], float] | None = None
    """Takes a Greek's name, its difference and a typical move, and refines until it settles."""

    @classmethod
    def exact(cls, price: Pricer, market: Market, delta: float = 0.0) -> "Solution":
        """Return the solution for a price that is known, and linear in the spot."""
        return cls(price(market), 0.0, lambda: delta, lambda: 0.0, price)

    def bumped_greek(self, name: str, difference: Difference, move: float) -> float:
        """Return a Greek that is found by bumping something which typically moves by ``move``."""
        if self.refine_difference is None:
            return difference(self.reprice)
        return self.refine_difference(name, difference, move)
