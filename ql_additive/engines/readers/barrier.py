"""Reads single and double barrier options."""

import math
from typing import Any

import QuantLib as ql

from ...bridge.terms import BarrierTerms, DoubleBarrierTerms
from ...contracts.market import Market
from ...contracts.products import Barrier, CashToday, Vanilla
from ...errors import AdditiveError, real
from ...market.monitoring import MAX_DATES, observations
from ...market.process import reference_date
from ...market.snapshot import snapshot_at
from .common import ExtraTerms, read_payoff

_REMEDY = (
    "pass touched=True to price it as a barrier touched, or touched=False if it is alive between "
    "two monitoring dates"
)


def read_barrier(
    process: Any, terms: BarrierTerms | DoubleBarrierTerms, extra: ExtraTerms
) -> tuple[Barrier | Vanilla | CashToday, Market]:
    """Return the option and its market. One that has been hit is a vanilla, or a rebate due now."""
    expiry, (at_expiry, _) = terms.expiry, snapshot_at(process, [], terms.expiry)
    spot = at_expiry.spot
    if isinstance(terms, BarrierTerms):
        low, high, knock_in = _single(terms, spot, extra.touched)
    else:
        low, high, knock_in = _double(terms, spot, extra.touched)
    payoff, rebate = read_payoff(terms.payoff), real("rebate", terms.rebate)
    after_hit = Vanilla(payoff) if knock_in else CashToday(rebate)
    if extra.touched:
        return after_hit, at_expiry
    if extra.monitoring is None:
        days = 1 + (expiry - reference_date(process)) // MAX_DATES
        seen = observations(process, ql.Period(days, ql.Days), expiry)
        market, monitored, observed_now = snapshot_at(process, seen, expiry)[0], None, True
    else:
        seen = extra.monitoring.observations(process, expiry)
        if not seen and extra.touched is None:
            raise AdditiveError(
                f"no monitoring date is left from today to the expiry on {expiry}; check the "
                "dates, or pass touched= to say how the monitoring ended"
            )
        market, observed = snapshot_at(process, seen, expiry)
        monitored, observed_now = observed & ~market.is_today, bool(observed[market.is_today].any())
    if observed_now and not low < spot < high:
        if extra.touched is False:
            raise AdditiveError(
                f"touched=False cannot hold: the barrier is monitored now, and the spot "
                f"{spot:g} has reached it; pass touched=True, or leave today out"
            )
        return after_hit, at_expiry
    return Barrier(payoff, low, high, knock_in, rebate, monitored), market


def _single(terms: BarrierTerms, spot: float, touched: bool | None) -> tuple[float, float, bool]:
    """Return the low and high barriers, and whether they knock in."""
    level = real("barrier", terms.level, least=0)
    down = terms.kind in (ql.Barrier.DownIn, ql.Barrier.DownOut)
    low, high = (level, math.inf) if down else (-math.inf, level)
    if touched is None and not low <= spot <= high:
        raise AdditiveError(f"barrier touched: the spot {spot:g} is beyond {level:g}; {_REMEDY}")
    return low, high, terms.kind in (ql.Barrier.DownIn, ql.Barrier.UpIn)


def _double(
    terms: DoubleBarrierTerms, spot: float, touched: bool | None
) -> tuple[float, float, bool]:
    if terms.kind not in (ql.DoubleBarrier.KnockIn, ql.DoubleBarrier.KnockOut):
        raise AdditiveError(
            "KIKO and KOKI double barriers are not supported; use KnockIn or KnockOut, or "
            "write the payoff for priceOnPaths"
        )
    low = real("low barrier", terms.low, least=0)
    high = real("high barrier", terms.high, above=low)
    if touched is None and not low < spot < high:
        raise AdditiveError(
            f"barrier(s) already touched: the spot {spot:g} is not between {low:g} and "
            f"{high:g}; {_REMEDY}"
        )
    return low, high, terms.kind == ql.DoubleBarrier.KnockIn
