"""Price the same exotic options under several models that fit one chain.

    python examples/benchmarks/model_risk.py CHAIN.csv [MORE.csv ...]

The options end at the quoted expiry nearest six months, are struck at the spot, and are monitored
every day. Prices are in percent of the spot. "Inside" counts every quote of the chain, also for a
model that was fitted to half of them.
"""

import argparse

import numpy as np
import QuantLib as ql
from scipy.linalg import solve_banded

import ql_additive as qla

LOW, HIGH = 0.8, 1.15
COLUMNS = ["put", "down-and-in put, 80%", "up-and-out call, 115%", "call on the maximum"]


def exotics(process, expiry):
    """Return the price of each of the columns."""
    spot, exercise = process.x0(), ql.EuropeanExercise(expiry)
    call, put = (ql.PlainVanillaPayoff(kind, spot) for kind in (ql.Option.Call, ql.Option.Put))
    options = [
        ql.VanillaOption(put, exercise),
        ql.BarrierOption(ql.Barrier.DownIn, LOW * spot, 0, put, exercise),
        ql.BarrierOption(ql.Barrier.UpOut, HIGH * spot, 0, call, exercise),
        ql.ContinuousFixedLookbackOption(spot, call, exercise),
    ]
    options[0].setPricingEngine(qla.AnalyticLewisEngine(process))
    for option in options[1:]:
        option.setPricingEngine(qla.ConvolutionEngine(process, monitoring=ql.NullCalendar()))
    return np.array([option.NPV() for option in options]) / spot


def local_volatility_exotics(process, expiry, steps_a_day=8):
    """Price the columns under the diffusion that has the model's law at every time (Dupire).

    Each implicit step of the forward equation takes the local variances that carry the lattice's
    put prices to their next values, so the Europeans agree by construction.
    """
    today, rates = process.riskFreeRate().referenceDate(), process.riskFreeRate()
    x = np.exp(0.05 * np.sinh(np.arange(-380, 300) / 75))  # price over forward; x[380] is 1
    gaps = np.diff(x)
    middles = x[:-1] + gaps / 2
    levels = np.exp(np.linspace(0, 1, 61) ** 2)  # of the maximum, over the spot
    # A column for all paths, then one for the paths that have not touched each barrier.
    mass = np.outer(x == 1, np.ones(3 + levels.size))
    puts = np.maximum(x - 1, 0)
    for day in range(1, expiry - today + 1):
        start, end = process.time(today + day - 1), process.time(today + day)
        for t in np.linspace(start, end, steps_a_day + 1)[1:]:
            below = qla.LewisFFTSampler(process.model(), 0, t).cdf(np.log(middles))
            earlier, puts = puts, np.append(0, np.cumsum(below * gaps))
            puts += x[-1] - 1 - puts[-1]  # what lies under the lattice
            density = np.maximum(np.diff(below, prepend=0, append=1), 1e-14)
            variance = np.maximum(puts - earlier, 0) / density
            up, down = variance[1:-1] / gaps[1:], variance[1:-1] / gaps[:-1]
            bands = np.pad([-down, up + down, -up], ((0, 0), (1, 1)))
            bands[1] += 1
            mass = solve_banded((1, 1), bands, mass, check_finite=False)
        growth = process.dividendYield().discount(today + day) / rates.discount(today + day)
        barriers = np.array([LOW, HIGH, *levels]) / growth
        under = np.clip((barriers - x[:, None]) / np.gradient(x)[:, None] + 0.5, 0, 1)
        mass[:, 1] *= 1 - under[:, 0]
        mass[:, 2:] *= under[:, 1:]
    put, call = np.maximum(1 - growth * x, 0), np.maximum(growth * x - 1, 0)
    exceeded = 1 - mass[:, 3:].sum(axis=0)
    maximum = np.diff(levels) @ (exceeded[1:] + exceeded[:-1]) / 2
    values = [put @ mass[:, 0], put @ (mass[:, 0] - mass[:, 1]), call @ mass[:, 2], maximum]
    return rates.discount(expiry) * np.array(values)


def half(quotes, first):
    """Return every other strike of each expiry, on the same curves."""
    columns = {"expiry": quotes.expiry, "strike": quotes.strike, "type": quotes.sign}
    columns |= {"bid": quotes.bid, "ask": quotes.ask}
    rank = np.cumsum(np.diff(quotes.strike, prepend=0) != 0)
    table = {name: values[rank % 2 == first].tolist() for name, values in columns.items()}
    curves = {"riskFreeTS": quotes.riskFreeTS, "dividendTS": quotes.dividendTS}
    return qla.readQuotes(table, spot=quotes.spot, date=quotes.date, **curves)


def share_inside(process, quotes, used):
    engine, inside = qla.AnalyticLewisEngine(process), 0
    for expiry in np.unique(quotes.expiry[used]):
        run = used[quotes.expiry[used] == expiry]
        date = ql.Date.from_date(expiry.item())
        prices = engine.prices(quotes.sign[run], quotes.strike[run], date)
        inside += np.sum((quotes.bid[run] <= prices) & (prices <= quotes.ask[run]))
    return inside / used.size


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("chain", nargs="+", help="CBOE downloads, or tables with bids and asks")
    quotes = qla.readQuotes(parser.parse_args().chain)
    ql.Settings.instance().evaluationDate = quotes.date
    expiry = ql.Date.from_date(quotes.expiry[np.abs(quotes.time - 0.5).argmin()].item())
    fit = qla.calibrate(quotes, qla.JumpMixture)
    large = [size for size in fit.model.sizes if abs(size) > 0.04]
    fits = {
        "`JumpMixture`": fit,
        "fitted to the odd strikes": qla.calibrate(half(quotes, 1), qla.JumpMixture),
        "fitted to the even strikes": qla.calibrate(half(quotes, 0), qla.JumpMixture),
        "with `shape=6`": qla.calibrate(quotes, qla.JumpMixture, shape=6),
        "with `shape=16`": qla.calibrate(quotes, qla.JumpMixture, shape=16),
        "with no `sizes` under 4%": qla.calibrate(quotes, qla.JumpMixture, sizes=large),
        "`ATS`, α = 0.75": qla.calibrate(quotes, qla.ATS, alpha=0.75),
    }
    print(f"Expiry {expiry.ISO()}, after {expiry - quotes.date} days.\n")
    print("| " + " | ".join(["model", "inside", *COLUMNS]) + " |\n|---" + "|--:" * 5 + "|")

    def row(name, process, prices):
        inside = share_inside(process, quotes, fit.used)
        cells = [name, f"{inside:.1%}", *(f"{100 * price:.3f}" for price in prices)]
        print("| " + " | ".join(cells) + " |", flush=True)

    for name, each in fits.items():
        row(name, each.process, exotics(each.process, expiry))
    diffusion = local_volatility_exotics(fit.process, expiry)
    row("local volatility with the first row's smiles", fit.process, diffusion)


if __name__ == "__main__":
    main()
