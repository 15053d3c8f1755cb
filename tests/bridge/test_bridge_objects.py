"""Instruments as Python objects: their attributes, copies and wrappers."""

import copy
import json
import pickle
import weakref

import pytest
import QuantLib as ql
from counting_engine import EXPIRY, TODAY, CountingEngine, FixedEngine, Market, call


def attributes(instrument):
    return {name: value for name, value in vars(instrument).items() if name != "this"}


def test_nothing_is_left_in_an_object_s_attributes():
    option, composite, stock = (
        call(FixedEngine()),
        ql.CompositeInstrument(),
        ql.Stock(ql.QuoteHandle()),
    )
    composite.add(option)
    composite.NPV()
    stock.freeze()
    for each in (option, composite, stock, ql.AmericanExercise(TODAY, EXPIRY, True)):
        assert list(vars(each)) == ["this"]
        assert repr(vars(each)) == repr({"this": each.this})
        assert type(copy.copy(vars(each))) is dict
    option.book = "rates"
    assert json.dumps(attributes(option)) == '{"book": "rates"}'


def test_attributes_copied_to_another_option_do_not_bring_the_terms():
    market = Market()
    first, second = call(CountingEngine(market.process)), call(strike=120)
    first.NPV()
    vars(second).update(attributes(first))
    second.setPricingEngine(CountingEngine(market.process))
    assert (first.NPV(), second.NPV()) == (market.price(), market.price(120))


class Trade(ql.BarrierOption):
    def __init__(self, level):
        payoff, exercise = ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(EXPIRY)
        super().__init__(ql.Barrier.DownOut, level, 0, payoff, exercise)
        self.level = level

    __getstate__ = attributes

    def __setstate__(self, state):
        self.__init__(state["level"])
        vars(self).update(state)


class TradeThatReplacesItsDict(Trade):
    def __setstate__(self, state):
        self.__init__(state["level"])
        self.__dict__ = {**self.__dict__, **state}


@pytest.mark.parametrize("kind", [Trade, TradeThatReplacesItsDict])
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_subclass_that_restores_its_attributes(kind, clone):
    option, engine = clone(kind(85)), FixedEngine()
    option.setPricingEngine(engine)
    assert (option.NPV(), engine.terms.level, attributes(option)) == (1, 85, {"level": 85})


def test_a_shallow_copy_outlives_the_original():
    assert copy.copy(call(FixedEngine())).NPV() == 1


def test_a_mixin_s_own_copy_is_still_used():
    class Mixin:
        def __copy__(self):
            return "copied"

    class Option(ql.VanillaOption, Mixin):
        pass

    assert copy.copy(call(kind=Option)) == "copied"


class Forwarding:
    def __init__(self, inner):
        self.inner = inner

    def __getattr__(self, name):
        return getattr(self.inner, name)


class Pointer:
    __slots__ = ("this",)

    def __init__(self, inner):
        self.this = inner.this


@pytest.mark.parametrize("engine_first", [True, False])
@pytest.mark.parametrize("wrap", [Forwarding, Pointer, weakref.proxy, lambda option: option.this])
def test_wrappers_that_swig_accepts_work_in_composites(wrap, engine_first):
    market = Market()
    engine, stock = CountingEngine(market.process), ql.Stock(ql.QuoteHandle(market.spot))
    option, composite = call(engine if engine_first else None), ql.CompositeInstrument()
    composite.add(wrap(option), 2)
    composite.subtract(wrap(stock))
    if not engine_first:
        option.setPricingEngine(engine)
    del option
    for spot in (100, 105):
        market.spot.setValue(spot)
        assert composite.NPV() == pytest.approx(2 * market.price() - spot)


def test_a_wrapped_composite_is_added_up():
    inner, outer = ql.CompositeInstrument(), ql.CompositeInstrument()
    outer.add(Forwarding(inner), 2)
    Forwarding(inner).add(Forwarding(call(FixedEngine())), 3)
    assert outer.NPV() == 6
