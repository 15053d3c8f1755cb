"""Fit every model to one chain, beside QuantLib's Heston calibration on the same quotes.

    python examples/benchmarks/calibration.py CHAIN.csv [--paths 200000]

With --paths, each fitted model is also simulated day by day. The last two columns are then the
largest error of a daily sampler, up to a month past the last expiry, and the largest gap between
the simulated and the exact price of a fitted quote, in standard errors.
"""

import argparse
import time
from itertools import pairwise

import numpy as np
import QuantLib as ql

import ql_additive as qla

MODELS = {
    "ATS, alpha 0.75": (qla.ATS, {"alpha": 0.75}),
    "ATS, alpha 0.5": (qla.ATS, {"alpha": 0.5}),
    "PowerLawATS, alpha 0.75": (qla.PowerLawATS, {"alpha": 0.75}),
    "Sato NIG": (qla.Sato, {}),
    "Sato VarianceGamma": (qla.Sato, {"base": qla.VarianceGamma}),
    "Sato CGMY": (qla.Sato, {"base": qla.CGMY}),
    **{
        kind.__name__: (kind, {})
        for kind in (qla.NIG, qla.VarianceGamma, qla.CGMY, qla.Merton, qla.Kou)
    },
    **{kind.__name__: (kind, {}) for kind in (qla.SLA, qla.CPDA, qla.Brownian)},
}


def contracts(fit):
    """Return each fitted quote as a QuantLib option."""
    quotes = fit.quotes
    return [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(int(quotes.sign[i]), quotes.strike[i]),
            ql.EuropeanExercise(ql.Date.from_date(quotes.expiry[i].item())),
        )
        for i in fit.used
    ]


def prices(options, engine):
    for option in options:
        option.setPricingEngine(engine)
    return np.array([option.NPV() for option in options])


def volatilities(fit, values):
    quotes = fit.quotes
    deviations = [
        ql.blackFormulaImpliedStdDev(
            int(quotes.sign[i]), quotes.strike[i], quotes.forward[i], value, quotes.discount[i]
        )
        for i, value in zip(fit.used, values, strict=True)
    ]
    return deviations / np.sqrt(quotes.time[fit.used])


def heston(fit):
    """Calibrate QuantLib's Heston model to the quotes of a fit, with the same weights."""
    quotes, used = fit.quotes, fit.used
    bid, ask = quotes.bid[used], quotes.ask[used]
    vols = volatilities(fit, (bid + ask) / 2)
    curves = quotes.riskFreeTS, quotes.dividendTS
    variance = float(np.median(vols)) ** 2
    process = ql.HestonProcess(*curves, ql.QuoteHandle(fit.spot), variance, 2, variance, 0.7, -0.7)
    model = ql.HestonModel(process)
    engine = ql.AnalyticHestonEngine(model)
    helpers = [
        ql.HestonModelHelper(
            ql.Period(ql.Date.from_date(quotes.expiry[i].item()) - quotes.date, ql.Days),
            ql.NullCalendar(),
            quotes.spot,
            quotes.strike[i],
            ql.QuoteHandle(ql.SimpleQuote(vol)),
            *curves,
            ql.BlackCalibrationHelper.PriceError,
        )
        for i, vol in zip(used, vols, strict=True)
    ]
    for helper in helpers:
        helper.setPricingEngine(engine)
    weights = np.maximum((ask - bid) / 2, 1e-6 * quotes.spot) ** -2
    criteria = ql.EndCriteria(1000, 100, 1e-8, 1e-8, 1e-8)
    start = time.perf_counter()
    model.calibrate(helpers, ql.LevenbergMarquardt(), criteria, ql.NoConstraint(), weights.tolist())
    seconds = time.perf_counter() - start
    values = prices(contracts(fit), engine)
    rmse = np.sqrt(np.mean((volatilities(fit, np.maximum(values, 0)) - vols) ** 2))
    return np.mean((bid <= values) & (values <= ask)), rmse, seconds


def simulation(fit, paths):
    """Return the largest sampler error, and the largest repricing gap in standard errors."""
    quotes, used = fit.quotes, fit.used
    days = (quotes.expiry[used] - np.datetime64(quotes.date.to_date())).astype(int)
    dates = [quotes.date + day for day in range(days.max() + 31)]
    times = [fit.process.time(date) for date in dates]
    error = max(qla.LewisFFTSampler(fit.model, s, t).error for s, t in pairwise(times))

    generator, batch = qla.PathGenerator(fit.process, dates[1:], seed=1), 10_000
    sums, squares, batches = 0, 0, -(-paths // batch)
    for _ in range(batches):
        moves = generator.paths(batch)[:, days] - quotes.strike[used]
        payoffs = np.maximum(quotes.sign[used] * moves, 0) * quotes.discount[used]
        sums, squares = sums + payoffs.sum(axis=0), squares + (payoffs**2).sum(axis=0)
    count = batch * batches
    mean = sums / count
    exact = prices(contracts(fit), qla.AnalyticLewisEngine(fit.process))
    # A model with thin tails leaves some quotes all but worthless, and no path reaches them.
    reached = exact > 1e-5 * quotes.spot
    standard_error = np.sqrt((squares / count - mean**2) / count)
    return error, np.max(np.abs(mean - exact)[reached] / standard_error[reached])


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("chain", help="a CBOE download, or a table with bids and asks")
    parser.add_argument("--spot", type=float, help="if the file gives none")
    parser.add_argument("--date", help="of the quotes, if the file gives none")
    parser.add_argument("--paths", type=int, default=0, help="simulate each fit with so many")
    arguments = parser.parse_args()
    start = time.perf_counter()
    quotes = qla.readQuotes(arguments.chain, spot=arguments.spot, date=arguments.date)
    print(f"Read {len(quotes)} quotes in {time.perf_counter() - start:.2f} s.")
    ql.Settings.instance().evaluationDate = quotes.date

    first = qla.calibrate(quotes, qla.Brownian)  # also loads SciPy's optimiser, outside the timings
    if first.inside_spread is None:
        parser.exit(1, "This comparison needs bids and asks.\n")
    print(f"Every model is fitted to the same {first.quotes_used}.\n")
    inside, rmse, peer = heston(first)
    columns = ["model", "inside the spread", "RMSE, points", "seconds", "time / Heston's"]
    columns += ["sampler error", "largest gap"] * bool(arguments.paths)
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    print(f"| QuantLib Heston | {inside:.1%} | {100 * rmse:.2f} | {peer:.2f} | 1 |", flush=True)
    for name, (kind, fixed) in MODELS.items():
        start = time.perf_counter()
        fit = qla.calibrate(quotes, kind, **fixed)
        seconds = time.perf_counter() - start
        cells = [name + ("" if fit.converged else " (not converged)"), f"{fit.inside_spread:.1%}"]
        cells += [f"{100 * fit.vol_rmse:.2f}", f"{seconds:.2f}", f"{seconds / peer:.2f}"]
        if arguments.paths:
            error, gap = simulation(fit, arguments.paths)
            cells += [f"{error:.1e}", f"{gap:.1f}"]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
