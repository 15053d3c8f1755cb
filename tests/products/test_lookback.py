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
    assert_greeks,
    assert_prices,
    black_scholes,
    fixed_lookback,
    floating_lookback,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla

Engine = qla.MCLookbackEngine


def partial_floating(minmax, multiplier, end, kind):
    payoff, exercise = ql.FloatingTypePayoff(kind), ql.EuropeanExercise(YEAR)
    return ql.ContinuousPartialFloatingLookbackOption(minmax, multiplier, end, payoff, exercise)


def partial_fixed(start, payoff):
    return ql.ContinuousPartialFixedLookbackOption(start, payoff, ql.EuropeanExercise(YEAR))


# Each contract, and its payoff on the spot and the five fixings.
CONTRACTS = {
    "fixed call": (
        lambda: fixed_lookback(110, plain(CALL, 105)),
        lambda s: np.maximum(s[:, 1:].max(1), 110) - 105,
    ),
    "fixed put": (lambda: fixed_lookback(1e6, plain(PUT, 105)), lambda s: 105 - s[:, 1:].min(1)),
    "floating call": (
        lambda: floating_lookback(90, CALL),
        lambda s: s[:, -1] - np.minimum(s[:, 1:].min(1), 90),
    ),
    "floating put": (lambda: floating_lookback(100, PUT), lambda s: s.max(1) - s[:, -1]),
    "partial floating call": (
        lambda: partial_floating(100, 1.1, FIXINGS[1], CALL),
        lambda s: s[:, -1] - 1.1 * s[:, :3].min(1),
    ),
    "partial floating put": (
        lambda: partial_floating(100, 0.9, FIXINGS[2] + 9, PUT),
        lambda s: 0.9 * s[:, :4].max(1) - s[:, -1],
    ),
    "partial fixed call": (
        lambda: partial_fixed(FIXINGS[2], plain(CALL)),
        lambda s: s[:, 3:].max(1) - 100,
    ),
    "partial fixed put": (
        lambda: partial_fixed(FIXINGS[1] + 9, plain(PUT)),
        lambda s: 100 - s[:, 3:].min(1),
    ),
}


@pytest.mark.parametrize("contract", CONTRACTS)
def test_against_exact_black_scholes_paths(contract):
    build, payoff = CONTRACTS[contract]
    moves = np.random.default_rng(1).normal(0.01 / 5, 0.2 / 5**0.5, (2**20, 5))
    cash = np.exp(-0.05) * np.maximum(
        payoff(100 * np.exp(np.pad(moves.cumsum(1), ((0, 0), (1, 0))))), 0
    )
    for when in ({"monitoring": FIXINGS}, {"timeSteps": 5}):
        option = build()
        value = npv(option, simulated(Engine, black_scholes(), 2**20, **when))
        assert abs(value - cash.mean()) < 4 * np.hypot(option.errorEstimate(), cash.std() / 2**10)


@pytest.mark.parametrize("contract", CONTRACTS)
def test_an_arithmetic_model_against_the_payoff_written_out(contract):
    (build, payoff), process = CONTRACTS[contract], additive(qla.SLA(0.3))
    expected = qla.priceOnPaths(
        process, FIXINGS, lambda s: np.maximum(payoff(s), 0), requiredSamples=2**19, seed=2
    )
    option = build()
    value = npv(option, simulated(Engine, process, 2**19, monitoring=FIXINGS))
    assert abs(value - expected.value) < 4 * np.hypot(option.errorEstimate(), expected.error) < 0.3


@pytest.mark.parametrize(
    ("build", "native"),
    [
        (lambda: floating_lookback(90, CALL), "Floating"),
        (lambda: fixed_lookback(110, plain(CALL)), "Fixed"),
        (lambda: partial_floating(100, 1.1, FIXINGS[1], CALL), "PartialFloating"),
        (lambda: partial_fixed(FIXINGS[1], plain(CALL)), "PartialFixed"),
    ],
)
def test_many_dates_tend_to_the_native_continuous_price(build, native):
    option, process, steps = build(), black_scholes(), np.array([20, 80, 320])
    exact = npv(option, getattr(ql, f"AnalyticContinuous{native}LookbackEngine")(process))
    runs = [
        (npv(option, simulated(Engine, process, timeSteps=n, seed=n)), option.errorEstimate())
        for n in steps
    ]
    weights = np.linalg.inv(np.vander(steps**-0.5, increasing=True))[0]  # extrapolate in 1/√n
    values, errors = np.transpose(runs)
    assert abs(weights @ values - exact) < 4 * np.linalg.norm(weights * errors) < 0.25


def test_a_floating_put_on_four_dates():
    engine = simulated(Engine, black_scholes(0.3, r=0.1, q=0.0), 2**20, timeSteps=4)
    assert_prices(floating_lookback(100, PUT, TODAY + 73), engine, 6.574366, 0, 0.005)


def test_with_one_date_the_greeks_are_a_european_s():
    european = vanilla(plain(PUT))
    european.setPricingEngine(ql.AnalyticEuropeanEngine(black_scholes()))
    expected = {name: getattr(european, name)() for name in GREEKS}
    keywords = {"monitoring": [YEAR], "controlVariate": False}
    engine = lambda seed: simulated(Engine, black_scholes(), 2**16, seed=seed, **keywords)  # noqa: E731
    assert_greeks(floating_lookback(100, PUT), engine, expected)


def test_a_date_today_observes_the_spot():
    process = additive(MODELS["NIG"])
    expected = npv(vanilla(), qla.AnalyticLewisEngine(process))
    engine = simulated(Engine, process, monitoring=[TODAY, YEAR])
    assert_prices(floating_lookback(110, CALL), engine, expected, 1e-9)


def test_a_partial_floating_lookback_whose_period_is_over_is_a_european():
    engine = simulated(Engine, black_scholes(), monitoring=FIXINGS)
    assert_prices(partial_floating(80, 1.25, TODAY - 3, CALL), engine, 9.227006, 1e-6)


@pytest.mark.parametrize(
    ("build", "monitoring", "message"),
    [
        (lambda: partial_fixed(TODAY - 1, plain()), FIXINGS, "lookback period began"),
        (lambda: partial_fixed(FIXINGS[3], plain()), FIXINGS[:2], "no monitoring date is left"),
        (lambda: partial_floating(100, 1, YEAR + 1, CALL), FIXINGS, "after expiry"),
        (lambda: floating_lookback(-1, CALL), FIXINGS, "minmax=-1"),
    ],
)
def test_bad_terms(build, monitoring, message):
    with pytest.raises(RuntimeError, match=message):
        npv(build(), simulated(Engine, black_scholes(), monitoring=monitoring))
