"""What reaches an engine from each instrument, and what is refused."""

import gc
import pickle

import numpy as np
import pytest
import QuantLib as ql
from counting_engine import EXPIRY, TODAY, CountingEngine, FixedEngine, Market
from hypothesis import given
from hypothesis import strategies as st

from ql_additive.bridge import terms as t

PUT, EUROPEAN = ql.PlainVanillaPayoff(ql.Option.Put, 95), ql.EuropeanExercise(EXPIRY)
FLOATING, PERCENT = ql.FloatingTypePayoff(ql.Option.Call), ql.PercentageStrikePayoff(-1, 1.1)
A, B = TODAY + 91, TODAY + 182
AT_EXPIRY = t.ExerciseTerms("European", (EXPIRY,))
PLAIN = t.PayoffTerms("plain", -1, 95), AT_EXPIRY
FLOATS = t.PayoffTerms("floating", 1), AT_EXPIRY
ARITHMETIC, GEOMETRIC = ql.Average.Arithmetic, ql.Average.Geometric


def terms_of(option):
    engine = FixedEngine()
    option.setPricingEngine(engine)
    option.NPV()
    return engine.terms


CONTRACTS = [
    (ql.ContinuousAveragingAsianOption, (1, PUT, EUROPEAN), t.ContinuousAsianTerms(*PLAIN, True)),
    (ql.VanillaOption, (PUT, EUROPEAN), t.VanillaTerms(*PLAIN)),
    (ql.EuropeanOption, (PUT, EUROPEAN), t.VanillaTerms(*PLAIN)),
    (ql.ForwardVanillaOption, (1.1, A, PUT, EUROPEAN), t.ForwardStartTerms(*PLAIN, 1.1, A)),
    (
        ql.CliquetOption,
        (PERCENT, EUROPEAN, [A, B]),
        t.CliquetTerms(t.PayoffTerms("percentage", -1, 1.1), AT_EXPIRY, (A, B)),
    ),
    (
        ql.DiscreteAveragingAsianOption,
        (ARITHMETIC, 185, 2, [B, A, A], PUT, EUROPEAN),
        t.AsianTerms(*PLAIN, False, (B, A, A), 185, 2, None),
    ),
    (
        ql.DiscreteAveragingAsianOption,
        (GEOMETRIC, [A, B], PUT, EUROPEAN),
        t.AsianTerms(*PLAIN, True, (A, B), 1, 0, ()),
    ),
    (
        ql.DiscreteAveragingAsianOption,
        (ARITHMETIC, [TODAY - 1, B], PUT, EUROPEAN, np.array([90.0])),
        t.AsianTerms(*PLAIN, False, (TODAY - 1, B), 0, 0, (90,)),
    ),
    (
        ql.BarrierOption,
        (3, 120, 2, PUT, EUROPEAN),
        t.BarrierTerms(*PLAIN, ql.Barrier.UpOut, 120, 2),
    ),
    (
        ql.DoubleBarrierOption,
        (1, 80, 120, 2, PUT, EUROPEAN),
        t.DoubleBarrierTerms(*PLAIN, ql.DoubleBarrier.KnockOut, 80, 120, 2),
    ),
    (
        ql.ContinuousFloatingLookbackOption,
        (90, FLOATING, EUROPEAN),
        t.LookbackTerms(*FLOATS, True, 90),
    ),
    (ql.ContinuousFixedLookbackOption, (90, PUT, EUROPEAN), t.LookbackTerms(*PLAIN, False, 90)),
    (
        ql.ContinuousPartialFloatingLookbackOption,
        (90, 1.1, B, FLOATING, EUROPEAN),
        t.LookbackTerms(*FLOATS, True, 90, 1.1, end=B),
    ),
    (
        ql.ContinuousPartialFixedLookbackOption,
        (A, PUT, EUROPEAN),
        t.LookbackTerms(*PLAIN, False, None, start=A),
    ),
]


@pytest.mark.parametrize(("kind", "arguments", "expected"), CONTRACTS)
def test_terms_reach_the_engine_also_from_a_subclass(kind, arguments, expected):
    class Trade(kind):
        def __init__(self, book):
            self.book = book
            super().__init__(*arguments)

    assert terms_of(kind(*arguments)) == expected
    assert terms_of(Trade("rates")) == expected


def test_keywords_in_any_order():
    option = ql.BarrierOption(
        ql.Barrier.DownIn,
        exercise=EUROPEAN,
        rebate=2,
        payoff=ql.CashOrNothingPayoff(payoff=7, strike=95, type=ql.Option.Put),
        barrier=80,
    )
    assert terms_of(option) == t.BarrierTerms(t.PayoffTerms("cash", -1, 95, 7), AT_EXPIRY, 0, 80, 2)


@given(st.sampled_from([1, -1]), st.floats(0, 1e4), st.floats(-1e4, 1e4))
def test_payoffs_that_are_temporaries(sign, strike, amount):
    for make, expected in [
        (lambda: ql.PlainVanillaPayoff(sign, strike), ("plain", 0)),
        (lambda: ql.AssetOrNothingPayoff(sign, strike), ("asset", 0)),
        (lambda: ql.CashOrNothingPayoff(sign, strike, amount), ("cash", amount)),
        (lambda: ql.GapPayoff(sign, strike, amount), ("gap", pytest.approx(amount, abs=1e-11))),
    ]:
        payoff = terms_of(ql.VanillaOption(make(), ql.EuropeanExercise(EXPIRY))).payoff
        assert (payoff.sign, payoff.strike) == (sign, strike)
        assert (payoff.kind, payoff.amount) == expected


def test_a_payoff_and_exercise_fetched_from_another_option():
    first = ql.VanillaOption(ql.PlainVanillaPayoff(-1, 95), ql.EuropeanExercise(EXPIRY))
    second = ql.VanillaOption(ql.as_plain_vanilla_payoff(first.payoff()), first.exercise())
    del first
    gc.collect()
    assert terms_of(second) == t.VanillaTerms(*PLAIN)


def test_overrides_in_a_payoff_are_ignored_as_in_quantlib():
    class Odd(ql.CashOrNothingPayoff):
        def strike(self):
            return 1

        def __call__(self, price):
            return 2

    assert terms_of(ql.VanillaOption(Odd(1, 95, 7), EUROPEAN)).payoff == t.PayoffTerms(
        "cash", 1, 95, 7
    )


@pytest.mark.parametrize("container", [list, ql.DateVector, np.array])
def test_later_changes_to_the_arguments_do_not_reach_the_terms(container):
    dates, history = container([A, B]), [90.0]
    asian = ql.DiscreteAveragingAsianOption(ARITHMETIC, dates, PUT, EUROPEAN, history)
    cliquet = ql.CliquetOption(PERCENT, EUROPEAN, dates)
    forward = ql.ForwardVanillaOption(1, dates[0], PUT, EUROPEAN)
    dates[0], history[0] = TODAY, 1.0
    assert (terms_of(asian).dates, terms_of(asian).history) == ((A, B), (90,))
    assert terms_of(cliquet).resets == (A, B)
    assert terms_of(forward).reset == A


class PicklableCall(ql.VanillaOption):
    def __init__(self):
        super().__init__(PUT, EUROPEAN)

    def __getstate__(self):
        return {name: value for name, value in vars(self).items() if name != "this"}

    def __setstate__(self, state):
        self.__init__()
        vars(self).update(state)


def test_a_subclass_that_pickles_itself_still_does():
    assert terms_of(pickle.loads(pickle.dumps(PicklableCall()))) == t.VanillaTerms(*PLAIN)


class MyQuanto(ql.QuantoBarrierOption):
    pass


REFUSED = [
    (ql.QuantoVanillaOption(PUT, EUROPEAN), "QuantoVanillaOption is not supported"),
    (ql.QuantoForwardVanillaOption(1, A, PUT, EUROPEAN), "QuantoForwardVanillaOption is not"),
    (ql.QuantoBarrierOption(0, 80, 0, PUT, EUROPEAN), "QuantoBarrierOption is not supported"),
    (MyQuanto(0, 80, 0, PUT, EUROPEAN), "QuantoBarrierOption is not supported"),
    (ql.QuantoDoubleBarrierOption(0, 80, 120, 0, PUT, EUROPEAN), "QuantoDoubleBarrierOption is"),
    (ql.VanillaOption(PUT, ql.SwingExercise([A, B])), "SwingExercise is not supported"),
    (ql.VanillaOption(PUT, ql.RebatedExercise(ql.BermudanExercise([A, B]), [1, 1])), "Rebated"),
    (ql.ContinuousAveragingAsianOption(0, PUT, ql.AmericanExercise(A, B)), "no engine of"),
    (ql.ZeroCouponBond(0, ql.TARGET(), 100, EXPIRY), "ZeroCouponBond is not supported"),
    (ql.VanillaOption(PUT, ql.AmericanExercise(TODAY, EXPIRY)), "AmericanExercise is not"),
    (ql.VanillaOption(PUT, ql.BermudanExercise([EXPIRY])), "BermudanExercise is not"),
    (
        ql.VanillaOption(PUT, ql.VanillaOption(PUT, ql.AmericanExercise(TODAY, B)).exercise()),
        "AmericanExercise is not supported by FixedEngine; use qla.ConvolutionEngine",
    ),
    (ql.VanillaOption(ql.SuperSharePayoff(1, 100, 10), EUROPEAN), "SuperSharePayoff is not"),
    (ql.VanillaOption(ql.VanillaForwardPayoff(1, 100), EUROPEAN), "VanillaForwardPayoff is not"),
    (ql.VanillaOption(None, EUROPEAN), "no payoff given"),
    (ql.VanillaOption(ql.PlainVanillaPayoff(0, 100), EUROPEAN), "unknown option type 0"),
    (ql.BarrierOption(7, 80, 0, PUT, EUROPEAN), "unknown barrier type 7"),
    (ql.DoubleBarrierOption(7, 80, 120, 0, PUT, EUROPEAN), "ql.DoubleBarrier.KnockIn"),
    (ql.DiscreteAveragingAsianOption(2, [A], PUT, EUROPEAN), "unknown average type 2"),
    (ql.DiscreteAveragingAsianOption(0, [ql.Date(), A], PUT, EUROPEAN), "null date"),
    (ql.DiscreteAveragingAsianOption(0, 90, 1, iter([A]), PUT, EUROPEAN), "pass a list"),
]


@pytest.mark.parametrize(("instrument", "message"), REFUSED)
def test_what_is_unsupported_is_refused_by_name_at_pricing(instrument, message):
    instrument.setPricingEngine(FixedEngine())
    with pytest.raises(RuntimeError, match=message):
        instrument.NPV()


def test_the_wrong_engine_names_the_right_one():
    market = Market()
    option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, ql.PlainVanillaPayoff(1, 100), EUROPEAN)
    assert terms_of(option).level == 90
    option.setPricingEngine(CountingEngine(market.process))
    with pytest.raises(RuntimeError, match=r"CountingEngine .* BarrierOption; use MCBarrierEngine"):
        option.NPV()
    option.setPricingEngine(ql.AnalyticBarrierEngine(market.process))
    assert option.NPV() == pytest.approx(7.586954, abs=1e-6)
