import math

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    PAPER,
    PUT,
    THIRTY,
    TODAY,
    additive,
    asian,
    barrier,
    black_scholes,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla

QUARTERS = [TODAY + ql.Period(3 * i, ql.Months) for i in range(1, 21)]


def paper():
    return additive(PAPER, r=0.0, q=0.0, days=THIRTY)


def coverage(option, engine_for_seed, exact):
    misses = [
        abs(npv(option, engine_for_seed(seed)) - exact) / option.errorEstimate()
        for seed in range(1, 501)
    ]
    return np.mean(np.array(misses) < 2)


@pytest.mark.parametrize("antithetic", [False, True])
@pytest.mark.parametrize("controls", [False, True])
@pytest.mark.parametrize("traits", ["pr", "ld"])
def test_prices_fall_within_two_standard_errors_as_often_as_they_should(
    traits, controls, antithetic
):
    # Broadie, Glasserman and Kou's down-and-out call on five dates.
    process, option = (
        black_scholes(0.3, r=0.1, q=0.0),
        barrier(ql.Barrier.DownOut, 97, expiry=TODAY + 73),
    )
    keywords = {"traits": traits, "controlVariate": controls, "antitheticVariate": antithetic}

    def engine(seed):
        return simulated(
            qla.MCBarrierEngine,
            process,
            4096,
            timeSteps=5,
            isBiased=True,
            seed=seed,
            threads=1,
            **keywords,
        )

    assert 0.90 <= coverage(option, engine, 5.16724537) <= 0.99


def test_the_error_is_honest_when_a_tolerance_stops_the_run():
    process, option = additive(qla.NIG(15, -5, 0.5)), vanilla()
    exact = npv(option, qla.AnalyticLewisEngine(process))

    def engine(seed):
        return qla.MCEuropeanEngine(process, requiredTolerance=0.04, seed=seed, threads=1)

    assert 0.90 <= coverage(option, engine, exact) <= 0.99


def test_a_control_that_rarely_pays_does_no_harm():
    option, process = asian(payoff=plain(CALL, 150)), black_scholes()
    values = {
        controls: [
            npv(
                option,
                simulated(
                    qla.MCDiscreteArithmeticAPEngine,
                    process,
                    1000,
                    seed=seed,
                    controlVariate=controls,
                ),
            )
            for seed in range(1, 201)
        ]
        for controls in (True, False)
    }
    assert np.std(values[True]) < 1.5 * np.std(values[False])


@pytest.mark.parametrize(
    ("keywords", "gain"),
    [({}, 100), ({"traits": "ld"}, 250), ({"traits": "ld", "brownianBridge": True}, 250)],
)
def test_variance_reduction_on_the_paper_s_asian(keywords, gain):
    def variance(**keywords):
        option, errors = asian(QUARTERS), []
        for seed in range(1, 9):
            engine = simulated(
                qla.MCDiscreteArithmeticAPEngine, paper(), 2**16, seed=seed, **keywords
            )
            assert abs(npv(option, engine) - 10.0288) < 4 * option.errorEstimate() + 2e-5
            errors.append(option.errorEstimate())
        return np.mean(np.square(errors))

    assert variance(controlVariate=False) > gain * variance(**keywords)


def test_an_antithetic_sample_is_a_pair():
    option, errors = vanilla(plain(PUT)), []
    for antithetic in (False, True):
        npv(
            option,
            simulated(
                qla.MCEuropeanEngine,
                black_scholes(),
                controlVariate=False,
                antitheticVariate=antithetic,
            ),
        )
        errors.append(option.errorEstimate())
    assert errors[1] < errors[0] / math.sqrt(2)


RARE = {
    "hit": (lambda: barrier(ql.Barrier.UpOut, 220), qla.MCBarrierEngine, {"timeSteps": 1}),
    "comeback": (lambda: barrier(ql.Barrier.DownOut, 68), qla.MCBarrierEngine, {"timeSteps": 1}),
    "digital": (lambda: vanilla(ql.CashOrNothingPayoff(PUT, 45, 1e6)), qla.MCEuropeanEngine, {}),
    "sure call": (lambda: vanilla(plain(CALL, 47)), qla.MCEuropeanEngine, {}),
}


@pytest.mark.parametrize("traits", ["pr", "ld"])
@pytest.mark.parametrize("case", RARE)
def test_the_error_allows_for_a_case_that_few_paths_met(case, traits):
    (build, engine, keywords), process = RARE[case], black_scholes()
    option = build()
    exact = npv(
        option, (ql.AnalyticBarrierEngine if keywords else ql.AnalyticEuropeanEngine)(process)
    )
    inside = [
        abs(
            npv(option, simulated(engine, process, 8192, traits=traits, seed=seed, **keywords))
            - exact
        )
        < 2 * option.errorEstimate()
        for seed in range(1, 61)
    ]
    assert np.mean(inside) >= 0.9


def test_a_tolerance_does_not_stop_on_a_sample_in_which_nothing_happened():
    option = vanilla(ql.CashOrNothingPayoff(PUT, 45, 1e6))
    exact = npv(option, ql.AnalyticEuropeanEngine(black_scholes()))
    value = npv(option, qla.MCEuropeanEngine(black_scholes(), requiredTolerance=2, seed=1))
    assert 1 < option.errorEstimate() <= 2
    assert abs(value - exact) < 4 * option.errorEstimate()


def test_controls_do_not_make_a_price_negative():
    option, process = vanilla(plain(CALL, 400)), additive(qla.Kou(0.15, 0.05, 0.3, 2.4, 10))
    values = [
        npv(option, simulated(qla.MCEuropeanEngine, process, 10**4, seed=s)) for s in range(1, 41)
    ]
    assert min(values) == 0
