"""Monte Carlo Greeks where a careless bump goes wrong."""

import dataclasses
import warnings

import numpy as np
import pytest
import QuantLib as ql
from support import (
    CALL,
    FIXINGS,
    TODAY,
    additive,
    asian,
    assert_greeks,
    barrier,
    black_scholes,
    fixed_lookback,
    npv,
    plain,
    simulated,
    vanilla,
)

import ql_additive as qla


def assert_like_lewis(option, engine, process, names, samples=2**16):
    option.setPricingEngine(qla.AnalyticLewisEngine(process))
    expected = {name: getattr(option, name)() for name in names}
    assert_greeks(
        option,
        lambda seed: simulated(engine, process, samples, traits="ld", seed=seed),
        expected,
        names,
    )


def test_a_lookback_s_greeks_do_not_observe_today_again():
    option, results = fixed_lookback(100, plain()), []
    for dates in (FIXINGS, [TODAY, *FIXINGS]):
        option.setPricingEngine(simulated(qla.MCLookbackEngine, black_scholes(), monitoring=dates))
        results.append((option.NPV(), option.delta(), option.gamma()))
    assert results[1] == pytest.approx(results[0], rel=0.05)


def test_theta_crosses_no_pillar():
    process = additive(qla.ATS(0.5, [0.5, 1, 1.01], [0.2, 0.2, 0.21], [0.3, 0.6, 0.61], [1, 1, 1]))
    assert_like_lewis(vanilla(expiry=TODAY + 370), qla.MCEuropeanEngine, process, ["theta"])


def test_the_spot_s_step_follows_the_fixings_and_not_the_payment():
    option = asian(
        [TODAY + 1, TODAY + 2], expiry=TODAY + 3650, past=(1.0, 0), kind=ql.Average.Geometric
    )
    assert_like_lewis(option, qla.MCDiscreteGeometricAPEngine, black_scholes(), ["delta", "gamma"])


def test_the_spot_s_step_resolves_a_needle():
    option = vanilla(ql.CashOrNothingPayoff(CALL, 100.04, 1), TODAY + 1)
    process = additive(qla.VarianceGamma(0.12, 0.2, -0.14), r=0.0, q=0.0)
    assert_like_lewis(option, qla.MCEuropeanEngine, process, ["delta"], 2**18)


def test_a_greek_that_is_mostly_noise_says_so():
    option = barrier(ql.Barrier.DownOut, 90)
    option.setPricingEngine(
        simulated(qla.MCBarrierEngine, black_scholes(), 10**4, monitoring=ql.TARGET())
    )
    with pytest.warns(UserWarning, match="theta is mostly noise: .* standard error"):
        option.theta()
    option.setPricingEngine(
        simulated(qla.MCBarrierEngine, black_scholes(), 2**17, monitoring=ql.TARGET())
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # 0.7338 is by backward induction on the normal density, with 900 Gauss-Legendre nodes.
        # Seeds scatter by 0.027 at 10,000 samples, so by 0.0074 here.
        assert option.delta() == pytest.approx(0.7338, abs=4 * 0.0074)


@dataclasses.dataclass
class Shifted(qla.AdditiveModel):
    sigma: object

    def log_cf(self, t, u):
        return -0.5 * (self.sigma(t) if callable(self.sigma) else 0.2 + self.sigma) ** 2 * t * u**2

    def strip(self, t):
        return -np.inf, np.inf


# The constants below are the call's results under ql.AnalyticEuropeanEngine.
def test_a_user_s_sigma_may_be_zero_or_no_number():
    option = vanilla()
    npv(option, qla.AnalyticLewisEngine(additive(Shifted(0.0))))
    assert option.vega() == pytest.approx(37.901158)
    assert npv(option, qla.AnalyticLewisEngine(additive(Shifted(lambda t: 0.2)))) == pytest.approx(
        9.227006
    )
    assert option.vega() == pytest.approx(37.901158)  # the market vega


def test_greeks_use_the_model_as_it_was_priced():
    option, model = vanilla(), Shifted(0.0)
    npv(option, simulated(qla.MCEuropeanEngine, additive(model), traits="ld"))
    model.sigma = 0.1
    assert option.gamma() == pytest.approx(0.018951, rel=0.02)


def test_no_volatility():
    option = vanilla()
    assert npv(option, simulated(qla.MCEuropeanEngine, black_scholes(0.0))) == pytest.approx(
        2.896925
    )
    assert (option.vega(), option.delta()) == pytest.approx((0, np.exp(-0.02)))
