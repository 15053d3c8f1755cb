"""Reads Asian options: their fixings, past and future, become weights on the market's nodes."""

import math
from collections import Counter
from typing import Any

import numpy as np
import QuantLib as ql

from ...bridge.terms import AsianTerms, ContinuousAsianTerms
from ...contracts.market import Market
from ...contracts.payoff import StrikedPayoff
from ...contracts.products import Asian, ContinuousAsian
from ...errors import AdditiveError, real, warn
from ...market.clock import date_of
from ...market.monitoring import MAX_DATES
from ...market.process import linked, model_clock, reference_date
from ...market.snapshot import dated_nodes
from .common import ExtraTerms, read_market, read_payoff


def read_asian(process: Any, terms: AsianTerms, extra: ExtraTerms) -> tuple[Asian, Market]:
    """Return the option, and the market at the fixings to come and at expiry."""
    sign = terms.payoff.sign
    payoff = StrikedPayoff.plain(sign, 0.0) if extra.average_strike else read_payoff(terms.payoff)
    if len(terms.dates) > MAX_DATES:
        raise AdditiveError(f"{len(terms.dates)} fixings are over the limit of {MAX_DATES:,} dates")
    dates = sorted(terms.dates, key=ql.Date.serialNumber)
    if dates and dates[-1] > terms.expiry:
        raise AdditiveError(
            f"last fixing date must be before exercise date: {dates[-1]} is after {terms.expiry}"
        )
    if terms.history is None:
        past, count, future = _accumulated(terms, dates, reference_date(process))
    else:
        past, count, future = _listed(terms, terms.history, dates)
    total = count + len(future)
    if not total:
        raise AdditiveError("the option has no fixings; give it fixing dates or past fixings")
    repeats = Counter(date.serialNumber() for date in future)
    fixings = dated_nodes(process, *map(date_of, repeats)) if repeats else []
    market, (fixes,) = read_market(process, terms, extra, fixings)
    weights = np.zeros(fixes.size)
    weights[fixes] = np.array([*repeats.values()]) / total
    return Asian(payoff, terms.geometric, past / total, weights, extra.average_strike), market


def read_continuous_asian(
    process: Any, terms: ContinuousAsianTerms, extra: ExtraTerms
) -> tuple[ContinuousAsian, Market]:
    """Return the option, and the market on every day to expiry."""
    if extra.average_strike or extra.monitoring is not None:
        raise AdditiveError(
            "a ContinuousAveragingAsianOption has a fixed strike and no dates, so its engine takes "
            "no monitoring or average strike; fixing dates belong to DiscreteAveragingAsianOption"
        )
    market, _ = read_market(process, terms, extra, daily=True)
    payoff, clock = read_payoff(terms.payoff), model_clock(process)
    start = extra.average_start if terms.start is None else terms.start
    elapsed = 0.0 if start is None else -clock(start)
    if elapsed == 0:
        return ContinuousAsian(payoff, terms.geometric), market
    if elapsed < 0:
        raise AdditiveError(
            f"a continuous average that starts after today, on {start}, is not supported; daily "
            "fixings in a DiscreteAveragingAsianOption are a different contract, but close to it"
        )
    if extra.running_average is None:
        raise AdditiveError(
            f"the average began on {start}, and this engine was not given its value so far; use "
            "qla.ContinuousArithmeticAsianLevyEngine(process, runningAverage)"
        )
    so_far = real(
        "runningAverage", linked("runningAverage", extra.running_average).value(), above=0
    )
    share = elapsed / (elapsed + float(market.times[-1]))
    past = share * (math.log(so_far) if terms.geometric else so_far)
    return ContinuousAsian(payoff, terms.geometric, past, 1 - share), market


def _accumulated(
    terms: AsianTerms, dates: list[ql.Date], today: ql.Date
) -> tuple[float, int, list[ql.Date]]:
    """Return the sum of past fixings (or their logarithms), their number, and the future dates."""
    future, count = [date for date in dates if date >= today], terms.past_count
    past, evaluation = len(dates) - len(future), ql.Settings.instance().evaluationDate
    if past and dates[past - 1] >= evaluation:
        raise AdditiveError(
            f"the fixing on {dates[past - 1]} is still to be made, but the curves start later, on "
            f"{today}; build them on the evaluation date"
        )
    if 0 < past < count:
        warn(
            f"pastFixings is {count}, and {past} of the fixing dates are past: check that the "
            "accumulator includes them, or list all past dates or none"
        )
    if past > count:
        raise AdditiveError(
            f"{past} fixing dates are before {today}, but pastFixings is "
            f"{count}; pass their running accumulator and number, or use allPastFixings"
        )
    if not count:
        return 0.0, 0, future
    if future and future[0] < evaluation:
        raise AdditiveError(
            f"the fixing on {future[0]} is before the evaluation date but not before the curves' "
            f"reference date {today}, so pastFixings may or may not count it; align the two dates"
        )
    if not terms.geometric:
        if not 0 <= terms.accumulator < math.inf:
            raise AdditiveError(
                f"non negative running sum required: {terms.accumulator} not allowed"
            )
        return terms.accumulator, count, future
    if not 0 < terms.accumulator < math.inf:
        raise AdditiveError(
            f"positive running product required: {terms.accumulator} not allowed; if it "
            "overflowed, pass the fixings themselves as allPastFixings"
        )
    return math.log(terms.accumulator), count, future


def _listed(
    terms: AsianTerms, history: tuple[float, ...], dates: list[ql.Date]
) -> tuple[float, int, list[ql.Date]]:
    """As `_accumulated`, where the dates before the evaluation date take the first values."""
    today = ql.Settings.instance().evaluationDate
    count = sum(date < today for date in dates)
    if count > len(history):
        raise AdditiveError(
            "Not enough past fixings have been provided for the required historical fixing "
            f"dates: {count} are before {today}, and allPastFixings has {len(history)}"
        )
    if history and not (dates and dates[0] <= today):
        warn(
            "allPastFixings is not used, because every fixing date is in the future; list the "
            "past dates too"
        )
    if terms.geometric:
        values = [math.log(real("past fixing", value, above=0)) for value in history[:count]]
    else:
        values = [real("past fixing", value) for value in history[:count]]
    return math.fsum(values), count, dates[count:]
