"""CBOE downloads of SPX options.

They are from enthought/pyql, tom-sims/autocallOptionsPricer and hgnicej/Call-Surface-Recovery.
"""

import functools

import numpy as np
import pytest
import QuantLib as ql
from quotes.chains import real_chain

import ql_additive as qla

OLD, NEW, TIGHT = "SPX-Options-24jan2011.csv", "spx_quotedata.csv", "spx-2025"
OTHERS = [qla.PowerLawATS, qla.Sato, qla.CPDA, qla.SLA, qla.Brownian, qla.NIG]
OTHERS += [qla.VarianceGamma, qla.CGMY, qla.Merton, qla.Kou]


@functools.cache
def quotes_of(name):
    path = real_chain(name)
    return qla.readQuotes(sorted(path.glob("*.csv")) if path.is_dir() else path)


@functools.cache
def fit_of(name, kind):
    fixed = {"alpha": 0.75} if kind in (qla.ATS, qla.PowerLawATS) else {}
    return qla.calibrate(quotes_of(name), kind, **fixed)


def vanilla(quotes, i):
    payoff = ql.PlainVanillaPayoff(int(quotes.sign[i]), quotes.strike[i])
    return ql.VanillaOption(payoff, ql.EuropeanExercise(ql.Date.from_date(quotes.expiry[i].item())))


@pytest.mark.parametrize(
    ("name", "rows", "spot", "date"),
    [(OLD, 960, 1290.59, ql.Date(24, 1, 2011)), (NEW, 972, 6632.1899, ql.Date(14, 3, 2026))],
)
def test_every_quote_is_accounted_for(name, rows, spot, date):
    quotes, fit = quotes_of(name), fit_of(name, qla.ATS)
    assert (quotes.spot, quotes.date) == (spot, date)
    unread = sum(map(len, quotes.left_out.values()))
    assert fit.quotes_used + sum(fit.left_out.values()) + unread == 2 * rows


def test_ats_fits_the_2011_chain():
    fit, quotes = fit_of(OLD, qla.ATS), quotes_of(OLD)
    assert fit.converged
    assert np.sum((quotes.sign * (quotes.strike - quotes.forward))[fit.used] > 0) >= 450
    assert fit.vol_rmse < 0.004
    ql.Settings.instance().evaluationDate = fit.date
    engine, inside = qla.AnalyticLewisEngine(fit.process), []
    for i in fit.used:
        option = vanilla(quotes, i)
        option.setPricingEngine(engine)
        inside.append(quotes.bid[i] <= option.NPV() <= quotes.ask[i])
    assert fit.inside_spread == np.mean(inside) >= 0.95


@pytest.mark.parametrize("name", [OLD, NEW, TIGHT])
def test_a_mixture_fits_each_chain(name):
    fit = fit_of(name, qla.JumpMixture)
    assert fit.converged
    assert fit.inside_spread >= 0.99
    assert fit.vol_rmse < 0.002


def test_the_narrow_chain_gives_steady_rates_and_an_honest_report():
    fit, quotes = fit_of(NEW, qla.ATS), quotes_of(NEW)
    rates = -np.log(quotes.discount) / quotes.time
    assert 0.035 < rates.min() < rates.max() < 0.045
    assert fit.converged
    assert fit.inside_spread > 0.95
    for phrase in ("At 52 of 53 expiries no strike", "36  expired", "76  second series"):
        assert phrase in fit.report()


@pytest.mark.parametrize(
    ("name", "kind"),
    [(TIGHT, qla.JumpMixture), (NEW, qla.ATS), (OLD, qla.ATS), *((OLD, kind) for kind in OTHERS)],
)
def test_daily_steps_sample_and_reprice_the_fit(name, kind):
    fit, quotes = fit_of(name, kind), quotes_of(name)
    assert fit.converged
    ql.Settings.instance().evaluationDate = fit.date
    days = np.unique(np.round(365 * quotes.time))
    for day in (1, *days, *(days + 1), 2 * days[-1]):
        assert qla.LewisFFTSampler(fit.model, (day - 1) / 365, day / 365).error < 1e-8

    last = days[days < max(100, days[0] + 1)][-1]
    run = fit.used[np.round(365 * quotes.time[fit.used]) == last]
    walk = qla.MCEuropeanEngine(fit.process, timeSteps=int(last), requiredSamples=200_000, seed=1)
    for i in (run[len(run) // 3], run[-2]):
        option = vanilla(quotes, i)
        option.setPricingEngine(qla.AnalyticLewisEngine(fit.process))
        exact = option.NPV()
        option.setPricingEngine(walk)
        assert option.NPV() == pytest.approx(exact, abs=4 * option.errorEstimate())
