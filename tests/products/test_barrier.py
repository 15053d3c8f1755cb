import math
from functools import partial

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    FIXINGS,
    MODELS,
    PUT,
    TODAY,
    YEAR,
    additive,
    assert_greeks,
    assert_prices,
    barrier,
    black_scholes,
    bumped_greeks,
    double_barrier,
    npv,
    plain,
    simulated,
    sloped,
    vanilla,
    variance_curve,
)

import ql_additive as qla

B, D = ql.Barrier, ql.DoubleBarrier
LEVELS = [(B.DownIn, 90), (B.DownOut, 90), (B.UpIn, 120), (B.UpOut, 120)]


def continuous(process, samples=2**19, engine=qla.MCBarrierEngine, **keywords):
    return simulated(engine, process, samples, timeSteps=12, **keywords)


def discrete(process, monitoring=FIXINGS, engine=qla.MCBarrierEngine, **keywords):
    return simulated(engine, process, monitoring=monitoring, **keywords)


@pytest.mark.parametrize("rebate", [0, 3])
@pytest.mark.parametrize("side", [CALL, PUT])
@pytest.mark.parametrize(("kind", "level"), LEVELS)
def test_continuous_against_the_native_engine(kind, level, side, rebate):
    option = barrier(kind, level, rebate, plain(side))
    exact = npv(option, ql.AnalyticBarrierEngine(black_scholes()))
    assert_prices(option, continuous(additive(qla.Brownian(0.2))), exact, 1e-9, 0.01)


@pytest.mark.parametrize(("r", "q"), [(0.3, 0.0), (0.0, 0.2), (0.0, 0.0), (-0.02, -0.04)])
@pytest.mark.parametrize(("kind", "level"), LEVELS[1::2])
def test_a_rebate_is_discounted_from_the_hit(kind, level, r, q):
    # With no other payoff the value is exact: integrate the density of the first passage time.
    t = (np.arange(200_000) + 0.5) / 200_000
    distance, drift = math.log(level / 100), r - q - 0.02
    density = (
        abs(distance)
        / np.sqrt(0.08 * np.pi * t**3)
        * np.exp(-((distance - drift * t) ** 2) / (0.08 * t))
    )
    value = npv(barrier(kind, level, 10, plain(PUT, 0)), continuous(black_scholes(r=r, q=q), 100))
    assert value == pytest.approx(10 * np.mean(density * np.exp(-r * t)), abs=1e-8)


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize(("kind", "level"), LEVELS[1::2])
def test_continuous_on_bent_curves_against_finite_differences(kind, level, traits):
    process = black_scholes(variance_curve(), r=sloped(0.0, 0.1), q=sloped(0.05, 0.0))
    option = barrier(kind, level, 3)
    expected = npv(option, ql.FdBlackScholesBarrierEngine(process, 730, 400))
    engine = continuous(process, 2**15 if traits == "ld" else 2**18, traits=traits)
    assert_prices(option, engine, expected, 0.005, 0.03)


@pytest.mark.parametrize(("kind", "level"), LEVELS[1::2])
def test_refining_a_few_paths_removes_the_bias_of_one_straight_step(kind, level):
    option, process = barrier(kind, level, 2), black_scholes(r=sloped(0.03, 0.05))
    coarse, fine = (npv(option, ql.FdBlackScholesBarrierEngine(process, n, n)) for n in (200, 400))
    chord = npv(option, ql.AnalyticBarrierEngine(black_scholes()))
    assert_prices(option, continuous(process), 2 * fine - coarse, 1e-3, 0.003)
    assert abs(option.NPV() - chord) > 8 * option.errorEstimate()


def test_continuous_with_almost_no_volatility():
    process = black_scholes(1e-7)
    assert npv(barrier(B.UpOut, 120, 5), continuous(process, 1000)) == pytest.approx(
        2.896925, abs=1e-6
    )
    at_hit = 5 * math.exp(-0.05 * math.log(1.02) / 0.03)
    assert npv(barrier(B.UpOut, 102, 5), continuous(process, 1000)) == pytest.approx(
        at_hit, abs=1e-6
    )


@pytest.mark.parametrize(
    ("kind", "level", "side"), [(B.DownOut, 90, CALL), (B.UpIn, 120, CALL), (B.DownOut, 99.9, CALL)]
)
def test_greeks_against_the_native_engine(kind, level, side):
    option = barrier(kind, level, 3, plain(side))
    expected = bumped_greeks(lambda process: npv(option, ql.AnalyticBarrierEngine(process)))
    engine = lambda seed: continuous(black_scholes(), 2**15, traits="ld", seed=seed)  # noqa: E731
    assert_greeks(option, engine, expected, resolution=0.05)


@pytest.mark.parametrize(
    ("kind", "rebate", "expected"),
    [  # By backward induction on the normal density; 600 and 900 Gauss-Legendre nodes agree.
        (B.DownOut, 0, 8.413870),
        (B.DownIn, 0, 9.227006 - 8.413870),
        (B.DownOut, 3, 9.807323),
        (B.DownIn, 3, 2.312257),
    ],
)
def test_biased_steps_are_discrete_monitoring(kind, rebate, expected):
    engine = continuous(black_scholes(), isBiased=True)
    assert_prices(barrier(kind, 90, rebate), engine, expected, 1e-6, 0.01)


@pytest.mark.parametrize(
    ("steps", "biased", "expected"),
    [(1, False, 0.731529), (500, True, 0.80011), (12, True, 1.165918)],
)
def test_an_up_and_out_call_by_its_number_of_dates(steps, biased, expected):
    engine = simulated(
        qla.MCBarrierEngine, black_scholes(0.3, 50.0, 0.01, 0.0), timeSteps=steps, isBiased=biased
    )
    assert_prices(barrier(B.UpOut, 65, 0, plain(CALL, 50)), engine, expected, 1e-5, 0.006)


def test_steps_per_year_round_down():
    option, process = barrier(B.DownOut, 90, expiry=TODAY + 364), black_scholes()
    per_year, eleven = (
        npv(option, simulated(qla.MCBarrierEngine, process, 1000, isBiased=True, **steps))
        for steps in ({"timeStepsPerYear": 12}, {"timeSteps": 11})
    )
    assert per_year == eleven


@pytest.mark.parametrize("name", ["Kou", "SLA"])
@pytest.mark.parametrize("knock_in", [False, True])
def test_a_window_with_a_rebate_against_the_payoff_written_out(knock_in, name):
    process = additive(MODELS[name], r=0.3, q=0.3)

    def cash_flows(paths):
        hits = np.cumsum((paths[:, 1:4] <= 90) | (paths[:, 1:4] >= 115), axis=1) > 0
        flows, call = np.zeros((len(paths), 4)), np.maximum(paths[:, -1] - 100, 0)
        flows[:, 3] = np.where(hits[:, -1], call, 7) if knock_in else ~hits[:, -1] * call
        flows[:, :3] = 0 if knock_in else 7 * np.diff(hits, axis=1, prepend=False)
        return flows

    keywords = {"requiredSamples": 2**14, "seed": 1, "controlVariate": False}
    expected = qla.priceOnPaths(process, [*FIXINGS[:3], YEAR], cash_flows, **keywords).value
    option = double_barrier(D.KnockIn if knock_in else D.KnockOut, 90, 115, 7)
    engine = qla.MCDoubleBarrierEngine(process, monitoring=FIXINGS[:3], **keywords)
    assert npv(option, engine) == pytest.approx(expected, rel=1e-12)  # the same paths


@pytest.mark.parametrize(
    "payoff",
    [lambda: ql.CashOrNothingPayoff(CALL, 100, 10), lambda: ql.AssetOrNothingPayoff(PUT, 105)],
)
@pytest.mark.parametrize(("kind", "level"), LEVELS)
def test_binary_payoffs(kind, level, payoff):
    native = ql.BarrierOption(kind, level, 0, payoff(), ql.AmericanExercise(TODAY, YEAR, True))
    exact = npv(native, ql.AnalyticBinaryBarrierEngine(black_scholes()))
    assert_prices(barrier(kind, level, 0, payoff()), continuous(black_scholes()), exact, 1e-9)


@pytest.mark.parametrize("side", [CALL, PUT])
@pytest.mark.parametrize("kind", [D.KnockIn, D.KnockOut])
@pytest.mark.parametrize("width", [20, 35])
def test_continuous_double_barriers(width, kind, side):
    option, process = (
        double_barrier(kind, 100 - width, 100 + width, 0, plain(side)),
        black_scholes(),
    )
    exact = npv(option, ql.AnalyticDoubleBarrierEngine(process))
    assert_prices(option, continuous(process, engine=qla.MCDoubleBarrierEngine), exact, 0, 0.015)


@pytest.mark.parametrize(
    ("kind", "rebate", "strike", "tree"),
    [(D.KnockOut, 3, 100, 2.8973), (D.KnockIn, 3, 100, 9.2250), (D.KnockOut, 0, 60, 13.8277)],
)
def test_double_barriers_where_the_native_formula_fails(kind, rebate, strike, tree):
    # The rebates are from QuantLib's binomial engine, and the low strike from its Suo-Wang engine.
    engine = continuous(black_scholes(), engine=qla.MCDoubleBarrierEngine)
    assert_prices(double_barrier(kind, 80, 120, rebate, plain(CALL, strike)), engine, tree, 0.004)


def test_a_double_barrier_s_rebate_at_no_interest_is_the_chance_of_a_touch():
    process = black_scholes(r=0.0, q=0.03)
    touch = double_barrier(D.KnockIn, 85, 110, 0, ql.CashOrNothingPayoff(CALL, 0, 10))
    exact = npv(touch, ql.AnalyticDoubleBarrierBinaryEngine(process))
    engine = continuous(process, 100, qla.MCDoubleBarrierEngine)
    assert npv(double_barrier(D.KnockOut, 85, 110, 10, plain(PUT, 0)), engine) == pytest.approx(
        exact
    )


def test_a_spot_beyond_the_barrier():
    process = black_scholes(spot=85.0)
    out, knock_in = barrier(B.DownOut, 90, 3), barrier(B.DownIn, 90, 3)
    for option in (out, knock_in):
        with pytest.raises(RuntimeError, match=r"barrier touched: the spot 85 .* touched=True"):
            npv(option, discrete(process))
    assert npv(out, discrete(process, touched=True)) == 3
    assert (out.errorEstimate(), out.delta(), out.rho(), out.theta()) == (0, 0, 0, 0)
    european = npv(vanilla(), ql.AnalyticEuropeanEngine(process))
    assert_prices(knock_in, discrete(process, touched=True), european)
    # Checked at expiry alone, the barrier cannot touch a call struck above it.
    assert_prices(barrier(B.DownOut, 90), discrete(process, [YEAR], touched=False), european, 1e-9)
    for engine in (continuous, partial(discrete, monitoring=[TODAY, YEAR])):
        with pytest.raises(RuntimeError, match="touched=False cannot hold"):
            npv(out, engine(process, touched=False))


def test_a_spot_on_the_barrier():
    process, out = black_scholes(spot=90.0), barrier(B.DownOut, 90, 3)
    assert npv(out, continuous(process)) == npv(out, discrete(process, [TODAY, YEAR])) == 3
    assert_prices(barrier(B.DownIn, 90, 3), continuous(process), 4.359858)
    native = ql.MCBarrierEngine(process, "pr", 12, requiredSamples=10**5, isBiased=True, seed=1)
    expected, noise = npv(out, native), out.errorEstimate()
    assert_prices(out, continuous(process, isBiased=True), expected, 4 * noise)
    with pytest.raises(RuntimeError, match=r"barrier\(s\) already touched"):
        npv(
            double_barrier(D.KnockOut, 90, 120), discrete(process, engine=qla.MCDoubleBarrierEngine)
        )


def test_expiry_day():
    ql.Settings.instance().includeReferenceDateEvents = True
    option, process = barrier(B.DownOut, 80, 0, plain(CALL, 90), TODAY), black_scholes()
    for engine in (
        continuous(process),
        continuous(process, isBiased=True),
        discrete(process, ql.TARGET()),
    ):
        assert npv(option, engine) == pytest.approx(10)


def test_monitoring_that_has_ended():
    option, past = barrier(B.DownOut, 90), [TODAY - 5]
    with pytest.raises(RuntimeError, match="no monitoring date is left"):
        npv(option, discrete(black_scholes(), past))
    assert_prices(option, discrete(black_scholes(), past, touched=False), 9.227006, 1e-6)


def test_refusals():
    with pytest.raises(
        RuntimeError,
        match=r"continuous monitoring.* NIG; use qla.ConvolutionEngine.*another contract",
    ):
        npv(barrier(B.DownOut, 90), continuous(additive(MODELS["NIG"])))
    engine = discrete(black_scholes(), engine=qla.MCDoubleBarrierEngine)
    with pytest.raises(RuntimeError, match="KIKO and KOKI"):
        npv(double_barrier(D.KIKO, 80, 120), engine)
    with pytest.raises(RuntimeError, match=r"high barrier=80 .* above 120"):
        npv(double_barrier(D.KnockOut, 120, 80), engine)
    with pytest.raises(RuntimeError, match="rebate=nan"):
        npv(barrier(B.DownOut, 90, math.nan), discrete(black_scholes()))


def test_continuous_over_sixty_years_with_a_volatility_that_settles_later():
    process = black_scholes(ql.BlackConstantVol(2, ql.TARGET(), 0.2, ql.Actual365Fixed()))
    option = barrier(B.DownOut, 70, 0, plain(PUT), TODAY + 21900)
    exact = npv(option, ql.AnalyticBarrierEngine(process))
    assert_prices(option, continuous(process, 2**20), exact, 1e-6, 1e-4)
