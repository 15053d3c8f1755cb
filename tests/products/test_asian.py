import math

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    FIXINGS,
    GREEKS,
    MODELS,
    PUT,
    TODAY,
    YEAR,
    additive,
    asian,
    assert_greeks,
    assert_prices,
    black_scholes,
    bumped_greeks,
    npv,
    plain,
    simulated,
    sloped,
    vanilla,
)

import ql_additive as qla

AP, AS = qla.MCDiscreteArithmeticAPEngine, qla.MCDiscreteArithmeticASEngine
GEOMETRIC = ql.Average.Geometric
PAST = [TODAY - 146, TODAY - 73]
needs_choi = pytest.mark.skipif(not hasattr(ql, "ChoiAsianEngine"), reason="QuantLib is too old")


def listed(dates, history, expiry=YEAR, kind=ql.Average.Arithmetic):
    exercise = ql.EuropeanExercise(expiry)
    return ql.DiscreteAveragingAsianOption(kind, dates, plain(), exercise, history)


# Values from QuantLib 1.44's Choi engine where it is right, and from quadrature elsewhere.
ARITHMETIC = {
    "base": (asian, 5.9963),
    "a fixing today": (lambda: asian([TODAY, *FIXINGS]), 4.9969),
    "accumulated": (lambda: asian(past=(185.0, 2)), 3.3042),
    "listed": (lambda: listed(PAST + FIXINGS, [90, 95]), 3.3042),
    "accumulated and listed": (lambda: asian(PAST + FIXINGS, past=(185.0, 2)), 3.3042),
    "reversed": (lambda: listed(FIXINGS[::-1], []), 5.9963),
    "last date twice": (lambda: asian([*FIXINGS, YEAR]), 6.4414),
    "paid later": (lambda: asian(expiry=TODAY + 730), 5.7038),
    "all past": (lambda: listed(PAST, [105, 115], TODAY + 30), 9.958988),
    "only today left": (lambda: asian([TODAY], expiry=TODAY + 30, past=(110.0, 1)), 4.979494),
    "sure exercise": (lambda: asian(past=(800.0, 2)), 82.7705),
    "accumulator without fixings": (lambda: asian(past=(999.0, 0)), 5.9963),
}


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize("case", ARITHMETIC)
def test_arithmetic_conventions(case, controls):
    build, expected = ARITHMETIC[case]
    engine = simulated(AP, black_scholes(), controlVariate=controls)
    assert_prices(build(), engine, expected, 1e-4, 0.001 if controls else 0.03)


@needs_choi
@pytest.mark.parametrize("kind", [CALL, PUT])
@pytest.mark.parametrize("rates", [dict, lambda: {"r": sloped(0.01, 0.05), "q": sloped(0.04, 0.0)}])
def test_against_choi(rates, kind):
    option = asian(payoff=plain(kind, 102))
    expected = npv(option, ql.ChoiAsianEngine(black_scholes(**rates()), 30))
    assert_prices(option, simulated(AP, additive(qla.Brownian(0.2), **rates())), expected, 0, 0.001)


@needs_choi
def test_greeks_against_choi():
    option = asian(past=(195.0, 2))
    expected = bumped_greeks(lambda process: npv(option, ql.ChoiAsianEngine(process)))
    assert_greeks(option, lambda seed: simulated(AP, black_scholes(), 2**15, seed=seed), expected)


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: asian(past=(999.0, 0), kind=GEOMETRIC), 5.808864),
        (lambda: asian([TODAY, *FIXINGS], past=(1.0, 0), kind=GEOMETRIC), 4.769326),
        (lambda: asian(past=(90.0 * 95, 2), kind=GEOMETRIC), 2.964476),
        (lambda: listed((PAST + FIXINGS)[::-1], [90, 95], kind=GEOMETRIC), 2.964476),
        (lambda: asian(expiry=TODAY + 730, past=(1.0, 0), kind=GEOMETRIC), 5.525563),
        (lambda: listed(PAST, [100, 121], TODAY + 30, GEOMETRIC), 9.958988),
    ],
)
def test_geometric_conventions(build, expected):
    process = black_scholes()
    assert npv(build(), qla.AnalyticLewisEngine(process)) == pytest.approx(expected, abs=1e-6)
    for engine in (qla.MCDiscreteGeometricAPEngine, AP):  # the option decides the average
        assert_prices(build(), simulated(engine, process), expected, 1e-6, 0.01)


@pytest.mark.parametrize("past", [(1.0, 0), (90.0 * 95, 2)])
@pytest.mark.parametrize("kind", [CALL, PUT])
def test_geometric_greeks(kind, past):
    option = asian(payoff=plain(kind), past=past, kind=GEOMETRIC)
    native = ql.AnalyticDiscreteGeometricAveragePriceAsianEngine
    expected = bumped_greeks(lambda process: npv(option, native(process)))
    option.setPricingEngine(qla.AnalyticLewisEngine(black_scholes()))
    assert {name: getattr(option, name)() for name in GREEKS} == pytest.approx(expected, rel=1e-4)
    engine = qla.MCDiscreteGeometricAPEngine
    assert_greeks(
        option, lambda seed: simulated(engine, black_scholes(), 2**16, seed=seed), expected
    )


def test_geometric_on_a_sloped_curve():
    option, process = asian(past=(1.0, 0), kind=GEOMETRIC), black_scholes(r=sloped(0.01, 0.05))
    times = np.arange(1, 6) / 5
    variance = 0.04 * np.minimum.outer(times, times).mean()
    mean = np.mean((0.01 + 0.04 * times - 0.02 - 0.02) * times)
    exact = ql.blackFormula(
        CALL, 100, 100 * math.exp(mean + variance / 2), variance**0.5, math.exp(-0.05)
    )
    assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(exact, abs=1e-10)


def test_many_past_fixings_do_not_overflow_a_geometric_average():
    dates = [TODAY - i for i in range(1, 201)] + [YEAR]
    value = npv(
        listed(dates, [100.0] * 200, kind=GEOMETRIC), qla.AnalyticLewisEngine(black_scholes())
    )
    forward = 100 * math.exp(0.01 / 201 + 0.02 / 201**2)
    assert value == pytest.approx(ql.blackFormula(CALL, 100, forward, 0.2 / 201, math.exp(-0.05)))


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize(
    ("build", "expected", "accuracy"),
    [  # The arithmetic values are QuantLib's, from 131071 Sobol paths.
        (asian, 4.4060, 1e-3),
        (lambda: asian(expiry=TODAY + 730), 10.4588, 1e-3),
        (lambda: asian(past=(185.0, 2)), 6.6730, 1e-3),
        (lambda: asian(past=(1.0, 0), kind=GEOMETRIC), 4.585929, 1e-6),
        (lambda: listed(PAST, [95, 105]), 9.227006, 1e-6),
    ],
)
def test_average_strike(build, expected, accuracy, controls):
    assert_prices(
        build(), simulated(AS, black_scholes(), controlVariate=controls), expected, accuracy
    )


def test_past_fixings_follow_the_evaluation_date():
    option, process = listed(FIXINGS, [90, 95, 999]), black_scholes()
    option.setPricingEngine(simulated(AP, process))
    ql.Settings.instance().evaluationDate = TODAY + 150
    assert option.NPV() == npv(asian(FIXINGS[2:], past=(185.0, 2)), simulated(AP, process))
    ql.Settings.instance().evaluationDate = TODAY + 300
    with pytest.raises(RuntimeError, match="Not enough past fixings"):
        option.NPV()


def test_unused_past_fixings_are_reported():
    with pytest.warns(UserWarning, match="allPastFixings is not used"):
        npv(listed(FIXINGS, [90, 95]), simulated(AP, black_scholes(), 100))


def test_one_fixing_with_a_digital_payoff_is_a_european():
    payoff, process = ql.CashOrNothingPayoff(CALL, 100, 10), black_scholes()
    expected = npv(vanilla(payoff), ql.AnalyticEuropeanEngine(process))
    assert_prices(asian([YEAR], payoff), simulated(AP, process), expected, 1e-9)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "SLA"])
def test_geometric_lewis_against_simulation(name):
    option, process = asian(past=(1.0, 0), kind=GEOMETRIC), additive(MODELS[name])
    exact = npv(option, qla.AnalyticLewisEngine(process))
    assert_prices(option, simulated(qla.MCDiscreteGeometricAPEngine, process), exact, 0, 0.015)


@pytest.mark.parametrize(
    ("build", "engine", "message"),
    [
        (lambda: asian(PAST + FIXINGS), AP, "2 fixing dates are before .* pastFixings is 0"),
        (lambda: asian(expiry=TODAY + 300), AP, "last fixing date must be before exercise date"),
        (lambda: asian(past=(-1.0, 2)), AP, "non negative running sum required"),
        (lambda: asian(past=(math.inf, 200), kind=GEOMETRIC), AP, "allPastFixings"),
        (lambda: listed(PAST + FIXINGS, [90]), AP, "Not enough past fixings"),
        (lambda: listed(PAST + FIXINGS, [90, math.nan]), AP, "past fixing=nan"),
        (lambda: asian([], expiry=YEAR), AP, "no fixings"),
        (lambda: asian(payoff=ql.AssetOrNothingPayoff(CALL, 1)), AS, "AssetOrNothingPayoff"),
    ],
)
def test_bad_terms(build, engine, message):
    with pytest.raises(RuntimeError, match=message):
        npv(build(), simulated(engine, black_scholes()))


def test_what_has_no_formula_or_no_meaning_is_refused():
    with pytest.raises(RuntimeError, match="use MCDiscreteArithmeticAPEngine"):
        npv(asian(), qla.AnalyticLewisEngine(black_scholes()))
    process = additive(MODELS["SLA"])
    for engine in (
        qla.AnalyticLewisEngine(process),
        simulated(AP, process),
        simulated(AS, process),
    ):
        with pytest.raises(RuntimeError, match="geometric average is not defined under SLA"):
            npv(asian(past=(1.0, 0), kind=GEOMETRIC), engine)


def test_a_fixing_is_never_dropped_in_silence():
    option = asian(past=(185.0, 2))
    late = ql.YieldTermStructureHandle(ql.FlatForward(TODAY + 80, 0.05, ql.Actual365Fixed()))
    with pytest.raises(RuntimeError, match="still to be made, but the curves start later"):
        npv(option, simulated(AP, black_scholes(r=late), 100))
    ql.Settings.instance().evaluationDate = TODAY + 74
    with pytest.warns(UserWarning, match="pastFixings is 2, and 1 of the fixing dates are past"):
        npv(option, simulated(AP, black_scholes(), 100))


def test_a_control_struck_on_a_spike_is_left_out():
    process = additive(qla.VarianceGamma(0.2, 0.5, -0.02), r=0.0, q=0.0)
    option = asian([TODAY + 1], ql.CashOrNothingPayoff(CALL, 100, 1))
    assert npv(option, simulated(AP, process)) == npv(
        option, simulated(AP, process, controlVariate=False)
    )
