"""An instrument with a Python engine behaves as one with a native engine."""

import copy
import gc
import math
import weakref

import pytest
import QuantLib as ql
from counting_engine import (
    DAYS,
    EXPIRY,
    TODAY,
    CountingEngine,
    FixedEngine,
    Market,
    call,
    listen,
    raising,
)
from hypothesis import given
from hypothesis import strategies as st

import ql_additive as qla
from ql_additive.bridge.results import GREEKS
from ql_additive.market.process import observables

SETTINGS = ql.Settings.instance()
NUMBERS = ["NPV", "errorEstimate", *GREEKS]


@pytest.fixture
def market():
    return Market()


@pytest.fixture
def engine(market):
    return CountingEngine(market.process)


def outcome(method):
    try:
        return method()
    except RuntimeError as error:
        return str(error)


def test_results_are_lazy_and_cached(engine):
    option = call(engine)
    assert not engine.calls
    assert option.NPV() == option.NPV() == pytest.approx(9.227006, abs=1e-6)
    assert engine.calls == {"calculate": 1}
    assert option.delta() == option.delta() == pytest.approx(0.586851, abs=1e-6)
    assert engine.calls == {"calculate": 1, "delta": 1}


def test_each_method_gives_its_own_result():
    option = call(FixedEngine(**{name: lambda n=n: n for n, name in enumerate(NUMBERS)}))
    values = [getattr(option, name)() for name in NUMBERS]
    assert values == list(range(len(NUMBERS)))
    assert {type(value) for value in values} == {float}


@pytest.mark.parametrize("name", [*NUMBERS[1:], "valuationDate", "timeGrid"])
def test_a_missing_result_has_quantlibs_message(market, name):
    payoff, exercise = ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(EXPIRY)
    option = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, [EXPIRY], payoff, exercise)
    if not hasattr(option, name):
        pytest.skip("not in this version of QuantLib")
    if name == "timeGrid":
        option.setPricingEngine(ql.AnalyticDiscreteGeometricAveragePriceAsianEngine(market.process))
    else:
        option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(market.process))
    native = outcome(getattr(option, name))
    option.setPricingEngine(FixedEngine())
    assert outcome(getattr(option, name)) == native
    assert native.endswith("not provided")


@pytest.mark.parametrize(
    "change",
    [
        lambda market: market.spot.setValue(105),
        lambda market: market.rate.setValue(0.01),
        lambda market: market.curve.linkTo(ql.FlatForward(TODAY, 0.08, DAYS)),
        lambda market: setattr(SETTINGS, "evaluationDate", TODAY + 30),
    ],
)
def test_a_change_drops_the_results_and_observers_see_the_new_ones(change):
    market = Market(start=(0, ql.NullCalendar()))
    option = call(CountingEngine(market.process))
    before, delta, seen = option.NPV(), option.delta(), []
    _observer = listen(option, lambda: seen.append(option.NPV()))
    change(market)
    assert seen[-1] == option.NPV() == market.price() != before
    assert option.delta() != delta


def test_a_new_model_drops_the_results(market):
    spot = ql.QuoteHandle(market.spot)
    process = qla.AdditiveProcess(spot, market.dividends, market.curve, qla.Brownian(0.2))
    engine = FixedEngine(NPV=lambda: process.model().sigma)
    engine._observables = lambda: observables(process)
    option = call(engine)
    assert option.NPV() == 0.2
    process.setModel(qla.Brownian(0.3))
    assert option.NPV() == 0.3


def test_one_engine_serves_many_instruments(market, engine):
    options = {strike: call(engine, strike) for strike in (90, 100, 110)}
    for spot in (100, 104):
        market.spot.setValue(spot)
        for strike in (*options, *options):
            assert options[strike].NPV() == market.price(strike)
    assert engine.calls["calculate"] == 6


def test_engines_switch_either_way_and_the_old_one_is_let_go(market):
    option, heard = call(), []
    _observer = listen(option, lambda: heard.append(1))
    for spot in (90, 100, 110):
        market.spot.setValue(spot)
        option.setPricingEngine(market.native())
        assert option.NPV() == market.price()
        assert option.vega() > 0
        heard.clear()
        other = Market()
        option.setPricingEngine(CountingEngine(other.process))
        assert heard
        assert option.NPV() == other.price()
        option.setPricingEngine(FixedEngine())
        heard.clear()
        other.spot.setValue(1)
        market.spot.setValue(1)
        assert (option.NPV(), heard) == (1, [])


def test_cpp_never_prices_with_a_stale_engine(market):
    option = call(market.native())
    option.NPV()
    option.setPricingEngine(FixedEngine())
    assert outcome(lambda: ql.Instrument.NPV.__wrapped__(option)) == "null pricing engine"
    assert ql.Instrument.NPV(option) == 1
    option.setPricingEngine(None)
    assert outcome(option.NPV) == outcome(option.delta) == "null pricing engine"


def test_a_wrong_argument_leaves_the_engine_and_its_results(engine):
    option = call(engine)
    price = option.NPV()
    for wrong in ("engine", CountingEngine):
        with pytest.raises(TypeError, match="Instrument_setPricingEngine"):
            option.setPricingEngine(wrong)
    assert (option.NPV(), engine.calls["calculate"]) == (price, 1)


@pytest.mark.skipif(not hasattr(ql.Instrument, "pricingEngine"), reason="newer QuantLib")
def test_the_engine_is_given_back(market, engine):
    option = call(engine)
    assert option.pricingEngine() is engine
    assert call(option.pricingEngine()).NPV() == market.price()
    option.setPricingEngine(market.native())
    assert isinstance(option.pricingEngine(), ql.PricingEngine)
    option.setPricingEngine(None)
    assert option.pricingEngine() is None


def test_freeze_recalculate_and_unfreeze(market, engine):
    option, heard = call(engine), []
    _observer = listen(option, lambda: heard.append(1))
    price, delta = option.NPV(), call(market.native()).delta()
    option.freeze()
    market.spot.setValue(110)
    assert (option.NPV(), option.delta(), heard) == (price, delta, [])
    option.recalculate()
    assert (engine.calls["calculate"], heard) == (2, [1])
    price = market.price()
    market.spot.setValue(120)
    assert (option.NPV(), heard) == (price, [1])
    option.unfreeze()
    assert (option.NPV(), heard) == (market.price(), [1, 1])


@pytest.mark.skipif(not hasattr(ql.Instrument, "deepUpdate"), reason="newer QuantLib")
def test_deep_update_reaches_an_option_inside_composites(engine):
    option, inner, outer, heard = call(engine), *(ql.CompositeInstrument() for _ in "ab"), []
    inner.add(option)
    outer.add(inner)
    _observer = listen(outer, lambda: heard.append(1))
    for count, instrument in enumerate((option, outer), start=1):
        outer.NPV()
        heard.clear()
        instrument.deepUpdate()
        assert heard
        assert engine.calls["calculate"] == count
    outer.NPV()
    assert engine.calls["calculate"] == 3


ACTIONS = st.one_of(
    st.tuples(st.sampled_from(["NPV", "freeze", "unfreeze", "recalculate"]), st.integers(0, 3)),
    st.tuples(st.just("engine"), st.integers(0, 3)),
    st.tuples(st.just("spot"), st.integers(90, 110)),
)


def replay(actions, python):
    """Return what a script sees. With ``python``, half of its engines are Python ones."""
    markets = Market(), Market()
    markets[1].rate.setValue(0.01)
    first, second = call(markets[0].native()), call(markets[0].native(), 105)
    inner, outer = ql.CompositeInstrument(), ql.CompositeInstrument()
    inner.add(first, 2)
    outer.add(inner)
    outer.subtract(second)
    instruments, seen = (first, second, inner, outer), [outer.NPV()]
    for action, n in actions:
        if action == "spot":
            for market in markets:
                market.spot.setValue(n)
        elif action == "engine":
            market = markets[n % 2]
            in_python = python and n % 2
            engine = CountingEngine(market.process) if in_python else market.native()
            instruments[n // 2].setPricingEngine(engine)
        else:
            seen.append(outcome(getattr(instruments[n], action)))
    return seen + [outcome(instrument.NPV) for instrument in instruments]


@given(st.lists(ACTIONS, min_size=30, max_size=60))
def test_any_script_sees_what_it_sees_with_native_engines(actions):
    assert replay(actions, python=True) == pytest.approx(replay(actions, python=False))


def test_freezing_before_any_price_gives_no_result(engine):
    option = call(engine)
    option.freeze()
    assert outcome(option.NPV) == outcome(option.delta) == "NPV not provided"


def test_expiry_follows_the_evaluation_date_even_on_fixed_curves(engine):
    option = call(engine)
    price = option.NPV()
    SETTINGS.evaluationDate = EXPIRY
    assert option.isExpired()
    assert [getattr(option, name)() for name in NUMBERS] == [0] * len(NUMBERS)
    assert engine.calls["calculate"] == 1
    SETTINGS.evaluationDate = TODAY
    assert option.NPV() == price


def test_expiry_day_counts_with_reference_date_events():
    assert call(FixedEngine(), expiry=TODAY).NPV() == 0
    SETTINGS.includeReferenceDateEvents = True
    assert call(FixedEngine(), expiry=TODAY).NPV() == 1
    assert call(FixedEngine(), expiry=TODAY - 1).NPV() == 0


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (ZeroDivisionError("no volatility"), RuntimeError, "^ZeroDivisionError: no volatility$"),
        (qla.AdditiveError("barrier touched"), qla.AdditiveError, "^barrier touched$"),
        (KeyboardInterrupt(), KeyboardInterrupt, "^$"),
    ],
)
def test_a_failure_is_raised_and_not_kept(market, engine, error, kind, message):
    option, composite = call(engine), ql.CompositeInstrument()
    composite.add(option)
    engine.during = raising(error)
    greek = call(FixedEngine(vega=raising(error)))
    for method in (option.NPV, option.delta, option.recalculate, composite.NPV, greek.vega):
        with pytest.raises(kind, match=message):
            method()
    engine.during = lambda: None
    assert option.NPV() == composite.NPV() == market.price()
    assert greek.NPV() == 1


def test_nan_is_never_a_result():
    with pytest.raises(RuntimeError, match="gamma is not a number"):
        call(FixedEngine(gamma=lambda: math.nan)).gamma()


def test_a_notification_during_a_calculation_is_not_lost(market, engine):
    option, before = call(engine), market.price()
    engine.during = lambda: market.spot.setValue(110)
    assert option.NPV() == before
    assert option.NPV() == option.NPV() == market.price() != before
    assert engine.calls["calculate"] == 2


def test_an_observer_that_raises_leaves_no_old_price(market, engine):
    options = [call(engine) for _ in range(8)]
    # A kept exception would keep this frame, and so the observers, alive for later tests.
    _observers = [listen(option, lambda: 1 / 0) for option in options]
    prices = {option.NPV() for option in options}
    with pytest.raises(RuntimeError, match="could not notify"):
        market.spot.setValue(110)
    assert {option.NPV() for option in options} == {market.price()} != prices


def test_implied_volatility_leaves_the_engine_alone(market, engine):
    option = call(engine, kind=ql.EuropeanOption)
    assert option.impliedVolatility(option.NPV(), market.process, 1e-10) == pytest.approx(0.2)
    assert (option.NPV(), engine.calls["calculate"]) == (market.price(), 1)


def test_a_subclass_may_override_a_result(market, engine):
    class Position(ql.VanillaOption):
        def NPV(self):
            return 10 * super().NPV()

    assert call(engine, kind=Position).NPV() == 10 * market.price()


def test_a_shallow_copy_is_the_same_instrument(market):
    option = call()
    alias = copy.copy(option)
    option.setPricingEngine(FixedEngine())
    assert alias.NPV() == 1
    alias.setPricingEngine(market.native())
    assert option.NPV() == market.price()


def test_instruments_and_engines_are_collected(market):
    engine = CountingEngine(market.process)
    option = call(engine)
    option.delta()
    references = weakref.ref(option), weakref.ref(engine)
    del option, engine
    assert [reference() for reference in references] == [None, None]

    engine = CountingEngine(market.process)
    engine.option = call(engine)  # a cycle, as a progress callback can make
    engine.option.NPV()
    reference = weakref.ref(engine.option)
    del engine
    gc.collect()
    assert reference() is None
