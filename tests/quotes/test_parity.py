import math

import numpy as np
import pytest
import QuantLib as ql
from quotes.chains import CURVES, MARKET, RATE, SPOT, YIELD, chain, forward

from ql_additive import AdditiveError, Brownian, calibrate, readQuotes

START = ql.Date(15, 1, 2025)


def assert_curves(quotes, tolerance):
    assert quotes.forward == pytest.approx([forward(t) for t in quotes.time], rel=tolerance)
    assert quotes.discount == pytest.approx(np.exp(-RATE * quotes.time), rel=tolerance)


def moved(record, by):
    return record | {"bid": record["bid"] + by, "ask": record["ask"] + by}


def test_exact_prices_give_exact_curves_between_and_beyond_expiries():
    quotes = readQuotes(chain(), **MARKET)
    assert_curves(quotes, 1e-10)
    for t in (0.01, 0.7, 10):
        assert quotes.riskFreeTS.discount(t) == pytest.approx(math.exp(-RATE * t), rel=1e-8)
        assert quotes.dividendTS.discount(t) == pytest.approx(math.exp(-YIELD * t), rel=1e-8)


def test_a_steep_curve_is_not_smoothed_away():
    factors = {37: 1.001, 156: 0.97, 366: 0.99}
    records = [
        r | {"price": r["price"] * factor * math.exp(RATE * day / 365)}
        for day, factor in factors.items()
        for r in chain(days=[day])
    ]
    curve = readQuotes(records, **MARKET).riskFreeTS
    assert {day: curve.discount(START + day) for day in factors} == pytest.approx(factors, rel=1e-9)


def test_stale_quotes_are_ignored_and_counted():
    records = chain(half_spread=0.2)
    for index, by in ((0, 30), (1, 12), (27, -25), (34, 8)):
        records[index] = moved(records[index], by)
    quotes = readQuotes(records, **MARKET)
    assert_curves(quotes, 5e-5)
    assert "21 pairs, 4 of them stale" in str(quotes)


def test_token_quotes_do_not_outvote_the_real_ones():
    records = chain(half_spread=0.2, deviations=np.linspace(-3, 3, 13))
    for record in records:
        depth = (SPOT - record["strike"]) * (1 if record["type"] == "call" else -1)
        if depth > 0.05 * SPOT:
            record |= {"bid": 0.5, "ask": 3 * record["ask"]}
    assert_curves(readQuotes(records, **MARKET), 2e-3)


def test_thin_expiries_borrow_the_rate_of_their_neighbours():
    two_strikes = chain(days=[90], half_spread=0.2, deviations=(0, 0.04))
    two_strikes[0] = moved(two_strikes[0], 0.1)  # alone, this would be a rate of -4%
    one_strike = chain(days=[200], half_spread=0.2, deviations=(0,))
    calls = chain(days=[300], half_spread=0.2)[:7]
    quotes = readQuotes(chain(half_spread=0.2) + two_strikes + one_strike + calls, **MARKET)
    assert_curves(quotes, 1e-4)
    assert "for lack of pairs, on 2025-11-11" in str(quotes)


def test_noisy_narrow_expiries_give_a_sober_curve():
    noise = iter(np.random.default_rng(1).uniform(-0.05, 0.05, 1000))
    records = chain(days=range(20, 50), half_spread=0.2, deviations=np.linspace(-0.2, 0.2, 5))
    curve = readQuotes([moved(r, next(noise)) for r in records], **MARKET).riskFreeTS
    daily = np.diff([-365 * math.log(curve.discount(START + day)) for day in range(60)])
    assert np.abs(daily - RATE).max() < 0.015


def test_the_users_curves_win():
    rates = ql.YieldTermStructureHandle(ql.FlatForward(START, 0.05, ql.Actual360()))
    both = readQuotes(chain(), spot=SPOT, riskFreeTS=rates, dividendTS=0.0)
    assert both.riskFreeTS is rates
    assert both.time[0] == 37 / 360
    assert both.forward[0] == pytest.approx(SPOT * math.exp(0.05 * 37 / 360))
    for name, rate in CURVES.items():
        assert_curves(readQuotes(chain(), **MARKET, **{name: rate}), 1e-10)
        curve = getattr(readQuotes(chain(), **MARKET, **{name: 0.07}), name)
        assert curve.discount(1.0) == pytest.approx(math.exp(-0.07))


def test_curves_that_contradict_parity_are_noted():
    records = chain(half_spread=0.2)
    assert "disagree" not in str(readQuotes(records, **MARKET, **CURVES))
    with pytest.warns(UserWarning, match="disagree with put-call parity"):
        wrong = readQuotes(records, **MARKET, riskFreeTS=RATE, dividendTS=0.05)
    assert "disagree with put-call parity at 3 of 3" in str(wrong)


@pytest.mark.parametrize("unit", [0.1, 100])
def test_prices_in_other_units_are_not_taken_for_interest(unit):
    with pytest.raises(AdditiveError, match="in the units of the strikes"):
        readQuotes([r | {"price": r["price"] * unit} for r in chain()], **MARKET)


def test_what_parity_cannot_settle_gives_a_warning():
    with pytest.warns(UserWarning, match="but the spot is 1390"):
        readQuotes(chain(), spot=1390)
    with pytest.warns(UserWarning, match="so short a chain"):
        readQuotes(chain(days=[5]), spot=1.005 * SPOT)
    week = chain(days=[7], half_spread=0.2, deviations=(-0.6, -0.3, 0, 0.3, 0.6))
    week[:5] = map(moved, week[:5], (0.1, -0.1, 0.1, 0, -0.1))
    with pytest.warns(UserWarning, match=r"rate to 2025-01-22 only as .* pass riskFreeTS="):
        readQuotes(week, **MARKET)


def test_calls_alone_need_curves():
    calls = [record for record in chain() if record["type"] == "call"]
    with pytest.raises(AdditiveError, match="pass both riskFreeTS= and dividendTS="):
        readQuotes(calls, riskFreeTS=RATE, **MARKET)
    fit = calibrate(readQuotes(calls, **MARKET, **CURVES), Brownian)
    assert (fit.quotes_used, fit.model.sigma) == (len(calls), pytest.approx(0.2))


def test_swapped_types_and_single_strikes_are_refused():
    swapped = [r | {"type": "put" if r["type"] == "call" else "call"} for r in chain()]
    for records in (swapped, chain(deviations=(0,))):
        with pytest.raises(AdditiveError, match="pass riskFreeTS="):
            readQuotes(records, **MARKET)


def test_curves_must_cover_the_quotes_and_hold_still():
    late = ql.FlatForward(START + 2, RATE, ql.Actual365Fixed())
    with pytest.raises(
        AdditiveError, match="starts on 2025-01-17 but the quotes are of 2025-01-15"
    ):
        readQuotes(chain(), riskFreeTS=late, **MARKET)
    short = ql.DiscountCurve([START, START + 200], [1, 0.98], ql.Actual365Fixed())
    with pytest.raises(AdditiveError, match="riskFreeTS ends on 2025-08-03"):
        readQuotes(chain(), riskFreeTS=short, **MARKET)
    rate = ql.SimpleQuote(RATE)
    live = ql.FlatForward(START, ql.QuoteHandle(rate), ql.Actual365Fixed())
    quotes = readQuotes(chain(), riskFreeTS=live, **MARKET)
    rate.setValue(0.05)
    with pytest.raises(AdditiveError, match="curves have changed"):
        calibrate(quotes, Brownian)
