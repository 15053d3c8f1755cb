"""What the bridge asks of a Python engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from .terms import Terms

Results = Mapping[str, Callable[[], float]]
"""Results by the instrument's method name ("NPV", "delta", ...), each computed when called."""


class PythonEngine(ABC):
    """An engine that stock instruments accept in ``setPricingEngine``."""

    _prices: ClassVar[tuple[type[Terms], ...]]
    """The kinds of contract that it prices."""

    @abstractmethod
    def _observables(self) -> list[Any]:
        """Return the QuantLib observables and handles whose changes outdate a result."""

    @abstractmethod
    def _calculate(self, terms: Terms) -> Results:
        """Price a live contract on a snapshot of the market, which later results also use."""
