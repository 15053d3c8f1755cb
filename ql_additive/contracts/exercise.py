"""Early exercise, and periods of continuous time, on the nodes of a `Market`."""

from dataclasses import dataclass

from .._arrays import Flags
from .market import Market


@dataclass(frozen=True)
class Window:
    """A period of continuous time. Its edges are nodes, so they move with a bump of time."""

    first_node: int | None = None
    """None if it is open today."""
    last_node: int = -1

    def times(self, market: Market) -> tuple[float, float]:
        """Return its start and its end."""
        start = 0.0 if self.first_node is None else float(market.times[self.first_node])
        return start, float(market.times[self.last_node])


@dataclass(frozen=True, eq=False)
class Bermudan:
    """Exercise at some nodes, which include expiry and may include today."""

    exercisable: Flags


@dataclass(frozen=True)
class American:
    """Exercise at any time in a window that ends at expiry."""

    window: Window


EarlyExercise = Bermudan | American
"""On an ex-date the holder exercises just before the price drops. At expiry, before or after."""
