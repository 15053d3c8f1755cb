"""Price ordinary QuantLib options under an additive jump process, by both methods."""

import time

import QuantLib as ql

import ql_additive as qla

today = ql.Date(15, ql.January, 2025)
ql.Settings.instance().evaluationDate = today

spot = ql.QuoteHandle(ql.SimpleQuote(100))
rates = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, ql.Actual365Fixed()))
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, ql.Actual365Fixed()))
model = qla.PowerLawATS(alpha=2 / 3, sigma=0.2, k=1, eta=1, beta=1, delta=-0.5)
process = qla.AdditiveProcess(spot, dividends, rates, model)

# Twelve monthly dates, each on a business day.
schedule = ql.MakeSchedule(
    today + ql.Period("1M"), today + ql.Period("1Y"), ql.Period("1M"), calendar=ql.TARGET()
)
exercise = ql.EuropeanExercise(schedule.endDate())
put = ql.PlainVanillaPayoff(ql.Option.Put, 100)
settings = {"requiredSamples": 1_000_000, "seed": 42}

# Each contract has a name, a stock instrument, its Monte Carlo engine, and its extra terms.
monthly = {"monitoring": schedule}
contracts = [
    ("European", ql.VanillaOption(put, exercise), qla.MCEuropeanEngine, {}),
    (
        "Asian",
        ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0, 0, list(schedule), put, exercise),
        qla.MCDiscreteArithmeticAPEngine,
        {},
    ),
    (
        "Down-and-in 80",
        ql.BarrierOption(ql.Barrier.DownIn, 80, 0, put, exercise),
        qla.MCBarrierEngine,
        monthly,
    ),
    (
        "Lookback",
        ql.ContinuousFixedLookbackOption(spot.value(), put, exercise),
        qla.MCLookbackEngine,
        monthly,
    ),
]


def priced(option, engine):
    start = time.perf_counter()
    option.setPricingEngine(engine)
    price, error = option.NPV(), option.errorEstimate()
    return f"{price:11.5f}{error:9.1e}{time.perf_counter() - start:9.3f}"


print(f"One-year puts struck at 100, under\n{model}\n")
print("The first simulation after installing compiles its kernel; later runs use the cache.\n")
print(f"{'':<16}{'convolution':>29}{'a million paths':>29}")
print(f"{'':<16}" + 2 * f"{'price':>11}{'error':>9}{'seconds':>9}", flush=True)
for name, option, simulation, terms in contracts:
    by_convolution = priced(option, qla.ConvolutionEngine(process, **terms))
    by_simulation = priced(option, simulation(process, **terms, **settings))
    print(f"{name:<16}{by_convolution}{by_simulation}")

# Only the convolution engine prices early exercise.
american = ql.VanillaOption(put, ql.AmericanExercise(today, schedule.endDate()))
print(f"{'American':<16}{priced(american, qla.ConvolutionEngine(process))}")
print(f"\nIts delta is {american.delta():.4f} and its gamma {american.gamma():.4f}.")
