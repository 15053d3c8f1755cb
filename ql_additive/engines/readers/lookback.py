"""Reads the four lookback options."""

import math
from dataclasses import replace
from typing import Any

import QuantLib as ql

from ...bridge.terms import LookbackTerms
from ...contracts.market import Market
from ...contracts.products import Lookback
from ...errors import AdditiveError, real
from ...market.monitoring import Observation
from ...market.process import reference_date, time_to
from ...market.snapshot import snapshot_at
from .common import ExtraTerms, read_payoff


def read_lookback(process: Any, terms: LookbackTerms, extra: ExtraTerms) -> tuple[Lookback, Market]:
    """Return the option, and the market at its monitoring dates and at expiry."""
    if terms.floating:
        terms.payoff.require("floating")
        payoff, side = None, -terms.payoff.sign
    else:
        payoff, side = read_payoff(terms.payoff), terms.payoff.sign
    so_far = -side * math.inf if terms.minmax is None else real("minmax", terms.minmax, least=0)
    market, observed = snapshot_at(process, _observations(process, terms, extra), terms.expiry)
    multiplier = real("lambda", terms.multiplier, above=0)
    contract = Lookback(payoff, side, so_far, observed & ~market.is_today, multiplier)
    if observed[market.is_today].any():
        contract = replace(contract, so_far=contract.extreme_with(market.spot))
    return contract, market


def _observations(process: Any, terms: LookbackTerms, extra: ExtraTerms) -> list[Observation]:
    """Return the observations that fall in the lookback period."""
    assert extra.monitoring is not None
    today = reference_date(process)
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

    def lag(observation: Observation, edge: ql.Date) -> float:
        t, date = observation
        return round(t - time_to(process, edge), 12) if date is None else float(date - edge)

    seen = [
        each
        for each in extra.monitoring.observations(process, terms.expiry)
        if (terms.start is None or lag(each, terms.start) >= 0)
        and (terms.end is None or lag(each, terms.end) <= 0)
    ]
    if not seen and (terms.end is None or terms.end > today):
        raise AdditiveError(
            "no monitoring date is left in the lookback period; pass dates or time steps that "
            "fall in it, or if minmax is final, price the payoff as a vanilla option"
        )
    return seen
