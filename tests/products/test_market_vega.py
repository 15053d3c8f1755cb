"""Vega in units of Black volatility, for models with and without a sigma."""

import math

import numpy as np
import pytest
import QuantLib as ql
from support import CALL, MODELS, PUT, TODAY, additive, assert_greeks, npv, plain, vanilla

import ql_additive as qla
from ql_additive.models.law import increment
from ql_additive.models.levy import LevyModel
from ql_additive.models.stretched import stretch

NIG = MODELS["NIG"]


def blacks_vega_at_the_forward(price, years):
    forward, discount = 100 * math.exp(0.03 * years), math.exp(-0.05 * years)
    stdev = ql.blackFormulaImpliedStdDev(CALL, forward, forward, price, discount, 0, 0.2, 1e-14)
    return ql.BlackCalculator(plain(CALL, forward), forward, stdev, discount).vega(years)


@pytest.mark.parametrize("days", [3, 730])
@pytest.mark.parametrize("name", ["NIG", "CGMY", "Sato NIG", "user"])
def test_a_european_at_the_forward_has_blacks_vega(name, days):
    option = vanilla(plain(CALL, 100 * math.exp(0.03 * days / 365)), TODAY + days)
    price = npv(option, qla.AnalyticLewisEngine(additive(MODELS[name])))
    assert option.vega() == pytest.approx(blacks_vega_at_the_forward(price, days / 365), rel=1e-6)


def test_away_from_the_forward_it_agrees_with_stretching_nigs_parameters():
    def stretched(factor):
        model = qla.NIG(NIG.alpha / factor, NIG.beta / factor, NIG.delta * factor)
        engine = qla.AnalyticLewisEngine(additive(model))
        return np.array([npv(option, engine) for option in (put, at_the_forward)])

    put, at_the_forward = vanilla(plain(PUT, 80)), vanilla(plain(CALL, 100 * math.exp(0.03)))
    changes = stretched(1.0001) - stretched(0.9999)
    expected = changes[0] / changes[1] * blacks_vega_at_the_forward(stretched(1)[1], 1)
    assert put.vega() == pytest.approx(expected, rel=1e-6)

    def simulated(seed):
        return qla.MCEuropeanEngine(additive(NIG), "ld", requiredSamples=2**13, seed=seed)

    assert_greeks(put, simulated, {"vega": expected}, names=["vega"])


def test_a_right_tail_that_barely_allows_a_forward_is_not_stretched_past_it():
    option = vanilla(plain(CALL, 100 * math.exp(0.03)))
    price = npv(option, qla.AnalyticLewisEngine(additive(qla.NIG(3, 1.9995, 0.1))))
    assert option.vega() == pytest.approx(blacks_vega_at_the_forward(price, 1), rel=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_a_stretched_model_keeps_its_kind_and_scales_its_increments(name):
    model, u = MODELS[name], np.array([0.7, 9, 2 - 0.5j])
    stretched = stretch(model, 1.1)
    law, base = increment(stretched, 0.5, 0.75), increment(model, 0.5, 0.75)
    drifts = (law.exponent(u) - base.exponent(1.1 * u)) / (1j * u)
    assert drifts == pytest.approx(np.full(3, drifts[0].real), abs=1e-12)
    assert np.multiply(law.strip, 1.1) == pytest.approx(base.strip)
    assert (law.proven, law.smooth) == (base.proven, base.smooth)
    assert isinstance(stretched, LevyModel) == isinstance(model, LevyModel)
