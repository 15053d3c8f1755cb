import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st

from ql_additive.quotes.black import black_price, implied_deviation


@given(st.floats(1e-3, 3), st.floats(-7, 7))
def test_black_volatility_round_trip(deviation, distance):
    moneyness, deviations = np.exp([distance * deviation]), np.array([deviation])
    price = black_price(moneyness, deviations)
    sign = 1 if moneyness[0] >= 1 else -1
    assert price[0] == pytest.approx(ql.blackFormula(sign, moneyness[0], 1, deviation), abs=1e-7)
    assert implied_deviation(moneyness, price) == pytest.approx(deviations, rel=1e-8)
