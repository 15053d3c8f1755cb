"""An autocallable note, for which QuantLib has no instrument: write its cash flows on the paths.

The note is observed each quarter for three years. On the first date with the spot at or above its
starting level, it repays 100 and a coupon for every quarter gone by. If that never happens it
repays 100 at maturity, unless the spot ends below 60% of its start: then it bears the whole fall.
"""

import numpy as np
import QuantLib as ql

import ql_additive as qla

NOTIONAL, COUPON, PROTECTION = 100, 0.02, 0.6

today = ql.Date(15, ql.January, 2025)
ql.Settings.instance().evaluationDate = today
dates = [ql.TARGET().advance(today, 3 * quarter, ql.Months) for quarter in range(1, 13)]

spot = ql.QuoteHandle(ql.SimpleQuote(5000))
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, ql.Actual365Fixed()))
model = qla.PowerLawATS(alpha=2 / 3, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)
process = qla.AdditiveProcess(spot, dividends, rates, model)


def called(paths):
    """Mark the date, if any, on which each path is called. Column 0 of `paths` is the spot."""
    above = paths[:, 1:] >= paths[:, :1]
    return above & (above.cumsum(axis=1) == 1)


def cash_flows(paths):
    """Return what each path pays on each date, before discounting."""
    calls, final = called(paths), paths[:, -1] / paths[:, 0]
    flows = calls * (1 + COUPON * np.arange(1, len(dates) + 1))
    flows[:, -1] += ~calls.any(axis=1) * np.where(final < PROTECTION, final, 1)
    return NOTIONAL * flows


# priceOnPaths discounts the flows, and simulates until the error is small enough.
price = qla.priceOnPaths(process, dates, cash_flows, requiredTolerance=0.02, seed=42)
print(f"priceOnPaths:  {price.value:.3f} +/- {price.error:.3f} on {price.samples:,} paths")

# PathGenerator hands over the paths themselves: for the same price by hand, or anything else.
paths = qla.PathGenerator(process, dates, seed=7).paths(200_000)
values = cash_flows(paths) @ [rates.discount(date) for date in dates]
error = values.std() / np.sqrt(len(values))
print(f"PathGenerator: {values.mean():.3f} +/- {error:.3f} on {len(values):,} paths\n")

chances = called(paths).mean(axis=0)
for date, chance in zip(dates, chances, strict=True):
    print(f"called on {date.ISO()} {chance:6.1%}")
print(f"{'never called':<20} {1 - chances.sum():6.1%}")
