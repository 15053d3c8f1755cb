"""One contract for the engines, over every model."""

import math
import warnings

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
    asian,
    assert_prices,
    barrier,
    black_scholes,
    double_barrier,
    fixed_lookback,
    floating_lookback,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla

DISCOUNT, FORWARD = math.exp(-0.05), 100 * math.exp(0.03)
AVERAGE = sum(100 * math.exp(0.03 * i / 5) for i in range(1, 6)) / 5


def priced(option, engine, process, controls, **keywords):
    value = npv(option, simulated(engine, process, controlVariate=controls, **keywords))
    return value, option.errorEstimate()


def assert_adds_up(first, sign, second, expected):
    error = first[1] + second[1]
    assert error < 0.1
    assert abs(first[0] + sign * second[0] - expected) <= 4 * error + 1e-9


@pytest.mark.parametrize("name", MODELS)
def test_a_year_of_daily_increments_reprices_the_european(name):
    process, option = additive(MODELS[name]), vanilla(plain(PUT))
    exact = npv(option, qla.AnalyticLewisEngine(process))
    assert_prices(
        option, simulated(qla.MCEuropeanEngine, process, 2**22, timeSteps=365), exact, 0, 0.005
    )


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize("name", MODELS)
def test_parities(name, controls):
    process = additive(MODELS[name])
    european = npv(vanilla(), qla.AnalyticLewisEngine(process))
    for build, kinds, engine in [
        (
            lambda kind: barrier(kind, 92),
            (ql.Barrier.DownIn, ql.Barrier.DownOut),
            qla.MCBarrierEngine,
        ),
        (lambda kind: barrier(kind, 115), (ql.Barrier.UpIn, ql.Barrier.UpOut), qla.MCBarrierEngine),
        (
            lambda kind: double_barrier(kind, 85, 120),
            (ql.DoubleBarrier.KnockIn, ql.DoubleBarrier.KnockOut),
            qla.MCDoubleBarrierEngine,
        ),
    ]:
        knock_in, out = (
            priced(build(k), engine, process, controls, monitoring=FIXINGS) for k in kinds
        )
        assert_adds_up(knock_in, 1, out, european)
    for build, engine, forward in [
        (lambda kind: vanilla(plain(kind)), qla.MCEuropeanEngine, FORWARD - 100),
        (lambda kind: asian(payoff=plain(kind)), qla.MCDiscreteArithmeticAPEngine, AVERAGE - 100),
        (
            lambda kind: asian(payoff=plain(kind)),
            qla.MCDiscreteArithmeticASEngine,
            FORWARD - AVERAGE,
        ),
    ]:
        call, put = (priced(build(kind), engine, process, controls) for kind in (CALL, PUT))
        assert_adds_up(call, -1, put, DISCOUNT * forward)
    # Both hold the greatest price: one against the strike, the other against the last price.
    options = fixed_lookback(100, plain(CALL, 90)), floating_lookback(100, PUT)
    fixed, floating = (
        priced(o, qla.MCLookbackEngine, process, controls, timeSteps=5) for o in options
    )
    assert_adds_up(fixed, -1, floating, DISCOUNT * (FORWARD - 90))


PRODUCTS = {
    "asian": (asian, qla.MCDiscreteArithmeticAPEngine, {}),
    "average strike": (lambda: asian(past=(90.0, 1)), qla.MCDiscreteArithmeticASEngine, {}),
    "barrier": (
        lambda: barrier(ql.Barrier.DownIn, 85, 0, plain(PUT)),
        qla.MCBarrierEngine,
        {"monitoring": FIXINGS},
    ),
    "lookback": (lambda: floating_lookback(100, CALL), qla.MCLookbackEngine, {"timeSteps": 5}),
}


@pytest.mark.parametrize("product", PRODUCTS)
@pytest.mark.parametrize("name", [name for name in MODELS if name != "SLA"])
def test_controls_cut_the_error_and_leave_the_price(name, product):
    (build, engine, keywords), process = PRODUCTS[product], additive(MODELS[name])
    on, off = (priced(build(), engine, process, c, seed=1 + c, **keywords) for c in (True, False))
    assert abs(on[0] - off[0]) < 4 * math.hypot(on[1], off[1])
    assert on[1] < 0.7 * off[1]


HEAVY = qla.CPDA(1.0)  # b is 0.8 at a year, so the price has no second moment


@pytest.mark.parametrize("controls", [True, False])
@pytest.mark.parametrize(
    ("option", "engine", "keywords"),
    [
        (vanilla, qla.MCEuropeanEngine, {"timeSteps": 5}),
        (lambda: asian([YEAR]), qla.MCDiscreteArithmeticAPEngine, {}),
        (lambda: barrier(ql.Barrier.UpIn, 100), qla.MCBarrierEngine, {"monitoring": FIXINGS}),
        (lambda: floating_lookback(100, CALL), qla.MCLookbackEngine, {"monitoring": [YEAR]}),
    ],
)
def test_parity_prices_calls_of_infinite_variance(option, engine, keywords, controls):
    b = math.sqrt(1 - math.exp(-1))
    exact = DISCOUNT * ((FORWARD ** (1 / b) + 100 ** (1 / b)) ** b - 100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        engine = simulated(engine, additive(HEAVY), 2**20, controlVariate=controls, **keywords)
        assert_prices(option(), engine, exact, 1e-9)


@pytest.mark.parametrize("process", [lambda: additive(HEAVY), lambda: black_scholes(3.0)])
@pytest.mark.parametrize(
    ("option", "engine", "keywords"),
    [
        (lambda: fixed_lookback(100, plain()), qla.MCLookbackEngine, {"timeSteps": 5}),
        (lambda: barrier(ql.Barrier.DownOut, 80), qla.MCBarrierEngine, {"monitoring": FIXINGS}),
        (asian, qla.MCDiscreteArithmeticASEngine, {}),
    ],
)
def test_infinite_variance_without_parity_warns(option, engine, keywords, process):
    with pytest.warns(UserWarning, match="infinite variance"):
        npv(option(), simulated(engine, process(), 1000, **keywords))


def test_a_sato_model_is_refused_past_its_last_time():
    process, option = additive(qla.Sato(qla.NIG(4, 1, 0.2), 1)), vanilla(expiry=TODAY + 1200)
    for engine in (qla.AnalyticLewisEngine(process), simulated(qla.MCEuropeanEngine, process)):
        with pytest.raises(RuntimeError, match="past 3, the last time"):
            npv(option, engine)


def test_the_analytic_engine_refuses_what_is_not_a_law():
    class Quartic(qla.AdditiveModel):
        def log_cf(self, t, u):
            return -t * (0.02 * u**2 + 1e-3 * u**4)

        def strip(self, t):
            return -3, 3

    engine = qla.AnalyticLewisEngine(additive(Quartic()))
    with pytest.raises(RuntimeError, match="from t=0 to t=1 is not a probability law"):
        npv(vanilla(), engine)
    with pytest.raises(RuntimeError, match="not a probability law"):
        engine.prices(CALL, [100], YEAR)
