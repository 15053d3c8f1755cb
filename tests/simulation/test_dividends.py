"""Cash dividends and a discount curve, in every Monte Carlo engine and on paths."""

import math
from functools import partial

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    FIXINGS,
    GREEKS,
    MODELS,
    PAPER,
    PUT,
    TODAY,
    YEAR,
    additive,
    asian,
    assert_greeks,
    assert_prices,
    barrier,
    black_scholes,
    bumped_greeks,
    curve,
    double_barrier,
    fixed_lookback,
    floating_lookback,
    npv,
    plain,
    simulated,
    sloped,
    vanilla,
)

import ql_additive as qla

B, FD = ql.Barrier, ql.FdBlackScholesVanillaEngine
HEAVY = qla.Kou(0.16, 1, 0.3, 2.2, 5)


def cash(*pairs):
    return [ql.FixedDividend(amount, TODAY + day) for day, amount in pairs]


def twice():
    return cash((60, 2.0), (240, 4.0))


def finite_differences(process, dividends, model="spot"):
    kind = FD.Spot if model == "spot" else FD.Escrowed
    return FD(process, dividends, 200, 400, 0, ql.FdmSchemeDesc.Douglas(), False, -1e300, kind)


@pytest.mark.parametrize(
    ("model", "expected"),
    [  # By backward induction on 2^18 points, to 2e-6.
        (qla.NIG(15, -5, 0.5), 7.9597003),
        (qla.VarianceGamma(0.12, 0.2, -0.14), 5.5260208),
        (qla.Kou(0.1, 3, 0.3, 40, 12), 7.6873581),
        (PAPER, 7.7269885),
    ],
)
def test_a_put_under_the_spot_model(model, expected):
    process = additive(model, q=0.0)
    engine = simulated(qla.MCEuropeanEngine, process, 2**17, traits="ld", dividends=twice())
    assert_prices(vanilla(plain(PUT)), engine, expected, 2e-6, 0.002)


@pytest.mark.parametrize("model", ["spot", "escrowed"])
def test_a_call_and_its_greeks_against_finite_differences(model):
    option, keywords = vanilla(), {"dividends": twice(), "cashDividendModel": model}
    engine = partial(simulated, qla.MCEuropeanEngine, black_scholes(), **keywords)
    expected = npv(option, finite_differences(black_scholes(), twice(), model))
    greeks = {"delta": option.delta(), "gamma": option.gamma()}
    assert_prices(option, engine(2**17, traits="ld"), expected, 1e-3, 0.002)
    greeks = bumped_greeks(lambda p: npv(option, finite_differences(p, twice(), model))) | greeks
    assert_greeks(option, lambda seed: engine(2**15, seed=seed), greeks)


@pytest.mark.parametrize(
    ("option", "dividends"),
    [
        (lambda: barrier(B.DownOut, 90, 2), twice),
        (lambda: barrier(B.UpIn, 120, 2), twice),
        (lambda: barrier(B.DownOut, 85, 5, plain(PUT)), lambda: cash((0, 3.0), (365, 8.0))),
        (lambda: double_barrier(ql.DoubleBarrier.KnockOut, 75, 135, 1), twice),
    ],
)
def test_a_continuous_barrier_on_a_sloped_curve(option, dividends):
    process, option = black_scholes(r=sloped(0.01, 0.06)), option()
    expected = npv(option, qla.ConvolutionEngine(process, dividends(), requiredTolerance=2e-3))
    kind = (
        qla.MCBarrierEngine if isinstance(option, ql.BarrierOption) else qla.MCDoubleBarrierEngine
    )
    engine = simulated(kind, process, 2**17, timeSteps=1, dividends=dividends())
    assert_prices(option, engine, expected, 2e-3, 0.02)


def test_a_continuous_barrier_against_finite_differences():
    option, process = barrier(B.DownOut, 90, 2), black_scholes()
    expected = npv(option, ql.FdBlackScholesBarrierEngine(process, twice(), 400, 400))
    engine = simulated(qla.MCBarrierEngine, process, timeSteps=1, dividends=twice())
    assert_prices(option, engine, expected, 1e-3, 0.01)


@pytest.mark.parametrize("model", ["spot", "escrowed"])
def test_paths_against_the_model_written_out(model):
    # The ex-dates are today, between two dates, on a date, and after the last.
    pairs, process = [(0, 1.0), (100, 30.0), (146, 45.0), (400, 9.0)], additive(MODELS["Merton"])
    dates = [TODAY, TODAY + 73, TODAY + 100, TODAY + 146, YEAR]
    times, amounts = np.array([0, 73, 100, 146, 365]) / 365, np.array([1, 0, 30, 45, 0])
    keywords = {"seed": 1, "cashDividendModel": model}
    # A dividend too small to matter gives the same nodes, and so the same random numbers.
    free = qla.PathGenerator(process, dates, dividends=cash((0, 1e-300)), **keywords).paths(2000)
    if model == "spot":
        expected = free - 1
        for i in range(1, 5):
            grown = expected[:, i - 1] * free[:, i] / free[:, i - 1]
            expected[:, i] = np.maximum(grown - amounts[i], 0)
        assert (expected[:, -1] == 0).any()
    else:
        values = amounts * np.exp(-0.03 * times)
        escrow = (values.sum() - np.cumsum(values)) * np.exp(0.03 * times)
        expected = free * (1 - values.sum() / 100) + escrow
    shown = [dates[1], *dates[3:]]
    generator = qla.PathGenerator(process, shown, dividends=cash(*pairs), **keywords)
    paths = generator.paths(2000)
    assert (generator.size(), len(generator.timeGrid()), len(generator.next().value())) == (3, 4, 4)
    assert (paths[:, 0] == 100).all()
    assert paths[:, 1:] == pytest.approx(expected[:, [1, 3, 4]], abs=1e-9)


def knock_out(s):
    hits = np.cumsum(s[:, 1:] <= 85, axis=1) > 0
    flows = 3.0 * np.diff(hits, axis=1, prepend=False)
    flows[:, -1] += ~hits[:, -1] * np.maximum(105 - s[:, -1], 0)
    return flows


DATED = {"monitoring": FIXINGS}
PRODUCTS = {
    "call": (vanilla, qla.MCEuropeanEngine, {"timeSteps": 5}, lambda s: s[:, -1] - 100),
    "average price": (
        lambda: asian(past=(190.0, 2)),
        qla.MCDiscreteArithmeticAPEngine,
        {},
        lambda s: (190 + s[:, 1:].sum(axis=1)) / 7 - 100,
    ),
    "geometric": (
        lambda: asian(payoff=plain(PUT), past=(1.0, 0), kind=ql.Average.Geometric),
        qla.MCDiscreteGeometricAPEngine,
        {},
        lambda s: 100 - s[:, 1:].prod(axis=1) ** 0.2,
    ),
    "average strike": (
        lambda: asian(payoff=plain(PUT)),
        qla.MCDiscreteArithmeticASEngine,
        {},
        lambda s: s[:, 1:].mean(axis=1) - s[:, -1],
    ),
    "knock-out": (
        lambda: barrier(B.DownOut, 85, 3, plain(PUT, 105)),
        qla.MCBarrierEngine,
        DATED,
        knock_out,
    ),
    "knock-in": (
        lambda: barrier(B.UpIn, 115),
        qla.MCBarrierEngine,
        DATED,
        lambda s: (s[:, -1] - 100) * (s.max(axis=1) >= 115),
    ),
    "knocked in": (
        lambda: barrier(B.UpIn, 115, payoff=plain(PUT)),
        qla.MCBarrierEngine,
        DATED | {"touched": True},
        lambda s: 100 - s[:, -1],
    ),
    "fixed lookback": (
        lambda: fixed_lookback(100, plain(PUT, 95)),
        qla.MCLookbackEngine,
        DATED,
        lambda s: 95 - s.min(axis=1),
    ),
    "floating lookback": (
        lambda: floating_lookback(100, CALL),
        qla.MCLookbackEngine,
        DATED,
        lambda s: s[:, -1] - s.min(axis=1),
    ),
}


@pytest.mark.parametrize("model", ["spot", "escrowed"])
@pytest.mark.parametrize("product", PRODUCTS)
def test_each_engine_with_its_controls_against_the_payoff_written_out(product, model):
    (option, engine, own, payoff), process = PRODUCTS[product], additive(MODELS["Merton"])
    keywords = {"dividends": cash((60, 2.0), (146, 12.0), (365, 1.0)), "cashDividendModel": model}
    size = {"requiredSamples": 2**17, "seed": 2, "controlVariate": False}
    plain_price = qla.priceOnPaths(
        process, FIXINGS, lambda s: np.maximum(payoff(s), 0), **size, **keywords
    )
    priced = simulated(engine, process, 2**16, **own, **keywords)
    assert_prices(option(), priced, plain_price.value, 4 * plain_price.error, 0.05)


@pytest.mark.parametrize("product", ["call", "average price", "knock-in", "floating lookback"])
@pytest.mark.parametrize("amount", [12.0, 70.0])
def test_parity_under_a_heavy_tail_allows_for_the_floor_at_zero(product, amount):
    (option, engine, own, payoff), process = PRODUCTS[product], additive(HEAVY)
    dividends, times = cash((146, amount)), np.arange(1, 6) / 5
    weights = np.full(5, 1 / 7) if product == "average price" else np.eye(5)[-1]
    # After its ex-date the stock is a call on the stock without the dividend, struck at the cash.
    call = npv(vanilla(plain(CALL, amount), TODAY + 146), qla.AnalyticLewisEngine(process))
    forwards = np.where(times < 0.3, 100, call * math.exp(0.02 * 0.4)) * np.exp(0.03 * times)
    bounded = qla.priceOnPaths(
        process,
        FIXINGS,
        lambda s: np.maximum(payoff(s), 0) - s[:, 1:] @ weights,
        requiredSamples=2**17,
        seed=2,
        dividends=dividends,
    )
    expected = bounded.value + math.exp(-0.05) * forwards @ weights
    priced = simulated(engine, process, 2**16, dividends=dividends, **own)
    assert_prices(option(), priced, expected, 4 * bounded.error, 0.15)


def test_a_barrier_s_greeks_the_day_before_a_dividend_that_brings_it_near():
    option, process = barrier(B.DownOut, 95), additive(qla.Brownian(0.2))
    keywords = {"monitoring": [TODAY + 1, *FIXINGS], "dividends": cash((1, 4.5))}
    option.setPricingEngine(qla.ConvolutionEngine(process, **keywords))
    names = [name for name in GREEKS if name not in ("gamma", "theta")]
    expected = {name: getattr(option, name)() for name in names}
    engine = partial(simulated, qla.MCBarrierEngine, process, 2**16, **keywords)
    assert_greeks(option, lambda seed: engine(seed=seed), expected, names, resolution=0.04)


@pytest.mark.parametrize("dates", [{"timeSteps": 1}, DATED])
def test_a_barrier_of_zero_is_not_hit_by_a_dividend_that_takes_the_whole_price(dates):
    process, dividends = black_scholes(), cash((100, 95.0))
    expected = npv(vanilla(plain(PUT)), qla.ConvolutionEngine(process, dividends))
    engine = simulated(qla.MCBarrierEngine, process, 2**15, dividends=dividends, **dates)
    assert_prices(barrier(B.DownOut, 0, 1, plain(PUT)), engine, expected, 1e-4)


def test_an_average_that_is_known_ignores_the_dividends():
    option = asian([TODAY - 1], past=(110.0, 1), expiry=YEAR)
    engine = simulated(qla.MCDiscreteArithmeticAPEngine, black_scholes(), dividends=twice())
    assert (npv(option, engine), option.errorEstimate()) == (pytest.approx(10 * math.exp(-0.05)), 0)


def test_an_arithmetic_model_takes_escrowed_dividends_only():
    option, process = vanilla(), additive(MODELS["SLA"])
    engine = partial(simulated, qla.MCEuropeanEngine, process, dividends=twice())
    with pytest.raises(RuntimeError, match='pass cashDividendModel="escrowed"'):
        npv(option, engine())
    spot = 100 - 2 * math.exp(-0.03 * 60 / 365) - 4 * math.exp(-0.03 * 240 / 365)
    expected = npv(option, qla.AnalyticLewisEngine(additive(MODELS["SLA"], spot)))
    assert_prices(option, engine(cashDividendModel="escrowed"), expected)


def test_a_continuous_barrier_with_escrowed_dividends_is_refused():
    keywords = {"timeSteps": 1, "dividends": twice(), "cashDividendModel": "escrowed"}
    with pytest.raises(RuntimeError, match=r"escrowed dividends.*qla\.ConvolutionEngine"):
        npv(barrier(B.DownOut, 90), simulated(qla.MCBarrierEngine, black_scholes(), **keywords))


def test_a_discount_curve_discounts_and_is_observed():
    rate, option, process = ql.SimpleQuote(0.08), vanilla(), black_scholes()
    funding = curve(ql.QuoteHandle(rate))
    engine = simulated(qla.MCEuropeanEngine, process, discountCurve=funding)
    assert_prices(option, engine, npv(option, ql.AnalyticEuropeanEngine(process, funding)))
    before = option.NPV()
    rate.setValue(0.09)
    assert option.NPV() == pytest.approx(before * math.exp(-0.01))
    keywords = {"requiredSamples": 100, "discountCurve": funding}
    bond = qla.priceOnPaths(process, [YEAR], lambda s: s[:, 1] > 0, **keywords)
    assert bond.value == pytest.approx(math.exp(-0.09))
