"""What a deterministic method returns."""

from collections.abc import Callable
from dataclasses import dataclass

from ..contracts.market import Market


@dataclass(frozen=True)
class Solution:
    """A price, a bound on its numerical error, and what the Greeks need."""

    value: float
    error: float
    delta: Callable[[], float]
    """It may refine further, and raises `AdditiveError` if the Greek cannot be had."""
    gamma: Callable[[], float]
    reprice: Callable[[Market], float]
    """The price in a slightly bumped market on the same grids, and so smooth in the bump."""

    @classmethod
    def exact(
        cls, price: Callable[[Market], float], market: Market, delta: float = 0.0
    ) -> "Solution":
        """Return the solution for a price that is known, and linear in the spot."""
        return cls(price(market), 0.0, lambda: delta, lambda: 0.0, price)
