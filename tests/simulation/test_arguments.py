import inspect
import math

import numpy as np
import pytest
import QuantLib as ql
from support import (
    ACT365,
    FIXINGS,
    MODELS,
    TODAY,
    YEAR,
    additive,
    asian,
    barrier,
    black_scholes,
    curve,
    handle,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla
from ql_additive.sampling import table

NAMESAKES = {
    "MCEuropeanEngine": "MCEuropeanEngine",
    "MCBarrierEngine": "MCBarrierEngine",
    "MCDoubleBarrierEngine": "MCBarrierEngine",
    "MCLookbackEngine": "MCBarrierEngine",
    "MCDiscreteArithmeticAPEngine": "MCDiscreteArithmeticAPEngine",
    "MCDiscreteArithmeticASEngine": "MCDiscreteArithmeticASEngine",
    "MCDiscreteGeometricAPEngine": "MCDiscreteGeometricAPEngine",
}


def european(**keywords):
    option = vanilla()
    return npv(option, qla.MCEuropeanEngine(black_scholes(), **keywords)), option.errorEstimate()


@pytest.mark.parametrize("name", NAMESAKES)
def test_positional_arguments_are_quantlib_s(name):
    ours = inspect.signature(getattr(qla, name)).parameters.values()
    positional = [p.name for p in ours if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert positional == list(inspect.signature(getattr(ql, NAMESAKES[name])).parameters)


def test_arguments_by_position_and_by_name_agree():
    process = black_scholes()
    named = {"brownianBridge": True, "antitheticVariate": True, "requiredSamples": 2048, "seed": 7}
    for option, engine, positional, extra in [
        (
            vanilla(),
            qla.MCEuropeanEngine,
            (3, None, True, True, 2048, None, None, 7),
            {"timeSteps": 3},
        ),
        (
            asian(),
            qla.MCDiscreteArithmeticAPEngine,
            (True, True, False, 2048, None, None, 7),
            {"controlVariate": False},
        ),
        (asian(), qla.MCDiscreteArithmeticASEngine, (True, True, 2048, None, None, 7), {}),
        (
            barrier(ql.Barrier.DownOut, 90),
            qla.MCBarrierEngine,
            (None, 4, True, True, 2048, None, None, True, 7),
            {"timeStepsPerYear": 4, "isBiased": True},
        ),
    ]:
        by_position = npv(option, engine(process, "LowDiscrepancy", *positional))
        assert by_position == npv(option, engine(process, "ld", **named, **extra))


def test_numpy_integers_and_whole_floats():
    expected = european(timeSteps=2, requiredSamples=1000, seed=3, antitheticVariate=True)
    assert (
        european(
            timeSteps=np.int64(2), requiredSamples=1e3, seed=np.uint8(3), antitheticVariate=np.True_
        )
        == expected
    )


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize("steps", [32, 33])
def test_seeds(traits, steps):
    runs = [
        european(traits=traits, timeSteps=steps, requiredSamples=4096, seed=s)
        for s in (7, 7, -7, 1234, 0, 0)
    ]
    assert runs[0] == runs[1]
    assert len(set(runs)) == 5
    assert all(abs(value - 9.227006) < 4 * error for value, error in runs[:4])


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize("samples", [2, 3, 33, 1000])
def test_small_and_odd_numbers_of_samples(traits, samples):
    price = qla.priceOnPaths(
        black_scholes(), [1.0], lambda s: s[:, 1] ** 0.5, traits, requiredSamples=samples, seed=1
    )
    assert samples <= price.samples < samples + (32 if traits == "ld" else 1)
    assert 0 < price.error < 2


@pytest.mark.parametrize("traits", ["pr", "ld"])
def test_a_tolerance_is_met_and_overrides_the_samples(traits):
    value, error = european(
        traits=traits, timeSteps=4, requiredSamples=10, requiredTolerance=0.004, seed=1
    )
    assert 0.001 < error <= 0.004
    assert abs(value - 9.227006) < 4 * error


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize("limit", [2000, 20001])
def test_a_tolerance_out_of_reach_reports_the_error_and_leaves_the_option_usable(traits, limit):
    option, process, seen = vanilla(), black_scholes(), []
    engine = qla.MCEuropeanEngine(
        process,
        traits,
        requiredTolerance=1e-6,
        maxSamples=limit,
        seed=1,
        progress=lambda done, error: seen.append(done),
    )
    with pytest.raises(
        RuntimeError, match=rf"max number of samples \({limit}\) reached, while error \(0\.\d+\)"
    ):
        npv(option, engine)
    assert limit - 32 < max(seen) <= limit
    assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(9.227006)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"traits": "xx"}, "unknown MC traits: xx"),
        ({"timeSteps": 0}, "timeSteps must be positive, 0 not allowed"),
        ({"timeSteps": 1, "timeStepsPerYear": 1}, "both time steps and time steps per year"),
        ({"timeSteps": 10**9}, "over the limit of 20,000"),
        ({"timeStepsPerYear": 10**9}, "over the limit of 20,000"),
        ({"traits": "ld", "timeSteps": 6000}, "5000 Sobol dimensions"),
        ({"requiredSamples": None}, "neither tolerance nor number of samples set"),
        ({"requiredSamples": 1}, "requiredSamples=1 .* at least 2"),
        ({"requiredSamples": 10.5}, "not a whole number"),
        ({"requiredSamples": 1e15}, "over the limit"),
        ({"requiredTolerance": 0}, "requiredTolerance=0"),
        ({"requiredTolerance": math.nan}, "requiredTolerance=nan"),
        ({"requiredTolerance": 1e-12}, "would take about"),
        ({"threads": 0}, "threads=0"),
    ],
)
def test_bad_arguments(keywords, message):
    with pytest.raises(RuntimeError, match=message):
        european(**{"requiredSamples": 100} | keywords)


def test_too_many_sobol_dimensions_are_refused_before_any_table_is_built(monkeypatch):
    monkeypatch.setattr(table, "build", None)
    engine = simulated(qla.MCEuropeanEngine, additive(MODELS["ATS"]), traits="ld", timeSteps=6000)
    with pytest.raises(RuntimeError, match="Sobol dimensions"):
        npv(vanilla(), engine)


@pytest.mark.parametrize(
    "keywords",
    [
        {"seed": None},
        {"antitheticVariate": "yes"},
        {"executor": 4},
        {"monitoring": FIXINGS},
        {"touched": True},
    ],
)
def test_wrong_types_and_foreign_keywords(keywords):
    with pytest.raises(TypeError, match=next(iter(keywords))):
        european(requiredSamples=100, **keywords)


def test_a_barrier_engine_needs_one_way_of_monitoring():
    with pytest.raises(RuntimeError, match="number of steps not specified; pass monitoring"):
        qla.MCBarrierEngine(black_scholes())
    with pytest.raises(RuntimeError, match="both monitoring and time steps"):
        qla.MCBarrierEngine(black_scholes(), timeSteps=4, monitoring=FIXINGS)


def smile():
    vols = ql.Matrix([[0.25, 0.25], [0.2, 0.2], [0.18, 0.18]])
    return ql.BlackVarianceSurface(
        TODAY, ql.TARGET(), [TODAY + 100, TODAY + 800], [80, 100, 120], vols, ACT365
    )


@pytest.mark.parametrize(
    ("process", "message"),
    [
        (lambda: additive(MODELS["NIG"], spot=0.0), "the spot is 0.0"),
        (lambda: additive(MODELS["NIG"], spot=math.nan), "the spot is nan"),
        (lambda: additive(MODELS["NIG"], r=math.nan), "riskFreeTS gives the discount factor nan"),
        (
            lambda: additive(MODELS["NIG"], q=ql.YieldTermStructureHandle()),
            "dividendTS handle is empty",
        ),
        (
            lambda: additive(MODELS["NIG"], r=ql.YieldTermStructureHandle()),
            "riskFreeTS handle is empty",
        ),
        (
            lambda: qla.AdditiveProcess(ql.QuoteHandle(), curve(0.0), curve(0.0), MODELS["NIG"]),
            "spot handle is empty",
        ),
        (lambda: black_scholes(math.nan), "variance falls or is not finite"),
        (lambda: black_scholes(smile()), "has a smile"),
    ],
)
def test_a_bad_market_is_named(process, message):
    for engine in (qla.AnalyticLewisEngine(process()), simulated(qla.MCEuropeanEngine, process())):
        with pytest.raises(RuntimeError, match=message):
            npv(vanilla(), engine)


def test_american_exercise_and_the_wrong_instrument_are_named():
    engine = simulated(qla.MCEuropeanEngine, black_scholes())
    with pytest.raises(RuntimeError, match="American"):
        npv(ql.VanillaOption(plain(), ql.AmericanExercise(TODAY, YEAR)), engine)
    with pytest.raises(RuntimeError, match="does not price BarrierOption; use MCBarrierEngine"):
        npv(barrier(ql.Barrier.DownOut, 90), engine)


def test_a_book_repriced_after_bumps_and_relinks_builds_no_table(monkeypatch):
    spot, rates = ql.SimpleQuote(100), ql.RelinkableYieldTermStructureHandle()
    rates.linkTo(ql.FlatForward(TODAY, 0.05, ACT365))
    process = qla.AdditiveProcess(handle(spot), curve(0.02), rates, MODELS["ATS"])
    book = asian(), barrier(ql.Barrier.DownOut, 90)
    book[0].setPricingEngine(simulated(qla.MCDiscreteArithmeticAPEngine, process, 2**14))
    book[1].setPricingEngine(
        simulated(qla.MCBarrierEngine, process, 2**14, monitoring=ql.Period("1M"))
    )
    before = np.array([option.NPV() for option in book])
    monkeypatch.setattr(table, "build", None)
    spot.setValue(101)
    bumped = np.array([option.NPV() for option in book])
    assert bumped - before == pytest.approx([option.delta() for option in book], rel=0.1)
    rates.linkTo(ql.FlatForward(TODAY, 0.06, ACT365))
    assert [option.NPV() for option in book] - bumped == pytest.approx(
        [option.rho() / 100 for option in book], rel=0.1
    )


@pytest.mark.parametrize(
    "name",
    [
        "MCEuropeanEngine",
        "MCDiscreteArithmeticAPEngine",
        "MCDiscreteArithmeticASEngine",
        "MCBarrierEngine",
        "MCLookbackEngine",
    ],
)
def test_a_wrong_call_is_named_in_the_user_s_terms(name):
    engine, process, dividends = getattr(qla, name), black_scholes(), [ql.FixedDividend(1, YEAR)]
    with pytest.raises(RuntimeError, match=r"a dividend schedule stands where .* dividends="):
        engine(process, dividends)
    with pytest.raises(TypeError, match=rf"^{name} takes \(process, traits, .* a ql\.Date$"):
        engine(process, *[YEAR] * 11)
    with pytest.raises(TypeError, match=rf"^{name} takes .* traits= and also a dividend schedule"):
        engine(process, dividends, traits="pr")
    with pytest.raises(TypeError, match=rf"^{name} takes .* is a dividend schedule; pass divid"):
        engine(process, "pr", dividends)
    with pytest.raises(TypeError, match=rf"^{name} takes .* no process"):
        engine()
