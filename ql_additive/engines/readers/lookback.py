"""Reads the four lookback options."""

import math
from dataclasses import replace
from typing import Any

import QuantLib as ql

from ..._arrays import Flags
from ...bridge.terms import LookbackTerms
from ...contracts.exercise import Window
from ...contracts.market import Market
from ...contracts.products import Lookback
from ...errors import AdditiveError, real
from ...market.monitoring import Monitoring, Observation
from ...market.process import reference_date, time_to
from ...market.snapshot import dated_nodes
from ...market.time_steps import TimeSteps
from .common import ExtraTerms, read_market, read_monitoring, read_payoff


def read_lookback(process: Any, terms: LookbackTerms, extra: ExtraTerms) -> tuple[Lookback, Market]:
    """Return the option, and the market at its monitoring dates and at expiry."""
    if terms.floating:
        terms.payoff.require("floating")
        payoff, side = None, -terms.payoff.sign
    else:
        payoff, side = read_payoff(terms.payoff), terms.payoff.sign
    so_far = -side * math.inf if terms.minmax is None else real("minmax", terms.minmax, least=0)
    multiplier = real("lambda", terms.multiplier, above=0)
    _check_period(terms, reference_date(process))
    monitored: Flags | Window
    if extra.monitoring is None:
        market, monitored, prices = _continuous(process, terms, extra)
    else:
        seen = _observations(process, terms, extra.monitoring)
        market, (observed,) = read_market(process, terms, extra, seen)
        monitored, prices = observed & ~market.is_today, market.prices_today(observed).tolist()
    contract = Lookback(payoff, side, so_far, monitored, multiplier)
    for price in prices:
        contract = replace(contract, so_far=contract.extreme_with(price))
    return contract, market


def _continuous(
    process: Any, terms: LookbackTerms, extra: ExtraTerms
) -> tuple[Market, Flags | Window, list[float]]:
    """Return the market, the lookback period, and the prices that it observes today.

    A period with no length left is given as flags, which mark one node or none.
    """
    today = reference_date(process)
    start = today if terms.start is None else terms.start
    end = terms.expiry if terms.end is None else terms.end
    edges = [dated_nodes(process, edge) if edge > today else [] for edge in (start, end)]
    market, (first, last) = read_market(process, terms, extra, *edges, daily=start < end)
    prices = [market.spot, *market.prices_today(market.is_today)] if start == today <= end else []
    if start >= end:
        return market, last, prices
    return (
        market,
        Window(int(first.argmax()) if start > today else None, int(last.argmax())),
        prices,
    )


def _check_period(terms: LookbackTerms, today: ql.Date) -> None:
    for edge in (terms.start, terms.end):
        if edge is not None and edge > terms.expiry:
            raise AdditiveError(
                f"the lookback period reaches {edge}, after expiry on {terms.expiry}"
            )
    if terms.start is not None and terms.start < today:
        raise AdditiveError(
            f"the lookback period began on {terms.start}, and this instrument cannot hold the "
            "extreme since; use ContinuousFixedLookbackOption with its minmax"
        )


def _observations(
    process: Any, terms: LookbackTerms, monitoring: Monitoring | TimeSteps
) -> list[Observation]:
    """Return the observations that fall in the lookback period."""

    def lag(observation: Observation, edge: ql.Date) -> float:
        t, date = observation
        return round(t - time_to(process, edge), 12) if date is None else float(date - edge)

    seen = [
        each
        for each in read_monitoring(process, terms, monitoring)
        if (terms.start is None or lag(each, terms.start) >= 0)
        and (terms.end is None or lag(each, terms.end) <= 0)
    ]
    if not seen and (terms.end is None or terms.end > reference_date(process)):
        raise AdditiveError(
            "no monitoring date is left in the lookback period; pass dates or time steps that "
            "fall in it, or if minmax is final, price the payoff as a vanilla option"
        )
    return seen
