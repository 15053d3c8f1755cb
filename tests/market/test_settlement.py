"""Curves and volatilities that start on different days, on different day counters."""

import math

import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    ACT365,
    CALL,
    PUT,
    THIRTY,
    TODAY,
    additive,
    asian,
    assert_prices,
    barrier,
    black_scholes,
    handle,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla

SATURDAY = TODAY + 3
DAY_COUNTERS = st.sampled_from(
    [
        ACT365,
        ql.Actual360(),
        THIRTY,
        ql.ActualActual(ql.ActualActual.ISDA),
        ql.Business252(ql.TARGET()),
    ]
)
LAGS = st.integers(0, 3)


def dated(rate, date, days=ACT365):
    return ql.YieldTermStructureHandle(ql.FlatForward(date, rate, days))


def settling(rate, lag, days=ACT365):
    return ql.YieldTermStructureHandle(ql.FlatForward(lag, ql.TARGET(), rate, days))


def volatility(date, days=ACT365):
    return ql.BlackConstantVol(date, ql.NullCalendar(), 0.2, days)


def lewis(option, process):
    return npv(option, qla.AnalyticLewisEngine(process))


@pytest.mark.parametrize("make", [black_scholes, lambda **kw: additive(qla.Brownian(0.2), **kw)])
def test_the_variance_before_the_curves_start_is_kept(make):
    # Black's formula on two days of variance, and the normal law of the geometric average.
    process = make(r=dated(0.02, TODAY + 2), q=dated(0.05, TODAY + 2))
    call, digital = (
        vanilla(p, TODAY + 2) for p in (plain(), ql.CashOrNothingPayoff(CALL, 99.9, 1))
    )
    average = asian([TODAY + n for n in range(2, 6)], past=(1.0, 0), kind=ql.Average.Geometric)
    for option, engine, expected in [
        (call, qla.MCEuropeanEngine, 0.590615),
        (digital, qla.MCEuropeanEngine, 0.523993),
        (average, qla.MCDiscreteGeometricAPEngine, 0.700100),
    ]:
        assert lewis(option, process) == pytest.approx(expected, abs=1e-6)
        assert_prices(option, simulated(engine, process, 2**16), expected, resolution=0.003)


def test_a_weekend_before_the_curves_start():
    ql.Settings.instance().evaluationDate = SATURDAY
    process = black_scholes(volatility(SATURDAY), r=settling(0.03, 0), q=settling(0.01, 0))
    option = vanilla(expiry=SATURDAY + 2)
    assert lewis(option, process) == pytest.approx(0.590615, abs=1e-6)


@pytest.mark.parametrize(("days", "expected"), [(3, 0.723), (7, 1.116)])
def test_an_additive_clock_starts_on_the_evaluation_date(days, expected):
    process = additive(qla.Brownian(0.2), r=settling(0.03, 2), q=0.01)
    assert lewis(vanilla(expiry=TODAY + days), process) == pytest.approx(expected, abs=5e-4)


@settings(max_examples=150)
@given(
    st.integers(0, 20),
    st.tuples(LAGS, LAGS, LAGS),
    st.tuples(*[DAY_COUNTERS] * 3),
    st.sampled_from([0, 1, 2, 30, 400]),
    st.sampled_from([CALL, PUT]),
)
def test_any_start_dates_and_day_counters_against_quantlib(shift, lags, days, life, side):
    ql.Settings.instance().evaluationDate = today = TODAY + shift
    r, q = settling(0.04, lags[0], days[0]), settling(0.07, lags[1], days[1])
    start = today + lags[2]
    expiry = max(r.referenceDate(), q.referenceDate(), start, today + 1) + life
    process = black_scholes(volatility(start, days[2]), r=r, q=q)
    # An additive process keeps time on the risk-free day counter.
    model, curves = qla.Brownian(0.2), (handle(100.0), q, r)
    cases = [
        (process, process),
        (qla.AdditiveProcess(*curves, model), black_scholes(volatility(today, days[0]), r=r, q=q)),
        (
            qla.AdditiveProcess(*curves, model, referenceDate=start),
            black_scholes(volatility(start, days[0]), r=r, q=q),
        ),
    ]
    for payoff in (plain(side, 100.5), ql.CashOrNothingPayoff(side, 100.5, 1)):
        option = vanilla(payoff, expiry)
        for ours, native in cases:
            expected = npv(option, ql.AnalyticEuropeanEngine(native))
            assert lewis(option, ours) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("make", [black_scholes, lambda **kw: additive(qla.Brownian(0.2), **kw)])
def test_greeks_with_a_lag_against_quantlib(make):
    curves = {"r": settling(0.05, 2), "q": settling(0.02, 1)}
    option, names = (
        vanilla(expiry=TODAY + 9),
        ("delta", "gamma", "theta", "vega", "rho", "dividendRho"),
    )
    npv(option, ql.AnalyticEuropeanEngine(black_scholes(**curves)))
    expected = [getattr(option, name)() for name in names]
    lewis(option, make(**curves))
    assert [getattr(option, name)() for name in names] == pytest.approx(expected, rel=1e-6)


def test_a_barrier_is_watched_during_the_lag():
    option = barrier(ql.Barrier.DownOut, 99, 0, plain(CALL, 98), TODAY + 4)
    exact = npv(option, ql.AnalyticBarrierEngine(black_scholes(r=0.0, q=0.0)))
    lagged = black_scholes(r=settling(0.0, 2), q=settling(0.0, 2))
    assert_prices(option, simulated(qla.MCBarrierEngine, lagged, timeSteps=1), exact, 0, 0.003)
    for grid in ({"timeSteps": 4, "isBiased": True}, {"monitoring": ql.Period("1D")}):
        prices = [
            npv(option, simulated(qla.MCBarrierEngine, process, 2000, **grid))
            for process in (lagged, black_scholes(r=0.0, q=0.0))
        ]
        assert prices[0] == pytest.approx(prices[1], rel=1e-9)


def test_more_than_a_week_is_no_settlement_lag():
    assert additive(qla.Brownian(0.2), r=dated(0.0, TODAY + 7)).time(TODAY + 7) == 7 / 365
    assert additive(qla.Brownian(0.2), r=dated(0.0, TODAY + 8)).time(TODAY + 8) == 0
    process, option = black_scholes(r=dated(0.05, TODAY + 30)), vanilla(expiry=TODAY + 30)
    assert lewis(option, process) == pytest.approx(npv(option, ql.AnalyticEuropeanEngine(process)))
    engine = simulated(qla.MCBarrierEngine, process, 100, monitoring=ql.TARGET())
    with pytest.raises(RuntimeError, match="the days between cannot be monitored"):
        npv(barrier(ql.Barrier.DownOut, 90), engine)


def test_a_lag_over_a_long_holiday_warns_until_the_start_is_named():
    market = {"r": dated(0.02, TODAY + 10), "q": dated(0.05, TODAY + 10)}
    process, option = additive(qla.Brownian(0.2), **market), vanilla(plain(), TODAY + 15)
    with pytest.warns(UserWarning, match="starts 10 days after the evaluation date"):
        lewis(option, process)
    named = qla.AdditiveProcess.fromProcess(process, process.model(), referenceDate=TODAY)
    expected = npv(option, ql.AnalyticEuropeanEngine(black_scholes(**market)))
    assert lewis(option, named) == pytest.approx(expected, abs=1e-9)


def test_the_clock_follows_the_evaluation_date_under_fixed_curves():
    process = additive(qla.Brownian(0.2), r=dated(0.0, TODAY + 2), q=dated(0.0, TODAY + 2))
    option, generator = vanilla(expiry=TODAY + 4), qla.PathGenerator(process, [TODAY + 4], seed=1)
    before = lewis(option, process)
    ql.Settings.instance().evaluationDate = TODAY + 2
    assert option.NPV() == pytest.approx(before / math.sqrt(2), rel=1e-4)
    assert list(generator.timeGrid()) == [0, 2 / 365]
