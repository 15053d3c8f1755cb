"""A program written for version 0.1.0 keeps working. Compatible additions are allowed."""

import inspect
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter

import numpy as np
import pytest
import QuantLib as ql
from support import FIXINGS, TODAY, additive, asian, barrier, fixed_lookback, npv, plain, vanilla

import ql_additive as qla
import ql_additive.paper as paper

STEPS = "timeSteps=None, timeStepsPerYear=None"
STYLE = "brownianBridge=False, antitheticVariate=False"
SIZE = "requiredSamples=None, requiredTolerance=None, maxSamples=None"
MONITORED = (
    f"process, traits='pr', {STEPS}, {STYLE}, {SIZE}, isBiased=False, seed=0, *, monitoring=None"
)

SIGNATURES = {
    "ATS": "alpha, times, sigma, k, eta",
    "Brownian": "sigma",
    "CGMY": "C, G, M, Y",
    "CPDA": "sigma, H=0.5",
    "Kou": "sigma, intensity, p, eta_up, eta_down",
    "Merton": "sigma, intensity, mean, stdev",
    "NIG": "alpha, beta, delta",
    "PowerLawATS": "alpha, sigma, k, eta, beta, delta",
    "Sato": "base, H",
    "SLA": "sigma, H=0.5",
    "VarianceGamma": "sigma, nu, theta",
    "AdditiveModel.log_cf": "self, t, u",
    "AdditiveModel.strip": "self, t",
    "AdditiveProcess": "spot, dividendTS, riskFreeTS, model",
    "AdditiveProcess.dividendYield": "self",
    "AdditiveProcess.model": "self",
    "AdditiveProcess.riskFreeRate": "self",
    "AdditiveProcess.setModel": "self, model",
    "AdditiveProcess.stateVariable": "self",
    "AdditiveProcess.time": "self, date",
    "AdditiveProcess.x0": "self",
    "AnalyticLewisEngine": "process",
    "AnalyticLewisEngine.prices": "self, optionType, strikes, expiry",
    "MCEuropeanEngine": f"process, traits='pr', {STEPS}, {STYLE}, {SIZE}, seed=0",
    "MCBarrierEngine": f"{MONITORED}, touched=None",
    "MCDoubleBarrierEngine": f"{MONITORED}, touched=None",
    "MCLookbackEngine": MONITORED,
    "MCDiscreteArithmeticAPEngine": f"process, traits='pr', {STYLE}, controlVariate=True, "
    f"{SIZE}, seed=0",
    "MCDiscreteArithmeticASEngine": f"process, traits='pr', {STYLE}, {SIZE}, seed=0",
    "MCDiscreteGeometricAPEngine": f"process, traits='pr', {STYLE}, {SIZE}, seed=0",
    "PathGenerator": "process, monitoring, traits='pr', seed=0, *, expiry=None",
    "PathGenerator.antithetic": "self",
    "PathGenerator.next": "self",
    "PathGenerator.paths": "self, n",
    "PathGenerator.size": "self",
    "PathGenerator.timeGrid": "self",
    "priceOnPaths": "process, monitoring, payoff, traits='pr', *, expiry=None",
    "monitoringTimes": "process, monitoring, expiry=None",
    "LewisFFTSampler": "model, s, t, M=None, interpolation='spline'",
    "LewisFFTSampler.cdf": "self, x",
    "LewisFFTSampler.ppf": "self, u",
    "LewisFFTSampler.rvs": "self, size=None, random_state=None",
    "readQuotes": "source, *, spot=None, date=None, riskFreeTS=None, dividendTS=None, root=None, "
    "use=None, dayfirst=None, decimal=None, percent=None, expiries=None, strikes=None",
    "Quotes": "date, spot, dividendTS, riskFreeTS, expiry, strike, sign, bid, ask, time, forward, "
    "discount, left_out, notes",
    "calibrate": "quotes, model, *, maxSpread=0.6, minPrice=None, maxIterations=500",
    "Fit.plot": "self",
    "Fit.report": "self",
    "blackVolSurface": "process, maxDate=None, minStrike=None, maxStrike=None, tolerance=1e-4",
    "loadModel": "path",
    "saveModel": "model, path",
    "paper.BiasBound": "cdf, truncation, interpolation",
    "paper.FixedGrid": "model, s, t, M, interpolation='spline'",
    "paper.FixedGrid.cdf": "self, x",
    "paper.FixedGrid.ppf": "self, u",
    "paper.FixedGrid.rvs": "self, size, random_state=None",
    "paper.FourierGrid": "model, s, t, M",
    "paper.FourierGrid.displaced_cdf": "self, low, high, a, offset",
    "paper.FourierGrid.hilbert_cdf": "self, low, high",
    "paper.FourierGrid.lewis_cdf": "self, low, high, side=None",
    "paper.FourierGrid.nodes": "self, low, high",
    "paper.FourierGrid.shift": "self, side=None",
    "paper.FourierGrid.span": "self, mass=1e-10",
    "paper.FourierGrid.tail": "self, side=None",
    "paper.FourierGrid.wrap_error": "self, x, side=None",
    "paper.JumpSampler": "model, s, t, epsilon",
    "paper.JumpSampler.law": "self",
    "paper.JumpSampler.rvs": "self, size, random_state=None",
    "paper.bias_bound": "grid, low, high, sign, strike, *, decay=None, as_printed=False",
    "paper.cdf": "law, x",
    "paper.cdf_error_bound": "grid, x, side=None, *, decay=None, as_printed=False",
    "paper.density": "law, x",
    "paper.increment": "model, s, t",
    "paper.integrated_calls": "sampler, strikes",
    "paper.jump_density": "model, s, t, x",
    "paper.option_prices": "law, sign, moneyness, arithmetic=False",
}
MODEL = qla.NIG(15, -5, 0.5)


def breaks(released, function):
    """Return the arguments that would stop a call written for the released signature."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    broken = []
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind is was.KEYWORD_ONLY:
            found = now is not None and now.kind is not now.POSITIONAL_ONLY
        else:
            found = now is not None and now.kind is was.kind and list(new).index(name) == place
        if not found or (was.default is not was.empty and now.default != was.default):
            broken.append(name)
    for name, now in new.items():
        is_variadic = now.kind in (now.VAR_POSITIONAL, now.VAR_KEYWORD)
        if name not in old and now.default is now.empty and not is_variadic:
            broken.append(name)
    return broken


def missing(value, names):
    return [name for name in names.split() if not hasattr(value, name)]


def test_the_comparison_tells_a_break_from_an_addition():
    released = "a, b=1, *, c=2"
    assert breaks(released, lambda a=0, b=1, c=2, d=3, *, e=4, **more: 0) == []
    assert breaks(released, lambda a, new=0, b=1, *, c=2: 0) == ["b"]
    assert breaks(released, lambda a, *, b=1, c=3: 0) == ["b", "c"]
    assert breaks(released, lambda x, b=1, *, c=2, d: 0) == ["a", "x", "d"]


@pytest.mark.parametrize("name", SIGNATURES)
def test_names_order_and_defaults(name):
    module = paper if name.startswith("paper.") else qla
    assert name.removeprefix("paper.").partition(".")[0] in module.__all__
    assert breaks(SIGNATURES[name], attrgetter(name)(qla)) == []


def test_the_error_is_caught_as_either_builtin():
    assert "AdditiveError" in qla.__all__
    assert issubclass(qla.AdditiveError, ValueError)
    assert issubclass(qla.AdditiveError, RuntimeError)


@pytest.mark.parametrize(
    ("engine", "option", "own"),
    [
        (qla.MCEuropeanEngine, vanilla, {}),
        (qla.MCDiscreteArithmeticAPEngine, asian, {}),
        (qla.MCDiscreteArithmeticASEngine, asian, {}),
        (qla.MCDiscreteGeometricAPEngine, lambda: asian(kind=ql.Average.Geometric), {}),
        (qla.MCBarrierEngine, lambda: barrier(ql.Barrier.DownOut, 80), {"monitoring": FIXINGS}),
        (qla.MCLookbackEngine, lambda: fixed_lookback(100, plain()), {"monitoring": FIXINGS}),
    ],
)
def test_the_keywords_that_every_monte_carlo_engine_shares(engine, option, own):
    process, reports = additive(MODEL), []
    own = own | {"requiredSamples": 4096, "seed": 1, "controlVariate": False}
    alone = npv(option(), engine(process, threads=1, progress=False, **own))
    with ThreadPoolExecutor(1) as executor:
        shared = {"executor": executor, "progress": lambda *report: reports.append(report)}
        assert npv(option(), engine(process, **shared, **own)) == alone
    assert reports[-1][0] == 4096


def test_the_keywords_and_result_of_price_on_paths():
    keywords = {"brownianBridge": False, "antitheticVariate": True, "controlVariate": False}
    keywords |= {"requiredSamples": 4096, "requiredTolerance": None, "maxSamples": 10**6}
    keywords |= {"seed": 1, "threads": 1, "executor": None, "progress": False}
    price = qla.priceOnPaths(additive(MODEL, q=0), FIXINGS, lambda paths: paths[:, -1], **keywords)
    assert abs(price.value - 100) < 4 * price.error
    assert price.samples == 4096


def test_a_sample_reads_as_quantlibs_does():
    sample = qla.PathGenerator(additive(MODEL), FIXINGS, seed=1).next()
    path = sample.value()
    assert (sample.weight(), len(path), path.length(), path.front()) == (1, 6, 6, 100)
    assert path.back() == path.value(i=5) == path[-1] == list(path)[5]
    assert path.time(i=5) == 1


def test_the_attributes_of_quotes_and_a_fit(tmp_path):
    rows = [(85, 16.04, 0.57), (95, 7.20, 1.63), (100, 3.60, 2.98), (105, 1.21, 5.54)]
    lines = [f"{(TODAY + 91).ISO()},{k},{c},{c + 0.08},{p},{p + 0.08}" for k, c, p in rows]
    file = tmp_path / "chain.csv"
    file.write_text("\n".join(["expiry,strike,call_bid,call_ask,put_bid,put_ask", *lines]))
    quotes = qla.readQuotes(file, spot=100, date=TODAY)
    assert len(quotes) == 8
    assert missing(quotes, SIGNATURES["Quotes"].replace(",", "")) == []
    fit = qla.calibrate(quotes, qla.ATS, alpha=0.75)
    assert fit.model.alpha == 0.75
    names = "process quotes date spot converged quotes_used used inside_spread vol_rmse left_out"
    assert missing(fit, names) == []


def test_the_attributes_of_models_samplers_and_grids():
    assert (MODEL.alpha, MODEL.beta, MODEL.delta) == (15, -5, 0.5)
    assert MODEL.log_cf(t=1, u=np.array([-1j])) == pytest.approx(0)
    assert MODEL.strip(t=1) == (-10, 20)
    assert qla.LewisFFTSampler(MODEL, 0, 1).error < 1e-8
    assert missing(paper.increment(MODEL, 0, 1), "exponent drift strip name log_moment") == []
    assert missing(paper.FixedGrid(MODEL, 0, 1, 8), "nodes levels gamma") == []
    assert missing(paper.FourierGrid(MODEL, 0, 1, 8), "size h gamma side model law s t") == []
    assert (
        missing(paper.JumpSampler(qla.CPDA(0.2), 0, 1, 0.01), "jumps mean deviation epsilon") == []
    )
