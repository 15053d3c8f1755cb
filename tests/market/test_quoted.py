"""A model's parameters follow quotes."""

import gc

import pytest
import QuantLib as ql
from support import PILLARS, additive, npv, vanilla

import ql_additive as qla


def price(model):
    return npv(vanilla(), qla.AnalyticLewisEngine(additive(model)))


def priced(process):
    option = vanilla()
    npv(option, qla.AnalyticLewisEngine(process))
    return option


def test_bumping_the_quote_gives_the_vega():
    sigma = ql.SimpleQuote(0.12)
    option = priced(additive(qla.QuotedModel(qla.VarianceGamma, sigma, 0.2, theta=-0.14)))
    before, vega = option.NPV(), option.vega()
    assert before == price(qla.VarianceGamma(0.12, 0.2, -0.14))
    gc.collect()
    sigma.setValue(0.12 + 1e-6)
    assert (option.NPV() - before) / 1e-6 == pytest.approx(vega, rel=1e-4)


def test_handles_lists_and_inner_models_are_followed():
    beta, hurst, pillar = (
        ql.RelinkableQuoteHandle(ql.SimpleQuote(-5)),
        *map(ql.SimpleQuote, (0.5, 0.2)),
    )
    base = qla.QuotedModel(qla.NIG, 15, beta, 0.5)
    sato = priced(additive(qla.QuotedModel(qla.Sato, base, H=hurst)))
    ats = priced(
        additive(qla.QuotedModel(qla.ATS, 0.5, **PILLARS | {"sigma": [0.18, pillar, 0.21]}))
    )
    beta.linkTo(ql.SimpleQuote(-3))
    pillar.setValue(0.205)
    assert sato.NPV() == price(qla.Sato(qla.NIG(15, -3, 0.5), 0.5))
    assert ats.NPV() == price(qla.ATS(0.5, **PILLARS | {"sigma": [0.18, 0.205, 0.21]}))


def test_a_model_set_later_is_followed_and_the_old_one_is_not():
    old, new = ql.SimpleQuote(0.1), ql.SimpleQuote(0.3)
    process = additive(qla.QuotedModel(qla.Brownian, old))
    option = priced(process)
    process.setModel(qla.QuotedModel(qla.Brownian, new))
    assert option.NPV() == price(qla.Brownian(0.3))
    notices = []
    observer = ql.Observer(lambda: notices.append(None))
    observer.registerWith(option)
    old.setValue(0.5)
    assert notices == []
    new.setValue(0.4)
    assert (process.model(), option.NPV()) == (qla.Brownian(0.4), price(qla.Brownian(0.4)))


def test_a_bad_value_is_an_error_only_while_it_lasts():
    sigma, option = ql.SimpleQuote(), vanilla()
    option.setPricingEngine(qla.AnalyticLewisEngine(additive(qla.QuotedModel(qla.Brownian, sigma))))
    with pytest.raises(RuntimeError, match="a quote of Brownian has no value"):
        option.NPV()
    sigma.setValue(-0.2)
    with pytest.raises(RuntimeError, match=r"sigma=-0\.2 is out of range"):
        option.NPV()
    sigma.setValue(0.2)
    assert option.NPV() == price(qla.Brownian(0.2))


def test_wrong_arguments_are_refused_at_once():
    with pytest.raises(TypeError, match=r"NIG takes \(alpha, beta, delta\): missing.*'delta'"):
        qla.QuotedModel(qla.NIG, 15, ql.SimpleQuote(-5))
    with pytest.raises(TypeError, match="pass the class and then its parameters"):
        qla.QuotedModel(qla.Brownian(0.2))
