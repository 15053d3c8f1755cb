import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    GREEKS,
    MODELS,
    PUT,
    TODAY,
    YEAR,
    additive,
    black_scholes,
    npv,
    plain,
    sloped,
)

import ql_additive as qla


def forward_start(moneyness=1.1, reset=91, payoff=None):
    return ql.ForwardVanillaOption(
        moneyness, TODAY + reset, payoff or plain(), ql.EuropeanExercise(YEAR)
    )


def cliquet(resets, kind=CALL):
    payoff = ql.PercentageStrikePayoff(kind, 1.1)
    return ql.CliquetOption(payoff, ql.EuropeanExercise(YEAR), [TODAY + days for days in resets])


@pytest.mark.parametrize("kind", [CALL, PUT])
def test_forward_start_against_the_native_engine(kind):
    option, process, names = forward_start(payoff=plain(kind)), black_scholes(), ("NPV", *GREEKS)
    option.setPricingEngine(ql.ForwardEuropeanEngine(process))
    native = [getattr(option, name)() for name in names]
    option.setPricingEngine(qla.AnalyticLewisEngine(process))
    assert [getattr(option, name)() for name in names] == pytest.approx(native, abs=1e-7)


@pytest.mark.parametrize("kind", [CALL, PUT])
@pytest.mark.parametrize("resets", [[91, 182, 273], [0, 91, 182, 273]])
def test_cliquet_against_the_native_engine(resets, kind):
    option = cliquet(resets, kind)
    for process in (black_scholes(), black_scholes(r=sloped(0.01, 0.05), q=sloped(0.03, 0.01))):
        expected = npv(option, ql.AnalyticCliquetEngine(process))
        assert npv(option, qla.AnalyticLewisEngine(process)) == pytest.approx(expected, abs=1e-10)
        assert option.delta() == pytest.approx(expected / 100)


@pytest.mark.parametrize("name", MODELS)
def test_cliquet_against_simulated_paths(name):
    process, resets = additive(MODELS[name]), [91, 200]
    dates = [TODAY + days for days in resets] + [YEAR]

    def coupons(paths):
        flows = np.maximum(paths[:, 1:] - 1.1 * paths[:, :-1], 0)
        flows[:, 0] = 0
        return flows

    price = qla.priceOnPaths(process, dates, coupons, requiredSamples=2**19, seed=1)
    assert price.error < 0.015
    assert (
        abs(npv(cliquet(resets), qla.AnalyticLewisEngine(process)) - price.value) < 4 * price.error
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: forward_start(reset=-1), "reset date in the past"),
        (lambda: forward_start(reset=365), "reset date later or equal to maturity"),
        (lambda: forward_start(moneyness=0.0), "moneyness=0"),
        (lambda: forward_start(payoff=ql.AssetOrNothingPayoff(CALL, 1)), "AssetOrNothingPayoff"),
        (lambda: cliquet([]), "no reset dates given"),
        (lambda: cliquet([182, 91]), "unsorted reset dates"),
    ],
)
def test_bad_terms(build, message):
    with pytest.raises(RuntimeError, match=message):
        npv(build(), qla.AnalyticLewisEngine(black_scholes()))
