"""What all engines share: a process, and the reading of a payoff."""

from typing import Any

from ..bridge.engine import PythonEngine
from ..bridge.terms import Payoff
from ..errors import AdditiveError, real
from ..fourier.european import Striked
from ..market.process import check_date, check_process, observables

_NAMES = {
    "plain": "PlainVanillaPayoff",
    "cash": "CashOrNothingPayoff",
    "asset": "AssetOrNothingPayoff",
    "gap": "GapPayoff",
    "percentage": "PercentageStrikePayoff",
    "floating": "FloatingTypePayoff",
}


class ProcessEngine(PythonEngine):
    """An engine on an `AdditiveProcess` or a Black-Scholes process."""

    def __init__(self, process: Any) -> None:
        check_process(process)
        self._process = process

    def _observables(self) -> list[Any]:
        return observables(self._process)

    def _check_date(self) -> None:
        check_date(self._process)


def require(payoff: Payoff, *kinds: str) -> int:
    """Refuse a payoff of any other kind, and return its sign."""
    if payoff.kind not in kinds:
        raise AdditiveError(
            f"unsupported payoff type {_NAMES[payoff.kind]} for this contract; use "
            + " or ".join(_NAMES[kind] for kind in kinds)
        )
    if payoff.sign not in (1, -1):
        raise AdditiveError(f"unknown option type {payoff.sign}; use ql.Option.Call or Put")
    return payoff.sign


def striked(payoff: Payoff) -> Striked:
    """Return a plain, cash-or-nothing, asset-or-nothing or gap payoff."""
    sign = require(payoff, "plain", "cash", "asset", "gap")
    strike = real("strike", payoff.strike)
    if payoff.kind == "cash":
        return Striked(sign, strike, 0, real("cash", payoff.amount))
    if payoff.kind == "asset":
        return Striked(sign, strike, 1, 0)
    if payoff.kind == "gap":
        return Striked(sign, strike, sign, -sign * real("second strike", payoff.amount), True)
    return Striked.plain(sign, strike)
