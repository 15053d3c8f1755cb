"""The contract terms that QuantLib's instruments take and do not give back."""

from dataclasses import dataclass
from typing import Literal

import QuantLib as ql


@dataclass(frozen=True)
class Payoff:
    """A payoff. ``sign`` is 1 for a call and -1 for a put."""

    kind: Literal["plain", "cash", "asset", "gap", "percentage", "floating"]
    sign: int
    strike: float = 0.0
    """The moneyness of a percentage-strike payoff; unused by a floating one."""
    amount: float = 0.0
    """The cash of a cash-or-nothing payoff, or the second strike of a gap payoff."""


@dataclass(frozen=True)
class Terms:
    """What every supported instrument has: a payoff and a European exercise."""

    payoff: Payoff
    expiry: ql.Date


@dataclass(frozen=True)
class Vanilla(Terms):
    """``VanillaOption`` and ``EuropeanOption``."""


@dataclass(frozen=True)
class ForwardStart(Terms):
    """``ForwardVanillaOption``."""

    moneyness: float
    reset: ql.Date


@dataclass(frozen=True)
class Cliquet(Terms):
    """``CliquetOption``."""

    resets: tuple[ql.Date, ...]


@dataclass(frozen=True)
class Asian(Terms):
    """``DiscreteAveragingAsianOption``, from either constructor, with its dates as given."""

    geometric: bool
    dates: tuple[ql.Date, ...]
    accumulator: float
    past_count: int
    history: tuple[float, ...] | None
    """``allPastFixings``, or None for the constructor that takes an accumulator and a count."""


@dataclass(frozen=True)
class Barrier(Terms):
    """``BarrierOption``. ``kind`` is a ``ql.Barrier`` constant."""

    kind: int
    level: float
    rebate: float


@dataclass(frozen=True)
class DoubleBarrier(Terms):
    """``DoubleBarrierOption``. ``kind`` is a ``ql.DoubleBarrier`` constant."""

    kind: int
    low: float
    high: float
    rebate: float


@dataclass(frozen=True)
class Lookback(Terms):
    """The four lookback options. A partial one has a ``start`` or an ``end``."""

    floating: bool
    minmax: float | None
    """None for the partial fixed lookback, which has none."""
    multiplier: float = 1.0
    start: ql.Date | None = None
    end: ql.Date | None = None
