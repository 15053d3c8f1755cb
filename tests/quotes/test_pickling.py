import copy
import pickle

import numpy as np
import pytest
import QuantLib as ql
from quotes.chains import MARKET, chain

from ql_additive import AdditiveError, Brownian, calibrate, readQuotes

START = ql.Date(15, 1, 2025)


def test_quotes_come_back_whole_on_any_date():
    records = chain(half_spread=0.2)
    quotes = readQuotes([*records, records[0]], **MARKET)
    stored = pickle.dumps(quotes)
    ql.Settings.instance().evaluationDate = START + 400
    again = pickle.loads(stored)
    assert (repr(again), again.left_out) == (repr(quotes), quotes.left_out)
    for name in ("expiry", "strike", "sign", "bid", "ask", "time", "forward", "discount"):
        assert np.array_equal(getattr(again, name), getattr(quotes, name))
        assert not getattr(again, name).flags.writeable
    for t in (0.001, 0.3, 7.7, 42.1, 130):
        assert again.dividendTS.discount(t) == pytest.approx(
            quotes.dividendTS.discount(t), rel=1e-9
        )
    assert calibrate(again, Brownian).model == calibrate(quotes, Brownian).model
    assert copy.copy(quotes).riskFreeTS is quotes.riskFreeTS


@pytest.mark.parametrize(
    "counter",
    [ql.Actual360(), ql.Thirty360(ql.Thirty360.European), ql.ActualActual(ql.ActualActual.ISDA)],
    ids=str,
)
def test_a_users_curve_keeps_its_days_and_its_end(counter):
    dates = [START + day for day in (0, 100, 300, 900)]
    curve = ql.CubicZeroCurve(dates, [0.039, 0.04, 0.041, 0.038], counter)
    quotes = readQuotes(chain(), riskFreeTS=curve, **MARKET)
    again = pickle.loads(pickle.dumps(quotes))
    assert (again.riskFreeTS.dayCounter(), again.riskFreeTS.maxDate()) == (counter, dates[-1])
    assert not again.riskFreeTS.allowsExtrapolation()
    for day in range(0, 900, 7):
        wanted = curve.discount(START + day)
        assert again.riskFreeTS.discount(START + day) == pytest.approx(wanted, rel=1e-14)


def test_what_cannot_be_restored_is_refused():
    rate = ql.SimpleQuote(0.04)
    curve = ql.FlatForward(START, ql.QuoteHandle(rate), ql.Business252(ql.TARGET()))
    quotes = readQuotes(chain(), riskFreeTS=curve, **MARKET)
    with pytest.raises(AdditiveError, match=r"Business/252\(TARGET\) cannot be pickled"):
        pickle.dumps(quotes)
    rate.setValue(0.05)
    with pytest.raises(AdditiveError, match="curves have changed"):
        pickle.dumps(quotes)
