"""What the readers share: the terms that come from the engine, and the reading of a payoff."""

from dataclasses import dataclass

from ...bridge.terms import STRIKED, PayoffTerms
from ...contracts.payoff import StrikedPayoff
from ...errors import real
from ...market.monitoring import Monitoring
from ...market.time_steps import TimeSteps


@dataclass(frozen=True)
class ExtraTerms:
    """The terms that QuantLib's instruments cannot hold, which are arguments of the engine."""

    monitoring: Monitoring | TimeSteps | None = None
    """None means continuous monitoring."""
    touched: bool | None = None
    average_strike: bool = False


def read_payoff(payoff: PayoffTerms) -> StrikedPayoff:
    """Return a plain, cash-or-nothing, asset-or-nothing or gap payoff."""
    payoff.require(*STRIKED)
    sign, strike = payoff.sign, real("strike", payoff.strike)
    if payoff.kind == "cash":
        return StrikedPayoff(sign, strike, 0, real("cash", payoff.amount))
    if payoff.kind == "asset":
        return StrikedPayoff(sign, strike, 1, 0)
    if payoff.kind == "gap":
        return StrikedPayoff(sign, strike, sign, -sign * real("second strike", payoff.amount), True)
    return StrikedPayoff.plain(sign, strike)
