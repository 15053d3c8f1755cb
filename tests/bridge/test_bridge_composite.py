"""Composites that hold instruments with Python engines."""

import weakref

import pytest
import QuantLib as ql
from counting_engine import EXPIRY, TODAY, CountingEngine, FixedEngine, Market, call, listen

import ql_additive as qla


def composite_of(*instruments):
    composite = ql.CompositeInstrument()
    for instrument in instruments:
        composite.add(instrument)
    return composite


@pytest.mark.parametrize("engine_first", [True, False])
def test_the_engine_is_set_before_or_after_adding(engine_first):
    market = Market()
    engine = CountingEngine(market.process)
    option = call(engine if engine_first else None)
    composite = composite_of(ql.Stock(ql.QuoteHandle(market.spot)), option)
    composite.add(instrument=option, multiplier=2)
    composite.subtract(call(market.native(), 110), 0.5)
    if not engine_first:
        option.setPricingEngine(engine)
    assert not engine.calls
    for spot in (100, 105):
        market.spot.setValue(spot)
        expected = spot + 3 * market.price() - 0.5 * market.price(110)
        assert composite.NPV() == composite.NPV() == pytest.approx(expected, rel=1e-14)
    assert engine.calls == {"calculate": 2}
    with pytest.raises(RuntimeError, match=r"^error estimate not provided$"):
        composite.errorEstimate()


def test_nested_composites_follow_every_change_and_tell_their_observers():
    market, seen = Market(), []
    option = call(market.native())
    inner = composite_of(option)
    outer = composite_of(composite_of(inner), inner)
    assert outer.NPV() == 2 * market.price()
    _observer = listen(outer, lambda: seen.append(outer.NPV()))
    option.setPricingEngine(FixedEngine())
    assert seen[-1] == 2
    option.setPricingEngine(CountingEngine(market.process))
    market.spot.setValue(110)
    assert seen[-1] == 2 * market.price()
    option.setPricingEngine(market.native())
    market.spot.setValue(120)
    assert seen[-1] == 2 * market.price()
    inner.add(call(FixedEngine()))
    assert seen[-1] == 2 * (market.price() + 1)


def test_a_composite_keeps_an_option_priced_and_then_lets_it_go():
    market = Market()
    engine = CountingEngine(market.process)
    composite, reference = composite_of(call(engine)), weakref.ref(engine)
    del engine
    market.spot.setValue(110)
    assert composite.NPV() == market.price()
    del composite
    assert reference() is None


def test_an_option_outlives_its_composite():
    market = Market()
    option = call(market.native())
    reference = weakref.ref(composite_of(option))
    assert reference() is None
    option.setPricingEngine(CountingEngine(market.process))
    market.spot.setValue(110)
    assert option.NPV() == market.price()


def test_components_expire_one_by_one():
    composite = composite_of(call(FixedEngine()), call(FixedEngine(), expiry=TODAY + 1))
    for date, value in ((TODAY, 2), (TODAY + 1, 1), (EXPIRY, 0), (TODAY, 2)):
        ql.Settings.instance().evaluationDate = date
        assert (composite.NPV(), composite.isExpired()) == (value, value == 0)


def test_a_failed_add_adds_nothing():
    composite = composite_of(call(FixedEngine()))
    with pytest.raises(TypeError, match="CompositeInstrument_add"):
        composite.add(call(FixedEngine()), "2")
    assert composite.NPV() == 1


def test_a_composite_takes_no_engine():
    composite = composite_of(call(FixedEngine()))
    composite.setPricingEngine(FixedEngine())
    with pytest.raises(RuntimeError, match="set it on each option"):
        composite.NPV()
    composite.setPricingEngine(None)
    assert composite.NPV() == 1


def test_the_lewis_engine_in_a_composite_through_a_freeze_and_a_new_model():
    market = Market()
    spot = ql.QuoteHandle(market.spot)
    process = qla.AdditiveProcess(spot, market.dividends, market.curve, qla.Brownian(0.2))
    option = call(market.native())
    composite, price, delta = composite_of(option), option.NPV(), option.delta()
    option.setPricingEngine(qla.AnalyticLewisEngine(process))
    assert composite.NPV() == pytest.approx(price, abs=1e-8)
    option.freeze()
    market.spot.setValue(110)
    process.setModel(qla.Brownian(0.3))
    assert option.delta() == pytest.approx(delta, abs=1e-8)
    option.unfreeze()
    assert option.impliedVolatility(composite.NPV(), market.process, 1e-10) == pytest.approx(0.3)
