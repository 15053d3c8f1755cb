"""Markets, contracts and models that many tests share."""

import json
from pathlib import Path

import numpy as np
import QuantLib as ql

import ql_additive as qla

TODAY = ql.Date(15, 1, 2025)
YEAR = TODAY + 365
ACT365 = ql.Actual365Fixed()
THIRTY = ql.Thirty360(ql.Thirty360.BondBasis)
CALL, PUT = ql.Option.Call, ql.Option.Put
FIXINGS = [TODAY + 73 * i for i in range(1, 6)]
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "dividendRho")

PAPER = qla.PowerLawATS(alpha=2 / 3, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)
PILLARS = {"times": [0.1, 1, 3], "sigma": [0.18, 0.2, 0.21], "k": [0.1, 0.9, 2], "eta": [3, 1, 0.6]}


class GammaClock(qla.AdditiveModel):
    """A user's model: variance gamma on an accelerating clock, with a drift of its own."""

    def log_cf(self, t, u):
        return 0.07j * u * t - (t + 0.1 * t**1.5) / 0.3 * np.log(1 + 0.03j * u + 0.003 * u**2)

    def strip(self, t):
        return tuple(sorted(np.roots([-0.003, 0.03, 1])))


MODELS = {
    "PowerLawATS 2/3": PAPER,
    "PowerLawATS 1/3": qla.PowerLawATS(1 / 3, 0.2, 1, 1, 1, -0.5),
    "ATS": qla.ATS(0.5, **PILLARS),
    "ATS 0": qla.ATS(0, **PILLARS),
    "Sato NIG": qla.Sato(qla.NIG(15, -5, 0.5), 0.55),
    "Sato VG": qla.Sato(qla.VarianceGamma(0.12, 0.2, -0.14), 0.5),
    "CPDA": qla.CPDA(0.12),
    "SLA": qla.SLA(0.1),
    "Brownian": qla.Brownian(0.2),
    "NIG": qla.NIG(15, -5, 0.5),
    "VarianceGamma": qla.VarianceGamma(0.12, 0.2, -0.14),
    "CGMY": qla.CGMY(0.5, 6, 12, 0.7),
    "Merton": qla.Merton(0.13, 0.2, -0.39, 0.34),
    "Kou": qla.Kou(0.15, 3, 0.2, 25, 10),
    "JumpMixture": qla.JumpMixture(
        [0.25, 1], [0.01, 0.015], [-0.25, -0.05, 0.04], [[0.2, 4, 3], [0.3, 2, 2]], shape=3
    ),
    "user": GammaClock(),
}


def reference(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())


def curve(rate, days=ACT365):
    """A flat curve that follows the evaluation date, unless it is given a curve."""
    if isinstance(rate, ql.YieldTermStructureHandle):
        return rate
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), rate, days))


def sloped(start, end):
    """Zero rates linear over the first year."""
    dates = [TODAY, YEAR, TODAY + 3650]
    return ql.YieldTermStructureHandle(ql.ZeroCurve(dates, [start, end, end], ACT365))


def handle(spot):
    return ql.QuoteHandle(spot if isinstance(spot, ql.Quote) else ql.SimpleQuote(spot))


def additive(model, spot=100.0, r=0.05, q=0.02, days=ACT365):
    return qla.AdditiveProcess(handle(spot), curve(q, days), curve(r, days), model)


def black_scholes(vol=0.2, spot=100.0, r=0.05, q=0.02, days=ACT365):
    if not isinstance(vol, ql.BlackVolTermStructure):
        vol = ql.BlackConstantVol(0, ql.NullCalendar(), vol, days)
    return ql.BlackScholesMertonProcess(
        handle(spot), curve(q, days), curve(r, days), ql.BlackVolTermStructureHandle(vol)
    )


def variance_curve():
    dates = [TODAY + 100, TODAY + 250, TODAY + 800]
    return ql.BlackVarianceCurve(TODAY, dates, [0.3, 0.24, 0.2], ACT365)


def plain(kind=CALL, strike=100.0):
    return ql.PlainVanillaPayoff(kind, strike)


def vanilla(payoff=None, expiry=YEAR):
    return ql.VanillaOption(payoff or plain(), ql.EuropeanExercise(expiry))


def asian(dates=FIXINGS, payoff=None, expiry=None, past=(0.0, 0), kind=ql.Average.Arithmetic):
    exercise = ql.EuropeanExercise(expiry or max(dates))
    return ql.DiscreteAveragingAsianOption(kind, *past, dates, payoff or plain(), exercise)


def barrier(kind, level, rebate=0.0, payoff=None, expiry=YEAR):
    return ql.BarrierOption(kind, level, rebate, payoff or plain(), ql.EuropeanExercise(expiry))


def double_barrier(kind, low, high, rebate=0.0, payoff=None, expiry=YEAR):
    exercise = ql.EuropeanExercise(expiry)
    return ql.DoubleBarrierOption(kind, low, high, rebate, payoff or plain(), exercise)


def fixed_lookback(minmax, payoff, expiry=YEAR):
    return ql.ContinuousFixedLookbackOption(minmax, payoff, ql.EuropeanExercise(expiry))


def floating_lookback(minmax, kind, expiry=YEAR):
    payoff, exercise = ql.FloatingTypePayoff(kind), ql.EuropeanExercise(expiry)
    return ql.ContinuousFloatingLookbackOption(minmax, payoff, exercise)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def simulated(engine, process, samples=2**18, **keywords):
    return engine(process, requiredSamples=samples, **{"seed": 1} | keywords)


def assert_prices(option, engine, expected, accuracy=0.0, resolution=0.05):
    """Within four standard errors, which must be small enough to show a bias."""
    value, error = npv(option, engine), option.errorEstimate()
    assert error < resolution
    assert abs(value - expected) <= 4 * error + accuracy, f"{value} ± {error}, not {expected}"


def assert_greeks(option, engine_for_seed, expected, names=GREEKS, resolution=0.03):
    """Each Greek's mean over eight seeds, within four standard errors and the bump's own bias."""
    runs = []
    for seed in range(1, 9):
        option.setPricingEngine(engine_for_seed(seed))
        runs.append([getattr(option, name)() for name in names])
    errors = np.std(runs, axis=0, ddof=1) / np.sqrt(len(runs))
    for name, mean, error in zip(names, np.mean(runs, axis=0), errors, strict=True):
        assert error < resolution * abs(expected[name]), f"{name}: {mean} ± {error}"
        bias = 3e-3 * abs(expected[name])
        assert abs(mean - expected[name]) <= 4 * error + bias, f"{name}: {mean} ± {error}"


def bumped_greeks(price, spot=100.0, vol=0.2, r=0.05, q=0.02):
    """Greeks of price(process) under Black-Scholes, by bumping a native engine."""

    def at(ds=0.0, dv=0.0, dr=0.0, dq=0.0, days=0):
        ql.Settings.instance().evaluationDate = TODAY + days
        value = price(black_scholes(vol + dv, spot + ds, r + dr, q + dq))
        ql.Settings.instance().evaluationDate = TODAY
        return value

    h = 1e-4
    return {
        "delta": (at(ds=0.01) - at(ds=-0.01)) / 0.02,
        "gamma": (at(ds=0.05) - 2 * at() + at(ds=-0.05)) / 0.05**2,
        "theta": (at(days=1) - at(days=-1)) * 365 / 2,
        "vega": (at(dv=h) - at(dv=-h)) / (2 * h),
        "rho": (at(dr=h) - at(dr=-h)) / (2 * h),
        "dividendRho": (at(dq=h) - at(dq=-h)) / (2 * h),
    }


def american(payoff, expiry=YEAR, start=TODAY):
    return ql.VanillaOption(payoff, ql.AmericanExercise(start, expiry))


def bermudan(payoff, dates):
    return ql.VanillaOption(payoff, ql.BermudanExercise(dates))


def cash_dividends(*paid):
    """Dividends from pairs of a number of days and an amount."""
    return [ql.FixedDividend(cash, TODAY + days) for days, cash in paid]


def model_of(row):
    """The model of a row of a reference table."""
    parameters = dict(row["model"])
    return getattr(qla, parameters.pop("name"))(**parameters)


def convolved(option, process, **keywords):
    return npv(option, qla.ConvolutionEngine(process, **keywords))


def assert_convolves(option, process, expected, accuracy=0.0, tolerance=1e-4, **keywords):
    """Within the engine's own error estimate, which must meet the tolerance."""
    value, error = convolved(option, process, **keywords), option.errorEstimate()
    assert error <= keywords.get("requiredTolerance", tolerance)
    assert abs(value - expected) <= error + accuracy, f"{value} ± {error}, not {expected}"
