import math

import pytest
import QuantLib as ql
from quotes.chains import MARKET, RATE, SPOT, chain, forward

import ql_additive as qla

DATE = ql.Date(15, 1, 2025)
PRICE = ql.blackFormula(ql.Option.Call, SPOT, forward(1), 0.2, math.exp(-RATE))
PAYOFF, EXERCISE = ql.PlainVanillaPayoff(ql.Option.Call, SPOT), ql.EuropeanExercise(DATE + 365)
REMEDY = r"evaluationDate = fit\.date, which is ql\.Date\(15, 1, 2025\)"


def move_to(date):
    ql.Settings.instance().evaluationDate = date


def fitted():
    return qla.calibrate(qla.readQuotes(chain(), **MARKET), qla.Brownian)


def call(process):
    option = ql.VanillaOption(PAYOFF, EXERCISE)
    option.setPricingEngine(qla.AnalyticLewisEngine(process))
    return option


def test_all_but_pricing_works_before_the_date_is_set():
    move_to(ql.Date(1, 6, 2030))
    fit = fitted()
    option, surface = call(fit.process), qla.blackVolSurface(fit.process, DATE + 30)
    assert fit.process.riskFreeRate().discount(DATE + 365) == pytest.approx(math.exp(-RATE))
    assert surface.blackVol(DATE + 20, SPOT) == pytest.approx(0.2)
    assert "2030-06-01" in fit.report()
    assert ql.Settings.instance().evaluationDate == ql.Date(1, 6, 2030)
    move_to(fit.date)
    assert option.NPV() == pytest.approx(PRICE)
    fit.spot.setValue(1400)
    assert (fit.process.model(), fit.process.x0()) == (fit.model, 1400)


@pytest.mark.parametrize("days", [-1, 1, 365, 2000])
def test_pricing_on_another_date_is_refused_even_past_expiry(days):
    process = fitted().process
    option, book, books = call(process), ql.CompositeInstrument(), ql.CompositeInstrument()
    book.add(option)
    books.add(book)
    barrier = ql.BarrierOption(ql.Barrier.DownOut, 1000, 0, PAYOFF, EXERCISE)
    barrier.setPricingEngine(
        qla.MCBarrierEngine(process, monitoring=ql.Period("1M"), requiredSamples=1000)
    )
    assert books.NPV() == pytest.approx(PRICE)
    move_to(DATE + days)
    for price in (
        option.NPV,
        option.delta,
        books.NPV,
        barrier.NPV,
        lambda: qla.PathGenerator(process, [1.0]).paths(1),
        lambda: qla.AnalyticLewisEngine(process).prices(ql.Option.Call, [SPOT], DATE + 365),
        lambda: qla.priceOnPaths(process, [1.0], lambda paths: paths[:, 1], requiredSamples=1000),
    ):
        with pytest.raises(qla.AdditiveError, match=REMEDY):
            price()
    move_to(DATE)
    assert books.NPV() == pytest.approx(PRICE)


def test_the_model_can_be_carried_to_another_day():
    model = fitted().model
    move_to(DATE + 292)
    zero = ql.YieldTermStructureHandle(ql.FlatForward(DATE + 292, 0.0, ql.Actual365Fixed()))
    option = call(qla.AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(SPOT)), zero, zero, model))
    assert option.NPV() == pytest.approx(ql.blackFormula(ql.Option.Call, SPOT, SPOT, 0.2**1.5))
    move_to(DATE + 400)
    assert option.NPV() == 0
