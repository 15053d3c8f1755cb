"""The paper's Table 5, priced with stock QuantLib instruments and this package's engines."""

import math

import printed
import QuantLib as ql

import ql_additive as qla

# By lattice convolution, to 2e-5: the values in tests/reference/paper.json.
EXACT = {
    "Asian call": [39.76909, 24.34154, 10.0288, 2.55985, 0.54887],
    "lookback put": [3.30889, 8.72131, 23.07786, 50.53768, 86.99234],
    "down-and-in put": [2.309, 3.97715, 6.15142, 8.954, 12.55678],
    "down-and-in put, barrier 60": [2.64703, 5.70832, 10.00113, 15.61693, 22.86283],
}


def prices(report, paths):
    today = ql.Settings.instance().evaluationDate = ql.Date(15, 1, 2025)
    quarters = ql.Thirty360(ql.Thirty360.BondBasis)
    zero = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, quarters))
    process = qla.AdditiveProcess(ql.QuoteHandle(ql.SimpleQuote(100)), zero, zero, printed.model())
    dates = [today + ql.Period(3 * i, ql.Months) for i in range(1, 21)]
    expiry = ql.EuropeanExercise(dates[-1])

    def contracts(strike):
        call, put = (
            ql.PlainVanillaPayoff(kind, strike) for kind in (ql.Option.Call, ql.Option.Put)
        )
        asian = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, call, expiry)
        yield asian, qla.MCDiscreteArithmeticAPEngine, {}
        # The paper's table leaves today out, so the least price so far is set far above the spot.
        lookback = ql.ContinuousFixedLookbackOption(1e6, put, expiry)
        yield lookback, qla.MCLookbackEngine, {"monitoring": dates}
        for barrier in (100 * math.exp(-0.75), 60.0):
            option = ql.BarrierOption(ql.Barrier.DownIn, barrier, 0.0, put, expiry)
            yield option, qla.MCBarrierEngine, {"monitoring": dates}

    rows = {name: [] for name in EXACT}
    for i, moneyness in enumerate(printed.MONEYNESS):
        strike = 100 * math.exp(moneyness)
        for name, (option, engine, terms) in zip(EXACT, contracts(strike), strict=True):
            option.setPricingEngine(engine(process, "pr", requiredSamples=paths, seed=42, **terms))
            theirs = f"{printed.EXOTICS[name][i]:.2f}" if name in printed.EXOTICS else ""
            here = f"{option.NPV():.4f} ± {option.errorEstimate():.4f}"
            rows[name].append([name, f"{strike:.2f}", theirs, here, f"{EXACT[name][i]:.4f}"])
    report.table(
        "exotics",
        f"Table 5: five-year options on 20 quarterly dates, from {paths:,} paths",
        ["contract", "strike", "paper", "here", "lattice"],
        [row for block in rows.values() for row in block],
    )
