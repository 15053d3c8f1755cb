import math

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from support import (
    ACT365,
    CALL,
    GREEKS,
    MODELS,
    PUT,
    THIRTY,
    TODAY,
    YEAR,
    additive,
    assert_greeks,
    assert_prices,
    black_scholes,
    curve,
    handle,
    npv,
    plain,
    simulated,
    sloped,
    vanilla,
    variance_curve,
)

import ql_additive as qla

RESULTS = ("NPV", *GREEKS, "thetaPerDay", "strikeSensitivity", "deltaForward", "elasticity")
PAYOFFS = {
    "plain": lambda kind: plain(kind, 104),
    "cash": lambda kind: ql.CashOrNothingPayoff(kind, 104, 10),
    "asset": lambda kind: ql.AssetOrNothingPayoff(kind, 104),
    "gap": lambda kind: ql.GapPayoff(kind, 104, 108),
}
ACT360 = ql.Actual360()
MARKETS = {
    "flat": black_scholes,
    "sloped": lambda: black_scholes(r=sloped(0.01, 0.05), q=sloped(0.04, 0.01)),
    "variance curve": lambda: black_scholes(variance_curve(), r=sloped(0.01, 0.05)),
    "rate on 360": lambda: black_scholes(r=curve(0.05, ACT360)),
    "dividend on 360": lambda: black_scholes(q=curve(0.02, ACT360)),
    "volatility on 360": lambda: black_scholes(
        ql.BlackConstantVol(TODAY, ql.TARGET(), 0.2, ACT360)
    ),
}


def results(option, engine, names=RESULTS):
    option.setPricingEngine(engine)
    return {name: getattr(option, name)() for name in names}


def lewis(option, model, **market):
    return npv(option, qla.AnalyticLewisEngine(additive(model, **market)))


@pytest.mark.parametrize("kind", [CALL, PUT])
@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("market", MARKETS)
def test_lewis_gives_all_that_the_native_engine_gives(market, payoff, kind):
    process, option = MARKETS[market](), vanilla(PAYOFFS[payoff](kind), TODAY + 300)
    native = results(option, ql.AnalyticEuropeanEngine(process))
    call_pays = results(
        vanilla(plain(CALL, 104), TODAY + 300),
        ql.AnalyticEuropeanEngine(process),
        ["itmCashProbability"],
    )
    assert results(option, qla.AnalyticLewisEngine(process)) == pytest.approx(native, abs=1e-7)
    assert option.NPV() == pytest.approx(native["NPV"], abs=1e-10)
    chance = call_pays["itmCashProbability"]  # QuantLib reports this one for puts too
    assert option.itmCashProbability() == pytest.approx(chance if kind == CALL else 1 - chance)


def test_the_brownian_model_is_black_scholes_on_sloped_curves():
    rates = {"r": sloped(0.01, 0.05), "q": sloped(0.04, 0.01)}
    option = ql.EuropeanOption(plain(), ql.EuropeanExercise(TODAY + 200))
    native = results(option, ql.AnalyticEuropeanEngine(black_scholes(**rates)))
    ours = results(option, qla.AnalyticLewisEngine(additive(qla.Brownian(0.2), **rates)))
    assert ours == pytest.approx(native, abs=1e-8)


@pytest.mark.parametrize("kind", [CALL, PUT])
@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize("market", ["variance curve", "rate on 360", "volatility on 360"])
def test_simulation_against_the_native_engine(market, payoff, kind):
    process, option = MARKETS[market](), vanilla(PAYOFFS[payoff](kind))
    exact = npv(option, ql.AnalyticEuropeanEngine(process))
    assert_prices(option, simulated(qla.MCEuropeanEngine, process, 2**20, timeSteps=3), exact)


@pytest.mark.parametrize("payoff", ["plain", "cash"])
@pytest.mark.parametrize("market", ["flat", "variance curve"])
def test_simulated_greeks(market, payoff):
    process, option = (
        MARKETS[market](),
        vanilla(plain() if payoff == "plain" else ql.CashOrNothingPayoff(CALL, 130, 10)),
    )
    native = results(option, ql.AnalyticEuropeanEngine(process))
    paths = 2**16 if payoff == "plain" else 2**20  # a digital's gamma is noisy
    assert_greeks(
        option,
        lambda seed: simulated(qla.MCEuropeanEngine, process, paths, traits="ld", seed=seed),
        native,
    )


def test_greeks_under_seed_zero_share_the_price_s_random_numbers():
    option = vanilla()
    first = npv(
        option,
        simulated(qla.MCEuropeanEngine, black_scholes(), 2**16, seed=0, controlVariate=False),
    )
    # Independent numbers would leave gamma with a noise of 0.03, and these with 0.0003.
    assert option.gamma() == pytest.approx(0.018951, abs=0.003)
    assert option.NPV() == first
    option.recalculate()
    assert option.NPV() != first


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("payoff", ["plain", "gap"])
def test_lewis_greeks_are_the_derivatives_of_the_price(name, payoff):
    model, option = MODELS[name], vanilla(PAYOFFS[payoff](CALL), TODAY + 200)
    up, down = (lewis(option, model, spot=100 + h) for h in (0.005, -0.005))
    rho = (lewis(option, model, r=0.05001) - lewis(option, model, r=0.04999)) / 2e-5
    later, sooner = (
        lewis(vanilla(PAYOFFS[payoff](CALL), TODAY + days), model) for days in (201, 199)
    )
    middle = lewis(option, model)
    assert option.delta() == pytest.approx((up - down) / 0.01, rel=1e-5)
    assert option.gamma() == pytest.approx((up - 2 * middle + down) / 0.005**2, rel=1e-3)
    assert option.rho() == pytest.approx(rho, rel=1e-5)
    assert option.theta() == pytest.approx((sooner - later) * 365 / 2, rel=1e-3)


def test_vega_is_a_parallel_shift_of_the_pillars():
    def model(shift):
        return qla.ATS(0.5, [0.5, 2], [0.18 + shift, 0.2 + shift], [0.4, 1.5], [2, 1])

    option = vanilla()
    expected = (lewis(option, model(1e-5)) - lewis(option, model(-1e-5))) / 2e-5
    lewis(option, model(0))
    assert option.vega() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("strike", [80, 98, 120])
def test_variance_gamma_against_the_native_engine(strike):
    native = ql.VarianceGammaProcess(handle(100), curve(0.02), curve(0.05), 0.12, 0.2, -0.14)
    option = vanilla(plain(CALL, strike))
    expected = npv(option, ql.VarianceGammaEngine(native))
    assert lewis(option, MODELS["VarianceGamma"]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("days", "quadrature"), [(1, 2.042605), (9, 2.359842), (29, 3.029104)])
def test_variance_gamma_where_the_native_engine_fails(days, quadrature):
    ql.Settings.instance().evaluationDate = start = ql.Date(1, 4, 2025)
    option = vanilla(plain(CALL, 98), start + days)
    value = lewis(option, MODELS["VarianceGamma"], q=0.0, days=THIRTY)
    assert value == pytest.approx(quadrature, abs=1e-6)


@pytest.mark.parametrize("strike", [70, 100, 130])
def test_merton_against_bates_with_still_variance(strike):
    bates = ql.BatesProcess(
        curve(0.05), curve(0.02), handle(100), 0.0225, 1, 0.0225, 1e-4, 0, 0.5, -0.2, 0.15
    )
    option = vanilla(plain(CALL, strike))
    expected = npv(option, ql.BatesEngine(ql.BatesModel(bates)))
    assert lewis(option, qla.Merton(0.15, 0.5, -0.2, 0.15)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("days", [1, 30, 365, 10950])
@pytest.mark.parametrize("strike", [1, 60, 100, 101, 170, 5000])
def test_the_logistic_closed_forms(strike, days):
    t, option = days / 365, vanilla(plain(CALL, strike), TODAY + days)
    b, s = math.sqrt(-math.expm1(-t * 0.04)), 0.2 * math.sqrt(t)
    dagum = math.exp(b * np.logaddexp(math.log(100) / b, math.log(strike) / b)) - strike
    logistic = 100 * s * np.logaddexp(0, (1 - strike / 100) / s)
    assert lewis(option, qla.CPDA(0.2), r=0.0, q=0.0) == pytest.approx(dagum, abs=1e-10)
    assert lewis(option, qla.SLA(0.2), r=0.0, q=0.0) == pytest.approx(logistic, abs=1e-10)


@pytest.mark.parametrize(("kind", "strike"), [(PUT, 15), (PUT, 40), (CALL, 300), (CALL, 700)])
def test_the_far_wings_keep_their_leading_digits(kind, strike):
    d1 = math.log(100 / strike) / 0.2 + 0.1
    exact = kind * (100 * stats.norm.cdf(kind * d1) - strike * stats.norm.cdf(kind * (d1 - 0.2)))
    value = lewis(vanilla(plain(kind, strike)), qla.Brownian(0.2), r=0.0, q=0.0)
    assert value == pytest.approx(exact, rel=1e-8, abs=0)


@pytest.mark.parametrize("strike", [97, 100.02, 100.5])
def test_a_day_of_variance_gamma_against_its_gamma_mixture(strike):
    # |φ| falls like u^-0.03, so no Fourier integral can be truncated.
    shape, drift = 1 / 365 / 0.2, math.log(1 + 0.14 * 0.2 - 0.12**2 * 0.1) / 0.2 / 365

    def given_clock(log_g):
        g = math.exp(log_g)
        forward = 100 * math.exp(drift + (-0.14 + 0.12**2 / 2) * g)
        price = ql.blackFormula(CALL, strike, forward, 0.12 * math.sqrt(g))
        return (price - floor) * math.exp(shape * math.log(g / 0.2) - g / 0.2) / math.gamma(shape)

    floor = max(100 * math.exp(drift) - strike, 0)
    exact = floor + integrate.quad(given_clock, -60, 3, limit=500, epsabs=1e-12, epsrel=1e-12)[0]
    value = lewis(vanilla(plain(CALL, strike), TODAY + 1), MODELS["VarianceGamma"], r=0.0, q=0.0)
    assert value == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("days", [1, 30, 3650])
@pytest.mark.parametrize("name", MODELS)
def test_many_strikes_at_once(name, days):
    engine = qla.AnalyticLewisEngine(additive(MODELS[name]))
    strikes, kinds = np.array([5, 70, 99, 100, 103, 140, 900]), np.array([1, -1, 1, -1, 1, 1, -1])
    options = [
        vanilla(plain(int(c), float(k)), TODAY + days) for c, k in zip(kinds, strikes, strict=True)
    ]
    expected = [npv(option, engine) for option in options]
    assert engine.prices(kinds, strikes, TODAY + days) == pytest.approx(expected, abs=1e-10)


def test_many_strikes_against_scipy_s_nig():
    law = stats.norminvgauss(7.5, -2.5, loc=0.5 * (math.sqrt(209) - math.sqrt(200)), scale=0.5)
    engine = qla.AnalyticLewisEngine(additive(MODELS["NIG"], r=0.0, q=0.0))
    for strike, price in zip([90, 110], engine.prices(PUT, [90, 110], YEAR), strict=True):
        exact = law.expect(
            lambda x, k=strike: k - 100 * math.exp(x), lb=-6, ub=math.log(strike / 100)
        )
        assert price == pytest.approx(exact, abs=1e-8)


@given(st.sampled_from(list(MODELS)), st.floats(20, 400), st.integers(1, 3650))
def test_prices_are_free_of_arbitrage(name, strike, days):
    engine, expiry = qla.AnalyticLewisEngine(additive(MODELS[name], r=0.0, q=0.0)), TODAY + days
    low, call, high = (npv(vanilla(plain(CALL, k * strike), expiry), engine) for k in (0.9, 1, 1.1))
    assert call - npv(vanilla(plain(PUT, strike), expiry), engine) == pytest.approx(100 - strike)
    assert low + 1e-10 >= call >= max(high, 100 - strike) - 1e-10
    assert low + high >= 2 * call - 1e-10
    assert npv(vanilla(plain(CALL, strike), expiry + 30), engine) >= call - 1e-10


def test_expiry_day():
    ql.Settings.instance().includeReferenceDateEvents = True
    option, process = vanilla(plain(CALL, 90), TODAY), additive(MODELS["NIG"])
    for engine in (
        qla.AnalyticLewisEngine(process),
        simulated(qla.MCEuropeanEngine, process, timeSteps=4),
    ):
        expected = {"NPV": 10, "delta": 1, "gamma": 0, "theta": 0, "rho": 0}
        assert results(option, engine, expected) == pytest.approx(expected, abs=1e-9)
    assert option.errorEstimate() == 0


def test_the_clock_starts_at_the_curve_s_reference_date():
    def dated(rate, date):
        return ql.YieldTermStructureHandle(ql.FlatForward(date, rate, ACT365))

    option, model = vanilla(), qla.Brownian(0.2)
    lewis(option, model, r=dated(0.05, TODAY), q=dated(0.02, TODAY))
    ql.Settings.instance().evaluationDate = TODAY + 100
    assert option.NPV() == pytest.approx(9.227006, abs=1e-6)


def test_a_zero_strike_call_is_the_asset():
    option = vanilla(plain(CALL, 0.0))
    assert lewis(option, MODELS["Kou"]) == pytest.approx(100 * math.exp(-0.02))
    assert (option.delta(), option.gamma()) == pytest.approx((math.exp(-0.02), 0))


def test_a_digital_struck_on_an_atom_is_refused():
    option = vanilla(ql.CashOrNothingPayoff(CALL, 100 * math.exp(-math.expm1(-0.095)), 1))
    with pytest.raises(RuntimeError, match="has an atom"):
        lewis(option, qla.Merton(0, 1, -0.1, 0.1), r=0.0, q=0.0)


def test_a_later_date_at_time_zero_keeps_its_variance():
    ql.Settings.instance().evaluationDate = ql.Date(30, 1, 2025)
    option, process = vanilla(expiry=ql.Date(31, 1, 2025)), black_scholes(r=curve(0.05, THIRTY))
    exact = npv(option, ql.AnalyticEuropeanEngine(process))
    assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(exact)
    assert_prices(option, simulated(qla.MCEuropeanEngine, process), exact, 0, 0.001)


def test_an_arithmetic_digital_struck_at_zero():
    option = vanilla(ql.CashOrNothingPayoff(CALL, 0, 10))
    lewis(option, qla.SLA(0.5), r=0.0, q=0.0)
    assert option.strikeSensitivity() == pytest.approx(-10 * stats.logistic(100, 50).pdf(0))


@given(st.floats(0.3, 10), st.floats(-0.6, 0.3), st.floats(0.04, 0.2), st.floats(50, 200))
@settings(max_examples=200)
def test_merton_against_its_series(intensity, mean, stdev, strike):
    jumps = np.arange(150)
    forwards = 100 * np.exp(
        jumps * (mean + stdev**2 / 2) - intensity * math.expm1(mean + stdev**2 / 2)
    )
    spreads = np.sqrt(0.05**2 + jumps * stdev**2)
    puts = [ql.blackFormula(PUT, strike, f, s) for f, s in zip(forwards, spreads, strict=True)]
    value = lewis(
        vanilla(plain(PUT, strike)), qla.Merton(0.05, intensity, mean, stdev), r=0.0, q=0.0
    )
    assert value == pytest.approx(stats.poisson.pmf(jumps, intensity) @ puts, abs=1e-9)
