"""Numbers with their errors, as the methods for Asian options pass them on."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..contracts.market import Market


class Approximation(NamedTuple):
    """A number, and a bound on its error."""

    value: float
    error: float


class Valuation(NamedTuple):
    """A price and its sensitivities, whose errors the caller checks against the tolerance."""

    price: Approximation
    derivative: Callable[[int, float], Approximation]
    """Takes the order of a derivative in the spot, and the tolerance to aim for."""
    reprice: Callable[[Any, Market], float]
    """Takes the contract as well as the market, since a bump can change its weights or escrow."""
