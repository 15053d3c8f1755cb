import numpy as np
import pytest
import QuantLib as ql
from support import MODELS

import ql_additive as qla
from ql_additive import AdditiveError, blackVolSurface

TODAY = ql.Date(15, 1, 2025)


def market(model, counter=None, spot=None):
    counter = counter or ql.Actual365Fixed()
    q, r = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, counter)) for x in (0.01, 0.04))
    return qla.AdditiveProcess(ql.QuoteHandle(spot or ql.SimpleQuote(100)), q, r, model)


@pytest.mark.parametrize(
    ("model", "counter"),
    [
        (qla.ATS(0.5, [0.1, 0.3], [0.17, 0.25], [0.08, 0.3], [9, 4]), ql.Actual365Fixed()),
        (qla.VarianceGamma(0.12, 0.2, -0.14), ql.Thirty360(ql.Thirty360.BondBasis)),
        (qla.SLA(0.12), ql.Actual360()),
        (MODELS["JumpMixture"], ql.Actual365Fixed()),
        (MODELS["user"], ql.Actual365Fixed()),
    ],
    ids=["ATS", "VarianceGamma", "SLA", "JumpMixture", "user"],
)
def test_quantlibs_engine_reprices_the_model_between_nodes(model, counter):
    process = market(model, counter)
    surface = ql.BlackVolTermStructureHandle(blackVolSurface(process, TODAY + 200))
    black = ql.BlackScholesMertonProcess(
        process.stateVariable(), process.dividendYield(), process.riskFreeRate(), surface
    )
    random = np.random.default_rng(0)
    for day in [1, 2, 200, *random.integers(1, 200, 60).tolist()]:
        strike = 100 * np.exp(0.25 * (day / 365) ** 0.5 * random.normal())
        payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + day))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(black))
        price, allowed = option.NPV(), max(1e-4 * option.vega(), 1e-5)
        option.setPricingEngine(qla.AnalyticLewisEngine(process))
        assert price == pytest.approx(option.NPV(), abs=allowed), (day, strike)


def test_the_surface_is_a_snapshot_with_a_stated_range():
    spot = ql.SimpleQuote(100)
    process = market(qla.Brownian(0.2), spot=spot)
    surface = blackVolSurface(process)
    assert (surface.minStrike(), surface.maxStrike()) == (25, 300)
    assert surface.maxDate() == ql.Date(15, 1, 2028)
    spot.setValue(50)
    process.setModel(qla.Brownian(0.4))
    for t, strike in ((0.001, 25), (0.01, 101), (2.9, 300)):
        assert surface.blackVol(t, strike) == pytest.approx(0.2, abs=1e-6)
    for t, strike in ((3.1, 100), (1.0, 24)):
        with pytest.raises(RuntimeError, match=r"past max curve time|outside the curve domain"):
            surface.blackVol(t, strike)


def test_the_surface_starts_today_on_curves_with_a_settlement_lag():
    q, r = (
        ql.YieldTermStructureHandle(ql.FlatForward(2, ql.TARGET(), rate, ql.Actual365Fixed()))
        for rate in (0.01, 0.04)
    )
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    process = qla.AdditiveProcess(spot, q, r, MODELS["NIG"])
    surface = blackVolSurface(process, TODAY + 20)
    for day, lagged in ((1, 0), (5, 3)):
        forward, discount = 100 * np.exp(0.03 * lagged / 365), np.exp(-0.04 * lagged / 365)
        deviation = surface.blackVariance(TODAY + day, 101.0) ** 0.5
        expected = qla.AnalyticLewisEngine(process).prices(1, [101], TODAY + day)[0]
        price = ql.blackFormula(1, 101, forward, deviation, discount)
        assert price == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("days", [1, 2, 3])
def test_a_short_surface_far_from_the_money(days):
    surface = blackVolSurface(market(qla.Brownian(0.2)), TODAY + days, 200, 300)
    assert surface.blackVol(TODAY + days, 250) == pytest.approx(0.2, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (qla.Brownian(0.2), {"maxDate": TODAY}, "is not after"),
        (qla.Brownian(0.2), {"minStrike": 90, "maxStrike": 80}, "maxStrike=80"),
        (qla.SLA(0.9), {}, "raise minStrike"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(AdditiveError, match=message):
        blackVolSurface(market(model), **arguments)
