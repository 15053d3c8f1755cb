"""Reads one-touch options, which QuantLib writes as a binary payoff with an American exercise."""

import math
from typing import Any

import QuantLib as ql

from ...bridge.terms import DoubleBarrierTerms, Terms, VanillaTerms
from ...contracts.market import Market
from ...contracts.payoff import StrikedPayoff
from ...contracts.products import Barrier, CashToday, HitPayment, Vanilla
from ...errors import AdditiveError
from .barrier import monitor_barrier, read_levels
from .common import ExtraTerms, pays_at_expiry, read_payoff

_NOTHING = StrikedPayoff.unconditional(0.0, 0.0)


def is_touch(terms: Terms) -> bool:
    """Whether the terms are an American binary vanilla, or an American KIKO or KOKI for cash."""
    if terms.exercise.style != "American":
        return False
    if isinstance(terms, DoubleBarrierTerms):
        one_side_pays = terms.kind in (ql.DoubleBarrier.KIKO, ql.DoubleBarrier.KOKI)
        return one_side_pays and terms.payoff.kind == "cash"
    return isinstance(terms, VanillaTerms) and terms.payoff.kind in ("cash", "asset")


def read_touch(
    process: Any, terms: Terms, extra: ExtraTerms
) -> tuple[Barrier | Vanilla | CashToday, Market]:
    """Return the touch option as a barrier option, or what it has become if it has been hit."""
    payoff, at_expiry = read_payoff(terms.payoff), pays_at_expiry(terms)
    payment = HitPayment(payoff.cash, payoff.asset)
    if isinstance(terms, DoubleBarrierTerms):
        if at_expiry or terms.rebate:
            raise AdditiveError(
                "a KIKO or KOKI option is priced only as in QuantLib, paying its cash at the "
                "hit with no rebate; for payoffAtExpiry or a rebate, write it for priceOnPaths"
            )
        low_pays = terms.kind == ql.DoubleBarrier.KIKO
        payments = (payment, HitPayment()) if low_pays else (HitPayment(), payment)
        contract = Barrier(_NOTHING, *read_levels(terms), False, 0.0, None, None, *payments)
    else:
        levels = (-math.inf, payoff.strike) if payoff.sign > 0 else (payoff.strike, math.inf)
        if at_expiry:
            due = StrikedPayoff.unconditional(payoff.asset, payoff.cash)
            contract = Barrier(due, *levels, True, 0.0, None)
        else:
            contract = Barrier(_NOTHING, *levels, False, 0.0, None, None, payment, payment)
    return monitor_barrier(process, terms, extra, contract, binary=True)
