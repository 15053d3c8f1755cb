"""The bridge under threads, forks and repeated or late imports."""

import itertools
import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from counting_engine import CountingEngine, FixedEngine, Market, call


def run(script):
    """Run a script, whose asserts are the test, in a new interpreter."""
    path = os.pathsep.join([str(Path(__file__).parent), os.environ.get("PYTHONPATH", "")])
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)],
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr


def test_threads_price_different_instruments_at_the_same_time():
    market, strikes = Market(), range(98, 102)
    everyone = threading.Barrier(len(strikes), timeout=60)
    engine = CountingEngine(market.process, during=everyone.wait)
    with ThreadPoolExecutor(len(strikes)) as pool:
        prices = list(pool.map(lambda strike: call(engine, strike).NPV(), strikes))
    assert prices == [market.price(strike) for strike in strikes]


def test_threads_that_race_on_one_instrument_get_one_answer():
    everyone, draws = threading.Barrier(4, timeout=60), itertools.count()

    class Noisy(FixedEngine):
        def _calculate(self, terms):
            draw = next(draws)
            everyone.wait()
            return {"NPV": lambda: draw, "errorEstimate": lambda: draw}

    option = call(Noisy())
    with ThreadPoolExecutor(4) as pool:
        prices = set(pool.map(lambda _: option.NPV(), range(4)))
    assert prices == {option.NPV()} == {option.errorEstimate()}


def test_a_slow_thread_does_not_bring_back_an_old_price():
    market, started, bumped = Market(), threading.Event(), threading.Event()
    engine = CountingEngine(market.process, during=lambda: (started.set(), bumped.wait(60)))
    option, before = call(engine), market.price()
    with ThreadPoolExecutor(1) as pool:
        slow = pool.submit(option.NPV)
        started.wait(60)
        engine.during = lambda: None
        market.spot.setValue(110)
        assert option.NPV() == market.price()
        bumped.set()
        assert slow.result() == before
    assert option.NPV() == market.price()
    option.freeze()
    market.spot.setValue(120)
    assert option.NPV() != before


def test_threads_drop_options_while_another_moves_the_market():
    market, stop = Market(), threading.Event()
    engine = CountingEngine(market.process)
    kept = call(engine)

    def churn():
        while not stop.is_set():
            for option in [call(engine) for _ in range(20)]:
                option.NPV()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(2) as pool:
        workers = [pool.submit(churn) for _ in range(2)]
        try:
            for step in range(300):
                market.spot.setValue(90 + step / 10)
                assert kept.NPV() == market.price()
        finally:
            stop.set()
            sys.setswitchinterval(interval)
    assert [worker.exception() for worker in workers] == [None, None]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_forked_during_a_calculation_can_price():
    run("""
        import os, signal, threading
        from counting_engine import *

        ql.Settings.instance().evaluationDate = TODAY
        market, started, forked = Market(), threading.Event(), threading.Event()
        engine = CountingEngine(market.process, during=lambda: (started.set(), forked.wait()))
        option = call(engine)
        threading.Thread(target=option.NPV).start()
        started.wait()
        if os.fork() == 0:
            signal.alarm(60)
            engine.during = lambda: None
            before = option.NPV() == market.price()
            market.spot.setValue(110)
            os._exit(0 if before and option.NPV() == market.price() else 1)
        forked.set()
        assert os.wait()[1] == 0
    """)


def test_star_import_reload_and_a_second_import():
    run("""
        import importlib, sys
        from QuantLib import *
        import counting_engine as first

        Settings.instance().evaluationDate = first.TODAY
        market, wrapper = first.Market(), Instrument.NPV
        payoff, exercise = PlainVanillaPayoff(1, 100), EuropeanExercise(first.EXPIRY)
        barrier = BarrierOption(Barrier.DownOut, 90, 0, payoff, exercise)
        option = first.call(first.CountingEngine(market.process))

        for name in ("", ".bridge", ".bridge.patches", ".bridge.link", ".bridge.notifications"):
            importlib.reload(sys.modules["ql_additive" + name])
        for name in list(sys.modules):
            if name.startswith(("ql_additive", "counting_engine")):
                del sys.modules[name]
        import counting_engine as second

        assert second.Terms is not first.Terms and Instrument.NPV is wrapper
        market.spot.setValue(110)
        assert option.NPV() == market.price()
        for module in (second, first):
            engine = module.FixedEngine()
            barrier.setPricingEngine(engine)
            assert barrier.NPV() == 1 and engine.terms.level == 90
            assert second.call(module.CountingEngine(market.process)).NPV() == market.price()
    """)


def test_instruments_built_before_the_import():
    run("""
        import QuantLib as ql

        today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
        payoff, exercise = ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(today + 365)
        cash = ql.CashOrNothingPayoff(1, 100, 7)
        plain, digital = ql.EuropeanOption(payoff, exercise), ql.VanillaOption(cash, exercise)
        american = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
        barrier = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, exercise)
        composite, filled = ql.CompositeInstrument(), ql.CompositeInstrument()
        filled.add(plain)
        composite.add(ql.Stock(ql.QuoteHandle(ql.SimpleQuote(5))))

        from counting_engine import *

        def error(instrument):
            try:
                instrument.NPV()
            except RuntimeError as error:
                return str(error)

        assert error(filled) == "null pricing engine"
        market, engine = Market(), FixedEngine()
        for option in (plain, digital, american, barrier):
            option.setPricingEngine(CountingEngine(market.process))
        assert plain.NPV() == market.price()
        assert "AmericanExercise" in error(american)
        assert composite.NPV() == 5
        composite.add(plain)
        for instrument in (digital, barrier, composite, filled):
            assert "import ql_additive earlier" in error(instrument)

        late = ql.VanillaOption(cash, exercise)
        late.setPricingEngine(engine)
        assert late.NPV() == 1 and engine.terms.payoff.amount == 7
    """)
