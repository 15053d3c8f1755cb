"""Reads single and double barrier options."""

import math
from dataclasses import replace
from typing import Any

import QuantLib as ql

from ...bridge.terms import BarrierTerms, DoubleBarrierTerms, ExerciseTerms, Terms
from ...contracts.market import Market
from ...contracts.payoff import StrikedPayoff
from ...contracts.products import Barrier, CashToday, Vanilla
from ...errors import AdditiveError, real
from ...market.monitoring import Observation
from ...market.process import reference_date, time_to
from .common import (
    ExtraTerms,
    exercise_dates,
    pays_at_expiry,
    read_exercise,
    read_market,
    read_monitoring,
    read_payoff,
)

_REMEDY = (
    "pass touched=True to price it as a barrier touched, or touched=False if it is alive between "
    "two monitoring dates"
)


def read_barrier(
    process: Any, terms: BarrierTerms | DoubleBarrierTerms, extra: ExtraTerms
) -> tuple[Barrier | Vanilla | CashToday, Market]:
    """Return the option and its market. One that has been hit is a vanilla, or a rebate due now."""
    payoff, rebate = read_payoff(terms.payoff), real("rebate", terms.rebate)
    low, high, knock_in = _single(terms) if isinstance(terms, BarrierTerms) else _double(terms)
    binary = pays_at_expiry(terms)  # QuantLib's way to write a European binary barrier option
    if extra.ignore_binary_strike and isinstance(terms, DoubleBarrierTerms):
        terms.payoff.require("cash")
        payoff, binary = StrikedPayoff.unconditional(0.0, payoff.cash), True
    contract = Barrier(payoff, low, high, knock_in, rebate, monitored=None)
    return monitor_barrier(process, terms, extra, contract, binary)


def monitor_barrier(
    process: Any, terms: Terms, extra: ExtraTerms, contract: Barrier, binary: bool
) -> tuple[Barrier | Vanilla | CashToday, Market]:
    """Put a barrier on its dates, and apply ``touched`` and today's observation.

    QuantLib's ``binary`` options use an American exercise for the period of monitoring, and take a
    spot beyond the barrier for a hit.
    """
    continuous, seen = extra.monitoring is None, _observations(process, terms, extra, binary)
    if binary and terms.exercise.style == "American":
        terms = replace(terms, exercise=ExerciseTerms("European", (terms.expiry,)))
    daily = terms.exercise.style == "American" or (continuous and not extra.touched)
    dates = exercise_dates(process, terms)
    market, (observed, exercisable) = read_market(process, terms, extra, seen, dates, daily=daily)
    contract = replace(contract, exercise=read_exercise(terms, exercisable))
    spot, prices = market.spot, market.prices_today(observed | continuous)
    if extra.touched:
        return _after_hit(contract, market, spot)
    if extra.touched is None and not (binary and (continuous or prices.size)):
        _check_spot(terms, contract, spot)
    for price in [spot] * continuous + prices.tolist():
        if not contract.low < price < contract.high:
            if extra.touched is False:
                raise AdditiveError(
                    f"touched=False cannot hold: the barrier is monitored now, and the spot "
                    f"{price:g} has reached it; pass touched=True, or leave today out"
                )
            return _after_hit(contract, market, price)
    return replace(contract, monitored=None if continuous else observed & ~market.is_today), market


def _observations(process: Any, terms: Terms, extra: ExtraTerms, binary: bool) -> list[Observation]:
    """Return the monitoring dates that are still to come."""
    if extra.touched:
        return []
    first = terms.exercise.dates[0]
    opens_later = binary and terms.exercise.style == "American" and first > reference_date(process)
    if extra.monitoring is None:
        if opens_later:
            raise AdditiveError(
                f"American option with window exercise not handled yet: this binary option is "
                f"monitored only from {first}; pass monitoring= to check it on dates from then, "
                "which is another contract, since it misses the hits between them"
            )
        return []
    seen = read_monitoring(process, terms, extra.monitoring)
    if opens_later:
        start = time_to(process, first)
        seen = [(t, date) for t, date in seen if (t >= start if date is None else date >= first)]
    if not seen and extra.touched is None:
        raise AdditiveError(
            f"no monitoring date is left from today to the expiry on {terms.expiry}; check the "
            "dates, or pass touched= to say how the monitoring ended"
        )
    return seen


def _check_spot(terms: Terms, contract: Barrier, spot: float) -> None:
    """Refuse to guess the past of a spot that is beyond a barrier, or on one of two."""
    low, high = contract.low, contract.high
    if isinstance(terms, DoubleBarrierTerms) and not low < spot < high:
        raise AdditiveError(
            f"barrier(s) already touched: the spot {spot:g} is not between {low:g} and "
            f"{high:g}; {_REMEDY}"
        )
    if not low <= spot <= high:
        level = low if spot < low else high
        raise AdditiveError(f"barrier touched: the spot {spot:g} is beyond {level:g}; {_REMEDY}")


def _after_hit(
    contract: Barrier, market: Market, price: float
) -> tuple[Vanilla | CashToday, Market]:
    """Return what an option is worth once it has been hit, with the price now at ``price``."""
    if contract.exercise is None:
        market = market.at([market.times.size - 1])
    if contract.knock_in:
        return Vanilla(contract.payoff, contract.exercise), market
    low, high = contract.paid_at_hit(-1), contract.paid_at_hit(1)
    if low != high and contract.low < price < contract.high:
        raise AdditiveError(
            "touched=True does not say which barrier was hit, and only one of them pays; the "
            "option is settled, so value it at its cash or at zero"
        )
    paid = low if price <= contract.low else high
    return CashToday(paid.cash + paid.shares * (price - market.spot), paid.shares), market


def _single(terms: BarrierTerms) -> tuple[float, float, bool]:
    """Return the low and high barriers, and whether they knock in."""
    level = real("barrier", terms.level, least=0)
    down = terms.kind in (ql.Barrier.DownIn, ql.Barrier.DownOut)
    low, high = (level, math.inf) if down else (-math.inf, level)
    return low, high, terms.kind in (ql.Barrier.DownIn, ql.Barrier.UpIn)


def _double(terms: DoubleBarrierTerms) -> tuple[float, float, bool]:
    if terms.kind not in (ql.DoubleBarrier.KnockIn, ql.DoubleBarrier.KnockOut):
        raise AdditiveError(
            "KIKO and KOKI double barriers are priced only as QuantLib defines them, with a "
            "CashOrNothingPayoff and AmericanExercise, by qla.ConvolutionEngine; for this one, "
            "write the payoff for priceOnPaths"
        )
    return *read_levels(terms), terms.kind == ql.DoubleBarrier.KnockIn


def read_levels(terms: DoubleBarrierTerms) -> tuple[float, float]:
    """Return a double barrier's levels."""
    low = real("low barrier", terms.low, least=0)
    return low, real("high barrier", terms.high, above=low)
